"""The direction to the target in space, as a camera gives it."""

import numpy as np

from dkf_ros.models.sensors.base import (
    NO_PARAMETERS,
    Parameters,
    SensorState,
    SensorType,
    TargetState,
)


class BearingElevation(SensorType):
    """In the sensor's own frame: counter-clockwise about z from x, and then up towards z."""

    name = "bearing_elevation"
    values = ("bearing", "elevation")
    units = ("rad", "rad")
    defaults = NO_PARAMETERS
    vectorized = True
    least_dimensions = 2

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        sight = ((target.position - sensor.position)[..., None, :] @ sensor.rotation)[..., 0, :]
        ahead, left, up = np.moveaxis(sight, -1, 0)
        return [np.arctan2(left, ahead), np.arctan2(up, np.hypot(ahead, left))]
