"""A recording's detections, for each sensor that says where a target is."""

from itertools import islice

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading, Sensor
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.readings import MOST_READINGS
from dkf_ros.tuning.survey.pairing import CameraDetections

_ONE_SCAN = 10**6  # Nanoseconds, within which detections are of one moment
_POLAR = ("range", "bearing")
_LARGEST = 1e12


def gives_points(sensor: Sensor, dimensions: int) -> bool:
    return sensor.size == dimensions and (sensor.type.is_point or sensor.components == _POLAR)


def read_detections(scenario: Scenario, recording: Recording) -> dict[int, CameraDetections]:
    """By the sensors' indices. The offsets are still in them."""
    size = len(scenario.model.positions)
    names: dict[str, int] = {}
    rows: dict[int, list[tuple[int, Array, Array, int, Array]]] = {}
    bringing = set()
    for reading in islice(recording.inputs(), MOST_READINGS):
        sensor = scenario.sensors[reading.sensor].model
        if not (isinstance(reading, Reading) and gives_points(sensor, size)):
            continue
        if found := _located(reading, sensor, scenario):
            bringing |= set() if reading.covariance is None else {reading.sensor}
            own, stamp = rows.setdefault(reading.sensor, []), reading.stamp - recording.first_stamp
            stamp = own[-1][0] if own and stamp - own[-1][0] <= _ONE_SCAN else stamp
            is_tagged = scenario.targets is not None and scenario.targets.type == "tagged"
            name = names.setdefault(reading.target if is_tagged else "", len(names))
            own.append((stamp, found[0], found[1], name, found[2]))
    detections = {}
    for index, own in sorted(rows.items()):
        stamps, points, covariances, targets, origins = map(np.array, zip(*own, strict=True))
        detections[index] = CameraDetections(
            stamps / 1e9, points, covariances, targets, origins, index in bringing
        )
    return detections


def _located(reading: Reading, sensor: Sensor, scenario: Scenario) -> tuple[Array, ...] | None:
    """The point, its covariance and the sensor's place. None for what a node would refuse."""
    brought = reading.covariance
    R = sensor.R if brought is None else sensor.covariance_factor * brought
    if R is None or len(reading.values) != sensor.size or (sensor.moves and reading.pose is None):
        return None
    origin = np.zeros(sensor.size)
    if (place := sensor.place(reading.pose)) is None:
        back = np.linalg.inv(sensor.coverage()[:, scenario.model.positions])
        point = back @ reading.values
    else:
        scale = getattr(sensor, "scale", None)
        distance, bearing = reading.values / (1 if scale is None else scale[:, 0])
        cos, sin = np.cos(bearing + place.heading), np.sin(bearing + place.heading)
        origin, back = place.position[:2], np.array([[cos, -distance * sin], [sin, distance * cos]])
        point = origin + distance * back[:, 0]
    covariance = back @ R @ back.T
    if not np.abs([*point, *covariance.flat]).max() < _LARGEST:
        return None
    return (point, covariance, origin) if np.linalg.eigvalsh(covariance)[0] > 0 else None
