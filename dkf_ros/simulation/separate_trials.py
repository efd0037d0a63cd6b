"""Monte Carlo of several targets or of robots, where no two trials can share their covariances."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.simulation.error_tally import Sums
from dkf_ros.simulation.experiment import Experiment, MonteCarloResult
from dkf_ros.simulation.scores import Scoreboard
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.tally import mean_score
from dkf_ros.simulation.traffic import warn_of_traffic
from dkf_ros.simulation.workers import Progress, run_jobs
from dkf_ros.simulation.world import random_generator
from dkf_ros.simulation.worlds import new_world

_LEAST_PARALLEL_STEPS = 500
_SCALARS = (
    *("mse", "nees", "position_rmse", "centralized_mse", "centralized_position_rmse"),
    *("late_rounds", "mota", "idf1", "ospa"),
)
_SAME_IN_ALL = ("filter", "rounds", "steps", "id", "estimates")


def separate_trials(experiment: Experiment, progress: Progress) -> MonteCarloResult:
    """Errors are those of tracks that have a target."""
    trials, steps = experiment.trials, experiment.steps
    results: list[dict[str, Any]] = []
    by_step = np.zeros((steps, 2, len(Sums._fields)))

    def take(done: tuple[dict[str, Any], Array]) -> None:
        results.append(done[0])
        by_step[...] += done[1]

    parallel = trials * steps >= _LEAST_PARALLEL_STEPS
    run_jobs(partial(_trial, experiment), range(trials), take, progress, in_parallel=parallel)
    scores = _means(results)

    def of_nodes(key: str) -> Array:
        return np.array([node[key] for node in scores["nodes"]], dtype=float)

    nodes, centralized = ([Sums(*row) for row in rows] for rows in by_step.swapaxes(0, 1))
    return MonteCarloResult(
        trials=trials,
        steps=steps,
        mse_interval=None,
        **{key: scores[key] for key in _SCALARS if key in scores},
        node_mse=of_nodes("mse"),
        node_nees=of_nodes("nees"),
        node_position_rmse=of_nodes("position_rmse"),
        node_bytes_per_second=of_nodes("bytes_per_second"),
        step_mse=np.array([each.mse for each in nodes], dtype=float),
        step_centralized_mse=np.array([each.mse for each in centralized], dtype=float),
        step_nees=np.array([each.mean_nees for each in nodes], dtype=float),
        track_scores=scores,
    )


def _trial(experiment: Experiment, number: int, progress: Progress) -> tuple[dict[str, Any], Array]:
    """Its result, and each step's `Sums` of the nodes and of the centralized filter."""
    scenario, seed = experiment.scenario, experiment.seed_of(number)
    world, scoreboard, sums = new_world(scenario, random_generator(seed)), Scoreboard(scenario), []
    nodes = SteppedNetwork(scenario, experiment.faults, seed, links=experiment.links, quiet=True)
    reference = SteppedNetwork(scenario.pooled(), quiet=True)
    for step in range(1, experiment.steps + 1):
        truth, readings = world.move(), world.read(step * scenario.period_ns)
        estimates = dict(enumerate(nodes.step(step, readings)))
        centralized = nodes.centralized or reference.step(step, readings)[0]
        scoreboard.add_step(estimates, centralized, truth)
        sums.append(np.array(scoreboard.main.sums()))
        progress(1)
    if number == 0:
        warn_of_traffic(nodes)
    return nodes.add_traffic(scoreboard.result()), np.diff(sums, axis=0, prepend=0)


def _means(results: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """One result, with the mean of each score over the trials."""
    means: dict[str, Any] = {}
    for key, first in results[0].items():
        each = [result[key] for result in results]
        if key == "nodes":
            means[key] = list(map(_means, zip(*each, strict=True)))
        elif key == "robots":
            means[key] = {name: _means([robots[name] for robots in each]) for name in first}
        else:
            means[key] = first if key in _SAME_IN_ALL else mean_score(results, key)
    return means
