"""What each standard ROS message says, in the scenario's frame."""

from collections.abc import Callable
from math import isfinite, isnan, nan
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.geodesy import east_north_up
from dkf_ros.inputs.geometry import (
    UNMEASURED_VARIANCE,
    along_axes,
    orientation,
    placed,
    transform_from,
    xyz,
)
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.spec import Datum, Scenario, SensorSpec

# The sensor's values, and their covariance if this type of message has one.
Content = tuple[Array, Array | None]

_NO_FIX = -1
_COVARIANCE_UNKNOWN = 0


def check_has_data(covariance: Any) -> None:
    if len(covariance) and covariance[0] == -1:
        raise RefusedError("no_data", "covariance[0] is -1, which marks it as holding no data")


def _linear_block(covariance: Any, size: int = 6) -> Array:
    check_has_data(covariance)
    return np.array(covariance, dtype=float).reshape(size, size)[:3, :3]


def _position(
    message: Any, point: Any, covariance: Array | None, sensor: SensorSpec, scenario: Scenario
) -> Content:
    transform = transform_from(message.header.frame_id, scenario)
    if transform is None:
        return along_axes(xyz(point), covariance, None, sensor.axes)
    values, covariance = along_axes(xyz(point), covariance, transform.rotation, sensor.axes)
    return values + transform.translation[list(sensor.axes)], covariance


def _rotation(message: Any, scenario: Scenario) -> Array | None:
    transform = transform_from(message.header.frame_id, scenario)
    return None if transform is None else transform.rotation


def _point(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    return _position(message, message.point, None, sensor, scenario)


def _pose(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    return _position(message, message.pose.position, None, sensor, scenario)


def _pose_with_covariance(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    covariance = _linear_block(message.pose.covariance)
    return _position(message, message.pose.pose.position, covariance, sensor, scenario)


def _twist(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    return along_axes(xyz(message.twist.linear), None, _rotation(message, scenario), sensor.axes)


def _velocity(twist: Any, rotation: Array | None, sensor: SensorSpec) -> Content:
    covariance = _linear_block(twist.covariance)
    return along_axes(xyz(twist.twist.linear), covariance, rotation, sensor.axes)


def _twist_with_covariance(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    return _velocity(message.twist, _rotation(message, scenario), sensor)


def _odometry(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    if sensor.type == "position":
        return _pose_with_covariance(message, sensor, scenario)
    rotation, child = _rotation(message, scenario), frame_name(message.child_frame_id)
    parent = frame_name(message.header.frame_id) or scenario.frame
    if child != parent and not sensor.feed.twist_in_world:
        body = orientation(message.pose.pose.orientation)
        rotation = body if rotation is None else rotation @ body
    return _velocity(message.twist, rotation, sensor)


def _range(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    distance, low, high = float(message.range), message.min_range, message.max_range
    # A driver that leaves both limits at zero has stated none.
    if distance < low or (distance > high and (low or high)) or abs(distance) == np.inf:
        raise RefusedError(
            "out_of_range", f"{distance:g} is outside its limits, {low:g} to {high:g}"
        )
    variance = getattr(message, "variance", 0)  # Since ROS 2 Iron; zero means unknown
    check_has_data([variance])
    return np.array([distance]), np.array([[variance]], dtype=float) if variance else None


def _fix(message: Any, sensor: SensorSpec, scenario: Scenario) -> Content:
    assert scenario.datum is not None
    latitude, longitude, altitude = message.latitude, message.longitude, message.altitude
    # A receiver with no position yet, or a message left at its defaults, says 0, 0.
    status, blank = message.status.status, latitude == longitude == 0
    if status == _NO_FIX or (blank and (status < 0 or np.hypot(*scenario.datum[:2]) > 1)):
        raise RefusedError("no_fix", "the receiver has no fix")
    if isnan(latitude) or isnan(longitude):
        raise RefusedError("not_finite", "its latitude or longitude is not a number")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise RefusedError("out_of_range", f"{latitude:g}, {longitude:g} is no place in degrees")
    height = altitude if isfinite(altitude) else scenario.datum.altitude
    position = east_north_up(Datum(latitude, longitude, height), scenario.datum)
    if not isfinite(altitude):
        position[2] = nan
    covariance = np.zeros((3, 3))
    check_has_data(message.position_covariance)
    if message.position_covariance_type != _COVARIANCE_UNKNOWN:
        covariance = _linear_block(message.position_covariance, 3)
    return along_axes(position, covariance, None, sensor.axes)


READERS: dict[str, Callable[[Any, SensorSpec, Scenario], Content]] = {
    "geometry_msgs/msg/PointStamped": _point,
    "geometry_msgs/msg/PoseStamped": _pose,
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose_with_covariance,
    "geometry_msgs/msg/TwistStamped": _twist,
    "geometry_msgs/msg/TwistWithCovarianceStamped": _twist_with_covariance,
    "nav_msgs/msg/Odometry": _odometry,
    "sensor_msgs/msg/Range": _range,
    "sensor_msgs/msg/NavSatFix": _fix,
}


def robot_pose(message: Any, sensor: SensorSpec, scenario: Scenario) -> Pose:
    """From a PoseStamped, a PoseWithCovarianceStamped or an Odometry."""
    pose, height_variance = message.pose, 0.0
    if hasattr(pose, "covariance"):
        check_has_data(pose.covariance)
        pose, height_variance = pose.pose, pose.covariance[14]
    position = xyz(pose.position)
    has_height = isfinite(position[2]) and 0 <= height_variance < UNMEASURED_VARIANCE
    if not has_height and len(scenario.model.positions) < 3:
        position[2] = 0
    if not np.isfinite(position).all():
        raise RefusedError("not_finite", "its position is not finite")
    transform = transform_from(message.header.frame_id, scenario)
    return placed(position, orientation(pose.orientation), transform)
