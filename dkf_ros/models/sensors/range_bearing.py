"""A range together with a bearing."""

from collections.abc import Sequence

import numpy as np

from dkf_ros.kernel import rows
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.sensors.base import Parameters, SensorState, TargetState
from dkf_ros.models.sensors.bearing import Bearing
from dkf_ros.models.sensors.range import Range
from dkf_ros.models.sensors.sight import LEVEL, QUARTER_TURN, WIDE, SightType, direction, trace
from dkf_ros.models.sensors.tangent import Tangent

_RANGE, _BEARING = Range(), Bearing()


class RangeBearing(SightType):
    name = "range_bearing"
    kernel_kind = rows.RANGE_BEARING
    values = ("range", "bearing")
    units = ("m", "rad")
    least_dimensions = 2
    point_dimensions = (2,)

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        return [part.predict(target, sensor, parameters)[0] for part in (_RANGE, _BEARING)]

    def distance(self, values: Sequence[float], parameters: Parameters) -> float:
        return values[0]

    def tangent(self, sight: Belief, values: Array, R: Array) -> Tangent:
        """Both, at the prediction if that is close enough and otherwise at the measured point.

        Always taking the measured point would be biased: its tangent is turned by its own noise.
        """
        slant, angle = values[..., :1, :], values[..., 1:, :]
        level_variance = trace(sight.covariance[..., :2, :2])
        wide = level_variance > WIDE**2 * slant**2
        if wide.any():
            sight = Belief(
                *(
                    np.where(wide, measured, predicted)
                    for measured, predicted in zip(_measured(sight, values, R), sight, strict=True)
                )
            )
        ranged, turned = _RANGE.tangent(sight, slant, R), _BEARING.tangent(sight, angle, R)
        return Tangent(
            np.concatenate([ranged.rows, turned.rows], axis=-2),
            np.concatenate(np.broadcast_arrays(ranged.values, turned.values), axis=-2),
            np.concatenate([ranged.curvature, turned.curvature], axis=-2) * np.eye(2),
        )


def _measured(sight: Belief, values: Array, R: Array) -> Belief:
    """Where a range with a bearing puts the target, at the height that is expected of it."""
    slant, along = np.maximum(values[..., :1, :], 0), direction(values[..., 1:, :])
    # A height that is uncertain may exceed the range, which would put the target straight above.
    vertical = sight.covariance[..., 2:, 2:]
    highest = np.maximum(0.7 * slant, np.abs(sight.mean[..., 2:, :]) - 2 * np.sqrt(vertical))
    height = np.clip(sight.mean, -highest, highest) * (1 - LEVEL)
    # Closer than its own noise, the fix is as uncertain across the line of sight as along it.
    ground_squared = np.maximum(slant**2 - transpose(height) @ height, R[..., :1, :1])
    across = QUARTER_TURN @ along
    turn_variance = np.minimum(R[..., 1:, 1:], 0.99 * WIDE**2)
    covariance = ground_squared * turn_variance * across @ transpose(across)
    # An error of the height is one of the distance over the ground too.
    covariance = covariance + np.minimum(vertical, slant**2) * along @ transpose(along)
    return Belief(
        along * np.sqrt(ground_squared) + height, covariance + vertical * np.diag([0, 0, 1])
    )
