"""A time difference of arrival, in metres: UWB anchors that listen, or an acoustic array."""

from types import MappingProxyType

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import Parameters, SensorState, SensorType, TargetState


class RangeDifference(SensorType):
    """The distance to the sensor, less that to `reference`, a point in the scenario's frame."""

    name = "range_difference"
    values = ("difference",)
    units = ("m",)
    defaults = MappingProxyType({"reference": None})
    vectorized = True

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        own = np.linalg.norm(target.position - sensor.position, axis=-1)
        return [own - np.linalg.norm(target.position - _reference(parameters), axis=-1)]

    def other_centres(self, parameters: Parameters) -> list[Array]:
        return [_reference(parameters)]


def _reference(parameters: Parameters) -> Array:
    point = parameters["reference"]
    if np.shape(point) not in ((1,), (2,), (3,)):
        raise ValueError("reference must be [x, y] or [x, y, z]")
    return point if len(point) == 3 else np.append(point, [0.0] * (3 - len(point)))
