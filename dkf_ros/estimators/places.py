"""The error of a fixed sensor's position, and the shift and turn that several such errors share.

Readings tell where the sensors stand among each other. If all of them were shifted or turned, with
the target, no range would change. The covariance has to keep that part, however long the run.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record
from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array

AS_NOISE_FOR = 60.0  # Seconds of readings for which noise stands in safely for a constant error
LEAST_VARIANCE = 1e-18  # A deviation of zero would make the covariance singular.
_LEAST_WEIGHED = 1e-6  # m²: a place that is known better weighs no more in a fit
_WIDEST_TURN = 0.3  # Radians. Places that stand too close together to tell more have no turn.


class Place(NamedTuple):
    deviations: Array  # Of x and y, and of z unless that is exact
    position: Array  # (3,), as typed

    @property
    def time(self) -> Array:
        """As a drift, it never forgets itself."""
        return np.array(inf)

    @classmethod
    def of(cls, deviations: Array, position: Array) -> "Place":
        return cls(deviations[: 3 if deviations[2] else 2], position.ravel())


class RigidFit:
    """The shift and the small turn that explain most of some places' errors.

    Attributes:
        rows: (6, errors): from the errors, end to end, to the shift and the turns about x, y, z.
    """

    def __init__(self, places: Sequence[Place]) -> None:
        self._centre = np.mean([place.position for place in places], axis=0)
        moves = np.vstack([self.moves(place.position)[: len(place.deviations)] for place in places])
        if any(len(place.deviations) < 3 for place in places):
            moves[:, 2:5] = 0  # An exact height allows no lift or tilt.
        variances = np.concatenate([place.deviations for place in places]) ** 2
        weighed = moves.T / np.maximum(variances, _LEAST_WEIGHED)
        prior = np.diag([LEAST_VARIANCE] * 3 + [_WIDEST_TURN**-2] * 3)
        self.rows = np.linalg.solve(weighed @ moves + prior, weighed)

    def moves(self, point: Array) -> Array:
        """(3, 6): what a shift and a turn do to a point."""
        return np.hstack([np.eye(3), np.cross(np.eye(3), point - self._centre).T])


def with_place_as_noise(record: Record, interval: float = inf) -> Record:
    """For whatever has no states for a sensor's place, and uses its readings of every `interval`
    seconds. By default it uses only this one."""
    if record.position_deviation is None:
        return record
    seen = record.observation
    lasting = Drift(np.append(record.position_deviation, 0), np.array(AS_NOISE_FOR))
    covariance = lasting.as_noise(interval)
    if seen.place_covariance is not None:
        covariance = covariance + seen.place_covariance
    seen = seen._replace(place_covariance=covariance)
    return record.replace(observation=seen, position_deviation=None)
