"""A calibrated reading that needs no knowledge of its sensor, and how it is made linear."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.models import polar
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, transpose

KINDS = ("linear", "range", "bearing", "range_bearing")
_REFUTED = 25  # Squared deviations


class Observation(NamedTuple):
    """A bearing is counted from the frame's x axis. Leading axes run over readings or trials."""

    kind: str
    values: Array  # (..., m, trials)
    R: Array  # (..., m, m)
    geometry: Array  # C, (..., m, n), if linear; else the sensor's position, (..., 3, 1)
    place_covariance: Array | None = None  # (..., 4, 4), of that position and of the heading

    @property
    def size(self) -> int:
        return self.values.shape[-2]

    @property
    def form(self) -> tuple[str, int, bool]:
        """Observations of one form can be stacked."""
        return self.kind, self.values.shape[-2], self.place_covariance is None

    @property
    def distance(self) -> float | None:
        """The range that it read, if any."""
        return float(self.values.flat[0]) if self.kind.startswith("range") else None


class Linearized(NamedTuple):
    """y = C x + noise of covariance R."""

    C: Array  # (..., m, n)
    y: Array  # (..., m, trials)
    R: Array  # (..., m, m)


def stack(observations: Sequence[Observation]) -> Observation:
    """Observations of one form, along a new axis that is the last of the leading ones."""
    kinds, values, R, geometry, places = zip(*observations, strict=True)
    place = None if places[0] is None else _stacked(places)
    return Observation(kinds[0], _stacked(values), _stacked(R), _stacked(geometry), place)


def _stacked(parts: Sequence[Array]) -> Array:
    if len(parts) == 1:
        return parts[0][..., None, :, :]
    stacked = np.array(parts)
    return stacked if stacked.ndim == 3 else stacked.swapaxes(0, -3)


def linearize(observation: Observation, near: Belief, position_rows: Array) -> Linearized:
    """A linear measurement that holds, within its noise, wherever `near` allows the state to be."""
    kind, values, R, geometry, place_covariance = observation
    if kind == "linear":
        return Linearized(geometry, values, R)
    sight = Belief(
        position_rows @ near.mean - geometry, position_rows @ near.covariance @ position_rows.T
    )
    if kind == "range":
        rows, along, curvature = polar.range_tangent(sight, values)
    elif kind == "bearing":
        rows, along, curvature = polar.bearing_tangent(sight, values)
    else:
        rows, along, curvature = polar.range_bearing_tangent(sight, values, R)
    R = R + curvature
    if place_covariance is not None:
        turn = np.zeros((*rows.shape[:-1], 1))
        turn[..., -1, :] = kind.endswith("bearing")
        effect = np.concatenate([rows, turn], axis=-1)
        R = R + effect @ place_covariance @ transpose(effect)
    return Linearized(rows @ position_rows, along + rows @ geometry, R)


def within_range(observation: Observation, near: Belief, position_rows: Array) -> Linearized | None:
    """That the target is no further from a sensor than its range, where `near` is far vaguer.

    No tangent can bring an estimate in from that far. For one observation, with no leading axis.
    """
    if observation.kind != "range":
        return None
    reach = observation.values.item() ** 2 + observation.R.item()
    if np.vdot(position_rows @ near.covariance, position_rows) < 100 * reach:
        return None
    used = position_rows.any(axis=1)
    return Linearized(position_rows[used], observation.geometry[used], reach * np.eye(used.sum()))


def slack(observation: Observation, near: Belief, position_rows: Array) -> Array:
    """How much variance the position lacks, (..., 1, 1), if a range or bearing refutes `near`.

    Tangents cannot lead out of a wrong place. With this much more, their curvature outweighs the
    miss, and they lose their hold. It is zero where the reading is within five deviations.
    """
    C, y, R = linearize(observation, near, position_rows)
    miss = np.abs(y - C @ near.mean)
    variances = (C @ near.covariance @ transpose(C) + R).diagonal(axis1=-2, axis2=-1)[..., None]
    miss = miss * (miss**2 > _REFUTED * variances)
    if not miss.any():
        return miss[..., :1, :]
    sight = position_rows @ near.mean - observation.geometry
    distance = np.sqrt(transpose(sight) @ sight)
    if observation.kind.endswith("bearing"):
        miss[..., -1:, :] *= distance
    metres = miss.max(axis=-2, keepdims=True)
    return 8 * metres * np.maximum(distance, metres)
