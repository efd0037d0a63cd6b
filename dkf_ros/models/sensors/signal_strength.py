"""The received strength of a Bluetooth or Wi-Fi beacon, by the log-distance model of path loss."""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from dkf_ros.models.sensors.base import Parameters, SensorState, SensorType, TargetState

_NEAR_FIELD = 0.1  # Metres, about a wavelength. Any closer, the signal grows no stronger.


class SignalStrength(SensorType):
    """rssi = power - 10 exponent log10(distance), where `power` is the strength at one metre."""

    name = "signal_strength"
    values = ("rssi",)
    units = ("dBm",)
    defaults = MappingProxyType({"power": None, "exponent": 2.0})
    vectorized = True

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        if not parameters["exponent"] > 0:
            raise ValueError("exponent must be positive; it is 2 in free space")
        distance = np.linalg.norm(target.position - sensor.position, axis=-1)
        loss = 10 * parameters["exponent"] * np.log10(np.maximum(distance, _NEAR_FIELD))
        return [float(parameters["power"]) - loss]

    def distance(self, values: Sequence[float], parameters: Parameters) -> float:
        return 10 ** ((parameters["power"] - values[0]) / (10 * parameters["exponent"]))
