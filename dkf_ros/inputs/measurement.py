"""What a dkf_ros/Measurement says, in the scenario's frame."""

from math import cos, nan, sin
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.geometry import along_axes, placed, transform_from
from dkf_ros.inputs.standard import Content, check_has_data
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import PolarSensor, Pose
from dkf_ros.scenario.frames import rotation_matrix
from dkf_ros.scenario.spec import Scenario, SensorSpec, Transform


def measurement_content(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    values, covariance = np.array(message.values, dtype=float), None
    size = sensor.model.size
    if len(values) != size:
        return values, None
    if given := len(message.covariance):
        check_has_data(message.covariance)
        if any(message.covariance):
            if given != size * size:
                raise RefusedError(
                    "wrong_size", f"its covariance has {given} entries, and needs {size * size}"
                )
            covariance = np.array(message.covariance, dtype=float).reshape(size, size)
    # A range or a bearing is the same in every frame.
    if isinstance(sensor.model, PolarSensor):
        return values, covariance
    transform = transform_from(message.header.frame_id, scenario)
    if transform is None:
        return values, covariance
    return _transformed(values, covariance, transform, sensor)


def _transformed(
    values: Array, covariance: Array | None, transform: Transform, sensor: SensorSpec
) -> Content:
    axes = list(sensor.axes)
    if axes:
        vector, full = np.full(3, nan), np.zeros((3, 3))
        vector[axes] = 0
        if np.isfinite(along_axes(vector, None, transform.rotation, sensor.axes)[0]).all():
            vector[axes] = values
            if covariance is not None:
                full[np.ix_(axes, axes)] = covariance
            values, covariance = along_axes(
                vector, None if covariance is None else full, transform.rotation, sensor.axes
            )
            return values + transform.translation[axes] * (sensor.type == "position"), covariance
    raise RefusedError(
        "wrong_frame",
        "its values are too few, or not a position or velocity, so they cannot be turned into the "
        "scenario's frame. Publish them in that frame",
    )


def measurement_pose(message: Any, scenario: Scenario) -> Pose | None:
    given = message.sensor_pose
    if not len(given):
        return None
    if len(given) not in (3, 4):
        raise RefusedError(
            "wrong_size",
            f"sensor_pose has {len(given)} numbers; give x, y, heading or x, y, z, heading",
        )
    position = np.array([given[0], given[1], given[2] if len(given) == 4 else 0], dtype=float)
    heading = float(given[-1])
    transform = transform_from(message.header.frame_id, scenario)
    if transform is None or not np.isfinite(heading):
        return Pose(position, heading)
    return placed(position, rotation_matrix(0, 0, sin(heading / 2), cos(heading / 2)), transform)
