"""One node of the network, over the caller's transport and clock."""

from collections import deque
from math import inf, nextafter

from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import Estimated
from dkf_ros.network.network import NodeId
from dkf_ros.protocol.messages import Message, Output
from dkf_ros.protocol.status import NodeStatus
from dkf_ros.runtime.arguments import nanoseconds, raise_if_mistake
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.runtime.stream import StreamFilter, log_warning
from dkf_ros.scenario.load import ScenarioSource, as_scenario
from dkf_ros.wire.datagram import to_bytes

_MOST_KEPT = 10_000  # Readings and packets, for a caller that does not call `advance`


class Node(StreamFilter):
    """One node of the scenario's network, with the scenario's filter.

    Give it its own sensors' readings with `add` and all that it hears with `receive`. Call
    `advance` at `wake_time`, and send what that gives. All nodes need one clock, in seconds. The
    first `now` starts the node from the prior. Warnings go to the logger `dkf_ros`.

    Args:
        scenario: From `load_scenario`, or whatever that takes.
        id: The node's id in the scenario's graph.
        seed: For the filters that draw random numbers.

    Example:
        node = Node("yard", "door")
        while True:
            for packet in node.advance(time.time()):
                radio.send(packet)
            if packet := radio.wait(until=node.wake_time):
                node.receive(packet, time.time())
    """

    def __init__(self, scenario: ScenarioSource, id: NodeId, *, seed: int = 0) -> None:  # noqa: A002
        scenario = as_scenario(scenario)
        index = scenario.node_index(id)
        self.id = scenario.network.ids[index]
        super().__init__(scenario, scenario.sensors_heard_by(index), f"node {self.id}")
        self._runtime = NodeRuntime(scenario, index, seed, log_warning)
        self._now = 0
        self._untimed: deque[Reading] = deque(maxlen=_MOST_KEPT)  # Added since the last `now`
        self._unsent: deque[Message] = deque(maxlen=_MOST_KEPT)

    def advance(self, now: float) -> list[bytes]:
        """Do what is due by `now`. Gives the packets to send, each to whoever hears this node."""
        self._move_to(now)
        self._keep(self._runtime.advance(self._now))
        packets = list(map(to_bytes, self._unsent))
        self._unsent.clear()
        return packets

    def receive(self, packet: bytes, now: float) -> None:
        """Take a packet that arrived at `now`. Any answer comes with the next `advance`.

        Packets may be lost, repeated or out of order. A bad one is counted, and never raises.
        """
        self._move_to(now)
        self._keep(self._runtime.on_packet(packet, self._now))

    @property
    def wake_time(self) -> float:
        """When `advance` next has work, in seconds. Read it again after each call.

        It is zero until the node has been told the time.
        """
        if not self._runtime.started:
            return 0.0
        due = self._now if self._unsent else self._runtime.wake_time
        seconds = due / SECOND
        while nanoseconds(seconds, self._period) < due:
            seconds = nextafter(seconds, inf)
        return seconds

    def status(self) -> NodeStatus:
        """How the filter, each sensor and each neighbour are doing, at the latest `now`."""
        return self._runtime.status(self._now)

    def _move_to(self, now: float) -> None:
        self._now, runtime = nanoseconds(now, self._period), self._runtime
        if not runtime.started:
            runtime.start_with_readings(self._now)
        while self._untimed:
            runtime.intake.note(self._untimed.popleft(), self._now)

    def _keep(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Message):
                self._unsent.append(output)

    def _add(self, reading: Reading, label: str) -> None:
        if refusal := self._runtime.intake.add(reading, None):
            raise_if_mistake(label, refusal)
        else:
            self._untimed.append(reading)

    def _refuse(self, refusal: Refusal) -> None:
        self._runtime.take([refusal], None)

    def _latest_step(self) -> int | None:
        return self._runtime.latest[0] if self._runtime.started else None

    def _estimated(self, time: int) -> Estimated:
        return self._runtime.estimate_at(time)
