"""The estimator on a recording, for many vectors of numbers at once on a leading axis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.kalman import Innovations, Kalman
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.search import Search, Watch
from dkf_ros.estimators.single import SingleTarget, Track
from dkf_ros.filters.setting import Setting
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel, Transition
from dkf_ros.models.sensors import Sensor, rescaled
from dkf_ros.models.weighing import Innovation
from dkf_ros.scenario.mirror import mirror_of
from dkf_ros.tuning.likelihood import Surprises, conditional_innovations
from dkf_ros.tuning.numbers import DECAY, DRIFT, DRIFT_TIME, FACTOR, MOTION, NOISE, OFFSET, Numbers
from dkf_ros.tuning.readings import Beliefs, Entry, Readings, Stretch, all_records

GATE = 0.999  # For a sensor that has none
_MOST_SAMPLES = 2000  # Steps at which every vector's estimate is kept


class Pass(NamedTuple):
    surprises: Surprises
    beliefs: Beliefs  # The first vector's
    sampled_means: Array  # (some steps, vectors, n)


class _Calibration:
    """Makes an entry's records for all the vectors."""

    def __init__(self, entry: Entry, numbers: Numbers, vectors: Array, gate: float | None) -> None:
        def own(kind: str) -> Array:
            return vectors[:, numbers.of(kind, entry=entry)]

        self._entry, self._gate = entry, gate
        self._offset, self._scale = own(OFFSET)[..., None], numbers.scale(entry, vectors)[..., None]
        self._factor = np.exp(own(FACTOR))[..., None]
        self._R = numbers.noise(entry, vectors) if own(NOISE).size else None
        self.log_scale = np.log(self._scale).sum(axis=(1, 2))
        self._drift = self._first_drift = None
        if not np.isnan(own(DRIFT)).all():
            deviations = np.nan_to_num(np.exp(own(DRIFT))) / self._scale[..., 0]
            self._drift = Drift(deviations, np.exp(own(DRIFT_TIME))[:, 0])
            self._first_drift = Drift(deviations[0], self._drift.time[0])

    def most_precise(self) -> Sensor:
        """The sensor, with the least noise and drift that any vector gives it."""
        drift = self._drift and Drift(self._drift.deviations.min(axis=0), self._drift.time[0])
        R = None if self._R is None else self._R.min(axis=0)
        return replace(self._entry.sensor, R=R, drift=drift)

    def apply(self, record: Record) -> Record:
        seen = record.observation
        R = self._factor * seen.R if self._entry.brings_covariance(record) else self._R
        assert R is not None
        seen = rescaled(seen._replace(values=seen.values - self._offset, R=R), self._scale)
        return Record(record.stamp, record.source, seen, self._gate, self._drift)

    def first(self, record: Record) -> Record:
        """What `apply` made, for the first vector alone."""
        seen = record.observation
        seen = seen._replace(values=seen.values[0], R=seen.R[0])
        return Record(record.stamp, record.source, seen, self._gate, self._first_drift)


class _FirstVectorDecides(Search):
    """The search for a lost target, which has no leading axis. That all vectors lose and find the
    target together also keeps the differences between them smooth."""

    def __init__(
        self, setting: Setting, kalman: Kalman, calibrations: Mapping[int, _Calibration]
    ) -> None:
        super().__init__(kalman.model, setting.patience, setting.mirror)
        self._kalman, self._calibrations = kalman, calibrations

    def note(self, watch: Watch, judged: Sequence[tuple[Sequence[Record], Innovation]]) -> Watch:
        first = [(group, Innovation(*(part[0] for part in each))) for group, each in judged]
        return super().note(watch, first)

    def look(
        self, belief: Belief, layout: Layout, watch: Watch, records: list[Record]
    ) -> tuple[Belief, Watch, list[Record]]:
        first = _first(belief)
        own = [self._calibrations[record.source].first(record) for record in records]
        was_lost = watch.lost_since is not None
        found, watch, taken = super().look(first, _first_drifts(layout), watch, own)
        if taken and not was_lost:
            # The first readings after a long gap are the best evidence of how far the target roams.
            self._kalman.update(belief, layout, records)
        return belief if found is first else _repeated(found, len(belief.mean)), watch, taken

    def best_guess(self, belief: Belief, watch: Watch) -> Belief:
        return super().best_guess(_first(belief), watch)


def _first(belief: Belief) -> Belief:
    return Belief(belief.mean[0], belief.covariance[0])


@lru_cache(maxsize=1)
def _first_drifts(layout: Layout) -> Layout:
    carried = layout.carried.values()
    return Layout(
        layout.model_size,
        (each._replace(process=Drift(*(part[0] for part in each.process))) for each in carried),
    )


