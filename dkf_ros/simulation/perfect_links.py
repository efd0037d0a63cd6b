"""`flooding` on fixed links that lose and delay nothing, where no message needs to be made.

A parcel then crosses one link in each round, so the step at which it reaches each node is known.
The nodes are the real ones, so they give exactly what they would with their messages.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import ceil

from dkf_ros.flooding.lossless import LosslessTraffic
from dkf_ros.flooding.parcel import Parcel
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.estimation import window_steps
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.messages import Estimate, Output
from dkf_ros.protocol.rounds import Rounds
from dkf_ros.protocol.sharing.flooding import FloodingNode
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.scenario.nodes import node_config
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.virtual_network import SimulatedNetwork

Posted = dict[int, dict[int, list[Parcel]]]  # By the step and the node that made them


def needs_no_messages(scenario: Scenario) -> bool:
    """Whether on perfect links no parcel would expire, or wait for room in a budget."""
    network, options = scenario.network, scenario.filter
    if options.type != "flooding" or options.bytes_per_second is not None:
        return False
    if network.is_open or network.directed:
        return False
    return _lag(network.diameter, scenario) < window_steps(scenario.setting)


def _lag(hops: float, scenario: Scenario) -> int:
    """The steps after its own in which a parcel has crossed this many links."""
    return max(ceil(hops / scenario.filter.rounds) - 1, 0)


class _PostedRounds(Rounds):
    """They post the node's parcels, and an instant later collect those that have reached it."""

    _sharing: FloodingNode

    def __init__(
        self,
        posted: Posted,
        node: int,
        senders: Mapping[int, Sequence[int]],
        config: NodeConfig,
        health: Health,
    ) -> None:
        """`senders` are the other nodes, by the lag of their parcels."""
        super().__init__(config, health)
        self._posted, self._node, self._senders = posted, node, senders

    def begin(self, now: int, outputs: list[Output]) -> None:
        self.under_way, self.deadline = True, now + 1
        if parcels := self._sharing.made:
            self._posted[self.step][self._node] = parcels

    def proceed(self, now: int, outputs: list[Output], *, by_deadline: bool) -> bool:
        if now < self.deadline:
            return False
        for lag, senders in self._senders.items():
            if made := self._posted.get(self.step - lag):
                self._sharing.take([each for node in senders for each in made.get(node, ())])
        return True


class PerfectNetwork(SimulatedNetwork):
    """For a scenario that `needs_no_messages`.

    Attributes:
        centralized: The last estimate of a node that every parcel reaches at once.
    """

    centralized: Estimate

    def __init__(self, scenario: Scenario, first_step: int, *, quiet: bool = False) -> None:
        self._hops = scenario.network.hops()
        self._posted: Posted = defaultdict(dict)
        self._traffic = LosslessTraffic(scenario.network)
        self._longest_lag = _lag(scenario.network.diameter, scenario)
        super().__init__(scenario, first_step, quiet=quiet)
        self._running = list(self.agents.values())
        if self._hops[-1].max() > scenario.filter.rounds:
            self._running.append(self._listener(first_step))

    def launch(self, node: int, config: NodeConfig | None = None) -> NodeRuntime:
        config = config or node_config(self._scenario, node)
        return super().launch(node, self._posting(config, node, self._hops[node].tolist()))

    def _listener(self, first_step: int) -> NodeRuntime:
        """A further node, with no sensor, that hears all the others."""
        count, deaf = len(self._hops), replace(node_config(self._scenario, 0), sensors={})
        config = self._posting(deaf, count, [1.0] * count)
        listener = NodeRuntime(self._scenario, 0, 0, lambda key, text: None, config)
        listener.advisor.is_on = False
        listener.start_at(first_step)
        return listener

    def _posting(self, config: NodeConfig, node: int, hops: list[float]) -> NodeConfig:
        """`hops` are the links from each node to this one."""
        senders = defaultdict(list)
        for sender, count in enumerate(hops):
            if count:
                senders[_lag(count, self._scenario)].append(sender)
        return replace(
            config,
            senders={},
            new_sharing=partial(FloodingNode, self._scenario.setting, 0, linked=False),
            new_rounds=partial(_PostedRounds, self._posted, node, senders),
        )

    def bytes_sent(self) -> list[float]:
        """An estimate of what the messages would have taken."""
        agent = self._running[0]
        return list(self._traffic.bytes_sent(agent.health.rounds, agent.config.setup).tolist())

    def run_until(self, time: int) -> Iterator[tuple[int, Estimate]]:
        while (begin := self._running[0].wake_time) < time:
            self.now = begin
            for agent in self._running:
                agent.advance(begin)
            outputs = (each for agent in self._running for each in agent.advance(begin + 1))
            estimates = [each for each in outputs if isinstance(each, Estimate)]
            self.centralized = estimates[-1]
            for node, parcels in self._posted[self.centralized.step].items():
                self._traffic.add(node, [parcel.data for parcel in parcels])
            self._posted.pop(self.centralized.step - self._longest_lag, None)
            yield from enumerate(estimates[: len(self.agents)])
        self.now = max(self.now, time)
