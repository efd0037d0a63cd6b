"""The recorder: the network's inputs, estimates and diagnostics, into a bag."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from dkf_ros.errors import InputError
from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.frames import tf_topics
from dkf_ros.inputs.tree import TransformTree
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.qos import QosProfile
from dkf_ros.recordings.bags.writer import BagWriter
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.conversion import message_class
from dkf_ros.ros.nodes.definitions import installed_definition
from dkf_ros.ros.nodes.latched import subscribe_to_input
from dkf_ros.ros.nodes.links import links_may_change
from dkf_ros.ros.nodes.tf import has_tf, twins
from dkf_ros.ros.parameters import select_nodes
from dkf_ros.scenario.spec import Scenario, Topic

_DEPTH = 1000
_TRIED_FOR_TF = 100  # So many of a topic's first messages are looked at for their frames
_MOST_UNTIMED = 100_000


class Recorder(ScenarioNode):
    """It leaves the rounds alone: only a node's out-neighbours subscribe to those."""

    executable = "recorder"

    def __init__(
        self, scenario: Scenario, root: str, values: Mapping[str, Any], name: str = "recorder"
    ) -> None:
        if not values["record"]:
            raise InputError("record: is missing; name a new folder for the bag")
        nodes, simulated = select_nodes(scenario, values["nodes"]), values["simulated"]
        self._bag = BagWriter(values["record"], scenario, root)
        super().__init__(name, scenario, root, values)
        self._definitions: dict[str, str] = {}
        self._untimed: deque[tuple[Topic, bytes]] = deque(maxlen=_MOST_UNTIMED)
        sensors = [sensor for sensor in scenario.sensors if simulated or sensor.node in nodes]
        self._converter = Converter(
            scenario, sensors, own_topics=simulated, warn=lambda _: None, trees=self._record_tf
        )
        self._asked_for: dict[str, Any] = {}  # Each topic's QoS, by its absolute name
        self._begun: set[Topic] = set()
        self._to_try = dict.fromkeys(() if simulated else self._converter.topics, _TRIED_FOR_TF)
        for entry in self._converter.topics.items():
            self._record(Topic(*entry), reliable(_DEPTH) if simulated else best_effort(_DEPTH))
        for sensor in self._converter.unheard.values():
            self._record_tf(tf_topics(sensor))
        wanted = [layout.estimates(scenario, node) for node in nodes]
        if layout.has_odometry(scenario):
            wanted += [layout.odometry(scenario.namespaces[node]) for node in nodes]
            wanted.append(layout.TRUTH_ODOMETRY)
            wanted += [layout.estimate_pose(scenario.namespaces[node]) for node in nodes]
        if links_may_change(self):
            wanted += [layout.neighbours(scenario.namespaces[node]) for node in nodes]
            wanted += map(layout.true_pose, scenario.robots)
        if scenario.team:
            names = [scenario.namespaces[node] for node in nodes]
            robots = [each.node for each in scenario.team.robots.values() if each.node in names]
            wanted += [*map(layout.robots, names), *map(layout.robot_pose, robots)]
            wanted.append(layout.TRUE_ROBOTS)
        wanted += [topics.DIAGNOSTICS, layout.STATUS]
        # The start comes last: whoever sees that subscription knows that the others exist.
        for topic in (*wanted, layout.truth(scenario), layout.START):
            self._record(topic, reliable(_DEPTH))

    def _record_tf(self, names: Sequence[str]) -> list[TransformTree]:
        """A replay needs the transforms too. The converter asks for those of a sensor in need."""
        for name in names if has_tf() else ():
            for topic, qos in twins(name):
                self._record(topic, qos)
        return []

    def _record(self, topic: Topic, qos: Any) -> None:
        if (name := layout.absolute(topic.name, self.root)) in self._asked_for:
            return
        self._asked_for[name] = qos
        if topic.message not in self._definitions:
            self._definitions[topic.message] = installed_definition(topic.message)
        subscribe_to_input(self, topic, partial(self._on_message, topic), qos, raw=True)

    def _on_message(self, topic: Topic, data: bytes) -> None:
        if self._to_try.get(topic.name):
            self._to_try[topic.name] -= 1
            with suppress(RuntimeError):  # Bytes that are no such message are stored all the same.
                message = deserialize_message(data, message_class(topic.message))
                self._converter.convert(topic.name, message, 0)
        # Simulated time is zero until the first /clock, and the bag would then begin in 1970.
        self._untimed.append((topic, data))
        if now := self.get_clock().now().nanoseconds:
            self._write(now)

    def _write(self, now: int) -> None:
        try:
            while self._untimed:
                topic, data = self._untimed.popleft()
                if topic not in self._begun:
                    self._begun.add(topic)
                    definition = self._definitions[topic.message]
                    self._bag.add_topic(*topic, definition, self._offers(topic))
                self._bag.write_raw(topic.name, now, data)
        except OSError as error:
            self.warn("write", f"{self._bag.folder}: cannot be written: {error.strerror}")

    def _offers(self, topic: Topic) -> list[QosProfile]:
        """If its publishers have gone, they offered at least what was asked for."""
        name = layout.absolute(topic.name, self.root)
        profiles = [each.qos_profile for each in self.get_publishers_info_by_topic(name)]
        return [
            QosProfile(
                each.reliability != ReliabilityPolicy.BEST_EFFORT,
                each.durability == DurabilityPolicy.TRANSIENT_LOCAL,
            )
            for each in profiles or [self._asked_for[name]]
        ]

    def close(self) -> None:
        self._write(self.get_clock().now().nanoseconds)
        self._bag.close()

    def destroy_node(self) -> None:
        self.close()
        super().destroy_node()
