"""The node inside `dkf run` that scores the estimates as they come."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.outgoing import stamp_ns
from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import Estimated, Truth
from dkf_ros.protocol.timing import step_of
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import estimated_in, truth_in
from dkf_ros.ros.nodes.feeder import Feed, simulated_feeds
from dkf_ros.ros.parameters import select_nodes
from dkf_ros.scenario.spec import Scenario, Topic
from dkf_ros.simulation.kinds import new_scoreboard
from dkf_ros.simulation.stepping import SteppedNetwork

_DEPTH = 1000
_SETTLING_SECONDS = 3
_REST_SECONDS = 0.1
_STEPS_AT_ONCE = 8  # Scoring them in a run keeps that code in the CPU's cache.


@dataclass
class _Step:
    estimates: dict[int, tuple[Estimated, int]] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    truth: Truth | None = None


class Monitor(ScenarioNode):
    """It listens to measurements only from the player.

    Real ones would add to the radio's load. Simulated ones cost less to draw again from the seed.
    """

    executable = "monitor"

    def __init__(
        self, scenario: Scenario, feeder: str | None, nodes: str, speed: float, seed: int
    ) -> None:
        super().__init__("monitor", scenario, "", {})
        self._feeder, self._seed = feeder, seed
        self._simulated: Iterator[Feed] = iter(())
        self._nodes = select_nodes(scenario, nodes)
        self._scoreboard = new_scoreboard(scenario, self._nodes)
        self._centralized = SteppedNetwork(scenario.pooled(), quiet=True)
        self._open: dict[int, _Step] = defaultdict(_Step)
        self._lag = round(_SETTLING_SECONDS * (speed or 1) / scenario.period) + 2
        self._first_open: int | None = None
        self._newest = -1
        self.steps_seen = 0
        self._last_fed = -1
        self._last_estimated: dict[int, int] = {}  # By node
        self._resting = self.add_timeout(self._rest, 0)
        for node in self._nodes:
            topic = topics.estimate(scenario, node)
            self.subscribe(topic, partial(self._on_estimate, node), reliable(_DEPTH))
        if self._feeder == "player":
            self._converter = Converter(
                scenario, scenario.sensors, own_topics=True, warn=self.warn_once
            )
            for name, kind in self._converter.topics.items():
                self.subscribe(Topic(name, kind), partial(self._on_input, name), reliable(_DEPTH))
        self.subscribe(layout.truth(scenario), self._on_truth, reliable(_DEPTH))
        self.subscribe(layout.START, self._on_start, reliable(_DEPTH))

    def _rest(self) -> None:
        """Messages cost less when taken in batches, which leaves the cores to the nodes."""
        time.sleep(_REST_SECONDS)
        self._resting.set(0)

    def is_complete(self) -> bool:
        """Whether every node that is still alive has published the last step that was fed."""
        steps = list(self._last_estimated.values())
        return bool(steps) and not any(0 < self._last_fed - step < self._lag for step in steps)

    def _on_start(self, header: Any) -> None:
        first = step_of(stamp_ns(header.stamp), self.scenario.period_ns)
        if self._first_open is None or not self._feeder:
            # Until now the nodes ran on their priors alone, which is no part of the run.
            self._scoreboard = new_scoreboard(self.scenario, self._nodes)
            self._open = defaultdict(_Step, {k: v for k, v in self._open.items() if k >= first})
        else:
            self._settle(self._newest + 1)
        if self._feeder == "simulator":
            self._simulated = simulated_feeds(self.scenario, self._seed, first)
        heard = [step for step, each in self._open.items() if each.estimates]
        self._first_open, self._newest = first, max([first - 1, *heard])

    def _on_estimate(self, node: int, estimate: Any) -> None:
        step, belief = estimate.step, estimated_in(estimate, self.scenario)
        self._last_estimated[node] = step
        if not self._feeder and (self._first_open is None or step < self._newest - 2 * self._lag):
            self._settle(max(self._open, default=0) + 1)  # The first step, or the clock went back.
            self._first_open, self._newest = step, step - 1
        if belief is None or (self._first_open is not None and step < self._first_open):
            return
        self._open[step].estimates[node] = belief, estimate.late_rounds
        if step > self._newest:
            # Steps before the start is heard are kept a while, as it may be on its way.
            self._newest = step
            self.steps_seen += self._first_open is not None
            if step - min(self._open) >= self._lag + _STEPS_AT_ONCE:
                self._settle(step - self._lag)

    def _on_truth(self, truth: Any) -> None:
        self._last_fed = truth.step
        if (state := truth_in(truth, self.scenario)) is not None:
            self._open[truth.step].truth = state

    def _on_input(self, topic: str, message: Any) -> None:
        for item in self._converter.convert(topic, message, 0):
            if isinstance(item, Reading):
                self._last_fed = step_of(item.stamp, self.scenario.period_ns)
                self._open[self._last_fed].readings.append(item)

    def _settle(self, before: int) -> None:
        for step in sorted(step for step in self._open if step < before):
            heard = self._open.pop(step)
            if self._first_open is None or step < self._first_open:
                continue
            self._first_open = step + 1
            if self._feeder == "simulator":
                if heard.truth is None:
                    continue  # The nodes go on for a moment after the simulator has stopped.
                heard.readings = next(
                    each for each in self._simulated if each.step >= step
                ).readings
            reference = None
            if self._feeder:
                reference = self._centralized.step(step, heard.readings)[0].belief
            self._scoreboard.add_step(heard.estimates, reference, heard.truth)

    def result(self) -> dict[str, Any]:
        self._settle(self._newest + 1)
        return self._scoreboard.result(skip_first_fifth=True)
