"""Every node's real protocol, on a simulated clock and simulated links."""

import heapq
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import count

from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.network.contacts import LinkRule
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.faults import Faults, FaultyLink
from dkf_ros.protocol.messages import Estimate, Message, Output
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.scenario.spec import Scenario

_log = logging.getLogger(__name__)
# At one instant, messages are delivered before anyone looks at a deadline.
_DELIVER, _WAKE = range(2)
_MOST_WARNINGS = 10


class SimulatedNetwork:
    """Nodes start from the prior at `first_step`. Everything follows from the seed."""

    def __init__(
        self,
        scenario: Scenario,
        first_step: int,
        faults: Faults | None = None,
        seed: int = 0,
        *,
        quiet: bool = False,
        links: LinkRule | None = None,
    ) -> None:
        self._scenario, self._seed, self._quiet = scenario, seed, quiet
        self.now = (first_step - 1) * scenario.period_ns
        network = scenario.setting.network
        self._receivers = [network.within_earshot(node) for node in range(len(network))]
        self._faults = None if faults == Faults() else faults
        self._links: dict[tuple[int, int], FaultyLink] = {}
        self._linked, self._notes_senders = links, links is not None or network.is_open
        self.heard: dict[int, set[str]] = defaultdict(set)  # By receiver, if links may change
        self.cut: set[tuple[int, int]] = set()  # (sender, receiver) pairs that carry nothing
        self.numbers_sent = 0  # Values and tags, summed over the links
        self.tap: Callable[[int, Message], None] | None = None  # Sees each message that is sent
        self._events: list[tuple[int, int, int, int, tuple[int, Message] | None]] = []
        self._order = count()
        self._alarms: dict[int, int] = {}
        self._warned: set[str] = set()
        self.agents: dict[int, NodeRuntime] = {}
        for node in range(len(network)):
            self.launch(node).start_at(first_step)

    def launch(self, node: int, config: NodeConfig | None = None) -> NodeRuntime:
        """Start a node afresh, now. Delete it from `agents` to kill it.

        With a `config` from another scenario, that robot takes the node's place on the air.
        """
        self.agents[node] = NodeRuntime(self._scenario, node, self._seed, self._warn, config)
        self._alarms.pop(node, None)
        self._set_alarm(node, self.now)
        return self.agents[node]

    def _warn(self, key: str, text: str) -> None:
        if not self._quiet and key not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(key)
            _log.warning("at %.3f s: %s", self.now / 1e9, text)

    def deliver(self, item: Reading | Refusal) -> None:
        """To each node that has the sensor."""
        scenario, agents = self._scenario, self.agents
        for node in agents if scenario.is_centralized else (scenario.sensors[item.sensor].node,):
            if node in agents:
                agents[node].take((item,), self.now)

    def run_until(self, time: int) -> Iterator[tuple[int, Estimate]]:
        """Let everything before `time` happen. Gives each estimate with its node."""
        events = self._events
        while events and events[0][0] < time:
            self.now, _, _, node, delivery = heapq.heappop(events)
            if (agent := self.agents.get(node)) is None:
                continue
            outputs: list[Output] = []
            if delivery is not None:
                if self._notes_senders:
                    self.heard[node].add(delivery[1].sender)
                outputs = agent.on_message(*delivery, self.now)
            elif self._alarms.get(node) == self.now:
                del self._alarms[node]
                outputs = agent.advance(self.now)
            for output in outputs:
                if isinstance(output, Estimate):
                    yield node, output
                else:
                    self._send(node, output)
            if agent.started:
                self._set_alarm(node, max(agent.wake_time, self.now))
        self.now = max(self.now, time)

    def _set_alarm(self, node: int, time: int) -> None:
        if time < self._alarms.get(node, time + 1):
            self._alarms[node] = time
            heapq.heappush(self._events, (time, _WAKE, next(self._order), node, None))

    def _send(self, sender: int, message: Message) -> None:
        receivers = self._receivers[sender]
        if self.tap:
            self.tap(sender, message)
        size = len(message.values) + len(message.tags)
        self.numbers_sent += size * len(receivers)
        if self._linked is not None:
            names = self._scenario.namespaces
            receivers = tuple(
                each for each in receivers if self._linked(names[sender], names[each], self.now)
            )
        for receiver in receivers:
            if (sender, receiver) not in self.cut:
                for time in self._arrivals(sender, receiver, message):
                    event = time, _DELIVER, next(self._order), receiver, (sender, message)
                    heapq.heappush(self._events, event)

    def _arrivals(self, sender: int, receiver: int, message: Message) -> list[int]:
        if self._faults is None:
            return [self.now]
        if (sender, receiver) not in self._links:
            self._links[sender, receiver] = FaultyLink(self._faults, self._seed, sender, receiver)
        return self._links[sender, receiver].arrivals(self.now, message)

    def bytes_sent(self) -> list[float]:
        """By each node so far."""
        return [self.agents[node].health.bytes_sent for node in sorted(self.agents)]
