"""What a dkf_ros/Measurement says, and which sensor it is for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.items import Content
from dkf_ros.inputs.standard import check_has_data
from dkf_ros.models.detector import needs_pose
from dkf_ros.models.sensors import Pose
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import shown

_POSE_WITH_COVARIANCE = 4 + 4 * 4


def measurement_content(message: Any, whole: Any, sensor: SensorSpec) -> Content:
    """Of a Measurement, which is then `whole` too, or of one Detection in a Detections."""
    values, covariance = np.array(message.values, dtype=float), None
    size = sensor.model.size
    if len(values) != size:
        raise RefusedError("wrong_size", f"it has {len(values)} values, and the sensor has {size}")
    if given := len(message.covariance):
        check_has_data(message.covariance)
        if any(message.covariance):
            if given != size * size:
                raise RefusedError(
                    "wrong_size", f"its covariance has {given} entries, and needs {size * size}"
                )
            covariance = np.array(message.covariance, dtype=float).reshape(size, size)
    return Content(values, covariance, sensor.axes, None, sensor_pose(whole, sensor))


def sensor_pose(message: Any, sensor: SensorSpec) -> Pose | None:
    moves = needs_pose(sensor.model, sensor.scanning)
    return measurement_pose(message.sensor_pose) if moves else None


def measurement_pose(given: Sequence[float]) -> Pose | None:
    if not len(given):
        return None
    numbers = np.array(given, dtype=float)
    if len(given) == 3:
        return Pose(np.append(numbers[:2], 0), float(numbers[2]))
    if len(given) not in (4, _POSE_WITH_COVARIANCE):
        raise RefusedError(
            "wrong_size",
            f"sensor_pose has {len(given)} numbers; give x, y, heading or x, y, z, heading, "
            "which their 4 x 4 covariance may follow",
        )
    covariance = numbers[4:].reshape(4, 4) if len(given) > 4 else None
    return Pose(numbers[:3], float(numbers[3]), covariance)


class Addresses:
    """Which of the sensors on one topic each value of a Measurement's `sensor` field means."""

    def __init__(self, fed: Sequence[SensorSpec], scenario: Scenario) -> None:
        self._names = ", ".join(dict.fromkeys(sensor.name for sensor in fed))
        self._routes: dict[str, list[SensorSpec]] = {}
        topic = fed[0].topic
        if topic.name.startswith("/"):
            # Other nodes may share the topic, and their messages are no fault.
            for other in scenario.sensors:
                if other.topic == topic:
                    self._routes[other.name], self._routes[other.label] = [], []
        by_node: dict[str, list[SensorSpec]] = {}
        for sensor in fed:
            self._routes.setdefault(sensor.name, []).append(sensor)
            self._routes[sensor.label] = [sensor]
            by_node.setdefault(sensor.own_topic, []).append(sensor)
        if alone := [sensors[0] for sensors in by_node.values() if len(sensors) == 1]:
            self._routes[""] = alone

    def sensors_named(self, name: str) -> list[SensorSpec]:
        if (sensors := self._routes.get(name)) is None:
            raise RefusedError(
                "unknown_sensor",
                f"its sensor field is {shown(name)}; set it to one of {self._names}",
            )
        return sensors
