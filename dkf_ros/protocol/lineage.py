"""How a node that starts late, restarts or is reset comes to share the network's estimate.

Every estimate has a lineage: the last network-wide reset, and the step since which it has run.
A later reset outranks an earlier one, and after that age decides. Nodes fuse only within a
lineage. A senior node hands its estimate over to a junior one, which then takes its lineage, so a
prior that has gone out of date never reaches the network.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, covariance_fault, symmetrize

NEVER_RESET = -1
# For this many steps a node still leans on its prior, however sure of itself it is.
_YOUNG_STEPS = 50
# A receiver that cannot be heard cannot ask, so it is offered the estimate this often.
OFFER_STEPS = 5


class Lineage(NamedTuple):
    epoch: int
    since: int

    def outranks(self, other: "Lineage") -> bool:
        return (self.epoch, -self.since) > (other.epoch, -other.since)


class Offer(NamedTuple):
    lineage: Lineage
    step: int
    belief: Belief

    def improves_on(self, lineage: Lineage, step: int, belief: Belief) -> bool:
        """Whether to take the senior's estimate, or only its lineage."""
        return (
            self.lineage.epoch > lineage.epoch
            or step - lineage.since < _YOUNG_STEPS
            or bool(self.belief.covariance.trace() <= belief.covariance.trace())
        )


def pack_handover(belief: Belief) -> Array:
    return np.concatenate([belief.mean.ravel(), belief.covariance.ravel()])


def unpack_handover(values: Array, like: Belief) -> Belief:
    split = like.mean.size
    if len(values) != split + like.covariance.size:
        raise RefusedError("wrong_size", f"its handover has {len(values)} values")
    if not np.abs(values).max() < 1e100:
        raise RefusedError("not_finite", "its handover is not finite")
    covariance = values[split:].reshape(like.covariance.shape)
    if fault := covariance_fault(covariance, singular_ok=True):
        raise RefusedError("malformed", f"its handover's covariance {fault}")
    return Belief(values[:split].reshape(like.mean.shape), symmetrize(covariance))
