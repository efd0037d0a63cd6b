"""A target or a robot in ROS's own messages."""

from math import atan2, cos, sin
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped

from dkf_ros.inputs.outgoing import NOT_ESTIMATED_VARIANCE, OdometryFields
from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import PlanarPose

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and heading among ROS's six


class RobotBody(NamedTuple):
    name: str
    stamp: int
    fields: OdometryFields
    heading: float = 0.0


def robot_body(name: str, stamp: int, pose: PlanarPose, covariance: Array) -> RobotBody:
    """Its velocity is not estimated: its odometry has that."""
    unknown = NOT_ESTIMATED_VARIANCE * np.eye(6)
    known = unknown.copy()
    known[_PLANAR] = covariance
    fields = OdometryFields(np.array([*pose[:2], 0.0]), np.zeros(3), known.ravel(), unknown.ravel())
    return RobotBody(name, stamp, fields, pose[2])


def planar_covariance(covariance: Array) -> Array:
    return np.reshape(covariance, (6, 6))[_PLANAR]


def heading_of(turn: Any) -> float:
    """Of a quaternion, which need not have unit length."""
    x, y, z, w = turn.x, turn.y, turn.z, turn.w
    return atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def set_heading(orientation: Any, heading: float) -> None:
    orientation.z, orientation.w = sin(heading / 2), cos(heading / 2)


def fill_pose(pose: Any, body: RobotBody) -> None:
    place = pose.position
    place.x, place.y, place.z = body.fields.position.tolist()
    set_heading(pose.orientation, body.heading)


def transform(stamped: Any, child: str, position: list[float], heading: float) -> Any:
    link = TransformStamped(header=stamped, child_frame_id=child)
    shift = link.transform.translation
    shift.x, shift.y, shift.z = position
    set_heading(link.transform.rotation, heading)
    return link
