"""tf on live nodes: listening only while it is needed."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

from rclpy.qos import QoSProfile

from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.frames import tf_topics
from dkf_ros.inputs.throttle import once
from dkf_ros.inputs.tree import TransformTree
from dkf_ros.recordings.layout import absolute
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, latched
from dkf_ros.scenario.messages import TF_MESSAGE
from dkf_ros.scenario.spec import Topic

_DEPTH = 1000
NO_TF = "tf needs the package tf2_msgs, which is not installed. See docs/install.md"


def has_tf() -> bool:
    return find_spec("tf2_msgs") is not None


def twins(topic: str) -> tuple[tuple[Topic, QoSProfile], ...]:
    """A tf topic and its static twin, which is sent once and kept for latecomers."""
    moving = Topic(topic, TF_MESSAGE), best_effort(_DEPTH)
    return moving, (Topic(f"{topic}_static", TF_MESSAGE), latched(_DEPTH))


class _Source:
    """The subscriptions to one tf topic, which belong to the first node that asked."""

    def __init__(self, node: ScenarioNode, topic: str) -> None:
        self._node = node
        self.tree = TransformTree(topic, once(node.warn_once))
        self.clients: dict[Callable[[], None], None] = {}
        self._subscriptions = [
            node.subscribe(twin, partial(self._hear, twin.name != topic), qos)
            for twin, qos in twins(topic)
        ]

    def _hear(self, is_static: bool, message: Any) -> None:
        self.tree.hear(message, self._node.get_clock().now().nanoseconds, static=is_static)
        for on_change in list(self.clients):
            on_change()

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)


class TfListener:
    """One for each process, so that its nodes share each topic's messages and memory."""

    def __init__(self) -> None:
        self._sources: dict[str, _Source] = {}

    def join(self, node: ScenarioNode, topic: str, on_change: Callable[[], None]) -> TransformTree:
        if topic not in self._sources:
            self._sources[topic] = _Source(node, topic)
        self._sources[topic].clients[on_change] = None
        return self._sources[topic].tree

    def leave(self, topic: str, on_change: Callable[[], None]) -> None:
        source = self._sources[topic]
        del source.clients[on_change]
        if not source.clients:
            self._sources.pop(topic).close()


class TfClient:
    """One node's use of tf.

    Only a message shows whether a sensor needs tf, and by then it is too late to hear the transform
    before it. So the node listens for each sensor that may, until that has shown that it does not.
    """

    def __init__(
        self, node: ScenarioNode, listener: TfListener, on_change: Callable[[], None]
    ) -> None:
        self._node, self._listener, self._on_change = node, listener, on_change
        self._joined: dict[str, TransformTree] = {}
        self._needed: set[str] = set()
        self._followed: tuple[Converter, int] | None = None  # With its count of unheard sensors

    def trees(self, topics: Sequence[str]) -> list[TransformTree]:
        """For a converter, which calls it for a sensor that does need tf."""
        if not has_tf():
            self._node.warn("tf2_msgs", NO_TF)
            return []
        names = dict.fromkeys(absolute(topic, self._node.root) for topic in topics)
        self._needed.update(names)
        return [self._join(name) for name in names]

    def follow(self, converter: Converter) -> None:
        """Call this at the start, and after each message."""
        if (converter, len(converter.unheard)) == self._followed:
            return
        self._followed = converter, len(converter.unheard)
        likely = [topic for sensor in converter.unheard.values() for topic in tf_topics(sensor)]
        wanted = self._needed | {absolute(topic, self._node.root) for topic in likely}
        for name in sorted(wanted) if wanted and has_tf() else ():
            self._join(name)
        for name in set(self._joined) - wanted:
            del self._joined[name]
            self._listener.leave(name, self._on_change)

    def _join(self, name: str) -> TransformTree:
        if name not in self._joined:
            self._joined[name] = self._listener.join(self._node, name, self._on_change)
        return self._joined[name]
