"""The scores of a team of robots: each robot as its own node has it, and any targets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.tangent import wrap
from dkf_ros.models.tracks import Tracks
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.scores import Scores, normalized_errors
from dkf_ros.simulation.track_scores import TrackScoreboard, mean_of

_BLOCK = 500
_POSE_KEYS = ("mse", "nees", "position_rmse")


class _RobotTally:
    def __init__(self, name: str) -> None:
        self._name = name
        self.joined: int | None = None  # The step, counted from the run's first
        self._block: list[tuple[Array, Array]] = []
        # Of the squared errors of position and heading and of the NEES; and how many each has.
        self._sums, self._counts = np.zeros(3), np.zeros(3)

    def add(self, step: int, tracks: Tracks, truth: Tracks | None) -> None:
        if (robots := tracks.robots) is None or self._name not in robots.names:
            return
        if self.joined is None:
            self.joined = step
        if truth is not None and truth.robots is not None and self._name in truth.robots.names:
            index = robots.names.index(self._name)
            error = robots.means[index] - truth.robots.means[truth.robots.names.index(self._name)]
            self._block.append((error, robots.covariances[index]))
            if len(self._block) == _BLOCK:
                self._sum_block()

    def _sum_block(self) -> None:
        if self._block:
            errors, covariances = map(np.array, zip(*self._block, strict=True))
            errors[:, 2] = wrap(errors[:, 2])
            squares, nees = errors**2, normalized_errors(errors, covariances)
            table = np.column_stack([squares[:, :2].sum(axis=1), squares[:, 2], nees])
            self._sums += np.nansum(table, axis=0)
            self._counts += np.count_nonzero(~np.isnan(table), axis=0)
            self._block.clear()

    def error_sums(self) -> Array:
        self._sum_block()
        return np.append(self._sums[[0, 0, 2]], self._counts[0])

    def scores(self) -> dict[str, Any]:
        self._sum_block()
        position, heading, nees = (
            float(total / count) if count else None
            for total, count in zip(self._sums, self._counts, strict=True)
        )
        return {
            "mse": position,
            "position_rmse": position and position**0.5,
            "heading_rmse": heading and heading**0.5,
            "nees": nees,
        }


class TeamScoreboard(Scores):
    """With targets the usual keys are about them, and with none they are about the robots."""

    def __init__(self, scenario: Scenario, nodes: Sequence[int] | None = None) -> None:
        assert scenario.team is not None
        assert scenario.targets is not None
        self._scenario = scenario
        self._targets = (
            None if scenario.targets.type == "none" else TrackScoreboard(scenario, nodes)
        )
        chosen = range(len(scenario.network)) if nodes is None else nodes
        self._counts = {node: np.zeros(2, dtype=int) for node in chosen}  # Estimates, late rounds
        names = {node: str(scenario.network.ids[node]) for node in chosen}
        self._names = {node: name for node, name in names.items() if name in scenario.team.robots}
        self._own = {node: _RobotTally(name) for node, name in self._names.items()}
        self._reference = [_RobotTally(name) for name in self._names.values()]
        self.steps = 0

    def add_step(
        self,
        estimates: Mapping[int, tuple[Tracks, int]],
        centralized: Tracks | None,
        truth: Tracks | None,
    ) -> None:
        if self._targets is not None:
            self._targets.add_step(estimates, centralized, truth)
        for node, (tracks, late) in estimates.items():
            self._counts[node] += 1, late
            if node in self._own:
                self._own[node].add(self.steps, tracks, truth)
        if centralized is not None:
            for tally in self._reference:
                tally.add(self.steps, centralized, truth)
        self.steps += 1

    def error_sums(self) -> Array:
        """As `TrackScoreboard.error_sums`."""
        if self._targets is not None:
            return self._targets.error_sums()
        groups = self._own.values(), self._reference
        return np.array([sum(tally.error_sums() for tally in group) for group in groups])

    def result(self, *, skip_first_fifth: bool = False) -> dict[str, Any]:
        """Every step counts: a robot's error has no steady state to settle to."""
        robots = {}
        for node, tally in self._own.items():
            scores = tally.scores()
            del scores["mse"]
            step, period = tally.joined, self._scenario.period
            robots[self._names[node]] = scores | {
                "joined": None if step is None else round(step * period, 9)
            }
        result = self._of_robots() if self._targets is None else self._targets.result()
        return result | {"robots": robots}

    def _of_robots(self) -> dict[str, Any]:
        scenario, nodes = self._scenario, []
        rounds = scenario.setting.options.rounds
        for node, (estimates, late) in ((n, each.tolist()) for n, each in self._counts.items()):
            scores = self._own[node].scores() if node in self._own else {}
            nodes.append(
                {"id": scenario.network.ids[node], "estimates": estimates}
                | {key: scores.get(key) for key in _POSE_KEYS}
                | {"late_rounds": late / max(1, estimates * rounds)}
            )
        reference = [tally.scores() for tally in self._reference]
        return {
            "filter": scenario.filter.type,
            "rounds": rounds,
            "steps": self.steps,
            **{key: mean_of(nodes, key) for key in (*_POSE_KEYS, "late_rounds")},
            **{f"centralized_{key}": mean_of(reference, key) for key in ("mse", "position_rmse")},
            "nodes": nodes,
        }
