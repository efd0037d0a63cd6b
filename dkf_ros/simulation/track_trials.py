"""Monte Carlo with several targets. Each trial runs the nodes' protocol on a population."""

from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Tracks
from dkf_ros.network.contacts import LinkRule
from dkf_ros.protocol.faults import Faults
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.kinds import new_world
from dkf_ros.simulation.stepping import SteppedNetwork, by_node
from dkf_ros.simulation.team_scores import TeamScoreboard
from dkf_ros.simulation.track_scores import TrackScoreboard, mean_of
from dkf_ros.simulation.traffic import warn_of_traffic
from dkf_ros.simulation.workers import Progress, run_jobs
from dkf_ros.simulation.world import random_generator

_LEAST_PARALLEL_STEPS = 500
_SEEDS_APART = 1_000_003
_NOT_SCORES = ("filter", "rounds", "steps", "nodes", "id", "estimates")


@dataclass(frozen=True)
class TrackTrials:
    scenario: Scenario
    steps: int
    faults: Faults
    links: LinkRule | None

    def _run(self, seed: int, progress: Progress) -> tuple[dict[str, Any], Array]:
        scenario, sums = self.scenario, []
        scoreboard = (TeamScoreboard if scenario.team else TrackScoreboard)(scenario)
        world = new_world(scenario, random_generator(seed))
        nodes = SteppedNetwork(scenario, self.faults, seed, links=self.links, quiet=True)
        reference = SteppedNetwork(scenario.pooled(), quiet=True)
        for step in range(1, self.steps + 1):
            truth, readings = world.move(), world.read(step * scenario.period_ns)
            assert isinstance(truth, Tracks)
            estimates = by_node(nodes.step(step, readings))
            centralized = nodes.centralized or reference.step(step, readings)[0]
            scoreboard.add_step(estimates, centralized.belief, truth)
            sums.append(scoreboard.error_sums())
            progress(1)
        if seed % _SEEDS_APART == 0:  # The first trial
            warn_of_traffic(nodes)
        return nodes.add_traffic(scoreboard.result()), np.diff(sums, axis=0, prepend=0)

    def outcome(self, trials: int, seed: int, progress: Progress) -> dict[str, Any]:
        """The fields of a MonteCarloResult. Errors are those of tracks that have a target."""
        results: list[dict[str, Any]] = []
        sums = np.zeros((self.steps, 2, 4))

        def take(done: tuple[dict[str, Any], Array]) -> None:
            results.append(done[0])
            sums[...] += done[1]

        seeds = range(seed * _SEEDS_APART, seed * _SEEDS_APART + trials)
        parallel = trials * self.steps >= _LEAST_PARALLEL_STEPS
        run_jobs(self._run, seeds, take, progress, in_parallel=parallel)
        scores = _means(results)
        nodes = [_means(same) for same in zip(*(each["nodes"] for each in results), strict=True)]
        mse, _, nees, pairs = sums.T
        pairs = np.where(pairs > 0, pairs, nan)
        errors = ("mse", "nees", "position_rmse")
        plain = (*errors, "centralized_mse", "centralized_position_rmse", "late_rounds")
        return {
            "trials": trials,
            "steps": self.steps,
            "mse_interval": None,
            **{key: scores.get(key) for key in (*plain, "mota", "idf1", "ospa")},
            **{f"node_{key}": np.array([each[key] for each in nodes], float) for key in errors},
            "node_bytes_per_second": np.array([each["bytes_per_second"] for each in nodes]),
            "step_mse": mse[0] / pairs[0],
            "step_centralized_mse": mse[1] / pairs[1],
            "step_nees": nees[0] / pairs[0],
            "track_scores": scores | {"nodes": nodes},
        }


def _means(results: Any) -> dict[str, Any]:
    first = results[0]
    plain = (key for key in first if key != "robots")
    means = {key: first[key] if key in _NOT_SCORES else mean_of(results, key) for key in plain}
    if "robots" in first:
        robots = [each["robots"] for each in results]
        means["robots"] = {name: _means([each[name] for each in robots]) for name in robots[0]}
    return means
