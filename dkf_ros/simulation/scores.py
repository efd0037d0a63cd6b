"""The scores of a run, which are the result keys of `dkf run`, `dkf replay` and `dkf report`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from dkf_ros.models.tracks import Tracks
from dkf_ros.protocol.messages import Estimate
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.robot_scores import RobotScores
from dkf_ros.simulation.target_scores import TargetScores


class Scoreboard:
    """Of these nodes, or else of all.

    Attributes:
        steps: How many have been added.
        main: What the usual keys are about: the targets, or in a team with none the robots.
    """

    def __init__(self, scenario: Scenario, nodes: Sequence[int] | None = None) -> None:
        self._scenario, self.steps = scenario, 0
        self._nodes = range(len(scenario.network)) if nodes is None else nodes
        self._estimates: Counter[int] = Counter()
        self._late_rounds: Counter[int] = Counter()
        self._robots = RobotScores(scenario, self._nodes) if scenario.team else None
        self.main: TargetScores | RobotScores
        if self._robots and not scenario.has_targets:
            self.main = self._robots
        else:
            self.main = TargetScores(scenario, self._nodes)

    def add_step(
        self, estimates: Mapping[int, Estimate], centralized: Estimate | None, truth: Tracks | None
    ) -> None:
        """`estimates` are those of the nodes that published one."""
        self.steps += 1
        for node, estimate in estimates.items():
            self._estimates[node] += 1
            self._late_rounds[node] += estimate.late_rounds
        self.main.add_step(estimates, centralized, truth)
        if self._robots and self._robots is not self.main:
            self._robots.add_step(estimates, centralized, truth)

    def result(self, *, skip_first_fifth: bool = False) -> dict[str, Any]:
        """The first fifth of the steps may be left to the filter of one target to settle in."""
        scenario = self._scenario
        overall, by_node = self.main.scores(skip_first_fifth=skip_first_fifth)
        nodes = [
            {"id": scenario.network.ids[node], "estimates": self._estimates[node]}
            | scores
            | {"late_rounds": self._late_share([node])}
            for node, scores in zip(self._nodes, by_node, strict=True)
        ]
        if scenario.targets is None:
            late = self._late_share(self._nodes)
        else:
            late = fmean(self._late_share([node]) for node in self._nodes)
        return {
            "filter": scenario.filter.type,
            "rounds": scenario.setting.options.rounds,
            "steps": self.steps,
            **overall,
            "late_rounds": late,
            "nodes": nodes,
            **({"robots": self._robots.by_robot()} if self._robots else {}),
        }

    def _late_share(self, nodes: Sequence[int]) -> float:
        estimates = sum(self._estimates[node] for node in nodes)
        rounds = estimates * max(1, self._scenario.setting.options.rounds)
        return sum(self._late_rounds[node] for node in nodes) / max(1, rounds)


def was_scored(result: Mapping[str, Any]) -> bool:
    """Whether any step had a truth."""
    return result["ospa" if "ospa" in result else "mse"] is not None
