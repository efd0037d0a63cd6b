"""A reading from values that have names, as `fields` and the columns of a CSV file give them."""

from collections.abc import Collection, Mapping
from math import nan
from typing import Any

import numpy as np

from dkf_ros.inputs.geodesy import Fixes
from dkf_ros.inputs.habits import Habits
from dkf_ros.inputs.items import XYZ, Content
from dkf_ros.inputs.paths import FieldError
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.scenario.feed import (
    OWN_VELOCITY_FIELDS,
    PLACE_FIELDS,
    POSE_FIELDS,
    TILT_FIELDS,
    covariance_fields,
    pose_fields,
    value_fields,
)
from dkf_ros.scenario.spec import Datum, SensorSpec


def value_names(sensor: SensorSpec) -> tuple[str, ...]:
    return value_fields(sensor.model)


def required_names(sensor: SensorSpec) -> tuple[str, ...]:
    return PLACE_FIELDS[:2] if "latitude" in sensor.feed.fields else sensor.model.components


def pose_names(sensor: SensorSpec) -> tuple[str, ...]:
    """None for a sensor on a robot whose pose is estimated."""
    return () if sensor.robot else pose_fields(sensor.model)


def required_pose_names(sensor: SensorSpec) -> tuple[str, ...]:
    if not pose_names(sensor) or (mount := sensor.model.place(None)) is None:
        return ()
    turns = sensor.model.function.uses_rotation or mount.position[:2].any()
    return ("sensor_x", "sensor_y", "sensor_heading") if turns else ("sensor_x", "sensor_y")


class NamedValues:
    """One sensor's readings from its driver's raw numbers, whatever they came in."""

    def __init__(self, sensor: SensorSpec, habits: Habits, datum: Datum | None) -> None:
        self._sensor, self._habits = sensor, habits
        self._names, self.fixes = value_names(sensor), Fixes(datum) if datum else None

    def content(self, raw: Mapping[str, float], covariance: Array | None) -> Content:
        """Raises RefusedError. The covariance is in the values' raw units, or a fix's in metres."""
        self._habits.check(raw)
        numbers = self._habits.converted(raw)
        if "latitude" in numbers:
            if self.fixes is None:
                raise FieldError("it holds a latitude, so the scenario needs a datum")
            latitude, longitude, altitude = (numbers.get(name, nan) for name in PLACE_FIELDS)
            return self.fixes.content(latitude, longitude, altitude, covariance)
        values = np.array([numbers.get(name, nan) for name in self._names])
        covariance = self._habits.covariance(covariance, self._names)
        axes = XYZ if self._sensor.model.type.is_vector else ()
        return Content(values, covariance, axes, None, named_pose(numbers))

    def nothing(self, raw: Mapping[str, float]) -> Content:
        """An empty scan."""
        return Content(np.zeros(0), pose=named_pose(self._habits.converted(raw)))


def named_pose(numbers: Mapping[str, float]) -> Pose | None:
    if "sensor_x" not in numbers:
        return None
    *position, heading = (numbers.get(name, 0.0) for name in POSE_FIELDS)
    pitch, roll = (numbers.get(name, 0.0) for name in TILT_FIELDS)
    velocity = np.array([numbers.get(name, 0.0) for name in OWN_VELOCITY_FIELDS])
    has_velocity = OWN_VELOCITY_FIELDS[0] in numbers
    return Pose(np.array(position), heading, None, pitch, roll, velocity if has_velocity else None)


def covariance_names(sensor: SensorSpec, given: Collection[str]) -> dict[str, tuple[int, int]]:
    """Those of `cov_x_x` and the like that are given, each with its row and column."""
    entries = covariance_fields(value_names(sensor))
    return {name: entry for name, entry in entries.items() if name in given}


def named_covariances(
    numbers: Mapping[str, Any], entries: Mapping[str, tuple[int, int]], size: int
) -> Array:
    """(..., size, size), of one reading or of columns. All NaN where every entry is empty.

    Otherwise a variance that is not given is NaN, and any other entry zero. A value named
    `covariance` is one variance for all.
    """
    shared = np.asarray(numbers.get("covariance", nan))[..., None, None]
    shape = np.shape(next(iter(numbers.values())))
    covariance = np.full((*shape, size, size), nan)
    for name, (row, column) in entries.items():
        given = np.where(np.isnan(numbers[name]), covariance[..., row, column], numbers[name])
        covariance[..., row, column] = covariance[..., column, row] = given
    is_empty = np.isnan(covariance).all(axis=(-2, -1), keepdims=True)
    covariance[np.isnan(covariance) & ~is_empty & ~np.eye(size, dtype=bool)] = 0
    return np.where(np.isfinite(shared), shared * np.eye(size), covariance)
