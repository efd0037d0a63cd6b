"""The nodes' filters and protocol on recorded measurements, with no ROS."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from dkf_ros.estimators.base import Verdict
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Tracks
from dkf_ros.network.contacts import LinkRule
from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.messages import Estimate
from dkf_ros.protocol.sharing.flooding import FloodingNode
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.nodes import timing_of
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.perfect_links import PerfectNetwork
from dkf_ros.simulation.sensor_scores import SensorScores
from dkf_ros.simulation.virtual_network import SimulatedNetwork
from dkf_ros.simulation.warnings import Warnings

_log = logging.getLogger(__name__)
# A gap longer than both is a stray stamp or a second clock, not a target out of sight.
_LONGEST_GAP_SECONDS, _LONGEST_GAP_STEPS = 1800, 1000

Input = Reading | Refusal


class ReplayStep(NamedTuple):
    step: int
    readings: list[Reading]
    estimates: list[Estimate]  # In the order of the nodes
    centralized: Estimate
    verdicts: Sequence[tuple[int, Verdict]] = ()  # By each sensor's own node, with its index
    total: int | None = None  # Steps in the whole replay
    truth: Tracks | None = None


def _longest_gap(scenario: Scenario) -> float:
    return max(_LONGEST_GAP_STEPS, _LONGEST_GAP_SECONDS / scenario.period)


def count_steps(scenario: Scenario, recording: Recording) -> int:
    """How many `by_step` will give."""
    period, longest = scenario.period_ns, _longest_gap(scenario)
    first, last = recording.start_step, step_of(recording.last_stamp, period)
    step = step_of(recording.first_stamp, period) if first is None else first
    if last - step <= longest:
        return max(last - step + 1, 0)
    total = 1
    for item in recording.inputs():
        if (due := step_of(item.stamp, period)) > step:
            total, step = total + (due - step if due - step <= longest else 1), due
    return total


def by_step(
    scenario: Scenario, inputs: Iterable[Input], first_step: int | None = None
) -> Iterator[tuple[int, list[Input]]]:
    """Inputs in order of their stamps, as every step from the first to the last and what it has."""
    longest, step = _longest_gap(scenario), first_step
    held: list[Input] = []
    for item in inputs:
        due = step_of(item.stamp, scenario.period_ns)
        if first_step is not None and due < first_step:
            continue
        if step is None:
            step = due
        if due > step:
            yield step, held
            if due - step > longest:
                _log.warning(
                    "nothing was measured from %.3f s to %.3f s, so the filters start again there. "
                    "Do all the topics use one clock?",
                    step * scenario.period,
                    due * scenario.period,
                )
            else:
                yield from ((empty, []) for empty in range(step + 1, due))
            step, held = due, []
        held.append(item)
    if step is not None and held:
        yield step, held


def clock_shift(scenario: Scenario, first_stamp: int) -> int:
    """ROS time starts at zero, so an earlier recording is played this many steps later."""
    return max(0, step_of(-first_stamp, scenario.period_ns))


class SteppedNetwork:
    """A simulated network that is given each step's inputs in time for it.

    Under `centralized` all the nodes would compute the same, so one runs and stands for them all.

    Attributes:
        centralized: The last step's centralized estimate, where the network has that anyway.
    """

    def __init__(
        self,
        scenario: Scenario,
        faults: Faults | None = None,
        seed: int = 0,
        *,
        quiet: bool = False,
        links: LinkRule | None = None,
        advise: bool = False,
        perfect: bool = False,
    ) -> None:
        """With `advise`, the nodes judge their readings too, and `warnings` has all they say.

        `perfect` asks for a PerfectNetwork, which has no faults and no changing links.
        """
        self._perfect, self._copies = perfect, 1
        if scenario.is_centralized:
            self._copies = len(scenario.network)
            scenario = replace(scenario.pooled(), filter=scenario.filter)
        self.centralized: Estimate | None = None
        self._scenario, self._faults, self._seed, self._quiet = scenario, faults, seed, quiet
        self._warnings = Warnings() if advise else None
        self._timing, self._links = timing_of(scenario), links
        self._next_step: int | None = None
        self._sensors = [SensorScores() for _ in scenario.sensors]
        self.verdicts: list[tuple[int, Verdict]] = []  # Of the last step, each with its sensor

    def step(self, step: int, inputs: Iterable[Input]) -> list[Estimate]:
        """Any step but the next starts the network from the prior."""
        if step != self._next_step:
            self._start(step)
        self._next_step = step + 1
        self.verdicts = []
        self.network.heard.clear()
        for item in inputs:
            self.network.deliver(item)
            if isinstance(item, Reading) and item.arrival is not None:
                self._sensors[item.sensor].add_reading(item)
        estimates = dict(self.network.run_until(self._timing.begin(step + 1)))
        if self._scenario.is_centralized:
            self.centralized = estimates[0]
        elif isinstance(self.network, PerfectNetwork):
            self.centralized = self.network.centralized
        return [estimates[node] for node in sorted(estimates)] * self._copies

    def records(self) -> Sequence[Any]:
        """Under `centralized`: those of the last step, as the estimator got them."""
        sharing = self.network.agents[0].sharing
        assert isinstance(sharing, FloodingNode)
        return sharing.log.records(sharing.log.step)

    def _start(self, step: int) -> None:
        self.network: SimulatedNetwork
        if self._perfect:
            self.network = PerfectNetwork(self._scenario, step, quiet=self._quiet)
        else:
            self.network = SimulatedNetwork(
                self._scenario, step, self._faults, self._seed, quiet=self._quiet, links=self._links
            )
        for agent in self.network.agents.values():
            agent.advisor.is_on = self._warnings is not None
            if self._warnings is not None:
                agent.throttle.warn = self._note_warning
        for sensor in self._scenario.sensors:
            health = self.network.agents[sensor.node].health.sensors[sensor.index]
            health.tap = partial(self._note_verdict, sensor.index)
            self._sensors[sensor.index].healths.append(health)

    def _note_verdict(self, sensor: int, verdict: Verdict) -> None:
        self._sensors[sensor].add_verdict(verdict)
        self.verdicts.append((sensor, verdict))

    def _note_warning(self, key: str, text: str) -> None:
        assert self._warnings is not None
        assert self._next_step is not None
        # The first step's readings are handed over a period early.
        earliest = (self._next_step - 1) * self._timing.period
        self._warnings.add(max(self.network.now, earliest), key, text)

    def warnings(self) -> list[str]:
        """Once the last step is done."""
        if self._warnings is None or self._next_step is None:
            return []
        for agent in self.network.agents.values():
            agent.advisor.finish(self.network.now)
        received = {label: each.result()["received"] for label, each in self._by_label()}
        return list(self._warnings.lines(received))

    def bytes_per_second(self) -> list[float]:
        """What each node has sent, as a mean since the network last started."""
        seconds = self.network.agents[0].health.steps * self._scenario.period
        return [sent / seconds for sent in self.network.bytes_sent()] * self._copies

    def add_traffic(self, result: dict[str, Any]) -> dict[str, Any]:
        """The result, with the key `bytes_per_second` for each of its nodes."""
        rates = zip(result["nodes"], self.bytes_per_second(), strict=True)
        return result | {"nodes": [node | {"bytes_per_second": rate} for node, rate in rates]}

    def refusals(self) -> dict[str, Counter[str]]:
        """Counts by cause, for each sensor that has any."""
        return {label: each.refusals for label, each in self._by_label() if each.refusals}

    def sensor_scores(self) -> dict[str, dict[str, Any]]:
        """The result key `sensors`."""
        return {label: each.result() for label, each in self._by_label()}

    def _by_label(self) -> Iterator[tuple[str, SensorScores]]:
        return zip((each.label for each in self._scenario.sensors), self._sensors, strict=True)


def replay_steps(
    scenario: Scenario,
    inputs: Iterable[Input],
    first_step: int | None = None,
    nodes: SteppedNetwork | None = None,
) -> Iterator[ReplayStep]:
    """Every node's estimate and the centralized one, step by step. `nodes` brings any faults."""
    nodes = nodes or SteppedNetwork(scenario)
    reference = SteppedNetwork(scenario.pooled(), quiet=True)
    for step, items in by_step(scenario, inputs, first_step):
        readings = [item for item in items if isinstance(item, Reading)]
        estimates = nodes.step(step, items)
        centralized = nodes.centralized or reference.step(step, readings)[0]
        yield ReplayStep(step, readings, estimates, centralized, nodes.verdicts)