def _repeated(belief: Belief, count: int) -> Belief:
    return Belief(*(np.repeat(part[None], count, axis=0) for part in belief))


class _KalmanForAll(Kalman):
    """With a motion for each vector. It also keeps the innovations."""

    def __init__(self, numbers: Numbers, vectors: Array) -> None:
        motions = [vector[numbers.of(MOTION, DECAY)].tobytes() for vector in vectors]
        distinct = list(dict.fromkeys(motions))
        self._models: list[MotionModel] = [
            numbers.model(vectors[motions.index(each)]) for each in distinct
        ]
        self._model_of = np.array([distinct.index(each) for each in motions])
        super().__init__(self._models[0])
        self._coasting: dict[int, Transition] = {}
        self.innovations: list[tuple[list[Record], Array, Array]] = []

    def motion(self, start: int, end: int) -> Transition:
        return self._for_all([model.between(start, end) for model in self._models])

    def coast(self, state: Track, steps: int) -> Track:
        """Through steps that have no records, all at once."""
        if not steps:
            return state
        if steps not in self._coasting:
            self._coasting[steps] = self._for_all([model.steps(steps) for model in self._models])
        motion = state[1].extend(self._coasting[steps], steps * self.model.period)
        return state._replace(belief=motion.apply(state.belief))

    def _for_all(self, by_model: list[Transition]) -> Transition:
        return Transition(*np.array(by_model)[self._model_of].swapaxes(0, 1))

    def update(
        self, belief: Belief, layout: Layout, records: list[Record]
    ) -> tuple[Belief, Innovations]:
        after, judged = super().update(belief, layout, records)
        if judged:
            found = conditional_innovations([each for _, each in judged], belief.covariance)
            self.innovations.append(([each for group, _ in judged for each in group], *found))
        return after, judged


class Passes:
    def __init__(self, readings: Readings, numbers: Numbers, on_pass: Callable[[], object]) -> None:
        self._readings, self._numbers, self._on_pass = readings, numbers, on_pass

    def run(self, stretches: Sequence[Stretch], vectors: Array, *, gated: bool) -> Pass:
        """Raises LinAlgError."""
        calibrations: dict[int, _Calibration] = {}
        for entry in self._readings.entries:
            gate = (entry.specs[0].gate or GATE) if gated else None
            calibration = _Calibration(entry, self._numbers, vectors, gate)
            calibrations |= dict.fromkeys(entry.sources, calibration)
        setting = self._readings.scenario.setting
        # Whether anchors are as good as in one plane depends on their noise, and not on its guess.
        sensors = [each.most_precise() for each in calibrations.values()]
        setting = replace(setting, mirror=mirror_of(setting.model, sensors, setting.prior))
        kalman, prior = (
            _KalmanForAll(self._numbers, vectors),
            _repeated(setting.prior, len(vectors)),
        )
        parts = kalman, _FirstVectorDecides(setting, kalman, calibrations)
        estimator = SingleTarget(kalman.model, prior, setting.patience, setting.mirror, parts)
        surprises = Surprises.unknown(all_records(stretches), len(vectors))
        every = 1 + len(surprises.sources) // _MOST_SAMPLES
        beliefs: list[dict[int, Belief]] = []
        means, done = [], 0
        for stretch in stretches:
            known = None if stretch.start is None else _repeated(stretch.start, len(vectors))
            state: Track = estimator.start(known)
            beliefs.append({})
            previous = stretch.steps.start - 1
            for count, step in enumerate(stretch.busy_steps):
                state, previous = kalman.coast(state, step - previous - 1), step
                raw = stretch.records[step]
                records = [calibrations[record.source].apply(record) for record in raw]
                state = estimator.advance(state, step, records)
                rows = {id(record): done + index for index, record in enumerate(records)}
                for judged, squared, log_variance in kalman.innovations:
                    taken = [rows[id(record)] for record in judged]
                    surprises.squared[taken], surprises.log_variance[taken] = squared, log_variance
                kalman.innovations.clear()
                done += len(records)
                beliefs[-1][step] = Belief(*map(np.array, estimator.belief(state)))
                if count % every == 0:
                    means.append(state.belief.mean[:, : setting.model.size, 0].copy())
        # The likelihood is of the readings as they came, not as a scale has shrunk them.
        for source, calibration in calibrations.items():
            surprises.log_variance[surprises.sources == source] += 2 * calibration.log_scale
        self._on_pass()
        return Pass(surprises, beliefs, np.array(means))
