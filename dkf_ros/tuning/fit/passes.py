"""The estimator on a recording, for each of many vectors of numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log

import numpy as np

from dkf_ros.estimators.kalman import kernel_for
from dkf_ros.filters.setting import Setting
from dkf_ros.kernel import rows
from dkf_ros.kernel.filtering import RowFilter
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.scenario.mirror import mirror_of
from dkf_ros.tuning.fit.calibrations import Calibration
from dkf_ros.tuning.fit.decisions import Decisions, find_decisions
from dkf_ros.tuning.fit.kernel_rows import KernelRows
from dkf_ros.tuning.fit.likelihood import Innovations
from dkf_ros.tuning.fit.subsets import subsets_of
from dkf_ros.tuning.numbers import CALIBRATION, DECAY, DRIFT_TIME, MOTION, Numbers
from dkf_ros.tuning.readings import Beliefs, Readings, Stretch, all_records

GATE = 0.999  # For a sensor that has none
_MOST_SAMPLES = 2000  # Steps at which every vector's estimate is kept
# The decisions are made again once a variance has changed by this factor, or a reading by this many
# of its deviations.
_STALE_FACTOR, _STALE_DEVIATIONS = 5, 2


@dataclass
class Pass:
    """The estimates cost a run of their own, so they are worked out only when asked for."""

    innovations: Innovations
    get_beliefs: Callable[[], Beliefs]
    get_means: Callable[[], Array]

    @cached_property
    def beliefs(self) -> Beliefs:
        """The first vector's."""
        return self.get_beliefs()

    @cached_property
    def sampled_means(self) -> Array:
        """(some steps, vectors, n)"""
        return self.get_means()


@dataclass
class _Reference:
    """The decisions, and the vector that they were made for."""

    decisions: Decisions
    vector: Array
    packed: dict[object, KernelRows] = field(default_factory=dict)


class _Trials:
    """Some vectors, ready to be run."""

    def __init__(self, readings: Readings, numbers: Numbers, vectors: Array, gated: bool) -> None:
        self.calibrations: dict[int, Calibration] = {}
        for entry in readings.entries:
            gate = (entry.specs[0].gate or GATE) if gated else None
            calibration = Calibration(entry, numbers, vectors, gate)
            self.calibrations |= dict.fromkeys(entry.sources, calibration)
        motions = [each.tobytes() for each in vectors[:, numbers.of(MOTION, DECAY)]]
        models = {key: numbers.model(vectors[motions.index(key)]) for key in set(motions)}
        kernels = {key: kernel_for(model) for key, model in models.items()}
        self.kernels = [kernels[key] for key in motions]
        self.moves_otherwise = np.array([key != motions[0] for key in motions])
        self.setting = self._setting(readings.scenario.setting, models[motions[0]])

    def _setting(self, given: Setting, model: MotionModel) -> Setting:
        # Whether anchors are as good as in one plane depends on their noise, and not on its guess.
        sensors = [each.most_precise() for each in self.calibrations.values()]
        return replace(given, model=model, mirror=mirror_of(model, sensors, given.prior))

    def packed(self, reference: _Reference, sources: Iterable[int]) -> KernelRows:
        own = {source: self.calibrations[source] for source in sources}
        key = tuple((source, each.drift.any()) for source, each in own.items())
        if key not in reference.packed:
            reference.packed[key] = KernelRows(reference.decisions, self.setting.model, own)
        return reference.packed[key]

    def run(
        self, packed: KernelRows, vectors: Iterable[int], history: Array
    ) -> Iterable[tuple[int, Array]]:
        """Each vector's index and trace. Meanwhile `history` holds its estimates."""
        side, plane = self.setting.mirror.side, np.zeros((0, 0))
        if side is not None:
            plane = np.array([side.normal, side.rate, np.full(len(side.normal), side.offset)])
        kernels: Mapping[int, RowFilter] = {index: self.kernels[index] for index in vectors}
        for kernel in kernels.values():
            kernel.note_steps(history, plane)
        for index, trace in packed.traces(self.calibrations, kernels):
            yield index, trace
            kernels[index].note_steps(history, plane)

    def beliefs(self, reference: _Reference) -> Beliefs:
        packed, n = self.packed(reference, self.calibrations), self.setting.model.size
        history = np.zeros((len(packed.steps), n + n * n))
        list(self.run(packed, [0], history))
        found = [dict(each) for each in reference.decisions.decided]
        means, covariances = history[:, :n, None], history[:, n:].reshape(-1, n, n)
        for (stretch, step), *belief in zip(packed.steps, means, covariances, strict=True):
            found[stretch][step] = Belief(*belief)
        return [dict(sorted(each.items())) for each in found]

    def means(self, reference: _Reference) -> Array:
        packed, n = self.packed(reference, self.calibrations), self.setting.model.size
        history, every = np.zeros((len(packed.steps), n)), 1 + len(packed.steps) // _MOST_SAMPLES
        if not packed.steps:  # The target was never found, and no number moves it.
            return np.zeros((1, len(self.kernels), n))
        runs = self.run(packed, range(len(self.kernels)), history)
        return np.stack([history[::every].copy() for _ in runs], axis=1)


