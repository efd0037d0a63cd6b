"""The distance from the sensor to the target."""

from collections.abc import Sequence

import numpy as np

from dkf_ros.kernel import rows
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.sensors.base import Parameters, SensorState, TargetState
from dkf_ros.models.sensors.sight import NEAREST_SQUARED, SightType, trace
from dkf_ros.models.sensors.tangent import REPEATS, Tangent


class Range(SightType):
    name = "range"
    kernel_kind = rows.RANGE
    values = ("range",)
    units = ("m",)

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        return [np.linalg.norm(target.position - sensor.position, axis=-1)]

    def distance(self, values: Sequence[float], parameters: Parameters) -> float:
        return values[0]

    def tangent(self, sight: Belief, values: Array, R: Array) -> Tangent:
        """An error across the line of sight adds its square over twice the distance to a range.

        So the variance across adds to the range that is expected, and to that range's variance.
        """
        mean, P = sight
        row = transpose(mean)
        squared = row @ mean + NEAREST_SQUARED
        across = np.abs(trace(P) - row @ P @ mean / squared)
        distance = np.sqrt(squared + across)
        excess = across / distance
        return Tangent(row / distance, values - excess, REPEATS / 2 * np.square(excess))
