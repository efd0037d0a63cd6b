"""A sensor node's look at itself, once a second, and at who publishes its inputs."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.advice.node import MACHINE_KINDS
from dkf_ros.protocol.health import Warn
from dkf_ros.protocol.problems import Problem
from dkf_ros.protocol.status import NodeStatus, StatusWatch
from dkf_ros.ros.nodes.base import ScenarioNode
from dkf_ros.ros.nodes.diagnostics import Diagnostics
from dkf_ros.ros.nodes.status import StatusPublisher
from dkf_ros.runtime.node_runtime import NodeRuntime

_GREETING_GAP = SECOND // 20
_LOOKS_BETWEEN_CHECKS = 4  # Of the publishers: that query walks the whole ROS graph.
# By the ROS context, which the nodes of a process share: who speaks for them all of the machine.
_speakers: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()


def node_log(node: ScenarioNode) -> Warn:
    """For an agent's warnings. Of the machine, only the first node of a process to notice tells."""
    speakers, name = _speakers.setdefault(node.context, {}), node.get_namespace()

    def warn(key: str, text: str) -> None:
        if key not in MACHINE_KINDS or speakers.setdefault(key, name) == name:
            node.warn(key, text)

    return warn


class Reporter:
    def __init__(
        self,
        node: ScenarioNode,
        runtime: NodeRuntime,
        clock: Callable[[], int],
        inputs: Sequence[Any],
        outputs: Mapping[str, Any],
        phase: float,
    ) -> None:
        """`phase`, from 0 to 1, spreads the nodes over the second."""
        self._phase = int(phase * SECOND)
        self._node, self._inputs, self._outputs = node, inputs, outputs
        self._runtime, self._clock = runtime, clock
        self._diagnostics, self.status = Diagnostics(node), StatusPublisher(node, runtime)
        self._looks = 0
        self._input_problems: list[Problem] = []
        self.next_look = node.add_timeout(node.guarded(lambda _: self.look()), SECOND)
        self._greeted: object = None
        self._greeting = node.add_timeout(self._greet, 0)

    def _subscriber_counts(self) -> dict[str, int]:
        outputs = self._outputs.items()
        return {f"{name}_subscribers": each.get_subscription_count() for name, each in outputs}

    def _completed(self, status: NodeStatus) -> NodeStatus:
        """With what only ROS knows."""
        problems = (*status.filter.problems, *self._input_problems)
        values = {**status.filter.values, **self._subscriber_counts()}
        return replace(status, filter=replace(status.filter, problems=problems, values=values))

    def _greet(self) -> None:
        """A feeder waits for these counts, so until the first look they go out as they change."""
        if self._looks:
            return
        self._greeting.set(_GREETING_GAP)
        heard = self._subscriber_counts(), self._diagnostics.publisher.get_subscription_count()
        if heard != self._greeted:
            self._greeted, now = heard, self._clock()
            # A watch of its own leaves the first real look all that has happened so far.
            status = self._completed(StatusWatch(self._runtime).status(now))
            self._diagnostics.publish_parts([status.filter], now)

    def look(self) -> None:
        self.next_look.set(SECOND // 2 + (self._phase - time.monotonic_ns() - SECOND // 2) % SECOND)
        self._looks += 1
        if self._looks % _LOOKS_BETWEEN_CHECKS == 1:
            self._input_problems = list(self._check_publishers())
        for problem in self._input_problems:
            self._runtime.throttle.tell(problem.text.partition(" ")[0], problem.text)
        now = self._clock()
        status = self._completed(self._runtime.status(now))
        self._diagnostics.publish(status, now)
        self.status.publish(status, now)

    def _check_publishers(self) -> Iterator[Problem]:
        for subscription in self._inputs:
            topic, kind = subscription.topic_name, subscription.msg_type.__name__
            publishers = self._node.get_publishers_info_by_topic(topic)
            names = [f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in publishers]
            if len(publishers) > 1 and kind != "TFMessage":  # Anyone may publish on tf.
                listed = ", ".join(sorted(names)[:5])
                yield Problem("publishers", f"{topic} has {len(names)} publishers: {listed}")
            for name, publisher in zip(names, publishers, strict=True):
                if publisher.topic_type.rpartition("/")[2] != kind:
                    text = f"{topic} should carry {kind}, and {name} sends {publisher.topic_type}"
                    yield Problem("wrong_type", text)