class Passes:
    def __init__(self, readings: Readings, numbers: Numbers, on_pass: Callable[[], object]) -> None:
        self._readings, self._numbers, self._on_pass = readings, numbers, on_pass
        self._subsets = subsets_of(readings)
        self._stretches: Sequence[Stretch] = ()
        self._blank = Innovations.unknown([], 0)
        self._references: dict[bool, _Reference] = {}

    def run(self, stretches: Sequence[Stretch], vectors: Array, *, gated: bool) -> Pass:
        """Raises LinAlgError."""
        trials = _Trials(self._readings, self._numbers, vectors, gated)
        if stretches is not self._stretches:
            self._stretches, self._references = stretches, {}
            self._blank = Innovations.unknown(all_records(stretches), 0)
        reference = self._references.get(gated)
        if reference is None or self._is_far(reference.vector, vectors[0]):
            decisions = find_decisions(trials.setting, stretches, trials.calibrations)
            reference = self._references[gated] = _Reference(decisions, vectors[0].copy())
        sources, sizes, *_ = self._blank
        squared, log_variance = np.full((2, len(vectors), len(sources)), np.nan)
        for subset in self._subsets:
            packed = trials.packed(reference, subset)
            differ = [trials.calibrations[source].differs() for source in subset]
            distinct = np.flatnonzero(np.any([trials.moves_otherwise, *differ], axis=0)).tolist()
            history = np.zeros((len(packed.steps), trials.setting.model.size))
            for index, trace in trials.run(packed, [0, *distinct], history):
                cells = index or slice(None), packed.rows
                squared[cells] = trace[:, rows.GIVEN_SQUARED]
                log_variance[cells] = trace[:, rows.GIVEN_LOG_VARIANCE]
        # The likelihood is of the readings as they came, not as a scale has shrunk them.
        for source, calibration in trials.calibrations.items():
            log_scale = np.log(calibration.scale).sum(axis=1, keepdims=True)
            log_variance[:, sources == source] += 2 * log_scale
        self._on_pass()
        innovations = Innovations(sources, sizes, squared.T, log_variance.T)
        return Pass(innovations, lambda: trials.beliefs(reference), lambda: trials.means(reference))

    def _is_far(self, one: Array, other: Array) -> bool:
        numbers = self._numbers
        variances = ~numbers.of(*CALIBRATION, DRIFT_TIME)
        if (np.abs(one - other)[variances] > log(_STALE_FACTOR)).any():
            return True
        for entry in (each for each in self._readings.entries if each.records):
            both = Calibration(entry, numbers, np.array([one, other]), None)
            read = (entry.largest_values - both.offset) / both.scale
            spread = (both.noise.diagonal(0, -2, -1).max(axis=1) * entry.usual_variances) ** 0.5
            if (
                np.abs(read[0] - read[1]) > _STALE_DEVIATIONS * np.hypot(spread, both.drift)[1]
            ).any():
                return True
        return False
