"""Monte Carlo: many trials of a scenario, summed up as they run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import ceil, inf
from os import PathLike

import numpy as np

from dkf_ros.analysis.weaknesses import warn_of_weaknesses
from dkf_ros.errors import InputError
from dkf_ros.filters.base import Filter
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, invert, transpose
from dkf_ros.network.contacts import LinkRule
from dkf_ros.protocol.faults import Faults
from dkf_ros.recordings.links import read_links, warn_unless_used
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.robots import simulated_links
from dkf_ros.simulation.trials import Batch, array_trials, protocol_trials
from dkf_ros.simulation.world import check_simulable

# The most numbers in a batch's array of means. Smaller batches repeat the covariances' work.
_BATCH_NUMBERS = 200_000
# How many patterns of loss, or of a filter's own random numbers, the trials share.
_ARRAY_PATTERNS, _PROTOCOL_PATTERNS = 32, 4
# An error that has grown this much since mid-run is taken to be unbounded.
_RUNAWAY = 1e3


@dataclass(frozen=True)
class MonteCarloResult:
    """Means over the trials. Scalars leave out the first fifth of the steps, but for the RMSEs."""

    trials: int
    steps: int
    mse: float  # Infinite where the error runs away
    centralized_mse: float
    nees: float | None  # None for a filter with no covariance of its own
    position_rmse: float | None  # None where the model has no positions
    centralized_position_rmse: float | None
    late_rounds: float
    node_mse: Array  # (N,)
    node_nees: Array | None
    node_position_rmse: Array | None
    step_mse: Array  # (steps,)
    step_centralized_mse: Array
    step_nees: Array | None


class _Tally:
    """Sums of the squared error, the squared position error and the NEES."""

    def __init__(self, scenario: Scenario, nodes: int, steps: int, *, with_nees: bool) -> None:
        self._positions = list(scenario.model.positions)
        self._nodes, self._with_nees, self._settled = nodes, with_nees, steps // 5
        self.by_step = np.zeros((steps, 3))
        self.by_node = np.zeros((nodes, 3))

    def add(self, step: int, errors: Belief) -> None:
        scatter = errors.mean @ transpose(errors.mean)
        squares = scatter.diagonal(axis1=1, axis2=2)
        sums = np.zeros((len(scatter), 3))
        sums[:, 0], sums[:, 1] = squares.sum(axis=1), squares[:, self._positions].sum(axis=1)
        if self._with_nees:
            sums[:, 2] = (invert(errors.covariance) * scatter).sum(axis=(1, 2)) / squares.shape[1]
        sums = sums.reshape(-1, self._nodes, 3).sum(axis=0)
        self.by_step[step] += sums.mean(axis=0)
        self.by_node += sums if step >= self._settled else sums * [0, 1, 0]

    def node_means(self, trials: int, *, steady: bool) -> Array:
        """Unless `steady`, nodes lose the target now and then, and their error may well soar."""
        steps = len(self.by_step)
        means = self.by_node / trials / [steps - self._settled, steps, steps - self._settled]
        squared = np.where(np.isnan(self.by_step[:, 0]), inf, self.by_step[:, 0])
        soared = squared[-1] > _RUNAWAY * squared[steps // 2]
        ran_away = not np.isfinite(squared[-1]) or (steady and soared)
        return np.full_like(means, inf) if ran_away else means


def _batches(
    scenario: Scenario, trials: int, seed: int, faults: Faults, *, arrays: bool
) -> list[Batch]:
    """Batches that hold exactly `trials` between them."""
    traits = scenario.traits
    per_trial = len(scenario.network) * scenario.model.size
    if scenario.filter.type == "cbdf":  # Each node carries every measurement.
        per_trial += len(scenario.network) * sum(sensor.model.size for sensor in scenario.sensors)
    if scenario.setting.rows is None or _has_views(scenario):
        patterns, per_trial = trials, per_trial * scenario.model.size * 4
    elif faults.loss or (issubclass(traits, Filter) and traits.draws_random_numbers):
        patterns = min(trials, _ARRAY_PATTERNS if arrays else _PROTOCOL_PATTERNS)
    else:
        patterns = 1
    room = max(1, _BATCH_NUMBERS // per_trial)
    if not arrays:
        room = max(1, room // 2)  # Messages and windows hold copies.
    patterns = max(patterns, ceil(trials / room))
    columns, longer = divmod(trials, patterns)
    shapes = []
    for count, width in ((longer, columns + 1), (patterns - longer, columns)):
        together = max(1, room // width) if arrays else 1
        shapes += [(min(together, count - done), width) for done in range(0, count, together)]
    return [Batch(*shape, seed * 1_000_003 + index) for index, shape in enumerate(shapes)]


def _has_views(scenario: Scenario) -> bool:
    """Which sensors read then depends on where each trial's target is."""
    return any(sensor.view for sensor in scenario.sensors)


