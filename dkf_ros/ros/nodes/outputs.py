"""All that a sensor node publishes of its estimate: at each step, and for the present."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from dkf_ros.errors import InputError
from dkf_ros.inputs.outgoing import odometry_fields
from dkf_ros.models.steps import SECOND
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks, as_tracks, widened
from dkf_ros.protocol.messages import Estimate
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.alarm import Alarm
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.bodies import RobotBody, fill_pose, robot_body, set_heading, transform
from dkf_ros.ros.nodes.conversion import (
    TracksPublisher,
    audience,
    fill_odometry,
    header,
    state_publisher,
)
from dkf_ros.ros.nodes.localizer import Localizer
from dkf_ros.ros.nodes.tf import NO_TF, has_tf
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.runtime.prediction import predicted
from dkf_ros.scenario.spec import Scenario
from dkf_ros.watch.places import positions_of

_MILLISECOND = SECOND // 1000
_NO_ROBOTS = Tracks.of({}, len(POSE_NAMES))


class Outputs:
    """The standard types, tf and the prediction leave out a target that is not found, or lost."""

    def __init__(self, node: ScenarioNode, runtime: NodeRuntime, index: int) -> None:
        scenario = self._scenario = node.scenario
        self._runtime, name = runtime, scenario.namespaces[index]
        owner = layout.absolute(name, node.root).lstrip("/")
        self._frame_pattern = (scenario.tf.child_frame or "{node}/{target}").replace(
            "{node}", owner
        )
        self.estimates = node.publisher(layout.estimates(scenario, index), reliable())
        odometry = self._pose = self._predicted = self._robots = None
        if layout.has_odometry(scenario):
            odometry = node.publisher(layout.odometry(name), reliable())
            self._pose = node.publisher(layout.estimate_pose(name), reliable())
        elif scenario.model.positions:
            self._pose = node.publisher(topics.estimate_poses(name), reliable())
        child = self._frame(SINGLE_TARGET) if scenario.tf.child_frame else SINGLE_TARGET
        self._state = state_publisher(scenario, self.estimates, odometry, child)
        if scenario.team:
            self._robots = TracksPublisher(
                scenario, node.publisher(layout.robots(name), reliable())
            )
        robots = scenario.team.robots if scenario.team else {}
        own = next((robot for robot, member in robots.items() if member.node == name), None)
        self.localizer = None if own is None else Localizer(node, runtime, own)
        self._tf = _tf_publisher(node) if scenario.tf.is_published(name) else None
        if scenario.output_rate and scenario.model.positions:
            self._predicted = node.publisher(topics.predicted(name), reliable())
            self._interval = round(SECOND / scenario.output_rate)
            self._due = 0
            self._alarm = Alarm(node, node.guarded(self._on_alarm))

    def publish(self, estimate: Estimate) -> None:
        step, tracks = estimate.step, estimate.tracks
        self._state.publish(step, tracks, estimate.late_rounds)
        stamp = step * self._scenario.period_ns
        if self._pose and audience(self._pose):
            self._publish_poses(list(self._targets(tracks, stamp)), stamp)
        robots = tracks.robots or _NO_ROBOTS
        if self._robots:
            self._robots.publish(step, robots, estimate.late_rounds)
        if self.localizer:
            self.localizer.publish(stamp, robots)
        if self._tf and audience(self._tf):
            self._publish_frames(self._unpredicted(tracks, robots, stamp))

    def _unpredicted(self, tracks: Tracks, robots: Tracks, stamp: int) -> list[RobotBody]:
        """A team-mate is never predicted, as its odometry comes no sooner than its estimate."""
        own = self.localizer.robot if self.localizer and self._predicted else None
        rows = zip(robots.names, robots.means.tolist(), robots.covariances, strict=True)
        bodies = [robot_body(name, stamp, pose, P) for name, pose, P in rows if name != own]
        return bodies if self._predicted else [*self._targets(tracks, stamp), *bodies]

    def _on_alarm(self, _: None) -> None:
        now, interval = self._alarm.now(), self._interval
        is_due = not 0 < self._due - now <= interval
        self._due = (now // interval + 1) * interval
        self._alarm.set(self._due)
        wanted = [each for each in (self._predicted, self._tf) if each and audience(each)]
        if not (is_due and wanted and self._runtime.started):
            return
        # Few offsets within a step keep the model's transitions in its cache.
        stamp, model = now - now % _MILLISECOND, self._scenario.model
        step, latest = self._runtime.latest
        if stamp < step * model.period_ns:
            return  # The clock has gone back, and the node is about to start again.
        present = predicted(model, latest, step, stamp)
        if model.added_covariance is not None:
            present = widened(present, model.added_covariance)
        bodies = list(self._targets(as_tracks(present), stamp))
        bodies += self.localizer.predicted(stamp) if self.localizer else []
        if self._predicted in wanted:
            self._publish_odometry(bodies)
        if self._tf in wanted:
            self._publish_frames(bodies)

    def _targets(self, tracks: Tracks, stamp: int) -> Iterator[RobotBody]:
        scenario = self._scenario
        if scenario.targets is None and not self._runtime.advisor.presence.is_followed:
            return
        placed = set(positions_of(tracks, scenario.model.positions).names)
        for name, mean, covariance in zip(
            tracks.names, tracks.means, tracks.covariances, strict=True
        ):
            if name in placed and np.isfinite(mean).all():
                yield RobotBody(name, stamp, odometry_fields(scenario.model, mean, covariance))

    def _frame(self, name: str) -> str:
        return self._frame_pattern.replace("{target}", name)

    def _publish_poses(self, bodies: list[RobotBody], stamp: int) -> None:
        assert self._pose is not None
        poses = [_pose(self._scenario, body) for body in bodies]
        if self._pose.msg_type is not PoseStamped:
            stamped = header(self._scenario, stamp)
            self._pose.publish(self._pose.msg_type(header=stamped, poses=[p.pose for p in poses]))
        elif poses:
            self._pose.publish(poses[0])

    def _publish_odometry(self, bodies: list[RobotBody]) -> None:
        assert self._predicted is not None
        for body in bodies:
            stamped = header(self._scenario, body.stamp)
            message = Odometry(header=stamped, child_frame_id=self._frame(body.name))
            fill_odometry(message, body.fields)
            set_heading(message.pose.pose.orientation, body.heading)
            self._predicted.publish(message)

    def _publish_frames(self, bodies: list[RobotBody]) -> None:
        assert self._tf is not None
        links = [
            transform(
                header(self._scenario, body.stamp),
                self._frame(body.name),
                body.fields.position.tolist(),
                body.heading,
            )
            for body in bodies
        ]
        if links:
            self._tf.publish(self._tf.msg_type(transforms=links))


def _tf_publisher(node: ScenarioNode) -> Any:
    if not has_tf():
        raise InputError(f"tf.publish: {NO_TF}")
    return node.tf_publisher()


def _pose(scenario: Scenario, body: RobotBody) -> Any:
    message = PoseStamped(header=header(scenario, body.stamp))
    fill_pose(message.pose, body)
    return message
