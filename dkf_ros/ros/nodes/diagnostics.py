"""A sensor node's /diagnostics, and its look at who publishes its inputs."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.advice.node import MACHINE_KINDS
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.health import Warn
from dkf_ros.protocol.status import Status, StatusWatch
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import header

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


class Diagnostics:
    def __init__(
        self,
        node: ScenarioNode,
        agent: Agent,
        inputs: Sequence[Any],
        outputs: Mapping[str, Any],
        phase: float,
    ) -> None:
        """It looks once a second. `phase`, from 0 to 1, spreads the nodes over that second."""
        self._phase = int(phase * SECOND)
        self._node, self._inputs, self._outputs = node, inputs, outputs
        self._agent, self._watch = agent, StatusWatch(agent)
        self._looked_at = time.monotonic()
        self._publisher = node.publisher(topics.DIAGNOSTICS, reliable(10))
        self._looks = 0
        self._input_problems: list[str] = []
        self.next_look = node.add_timeout(self.look, SECOND)
        self._greeted: object = None
        self._greeting = node.add_timeout(self._greet, 0)

    def _subscriber_counts(self) -> dict[str, int]:
        outputs = self._outputs.items()
        return {f"{name}_subscribers": each.get_subscription_count() for name, each in outputs}

    def _greet(self) -> None:
        """A feeder waits for these counts, so until the first look they go out as they change."""
        if self._looks:
            return
        self._greeting.set(_GREETING_GAP)
        counts = self._subscriber_counts()
        if (heard := (counts, self._publisher.get_subscription_count())) != self._greeted:
            self._greeted = heard
            # A watch of its own leaves the first real look all that has happened so far.
            status = next(iter(StatusWatch(self._agent).look(0, 1.0)))
            self._publish([status._replace(values=status.values | counts)])

    def _publish(self, statuses: list[Status]) -> None:
        if self._publisher.get_subscription_count():
            stamp = header(self._node.scenario, self._node.get_clock().now().nanoseconds)
            entries = [self._entry(status) for status in statuses]
            self._publisher.publish(DiagnosticArray(header=stamp, status=entries))

    def look(self) -> None:
        self.next_look.set(SECOND // 2 + (self._phase - time.monotonic_ns() - SECOND // 2) % SECOND)
        node, before, self._looked_at = self._node, self._looked_at, time.monotonic()
        now = node.get_clock().now().nanoseconds
        statuses = list(self._watch.look(now, self._looked_at - before))
        self._looks += 1
        if self._looks % _LOOKS_BETWEEN_CHECKS == 1:
            self._input_problems = list(self._check_publishers())
        statuses[0].problems.extend(self._input_problems)
        for problem in self._input_problems:
            self._agent.teller.tell(problem.partition(" ")[0], problem)
        statuses[0].values.update(self._subscriber_counts())
        self._publish(statuses)

    def _entry(self, status: Status) -> DiagnosticStatus:
        namespace = self._node.get_namespace()
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if status.problems else DiagnosticStatus.OK,
            name=f"{namespace.lstrip('/')}: {status.part}",
            message="; ".join(status.problems) or "ok",
            hardware_id=namespace,
            values=[
                KeyValue(key=key, value=str(value) if isinstance(value, int) else f"{value:.4g}")
                for key, value in status.values.items()
            ],
        )

    def _check_publishers(self) -> Iterator[str]:
        for subscription in self._inputs:
            topic, kind = subscription.topic_name, subscription.msg_type.__name__
            publishers = self._node.get_publishers_info_by_topic(topic)
            names = [f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in publishers]
            if len(publishers) > 1:
                yield f"{topic} has {len(names)} publishers: {', '.join(sorted(names)[:5])}"
            for name, publisher in zip(names, publishers, strict=True):
                if publisher.topic_type.rpartition("/")[2] != kind:
                    yield f"{topic} should carry {kind}, and {name} sends {publisher.topic_type}"
