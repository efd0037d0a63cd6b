"""What a sensor reads from the target's state. Only this package knows the types of sensor apart.

A `SensorType` is a formula with a name, and has a module of its own. A `SensorFunction` is a type
with its parameters, and answers questions about it. A `Sensor` adds a place and a calibration, and
turns its `Reading` into an `Observation`, which needs no knowledge of that sensor.
"""

from dkf_ros.models.sensors.base import SensorType
from dkf_ros.models.sensors.function import SensorFunction
from dkf_ros.models.sensors.observation import Observation
from dkf_ros.models.sensors.pose import Pose
from dkf_ros.models.sensors.registry import UnknownTypeError, register_sensor_type
from dkf_ros.models.sensors.sensor import LinearSensor, PlacedSensor, Reading, Sensor

__all__ = [
    "LinearSensor",
    "Observation",
    "PlacedSensor",
    "Pose",
    "Reading",
    "Sensor",
    "SensorFunction",
    "SensorType",
    "UnknownTypeError",
    "register_sensor_type",
]
