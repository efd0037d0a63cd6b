"""The `prior` section, and what stands in where there is none."""

import numpy as np

from dkf_ros.models.gaussian import UNKNOWN_VARIANCE, Belief
from dkf_ros.models.motion import MotionModel
from dkf_ros.scenario.section import Section

PRIOR_KEYS = ("mean", "covariance")
# Of a velocity or an acceleration. Ranges that come one at a time need some bound on the speed.
_RATE_VARIANCE = 100


def read_prior(top: Section, model: MotionModel) -> Belief:
    if "prior" not in top:
        variances = np.full(model.size, _RATE_VARIANCE if model.velocities else UNKNOWN_VARIANCE)
        variances = variances.astype(float)
        variances[list(model.positions)] = UNKNOWN_VARIANCE
        return Belief(np.zeros((model.size, 1)), np.diag(variances))
    prior = top.section("prior", PRIOR_KEYS)
    return Belief(
        prior.vector("mean", [model.size], [0] * model.size)[:, None],
        prior.covariance("covariance", model.size),
    )
