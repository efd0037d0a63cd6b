"""A reading from values that have names, as `fields` and the columns of a CSV file give them."""

from collections.abc import Collection, Mapping
from math import isfinite, isnan, nan

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.geodesy import east_north_up
from dkf_ros.inputs.items import XYZ, Content
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import PolarSensor, Pose
from dkf_ros.scenario.feed import PLACE_FIELDS, POSE_FIELDS, VECTOR_FIELDS, covariance_fields
from dkf_ros.scenario.spec import Datum, SensorSpec


def value_names(sensor: SensorSpec) -> tuple[str, ...]:
    """A position or a velocity has all three axes, since a turn may need those it does not use."""
    return VECTOR_FIELDS.get(sensor.type, sensor.model.components)


def required_names(sensor: SensorSpec) -> tuple[str, ...]:
    if "latitude" in sensor.feed.fields:
        return PLACE_FIELDS[:2]
    if sensor.type in VECTOR_FIELDS:
        return tuple(VECTOR_FIELDS[sensor.type][axis] for axis in sensor.axes)
    return sensor.model.components


def required_pose_names(sensor: SensorSpec) -> tuple[str, ...]:
    model = sensor.model
    assert isinstance(model, PolarSensor)
    turns = "bearing" in model.components or model.mount.position[:2].any()
    return ("sensor_x", "sensor_y", "sensor_heading") if turns else ("sensor_x", "sensor_y")


def named_values(numbers: Mapping[str, float], sensor: SensorSpec, datum: Datum | None) -> Content:
    if "latitude" in numbers:
        latitude, longitude, altitude = (numbers.get(name, nan) for name in PLACE_FIELDS)
        return Content(on_earth(latitude, longitude, altitude, datum), None, XYZ)
    values = np.array([numbers.get(name, nan) for name in value_names(sensor)])
    return Content(values, None, XYZ if sensor.type in VECTOR_FIELDS else ())


def named_pose(numbers: Mapping[str, float]) -> Pose | None:
    if "sensor_x" not in numbers:
        return None
    *position, heading = (numbers.get(name, 0.0) for name in POSE_FIELDS)
    return Pose(np.array(position), heading)


def covariance_names(sensor: SensorSpec, given: Collection[str]) -> dict[str, tuple[int, int]]:
    """Those of `cov_x_x` and the like that are given, each with its row and column."""
    entries = covariance_fields(value_names(sensor))
    return {name: entry for name, entry in entries.items() if name in given}


def named_covariance(
    numbers: Mapping[str, float], entries: Mapping[str, tuple[int, int]], size: int
) -> Array | None:
    """None where all entries are empty. A variance not given is NaN, and any other entry zero.

    A value named `covariance` is one variance for all.
    """
    if isfinite(variance := numbers.get("covariance", nan)):
        return variance * np.eye(size)
    if all(isnan(numbers[name]) for name in entries):
        return None
    covariance = np.diag([nan] * size)
    for name, (row, column) in entries.items():
        if not isnan(numbers[name]):
            covariance[row, column] = covariance[column, row] = numbers[name]
    return covariance


def on_earth(latitude: float, longitude: float, altitude: float, datum: Datum | None) -> Array:
    """East, north and up. The last is NaN where the altitude is."""
    assert datum is not None
    if isnan(latitude) or isnan(longitude):
        raise RefusedError("not_finite", "its latitude or longitude is not a number")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise RefusedError("out_of_range", f"{latitude:g}, {longitude:g} is no place in degrees")
    # A receiver with no position yet, or a message left at its defaults, says 0, 0.
    if latitude == longitude == 0 and np.hypot(*datum[:2]) > 1:
        raise RefusedError("no_fix", "the receiver has no fix")
    height = altitude if isfinite(altitude) else datum.altitude
    position = east_north_up(Datum(latitude, longitude, height), datum)
    if not isfinite(altitude):
        position[2] = nan
    return position
