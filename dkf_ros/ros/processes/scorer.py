"""The scores of `dkf run`, kept up as its processes tell what they have done."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from dkf_ros.protocol.messages import Estimate
from dkf_ros.ros.parameters import select_nodes
from dkf_ros.ros.processes.plan import RunOptions
from dkf_ros.ros.processes.uplink import Fed, News, Outvoted, Published, Started
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.scores import Scoreboard
from dkf_ros.simulation.stepping import SteppedNetwork

_SETTLING_SECONDS = 3
_STEPS_AT_ONCE = 16  # Scoring them in a run keeps that code in the CPU's cache.


@dataclass
class _Step:
    estimates: dict[int, Estimate] = field(default_factory=dict)
    feed: Fed | None = None


class Scorer:
    """The news of different processes may come in any order, so a step is scored a while later.

    With no feeder there are no readings, and so no centralized estimate to compare with.
    """

    def __init__(self, scenario: Scenario, options: RunOptions) -> None:
        self._scenario, self._is_fed = scenario, options.feeder is not None
        self._nodes = select_nodes(scenario, options.nodes)
        self._scoreboard = Scoreboard(scenario, self._nodes)
        self._centralized = SteppedNetwork(scenario.pooled(), quiet=True)
        self._open: dict[int, _Step] = defaultdict(_Step)
        self._lag = round(_SETTLING_SECONDS * (options.speed or 1) / scenario.period) + 2
        self._first_open: int | None = None
        self._newest = self._newest_before = self._last_fed = -1
        self._last_estimated: dict[int, int] = {}  # By node
        self._suspects: set[str] = set()
        self.steps_seen = 0

    def take(self, news: News) -> None:
        if isinstance(news, Published):
            self._on_estimate(*news)
        elif isinstance(news, Outvoted):
            self._suspects.add(news.sensor)
        elif isinstance(news, Started):
            self._on_start(news.step)
        else:
            self._last_fed, self._open[news.step].feed = news.step, news

    def catch_up(self) -> None:
        """Call it now and then. It scores only the steps that were old at the last call already.

        After a stall, one process's news can be far ahead of another's for a moment.
        """
        old = min(self._newest_before, self._newest) - self._lag
        if old - min(self._open, default=old) >= _STEPS_AT_ONCE:
            self._settle(old)
        self._newest_before = self._newest

    def is_complete(self) -> bool:
        """Whether every node that is still alive has published the last step that was fed."""
        steps = list(self._last_estimated.values())
        return bool(steps) and not any(0 < self._last_fed - step < self._lag for step in steps)

    def result(self) -> dict[str, Any]:
        self._settle(self._newest + 1)
        suspects = [each.label for each in self._scenario.sensors if each.label in self._suspects]
        return self._scoreboard.result(skip_first_fifth=True) | {"suspects": suspects}

    def _on_start(self, first: int) -> None:
        if self._first_open is None or not self._is_fed:
            # Until now the nodes ran on their priors alone, which is no part of the run.
            self._scoreboard = Scoreboard(self._scenario, self._nodes)
            self._open = defaultdict(_Step, {k: v for k, v in self._open.items() if k >= first})
        else:
            self._settle(self._newest + 1)
        heard = [step for step, each in self._open.items() if each.estimates]
        self._first_open, self._newest = first, max([first - 1, *heard])

    def _on_estimate(self, node: int, estimate: Estimate) -> None:
        step = estimate.step
        went_back = step < min(self._last_estimated.get(node, step), self._newest - 2 * self._lag)
        self._last_estimated[node] = step
        if not self._is_fed and (self._first_open is None or went_back):
            self._settle(max(self._open, default=0) + 1)
            self._first_open, self._newest = step, step - 1
        if self._first_open is not None and step < self._first_open:
            return
        self._open[step].estimates[node] = estimate
        if step > self._newest:
            # Steps before the start is heard are kept a while, as it may be on its way.
            self._newest = step
            self.steps_seen += self._first_open is not None

    def _settle(self, before: int) -> None:
        for step in sorted(step for step in self._open if step < before):
            heard, reference = self._open.pop(step), None
            if self._first_open is None or step < self._first_open:
                continue
            self._first_open = step + 1
            if self._is_fed:
                if heard.feed is None:
                    continue  # The nodes go on for a moment after the feeder has stopped.
                reference = self._centralized.step(step, heard.feed.readings)[0]
            truth = heard.feed.truth if heard.feed else None
            self._scoreboard.add_step(heard.estimates, reference, truth)
