"""`flooding` on fixed links that lose and delay nothing, where no message needs to be made.

A parcel then crosses one link in each round, so the step at which it reaches each node is known.
The nodes are the real ones, and give exactly what they would with their messages.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from math import ceil

import numpy as np

from dkf_ros.estimators.record import MOST_VALUES
from dkf_ros.filters.setting import Setting
from dkf_ros.flooding.outbox import Copy
from dkf_ros.flooding.parcel import RECORDS_IN_A_PARCEL
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Estimated
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.messages import Estimate
from dkf_ros.protocol.sharing.flooding import PARCELS_IN_A_PACKET, FloodingNode, window_steps
from dkf_ros.scenario.nodes import node_config
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.virtual_network import SimulatedNetwork

Mailbox = dict[int, list[Copy]]  # By the step of arrival


def needs_no_messages(scenario: Scenario, inputs: Iterable[Reading | Refusal]) -> bool:
    """Whether on perfect links no parcel would expire, be refused, or wait for room in a packet."""
    network = scenario.network
    if scenario.filter.type != "flooding" or scenario.targets is not None:
        return False
    if network.is_open or network.directed:
        return False
    if _lag(network.diameter, scenario) >= window_steps(scenario.setting):
        return False
    if any(sensor.model.size > MOST_VALUES for sensor in scenario.sensors):
        return False
    for _, items in groupby(inputs, key=lambda item: step_of(item.stamp, scenario.period_ns)):
        counts = Counter(scenario.sensors[item.sensor].node for item in items)
        if max(counts.values()) > PARCELS_IN_A_PACKET * RECORDS_IN_A_PARCEL:
            return False
    return True


def _lag(hops: float, scenario: Scenario) -> int:
    """The steps after its own in which a parcel has crossed this many links."""
    return max(ceil(hops / scenario.filter.rounds) - 1, 0)


class _PostalNode(FloodingNode):
    """It posts its own parcels, and finds everyone's in its mailbox."""

    def __init__(
        self,
        setting: Setting,
        post: Callable[[Copy], None],
        mailbox: Mailbox,
        step: int,
        epoch: int,
        health: Health,
    ) -> None:
        super().__init__(setting, 0, step, epoch, health)
        self._post, self._mailbox = post, mailbox

    def _store(self, copy: Copy) -> None:
        self._post(copy)

    def finish(self) -> Estimated:
        for copy in self._mailbox.pop(self._log.step, ()):
            self._log.add(copy)
        return super().finish()


class PerfectNetwork(SimulatedNetwork):
    """For a scenario that `needs_no_messages`.

    Attributes:
        centralized: The last estimate of a further node, which every parcel reaches at once.
    """

    centralized: Estimate

    def __init__(self, scenario: Scenario, first_step: int, *, quiet: bool = False) -> None:
        self._hops = scenario.network.hops()
        self._mailboxes: list[Mailbox] = [defaultdict(list) for _ in range(len(self._hops) + 1)]
        super().__init__(scenario, first_step, quiet=quiet)
        listener = self._postal(replace(node_config(scenario, 0), sensors={}), len(self._hops), [])
        self._reference = Agent(listener, lambda key, text: None)
        self._reference.advisor.is_on = False
        self._reference.start_at(first_step)

    def launch(self, node: int, config: NodeConfig | None = None) -> Agent:
        hops = [*self._hops[:, node], 0]
        return super().launch(
            node, self._postal(config or node_config(self._scenario, node), node, hops)
        )

    def _postal(self, config: NodeConfig, node: int, hops: list[float]) -> NodeConfig:
        """`hops` are the links from this node to each mailbox."""
        routes = [
            (mailbox, _lag(count, self._scenario))
            for mailbox, count in zip(self._mailboxes, hops, strict=False)
        ]

        def post(copy: Copy) -> None:
            step = self.agents[node].step
            for mailbox, lag in routes:
                mailbox[step + lag].append(copy)

        sharing = partial(_PostalNode, self._scenario.setting, post, self._mailboxes[node])
        return replace(config, senders={}, new_sharing=sharing)

    def run_until(self, time: int) -> Iterator[tuple[int, Estimate]]:
        agents = [*self.agents.values(), self._reference]
        while (begin := self._reference.wake_time) < time:
            self.now = begin
            with np.errstate(all="ignore"):
                for agent in agents:
                    agent.begin_without_rounds(begin)
                *estimates, self.centralized = [agent.end_without_rounds() for agent in agents]
            yield from enumerate(estimates)
        self.now = max(self.now, time)
