"""A robot's node in the place of AMCL: its pose, map → odom as in REP 105, and `initialpose`."""

import re
from math import hypot
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.inputs.finder import ValueFinder
from dkf_ros.inputs.frames import tf_topics
from dkf_ros.inputs.headers import nearest_header
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, latched
from dkf_ros.ros.nodes.bodies import (
    RobotBody,
    fill_pose,
    heading_of,
    planar_covariance,
    robot_body,
    transform,
)
from dkf_ros.ros.nodes.conversion import header
from dkf_ros.ros.nodes.tf import NO_TF, has_tf
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.runtime.own_pose import OwnPose
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import TF_MESSAGE

_SLACK = SECOND // 5  # Beyond the next step's end, for which a transform is dated ahead
_CLICK_VARIANCES = (0.25, 0.25, 0.07)  # For an initialpose that has none: about what RViz sends


class Localizer:
    def __init__(self, node: ScenarioNode, runtime: NodeRuntime, robot: str) -> None:
        scenario, self.robot = node.scenario, robot
        assert scenario.team is not None
        member = scenario.team.robots[robot]
        self._node, self._runtime, self._pose = node, runtime, OwnPose()
        self._sensor = scenario.sensors[member.sensor]
        self._finder = ValueFinder(self._sensor, scenario, lambda _: None)
        self._is_alone = len(scenario.team.robots) == 1 and not scenario.network.is_open
        self._odom_frame = self._sensor.feed.frame
        if node.values["simulated"]:
            self._odom_frame, _ = topics.simulated_frames(member.node, node.root)
        self._poses = node.publisher(layout.robot_pose(member.node), latched(1))
        self._tf: Any = None
        for owner in (member.node, "") if self._is_alone else (member.node,):
            node.subscribe(topics.initial_pose(owner), node.guarded(self._on_pose), best_effort(1))

    def note_message(self, topic: str, message: Any) -> None:
        """The odometry's first message says what its frame is called."""
        if self._odom_frame or topic != self._sensor.topic.name:
            return
        try:
            chosen = self._finder.chosen(message)
            self._odom_frame = (nearest_header(chosen[0])[1] or "odom") if chosen else ""
        except RefusedError:
            pass  # It is counted where it is read.

    def note_reading(self, reading: Reading) -> None:
        if reading.sensor == self._sensor.index:
            self._pose.note_odometry(reading)

    def publish(self, stamp: int, robots: Tracks) -> None:
        """Nothing while the robot has not joined."""
        if self.robot not in robots.names:
            self._pose.forget_estimate()
            return
        row = robots.names.index(self.robot)
        x, y, heading = robots.means[row].tolist()
        self._pose.note_estimate(stamp, (x, y, heading), robots.covariances[row])
        body = robot_body(self.robot, stamp, (x, y, heading), robots.covariances[row])
        message = PoseWithCovarianceStamped(header=header(self._node.scenario, stamp))
        fill_pose(message.pose.pose, body)
        message.pose.covariance = body.fields.pose_covariance
        self._poses.publish(message)
        self._publish_odom(stamp)

    def predicted(self, stamp: int) -> list[RobotBody]:
        team = self._node.scenario.team
        assert team is not None
        found = self._pose.predicted(stamp, team.robots[self.robot].odometer)
        return [robot_body(self.robot, stamp, *found)] if found else []

    def _publish_odom(self, stamp: int) -> None:
        """Dated ahead, as AMCL does, so that a lookup of the present needs no extrapolation."""
        scenario, origin = self._node.scenario, self._pose.odom_origin
        if origin is None or not self._odom_frame:
            return
        if not has_tf():
            self._node.warn("tf2_msgs", NO_TF)
            return
        if self._odom_frame == scenario.frame:
            self._runtime.throttle.tell(
                "odom frame",
                f"{self._sensor.label}: its frame is the scenario's, {scenario.frame}, so tf "
                "cannot join the two. Give the scenario another frame, such as map",
            )
            return
        if self._tf is None:
            self._tf = self._node.tf_publisher(self._tf_topic())
            self._node.get_logger().info(
                f"publishes {scenario.frame} → {self._odom_frame} on {self._tf.topic_name}"
            )
        ahead = scenario.measurement_wait_ns + 2 * scenario.period_ns + _SLACK
        stamped, (x, y, heading) = header(scenario, stamp + ahead), origin
        link = transform(stamped, self._odom_frame, [x, y, 0.0], heading)
        self._tf.publish(self._tf.msg_type(transforms=[link]))

    def _tf_topic(self) -> str:
        """Where the robot's own transforms are. A name that all robots have stays off /tf."""
        sensor, node = self._sensor, self._node
        if node.values["simulated"]:
            return "/tf"
        if sensor.topic.message == TF_MESSAGE:
            return sensor.topic.name
        names = [layout.absolute(name, node.root) for name in tf_topics(sensor)]
        own = [name for name in names if name != "/tf"]
        if sensor.feed.tf_topic:
            return names[0]
        if in_use := [name for name in own if node.count_publishers(name)]:
            return in_use[0]
        is_common = re.fullmatch(r"odom[a-z_]*", self._odom_frame)
        if is_common and self.robot not in self._odom_frame.split("_") and not self._is_alone:
            return f"{sensor.own_topic.rpartition('/')[0]}/tf"
        return "/tf"

    def _on_pose(self, message: Any) -> None:
        frame, given = frame_name(message.header.frame_id), message.pose
        place, turn = given.pose.position, given.pose.orientation
        covariance = planar_covariance(given.covariance)
        try:
            if frame not in ("", self._node.scenario.frame):
                raise InputError(f"it is in {frame!r}, and must be in {self._node.scenario.frame}")
            if not hypot(turn.x, turn.y, turn.z, turn.w) > 0:
                raise InputError("its quaternion is zero or NaN")
            covariance = covariance if covariance.any() else np.diag(_CLICK_VARIANCES)
            self._runtime.set_pose(self.robot, (place.x, place.y, heading_of(turn)), covariance)
        except InputError as error:
            self._node.warn_once(f"refused an initialpose: {error}")
