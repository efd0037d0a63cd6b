"""Hearing a message that was sent before the node began, such as a parked robot's pose."""

from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy

from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.layout import absolute
from dkf_ros.ros.nodes.base import ScenarioNode, latched
from dkf_ros.scenario.spec import Topic

_FIRST_GAP, _LONGEST_GAP = SECOND // 10, 2 * SECOND  # Between looks for its publisher


class LatchedListener:
    """Give `hear` to the topic's ordinary subscription.

    A subscription that asks for a kept message hears no publisher that keeps none. So a second one
    asks, only once such a publisher is there, and only until the first message has come.
    """

    def __init__(
        self, node: ScenarioNode, topic: Topic, callback: Callable[[Any], None], *, raw: bool
    ) -> None:
        self._node, self._topic, self._callback, self._raw = node, topic, callback, raw
        self._has_heard, self._gap = False, _FIRST_GAP
        self._second: Any = None
        self._next_look = node.add_timeout(self._look, 0)

    def hear(self, message: Any) -> None:
        if not self._has_heard:
            self._has_heard = True
            self._next_look.set(0)
        self._callback(message)

    def _hear_kept(self, message: Any) -> None:
        if not self._has_heard:
            self.hear(message)

    def _look(self) -> None:
        node, name = self._node, absolute(self._topic.name, self._node.root)
        if self._has_heard:
            if self._second is not None:
                node.destroy_subscription(self._second)
        elif any(
            each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            for each in node.get_publishers_info_by_topic(name)
        ):
            self._second = node.subscribe(
                self._topic, self._hear_kept, latched(1), raw=self._raw, overridable=False
            )
        else:
            self._next_look.set(self._gap)
            self._gap = min(self._gap + _FIRST_GAP, _LONGEST_GAP)


def subscribe_to_input(
    node: ScenarioNode,
    topic: Topic,
    callback: Callable[[Any], None],
    qos: Any,
    *,
    raw: bool = False,
) -> Any:
    """A robot's pose stays true while it is parked, so one that was latched counts too."""
    if any(sensor.pose_topic == topic for sensor in node.scenario.sensors):
        callback = LatchedListener(node, topic, callback, raw=raw).hear
    return node.subscribe(topic, callback, qos, raw=raw)
