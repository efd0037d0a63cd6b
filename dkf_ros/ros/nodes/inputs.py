"""A sensor node's subscriptions to its sensors, and their messages as readings."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.conversion import message_class
from dkf_ros.ros.nodes.latched import subscribe_to_input
from dkf_ros.ros.nodes.tf import TfClient, TfListener
from dkf_ros.scenario.spec import Scenario, Topic


class Inputs:
    def __init__(
        self,
        node: ScenarioNode,
        index: int,
        tf: TfListener,
        clock: Callable[[], int],
        take: Callable[[list[Reading | Refusal], int], None],
        overhear: Callable[[str, Any], None] | None,
    ) -> None:
        """`take` gets what the messages hold, and the time. `overhear` gets each topic's own."""
        self._overhear = overhear
        self._node, self._index, self._clock, self._take = node, index, clock, take
        self._tf = TfClient(node, tf, node.guarded(lambda _: self.release()))
        self._converter = self.converter_for(node.scenario)
        self._tf.follow(self._converter)
        poses = (sensor.pose_topic for sensor in self._converter.sensors)
        self._pose_topics = {topic.name for topic in poses if topic}
        self._last_poses: dict[str, tuple[Any, int]] = {}  # With their arrival, by topic
        qos = reliable() if node.values["simulated"] else best_effort()
        self.subscriptions = [
            subscribe_to_input(
                node, Topic(name, kind), node.guarded(partial(self._hear, name)), qos
            )
            for name, kind in self._converter.topics.items()
        ]

    def converter_for(self, scenario: Scenario) -> Converter:
        """Raises InputError if a topic's type lacks a field that its sensor names."""
        converter = Converter(
            scenario,
            scenario.sensors_heard_by(self._index),
            own_topics=self._node.values["simulated"],
            warn=self._node.warn_once,
            trees=self._tf.trees,
        )
        for topic, kind in converter.topics.items():
            converter.check(topic, message_class(kind)())
        return converter

    def use(self, converter: Converter) -> None:
        """In place of the one so far. A parked robot will not send its pose again."""
        self._converter = converter
        for topic, (message, arrival) in self._last_poses.items():
            converter.convert(topic, message, arrival)
        self._tf.follow(converter)

    def release(self) -> None:
        """Pass on what has waited for tf, and need wait no longer."""
        now = self._clock()
        self._take(self._converter.release(now), now)

    def _hear(self, topic: str, message: Any) -> None:
        now = self._clock()
        if self._overhear:
            self._overhear(topic, message)
        if topic in self._pose_topics:
            self._last_poses[topic] = message, now
        self._take(self._converter.convert(topic, message, now), now)
        self._tf.follow(self._converter)
