"""Monte Carlo of a single target, whose trials run side by side in batches."""

from dataclasses import dataclass, replace
from functools import cache
from math import ceil, inf

import numpy as np

from dkf_ros.filters.base import Filter
from dkf_ros.protocol.faults import Faults
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.experiment import Experiment, MonteCarloResult
from dkf_ros.simulation.tally import ErrorSums, Spread, first_scored_step
from dkf_ros.simulation.trials import Batch, array_trials, protocol_trials
from dkf_ros.simulation.workers import Progress, run_jobs

# The most numbers in a batch's array of means. Smaller batches repeat the covariances' work.
_BATCH_NUMBERS = 200_000
# With this many trials in a batch that work hardly counts, and half the room keeps more cores busy.
_AMPLE_TRIALS = 1200
# How many patterns of loss, or of a filter's own random numbers, the trials share.
_ARRAY_PATTERNS, _PROTOCOL_PATTERNS = 32, 4
# Work is counted in steps of one node's covariance as arrays, each of about ten microseconds.
_TRIAL_WORK, _PROTOCOL_WORK = 0.005, 10
_LEAST_PARALLEL_WORK = 15_000


@dataclass(frozen=True)
class _Batches(Experiment):
    """How the trials are shared out, and how a batch of them is run."""

    @property
    def steady(self) -> bool:
        """Whether every step has the same links and the same sensors."""
        return self.links is None and not _has_views(self.scenario)

    @property
    def needs_real_packets(self) -> bool:
        """Whether their sizes matter, so that trials cannot share them."""
        return bool(self.faults.packet_loss or self.scenario.filter.bytes_per_second)

    @property
    def as_arrays(self) -> bool:
        """Delays, records, meetings and drifts need the protocol. It too carries many trials."""
        if self.needs_real_packets:
            return False
        if any(sensor.model.drift is not None for sensor in self.scenario.sensors):
            return False
        if self.scenario.setting.network.is_open or not self.scenario.has_prior:
            return False
        if self.scenario.is_centralized and self.scenario.setting.rows is None:
            return False  # It may have to search for the target.
        return self.steady and issubclass(self.scenario.traits, Filter) and not self.faults.delay

    @property
    def shares_patterns(self) -> bool:
        """Whether trials side by side have random events in common."""
        traits = self.scenario.traits
        return self.faults.loss > 0 or (issubclass(traits, Filter) and traits.draws_random_numbers)

    def batches(self) -> list[Batch]:
        """They hold exactly `trials` between them, and do not depend on the number of cores."""
        scenario, arrays, trials = self.scenario, self.as_arrays, self.trials
        nodes = len(scenario.network)
        per_trial = nodes * scenario.model.size
        if scenario.filter.type == "cbdf":  # Each node carries every measurement.
            per_trial += nodes * sum(sensor.model.size for sensor in scenario.sensors)
        if scenario.setting.rows is None or _has_views(scenario) or self.needs_real_packets:
            patterns, per_trial = trials, per_trial * scenario.model.size * 4
        elif self.shares_patterns:
            patterns = min(trials, _ARRAY_PATTERNS if arrays else _PROTOCOL_PATTERNS)
        else:
            patterns = 1
        room = max(1, _BATCH_NUMBERS // per_trial)
        # Messages and windows hold copies.
        if not arrays or (trials > room and room >= 2 * _AMPLE_TRIALS):
            room = max(1, room // 2)
        patterns = max(patterns, ceil(trials / room))
        columns, longer = divmod(trials, patterns)
        shapes = []
        for count, width in ((longer, columns + 1), (patterns - longer, columns)):
            together = max(1, room // width) if arrays else 1
            shapes += [(min(together, count - done), width) for done in range(0, count, together)]
        return [Batch(*shape, self.seed_of(index)) for index, shape in enumerate(shapes)]

    def work(self, batch: Batch) -> float:
        per_pattern = (1 if self.as_arrays else _PROTOCOL_WORK) + batch.columns * _TRIAL_WORK
        return self.steps * len(self.scenario.network) * batch.patterns * per_pattern

    def run(self, batch: Batch, progress: Progress) -> "_Sums":
        if self.as_arrays:
            trials = array_trials(self.scenario, batch, self.faults.loss)
        else:
            trials = protocol_trials(self.scenario, batch, self.faults, self.links)
        sums, by_trial = _Sums(self), np.zeros((batch.patterns, batch.columns))
        for step in range(self.steps):
            try:
                with np.errstate(all="ignore"):
                    errors = next(trials)
                    sums.centralized.add(step, errors.centralized)
                    sums.nodes.add(step, errors.nodes)
                    if step >= first_scored_step(self.steps):
                        each = errors.nodes.mean.reshape(batch.patterns, -1, batch.columns)
                        by_trial += np.einsum("pkt,pkt->pt", each, each)
            except np.linalg.LinAlgError:  # A covariance has overflowed.
                sums.nodes.by_step[step:] = sums.centralized.by_step[step:] = inf
                break
            sums.late_rounds += errors.late_rounds * by_trial.size
            progress(by_trial.size)
        with np.errstate(all="ignore"):
            if self.shares_patterns:
                sums.spread.add(by_trial.sum(axis=1), batch.columns)
            else:
                sums.spread.add(by_trial.ravel(), 1)
        return sums


class _Sums:
    """Over one batch, or over all of them."""

    def __init__(self, experiment: Experiment) -> None:
        scenario, steps = experiment.scenario, experiment.steps
        with_nees = scenario.traits.has_covariance
        self.nodes = ErrorSums(scenario, len(scenario.network), steps, with_nees=with_nees)
        self.centralized = ErrorSums(scenario, 1, steps, with_nees=False)
        self.spread = Spread()
        self.late_rounds = 0.0

    def merge(self, other: "_Sums") -> None:
        with np.errstate(all="ignore"):
            self.nodes.merge(other.nodes)
            self.centralized.merge(other.centralized)
            self.spread.merge(other.spread)
        self.late_rounds += other.late_rounds


def _has_views(scenario: Scenario) -> bool:
    """Which sensors read then depends on where each trial's target is."""
    return any(sensor.view for sensor in scenario.sensors)


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed one block this large, it keeps smaller ones for reuse.

    Otherwise every temporary array's pages are mapped anew, which takes as long as the arithmetic.
    """
    np.empty(4_000_000)


def batched_trials(given: Experiment, progress: Progress, *, unstable: bool) -> MonteCarloResult:
    """`unstable` is what the analysis says of the filter on fixed links that lose nothing."""
    count, experiment = len(given.scenario.network), _Batches(**vars(given))
    if given.scenario.is_centralized:
        pooled = given.scenario.pooled()
        experiment = replace(experiment, scenario=pooled, faults=Faults(), links=None)
    scenario, trials, steps = experiment.scenario, experiment.trials, experiment.steps
    batches, sums = experiment.batches(), _Sums(experiment)
    _keep_freed_memory()
    run_jobs(
        experiment.run,
        batches,
        sums.merge,
        progress,
        in_parallel=sum(map(experiment.work, batches)) > _LEAST_PARALLEL_WORK,
    )

    nodes, centralized, steady = sums.nodes, sums.centralized, experiment.steady
    means = np.broadcast_to(nodes.node_means(trials, steady=steady), (count, 3))
    # Growth that is only polynomial hides in a short run.
    if unstable and experiment.faults == Faults() and steady:
        means = np.full_like(means, inf)
    mse, with_nees = float(means[:, 0].mean()), scenario.traits.has_covariance
    reference = centralized.node_means(trials, steady=steady)[0]
    located = bool(scenario.model.positions)
    return MonteCarloResult(
        trials=trials,
        steps=steps,
        mse=mse,
        mse_interval=sums.spread.interval(mse),
        centralized_mse=float(reference[0]),
        nees=float(means[:, 2].mean()) if with_nees else None,
        position_rmse=float(means[:, 1].mean() ** 0.5) if located else None,
        centralized_position_rmse=float(reference[1] ** 0.5) if located else None,
        late_rounds=sums.late_rounds / trials / steps,
        node_mse=means[:, 0],
        node_nees=means[:, 2] if with_nees else None,
        node_position_rmse=means[:, 1] ** 0.5 if located else None,
        step_mse=nodes.by_step[:, 0] / trials,
        step_centralized_mse=centralized.by_step[:, 0] / trials,
        step_nees=nodes.by_step[:, 2] / trials if with_nees else None,
    )
