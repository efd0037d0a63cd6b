"""How fast the distance to the target grows, as a Doppler radar or sonar gives it."""

import numpy as np

from dkf_ros.models.sensors.base import (
    NO_PARAMETERS,
    Parameters,
    SensorState,
    SensorType,
    TargetState,
)

_NEAREST = 1e-9  # Metres. A target right at the sensor lies in no direction.


class RangeRate(SensorType):
    name = "range_rate"
    values = ("range_rate",)
    units = ("m/s",)
    defaults = NO_PARAMETERS
    vectorized = True

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        sight = target.position - sensor.position
        distance = np.maximum(np.linalg.norm(sight, axis=-1), _NEAREST)
        return [(sight * (target.velocity - sensor.velocity)).sum(axis=-1) / distance]
