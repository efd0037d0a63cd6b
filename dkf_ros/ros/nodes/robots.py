"""Robots on topics: the simulator's poses going out, and where robots are and whom they hear."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from math import atan2, cos, sin
from typing import Any

import numpy as np

from dkf_ros.inputs.convert import Converter
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.conversion import header
from dkf_ros.ros.nodes.links import links_may_change
from dkf_ros.scenario.spec import Topic

_SHOWN = 10**9


class RobotPublisher:
    def __init__(self, node: ScenarioNode) -> None:
        self._scenario = node.scenario
        self._publishers = {
            name: node.publisher(layout.true_pose(name), reliable())
            for name in node.scenario.robots
        }

    def publish(self, step: int, poses: Mapping[str, Pose]) -> None:
        for name, pose in poses.items():
            if (publisher := self._publishers[name]).get_subscription_count():
                stamped = header(self._scenario, step * self._scenario.period_ns)
                message = publisher.msg_type(header=stamped)
                place, turn = message.pose.position, message.pose.orientation
                place.x, place.y, place.z = pose.position.tolist()
                turn.z, turn.w = sin(pose.heading / 2), cos(pose.heading / 2)
                publisher.publish(message)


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
            moving += [sensor for sensor in scenario.sensors_by_node[index] if sensor.model.moves]
        self._converter = Converter(
            scenario, moving, own_topics=node.values["simulated"], warn=lambda _: None
        )
        for topic, kind in self._converter.topics.items():
            node.subscribe(Topic(topic, kind), partial(self._on_input, topic), best_effort())

    def _on_pose(self, name: str, message: Any) -> None:
        place, turn = message.pose.position, message.pose.orientation
        self._keep(name, Pose(np.array([place.x, place.y, place.z]), 2 * atan2(turn.z, turn.w)))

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
