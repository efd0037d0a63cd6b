"""The direction to the target: counter-clockwise about z from the sensor's heading."""

import numpy as np

from dkf_ros.kernel import rows
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.sensors.base import Parameters, SensorState, TargetState
from dkf_ros.models.sensors.sight import (
    LEVEL,
    NEAREST_SQUARED,
    QUARTER_TURN,
    WIDE,
    SightType,
    direction,
)
from dkf_ros.models.sensors.tangent import Tangent, wrap


class Bearing(SightType):
    name = "bearing"
    kernel_kind = rows.BEARING
    values = ("bearing",)
    units = ("rad",)
    least_dimensions = 2

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        sight, ahead = target.position - sensor.position, sensor.rotation[..., 0]
        heading = np.arctan2(ahead[..., 1], ahead[..., 0])
        return [wrap(np.arctan2(sight[..., 1], sight[..., 0]) - heading)]

    def tangent(self, sight: Belief, values: Array, R: Array) -> Tangent:
        """A bearing errs by the product of the errors along and across the line of sight.

        Where the prediction does not even tell the direction, the line is the measured one.
        """
        level, P = sight.mean * LEVEL, sight.covariance
        squared = transpose(level) @ level + NEAREST_SQUARED
        along = level * squared**-0.5
        across = transpose(QUARTER_TURN @ along)
        miss = wrap(values - np.arctan2(level[..., 1:2, :], level[..., 0:1, :]))
        P_along, P_across = transpose(along) @ P @ along, across @ P @ transpose(across)
        curvature = (P_along * P_across + (across @ P @ along) ** 2) / squared**2
        tangent = Tangent(across * squared**-0.5, miss, curvature)
        limit = WIDE**2 * squared
        wide = (P_across > limit) | ((P_along > limit) & (np.abs(miss) > 2 * WIDE))
        if not wide.any():
            return tangent
        # The target is on the ray, at a distance that could be well beyond the expected one.
        distance = 2 * np.sqrt(squared + P_along + P_across)
        line = transpose(QUARTER_TURN @ direction(values)) / distance
        return Tangent(
            np.where(wide, line, tangent.rows),
            np.where(wide, 0, miss),
            np.where(wide, 0, curvature),
        )
