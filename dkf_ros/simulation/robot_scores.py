"""How well each robot of a team knows its own pose."""

from collections.abc import Mapping, Sequence
from typing import Any

from dkf_ros.models.planar import wrapped
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.models.tracks import Tracks
from dkf_ros.protocol.messages import Estimate
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.error_tally import ErrorTally, Sums
from dkf_ros.simulation.tally import mean_score


class RobotScores:
    """Each robot as its own node has it. Every step counts, as there is no steady state.

    The centralized filter's estimate of each robot counts as that of one more node.
    """

    def __init__(self, scenario: Scenario, nodes: Sequence[int]) -> None:
        assert scenario.team is not None
        self._period, self._nodes, count = scenario.period, nodes, len(scenario.network)
        names = {node: str(scenario.network.ids[node]) for node in nodes}
        self._robots = {node: name for node, name in names.items() if name in scenario.team.robots}
        self._centralized = {count + node: name for node, name in self._robots.items()}
        self._errors = ErrorTally(2 * count, len(POSE_NAMES), (0, 1))
        self._joined: dict[int, float] = {}  # Seconds from the first step

    def add_step(
        self, estimates: Mapping[int, Estimate], centralized: Estimate | None, truth: Tracks | None
    ) -> None:
        true = truth.robots if truth else None
        for node in self._robots.keys() & estimates.keys():
            self._add(node, self._robots[node], estimates[node].tracks.robots, true)
        if centralized is not None:
            for node, name in self._centralized.items():
                self._add(node, name, centralized.tracks.robots, true)
        self._errors.end_step()

    def _add(self, node: int, name: str, robots: Tracks | None, truth: Tracks | None) -> None:
        if robots is None or (row := robots.row_of(name)) is None:
            return
        self._joined.setdefault(node, round(self._errors.steps * self._period, 9))
        if truth is not None and (true := truth.row_of(name)) is not None:
            error = robots.means[row] - truth.means[true]
            error[2] = wrapped(error[2])
            self._errors.add([node], error, robots.covariances[row])

    def sums(self) -> list[Sums]:
        """As `TargetScores.sums`. A robot's MSE is that of its position."""
        groups = list(self._robots), list(self._centralized)
        return [each._replace(rest=0) for each in self._errors.sums(groups)]

    def scores(self, *, skip_first_fifth: bool) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Those of the whole network, and of each node, for a team with no targets."""
        nodes = [self._of_node(node) for node in self._nodes]
        centralized = [self._of_node(node) for node in self._centralized]
        overall = {key: mean_score(nodes, key) for key in ("mse", "nees", "position_rmse")}
        for key in ("mse", "position_rmse"):
            overall[f"centralized_{key}"] = mean_score(centralized, key)
        return overall, nodes

    def _of_node(self, node: int) -> dict[str, Any]:
        sums = self._errors.sums([[node]])[0]._replace(rest=0)
        return {"mse": sums.mse, "nees": sums.mean_nees, "position_rmse": sums.position_rmse}

    def by_robot(self) -> dict[str, dict[str, Any]]:
        """The result key `robots`."""
        each = self._errors.sums([[node] for node in self._robots])
        return {
            name: {
                "position_rmse": sums.position_rmse,
                "heading_rmse": sums.rest_rmse,
                "nees": sums.mean_nees,
                "joined": self._joined.get(node),
            }
            for (node, name), sums in zip(self._robots.items(), each, strict=True)
        }
