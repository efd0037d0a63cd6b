"""Vectors, covariances and poses from a message's frame into the scenario's."""

from math import copysign, hypot, inf, nan
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.items import Quaternion
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.scenario import limits
from dkf_ros.scenario.spec import Transform

# Drivers mark an axis that they do not measure with 99999, 1e6 or the largest float.
UNMEASURED_VARIANCE = 9e4
# A covariance that is turned keeps its small variances only if the large ones are within this.
_WIDEST_RATIO = 1e9


def xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z], dtype=float)


def unit_quaternion(quaternion: Any) -> Quaternion:
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    if not 1e-3 < (length := hypot(x, y, z, w)) < 1e3:
        raise RefusedError("bad_orientation", "its quaternion is zero or not finite; fill it in")
    return x / length, y / length, z / length, w / length


def placed(
    position: Array, rotation: Array, covariance: Array | None, transform: Transform | None
) -> Pose:
    """The pose whose heading is that of the body's x axis, seen from above."""
    if transform is not None:
        position = transform.rotation @ position + transform.translation
        rotation = transform.rotation @ rotation
        if covariance is not None:
            turn = np.diag([0, 0, 0, copysign(1, transform.rotation[2, 2])])
            turn[:3, :3] = transform.rotation
            covariance = turn @ covariance @ turn.T
    return Pose.from_rotation(position, rotation, covariance)


def along_axes(
    vector: Array, covariance: Array | None, rotation: Array | None, axes: tuple[int, ...]
) -> tuple[Array, Array | None]:
    """Those `axes` of a vector (3,) and its covariance (3, 3), after a rotation.

    Only components that bear on the axes are touched, so the rest may hold anything.
    """
    wanted = list(axes)
    if rotation is None:
        if covariance is None:
            return vector[wanted], None
        return vector[wanted], _capped(covariance[wanted][:, wanted], limits.MAGNITUDE)
    used = _bearing_on(wanted, vector, covariance, rotation)
    if 2 in wanted:
        lost = ~np.isfinite(vector)
        if covariance is not None:
            lost |= np.isnan(covariance.diagonal()) | np.isneginf(covariance.diagonal())
        if (lost & _is_height(rotation)).any():
            return _with_no_height(vector, covariance, rotation, axes)
    rows = rotation[wanted][:, used]
    if covariance is None:
        return rows @ vector[used], None
    block = covariance[used][:, used]
    variances = block.diagonal()
    smallest = float(variances.min(initial=inf, where=variances > 0))
    cap = min(max(smallest * _WIDEST_RATIO, 1e3), limits.MAGNITUDE)
    return rows @ vector[used], rows @ _capped(block, cap) @ rows.T


def _with_no_height(
    vector: Array, covariance: Array | None, rotation: Array, axes: tuple[int, ...]
) -> tuple[Array, Array | None]:
    """As `along_axes`, with NaN for the height and nowhere else."""
    level, spread = along_axes(vector, covariance, rotation, (0, 1))
    full = None if spread is None else np.pad(spread, (0, 1))
    return along_axes(np.append(level, nan), full, None, axes)


def _is_height(rotation: Array) -> Array:
    """Which of a vector's components points up or down after the rotation, if any does."""
    return np.abs(rotation[2]) > 0.75


def _bearing_on(
    wanted: list[int], vector: Array, covariance: Array | None, rotation: Array
) -> Array:
    """Which components count. One that was not measured must not leak in through a slight turn,
    nor, if it is the height, through the tilt of a robot on a slope."""
    weight = np.abs(rotation[wanted]).max(axis=0)
    measured = np.isfinite(vector)
    if covariance is not None:
        measured &= (covariance.diagonal() >= 0) & (covariance.diagonal() < UNMEASURED_VARIANCE)
    is_height = _is_height(rotation) & (2 not in wanted)
    return np.where(measured, weight > 1e-12, (weight > 1e-3) & ~is_height)


def _capped(covariance: Array, cap: float) -> Array:
    """With each variance above `cap` brought down to it, and taken as uncorrelated."""
    huge = covariance.diagonal() > cap
    if not huge.any():
        return covariance
    return np.where(huge | huge[:, None], np.diag(huge * cap), covariance)