def _runs_as_arrays(scenario: Scenario, faults: Faults, links: LinkRule | None) -> bool:
    """Delays, records and meetings need the nodes' protocol, which still carries many trials."""
    if links is not None or _has_views(scenario):
        return False
    return issubclass(scenario.traits, Filter) and not faults.delay


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed one block this large, it keeps smaller ones for reuse.

    Otherwise every temporary array's pages are mapped anew, which takes as long as the arithmetic.
    """
    np.empty(4_000_000)


def simulate(
    scenario: Scenario,
    *,
    trials: int = 100,
    steps: int = 250,
    seed: int = 0,
    loss: float = 0.0,
    delay: float = 0.0,
    links: str | PathLike[str] | None = None,
    progress: Callable[[int], object] | None = None,
) -> MonteCarloResult:
    """Run the scenario's filter, and the centralized one, on simulated targets and measurements.

    Args:
        scenario: From `load_scenario`.
        trials: Independent targets, drawn from the prior.
        steps: Steps in each trial.
        seed: Of all random numbers.
        loss: The probability that a message is lost, on each link and in each direction.
        delay: Seconds that each message between nodes takes.
        links: A CSV file of `start,end,a,b` in seconds from the start. Two nodes then hear each
            other only at those times, whatever the range of their radios.
        progress: Called with the number of trial steps just done, out of trials x steps.
    """
    if not (trials >= 1 and steps >= 1 and seed >= 0 and 0 <= loss <= 1 and 0 <= delay < inf):
        raise InputError(
            "trials and steps start at 1, seed and delay at 0, and loss is from 0 to 1"
        )
    check_simulable(scenario)
    unstable = warn_of_weaknesses(scenario, delay)
    timetable = read_links(links, scenario) if links else None
    if links and timetable:
        warn_unless_used(timetable, links, 0, (steps + 1) * scenario.period_ns)
    linked = simulated_links(scenario, timetable)
    count, faults = len(scenario.network), Faults(loss, delay)
    if scenario.is_centralized:
        scenario, faults, linked = scenario.pooled(), Faults(), None
    arrays = _runs_as_arrays(scenario, faults, linked)
    with_nees = scenario.traits.has_covariance
    nodes = _Tally(scenario, len(scenario.network), steps, with_nees=with_nees)
    centralized = _Tally(scenario, 1, steps, with_nees=False)
    _keep_freed_memory()
    late = 0.0
    for batch in _batches(scenario, trials, seed, faults, arrays=arrays):
        if arrays:
            run = array_trials(scenario, batch, faults.loss)
        else:
            run = protocol_trials(scenario, batch, faults, linked)
        for step in range(steps):
            try:
                with np.errstate(all="ignore"):
                    errors = next(run)
                    centralized.add(step, errors.centralized)
                    nodes.add(step, errors.nodes)
            except np.linalg.LinAlgError:  # A covariance has overflowed.
                nodes.by_step[step:] = centralized.by_step[step:] = inf
                break
            late += errors.late_rounds * batch.patterns * batch.columns
            if progress:
                progress(batch.patterns * batch.columns)

    steady = linked is None and not _has_views(scenario)
    means = np.broadcast_to(nodes.node_means(trials, steady=steady), (count, 3))
    if (
        unstable and faults == Faults() and steady
    ):  # Growth that is only polynomial hides in a short run.
        means = np.full_like(means, inf)
    reference = centralized.node_means(trials, steady=steady)[0]
    located = bool(scenario.model.positions)
    return MonteCarloResult(
        trials=trials,
        steps=steps,
        mse=float(means[:, 0].mean()),
        centralized_mse=float(reference[0]),
        nees=float(means[:, 2].mean()) if with_nees else None,
        position_rmse=float(means[:, 1].mean() ** 0.5) if located else None,
        centralized_position_rmse=float(reference[1] ** 0.5) if located else None,
        late_rounds=late / trials / steps,
        node_mse=means[:, 0],
        node_nees=means[:, 2] if with_nees else None,
        node_position_rmse=means[:, 1] ** 0.5 if located else None,
        step_mse=nodes.by_step[:, 0] / trials,
        step_centralized_mse=centralized.by_step[:, 0] / trials,
        step_nees=nodes.by_step[:, 2] / trials if with_nees else None,
    )
