"""Robots on topics: the simulator's poses going out, and where robots are and whom they hear."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dkf_ros.inputs.convert import Converter
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.bodies import heading_of, set_heading, transform
from dkf_ros.ros.nodes.conversion import TracksPublisher, header
from dkf_ros.ros.nodes.links import links_may_change
from dkf_ros.ros.nodes.tf import has_tf
from dkf_ros.ros.processes.uplink import Fed
from dkf_ros.scenario.spec import Topic

_SHOWN = 10**9


class RobotPublisher:
    """A feeder's robots: where they truly are, and in a team their odometry on tf."""

    def __init__(self, node: ScenarioNode) -> None:
        scenario = self._scenario = node.scenario
        self._publishers = {
            name: node.publisher(layout.true_pose(name), reliable()) for name in scenario.robots
        }
        self._truth = self._tf = None
        members = scenario.team.robots.values() if scenario.team else ()
        self._frames = {m.sensor: topics.simulated_frames(m.node, node.root) for m in members}
        if scenario.team:
            self._truth = TracksPublisher(scenario, node.publisher(layout.TRUE_ROBOTS, reliable()))
            self._tf = node.tf_publisher() if has_tf() else None

    def publish(self, feed: Fed) -> None:
        for name, pose in feed.robots.items():
            if (publisher := self._publishers[name]).get_subscription_count():
                stamped = header(self._scenario, feed.step * self._scenario.period_ns)
                message = publisher.msg_type(header=stamped)
                place = message.pose.position
                place.x, place.y, place.z = pose.position.tolist()
                set_heading(message.pose.orientation, pose.heading)
                publisher.publish(message)
        if self._truth and feed.truth and feed.truth.robots:
            self._truth.publish(feed.step, feed.truth.robots)
        if self._tf and self._tf.get_subscription_count():
            links = [self._link(each) for each in feed.readings if each.sensor in self._frames]
            self._tf.publish(self._tf.msg_type(transforms=links))

    def _link(self, odometry: Reading) -> Any:
        stamped = header(self._scenario, odometry.stamp)
        stamped.frame_id, base = self._frames[odometry.sensor]
        x, y, heading = odometry.values.ravel().tolist()
        return transform(stamped, base, [x, y, 0.0], heading)


class TeamWatch:
    """A robot is where the simulator says, or else where its sensor last read the target."""

    def __init__(self, node: ScenarioNode, nodes: Iterable[int]) -> None:
        scenario = self._scenario = node.scenario
        self.poses: dict[str, Pose] = {}  # By namespace
        self._heard: dict[str, tuple[int, list[str]]] = {}
        self._clock = node.get_clock()
        moving = []
        for index in nodes:
            name = scenario.namespaces[index]
            if name in scenario.robots:
                node.subscribe(layout.true_pose(name), partial(self._on_pose, name), best_effort(1))
            if links_may_change(node):
                on_heard = partial(self._on_heard, name)
                node.subscribe(layout.neighbours(name), on_heard, best_effort(1))
            moving += [
                sensor
                for sensor in scenario.sensors_by_node[index]
                if sensor.model.moves and not sensor.robot
            ]
        self._converter = Converter(
            scenario, moving, own_topics=node.values["simulated"], warn=lambda _: None
        )
        for topic, kind in self._converter.topics.items():
            node.subscribe(Topic(topic, kind), partial(self._on_input, topic), best_effort())

    def _on_pose(self, name: str, message: Any) -> None:
        place, turn = message.pose.position, message.pose.orientation
        self._keep(name, Pose(np.array([place.x, place.y, place.z]), heading_of(turn)))

    def _on_input(self, topic: str, message: Any) -> None:
        for item in self._converter.convert(topic, message, 0):
            if isinstance(item, Reading) and item.pose is not None:
                node = self._scenario.sensors[item.sensor].node
                self._keep(self._scenario.namespaces[node], item.pose)

    def _keep(self, name: str, pose: Pose) -> None:
        if np.isfinite([*pose.position, pose.heading]).all():
            self.poses[name] = pose

    def _on_heard(self, name: str, message: Any) -> None:
        self._heard[name] = self._clock.now().nanoseconds, list(message.names)

    @property
    def links_change(self) -> bool:
        return bool(self._heard)

    def links(self) -> Iterator[tuple[str, str]]:
        """Who is being heard by whom. A node that has stopped reporting hears nobody."""
        now, longest = self._clock.now().nanoseconds, max(_SHOWN, 2 * self._scenario.period_ns)
        for name, (when, senders) in self._heard.items():
            if abs(now - when) < longest:
                yield from ((sender, name) for sender in senders)
