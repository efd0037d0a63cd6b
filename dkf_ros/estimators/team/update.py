"""The update with one step's sightings, all at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.team.joint import Joint
from dkf_ros.estimators.team.ties import Bundle, Tie
from dkf_ros.kernel.sightings import Sightings
from dkf_ros.models.linalg import Array, identity, inverse_root, symmetrize

_ROWS_AT_ONCE = 48
# A correction larger than this, in metres or radians, is made again from where it led.
_LINEAR_CORRECTION = 0.1
_MOST_ITERATIONS = 4


class Weighed(NamedTuple):
    ties: Sequence[Tie]
    normalized: Array  # (k, m): the innovations, in deviations
    weights: Array  # (k,)


def update(joint: Joint, bundles: Sequence[Bundle], near: Array) -> tuple[Joint, list[Weighed]]:
    """An iterated update, which starts from the mean `near`."""
    for _ in range(_MOST_ITERATIONS):
        ahead = near - joint.mean
        prior = joint.moved(ahead) if ahead.any() else joint
        parts = [_weigh(bundle, prior, ahead) for bundle in bundles]
        rows, values = (np.concatenate([part[index] for part in parts]) for index in (0, 1))
        change, covariance = condition(prior.covariance, rows, values)
        change -= ahead
        if np.abs(change).max() < _LINEAR_CORRECTION:
            break
        near = near + change
    return Joint(joint.variables, prior.mean, covariance).moved(change), [p[2] for p in parts]


def _weigh(bundle: Bundle, prior: Joint, ahead: Array) -> tuple[Array, Array, Weighed]:
    """Whitened rows and innovations. `prior` has been moved `ahead` of the predicted mean.

    There is no gate: that would lock a robot out for good once it is wrong.
    """
    miss, slopes = bundle.linearize(np.append(prior.mean, 0))
    sightings, shares = Sightings(bundle.columns, slopes, miss), [tie.share for tie in bundle.ties]
    noise = bundle.observation.R, bundle.placing_noise(slopes), np.array(shares)
    sightings.weigh(np.ascontiguousarray(prior.covariance), ahead, *noise)
    judged = Weighed(bundle.ties, sightings.normalized, sightings.weights)
    return sightings.rows, sightings.values, judged


def condition(covariance: Array, rows: Array, values: Array) -> tuple[Array, Array]:
    """The change of the mean and the new covariance, for values = rows @ error + unit noise."""
    change = np.zeros(len(covariance))
    for start in range(0, len(values), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        shared = some @ covariance
        whitener = inverse_root(shared @ some.T + identity(len(some)))
        gain = whitener @ shared
        change += (whitener @ (values[start : start + _ROWS_AT_ONCE] - some @ change)) @ gain
        covariance = covariance - gain.T @ gain
    return change, symmetrize(covariance)
