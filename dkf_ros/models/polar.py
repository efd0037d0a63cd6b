"""Ranges and bearings as linear measurements of the line of sight, with the error of that.

`sight` is a belief in the target's position less the sensor's, (..., 3, 1). A tangent that is
trusted further than it holds makes a filter sure of a wrong place, so each comes with the variance
of what it leaves out.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, transpose

# A target predicted right at the sensor lies in no direction, and its rows are then zero.
_NEAREST_SQUARED = 1e-18
# Beyond this share of the distance, the deviation is too wide to linearize at the prediction.
_WIDE = 0.25
# The error of a tangent recurs in the next readings, and does not average out as noise does.
# In Monte Carlo 1 let mirror images win now and then, and 8 made the start slow.
_REPEATS = 3
_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])
_LEVEL = np.array([[1.0], [1], [0]])


class Tangent(NamedTuple):
    """values = rows @ sight + the sensor's noise + an error of covariance `curvature`."""

    rows: Array  # (..., m, 3)
    values: Array  # (..., m, 1)
    curvature: Array  # (..., m, m)


def wrap(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _trace(matrix: Array) -> Array:
    return np.einsum("...ii", matrix)[..., None, None]


def _direction(angle: Array) -> Array:
    return np.concatenate([np.cos(angle), np.sin(angle), np.zeros_like(angle)], axis=-2)


def range_tangent(sight: Belief, value: Array) -> Tangent:
    """An error across the line of sight lengthens a range, by its square over twice the distance.

    So the variance across adds to the range that is expected, and to that range's variance.
    """
    mean, P = sight
    row = transpose(mean)
    squared = row @ mean + _NEAREST_SQUARED
    across = np.abs(_trace(P) - row @ P @ mean / squared)
    distance = np.sqrt(squared + across)
    excess = across / distance
    return Tangent(row / distance, value - excess, _REPEATS / 2 * np.square(excess))


def bearing_tangent(sight: Belief, value: Array) -> Tangent:
    """A bearing errs by the product of the errors along and across the line of sight.

    Where the prediction does not even tell the direction, the line is the measured one.
    """
    level, P = sight.mean * _LEVEL, sight.covariance
    squared = transpose(level) @ level + _NEAREST_SQUARED
    along = level * squared**-0.5
    across = transpose(_QUARTER_TURN @ along)
    miss = wrap(value - np.arctan2(level[..., 1:2, :], level[..., 0:1, :]))
    P_along, P_across = transpose(along) @ P @ along, across @ P @ transpose(across)
    curvature = (P_along * P_across + (across @ P @ along) ** 2) / squared**2
    tangent = Tangent(across * squared**-0.5, miss, curvature)
    limit = _WIDE**2 * squared
    wide = (P_across > limit) | ((P_along > limit) & (np.abs(miss) > 2 * _WIDE))
    if not wide.any():
        return tangent
    # The target is on the ray, at a distance that could be well beyond the expected one.
    distance = 2 * np.sqrt(squared + P_along + P_across)
    line = transpose(_QUARTER_TURN @ _direction(value)) / distance
    return Tangent(
        np.where(wide, line, tangent.rows), np.where(wide, 0, miss), np.where(wide, 0, curvature)
    )


def range_bearing_tangent(sight: Belief, values: Array, R: Array) -> Tangent:
    """Both, at the prediction if that is close enough and otherwise at the measured point.

    Always taking the measured point would be biased: its tangent is turned by its own noise.
    """
    slant, angle = values[..., :1, :], values[..., 1:, :]
    level_variance = _trace(sight.covariance[..., :2, :2])
    wide = level_variance > _WIDE**2 * slant**2
    if wide.any():
        sight = Belief(
            *(
                np.where(wide, measured, predicted)
                for measured, predicted in zip(_measured(sight, values, R), sight, strict=True)
            )
        )
    ranged, turned = range_tangent(sight, slant), bearing_tangent(sight, angle)
    return Tangent(
        np.concatenate([ranged.rows, turned.rows], axis=-2),
        np.concatenate(np.broadcast_arrays(ranged.values, turned.values), axis=-2),
        np.concatenate([ranged.curvature, turned.curvature], axis=-2) * np.eye(2),
    )


def _measured(sight: Belief, values: Array, R: Array) -> Belief:
    """Where a range with a bearing puts the target, at the height that is expected of it."""
    slant, along = np.maximum(values[..., :1, :], 0), _direction(values[..., 1:, :])
    # A height that is uncertain may exceed the range, which would put the target straight above.
    vertical = sight.covariance[..., 2:, 2:]
    highest = np.maximum(0.7 * slant, np.abs(sight.mean[..., 2:, :]) - 2 * np.sqrt(vertical))
    height = np.clip(sight.mean, -highest, highest) * (1 - _LEVEL)
    # Closer than its own noise, the fix is as uncertain across the line of sight as along it.
    ground_squared = np.maximum(slant**2 - transpose(height) @ height, R[..., :1, :1])
    across = _QUARTER_TURN @ along
    turn_variance = np.minimum(R[..., 1:, 1:], 0.99 * _WIDE**2)
    covariance = ground_squared * turn_variance * across @ transpose(across)
    # An error of the height is one of the distance over the ground too.
    covariance = covariance + np.minimum(vertical, slant**2) * along @ transpose(along)
    return Belief(
        along * np.sqrt(ground_squared) + height, covariance + vertical * np.diag([0, 0, 1])
    )
