"""One target: a Kalman filter that takes each reading at its own stamp, weighs doubtful ones down,
carries the sensors' drifts, and finds the target again when it has lost it."""

from collections.abc import Container, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators import record as records_
from dkf_ros.estimators.base import Estimator, Verdict
from dkf_ros.estimators.drifts import MOST_HIDDEN_STATES, Carried, Drifts
from dkf_ros.estimators.intersection import intersect
from dkf_ros.estimators.kalman import Kalman
from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.estimators.search import Search, Watch
from dkf_ros.estimators.update import Judged, verdicts_of
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import (
    Belief,
    contradict,
    log_volume,
    pack_belief,
    unpack_belief,
)
from dkf_ros.models.linalg import Array
from dkf_ros.models.mirror import Mirror
from dkf_ros.models.motion import MotionModel


class Track(NamedTuple):
    belief: Belief  # Of the model's states, and then of the drifts
    drifts: Drifts
    informed: bool  # Whether it rests on more than the prior
    watch: Watch = Watch()
    judged: tuple[Judged, ...] = ()  # The records of its own step


class SingleTarget(Estimator[Track]):
    def __init__(
        self,
        model: MotionModel,
        prior: Belief,
        patience: int,
        mirror: Mirror,
        parts: tuple[Kalman, Search] | None = None,
    ) -> None:
        """`patience` is in nanoseconds. `parts` stand in for the plain ones of this model."""
        self._model, self._side = model, mirror.side
        self._kalman, self._search = parts or (Kalman(model), Search(model, patience, mirror))
        self._prior = Track(prior, Drifts(model.size), informed=False)
        self._trials = prior.mean.shape[-1]

    def start(self, belief: Belief | None = None) -> Track:
        return self._prior if belief is None else Track(belief, self._prior.drifts, informed=True)

    def advance(self, state: Track, step: int, records: Sequence[Record]) -> Track:
        period = self._model.period_ns
        begin, elapsed = (step - 1) * period, 0
        drifts = state.drifts.serving(records, step * period)
        belief, watch = drifts.convert(state.belief, state.drifts), state.watch
        judged: list[Judged] = []
        for stamp, group in groupby(records, key=attrgetter("stamp")):
            belief = self._kalman.move(belief, drifts, elapsed, stamp - begin)
            elapsed, usable = stamp - begin, list(group)
            if watched := self._search.may_be_needed(usable, watch):
                belief, watch, taken = self._search.look(belief, drifts, watch, usable)
                if taken:
                    judged.append((taken, None))
                    usable = [each for each in usable if each.observation.kind == "linear"]
            belief, innovations = self._kalman.update(belief, drifts, usable)
            judged += innovations
            if watched:
                watch = self._search.note(watch, innovations)
        belief = self._kalman.move(belief, drifts, elapsed, period)
        if self._side is not None and records and watch.lost_since is None:
            belief = self._side.fold(belief)
        return Track(belief, drifts, state.informed or bool(records), watch, tuple(judged))

    def belief(self, state: Track) -> Belief:
        return self._search.best_guess(state.drifts.visible(state.belief), state.watch)

    def verdicts(self, state: Track, sources: Container[int]) -> Iterator[Verdict]:
        return verdicts_of(state.judged, sources)

    def merge(self, own: Track, theirs: Track) -> Track:
        mine, other = own.drifts.visible(own.belief), theirs.drifts.visible(theirs.belief)
        if own.informed and not theirs.informed:
            return own
        if not own.informed:
            # A prior may be out of date, which shows when it contradicts what was measured.
            better = log_volume(other.covariance) < log_volume(mine.covariance) - 1e-9
            return theirs if better or (theirs.informed and contradict(mine, other)) else own
        drifts = own.drifts
        if drifts.columns != theirs.drifts.columns:
            both = Drifts(drifts.model_size, (drifts.carried | theirs.drifts.carried).values())
            drifts = both if both.size - both.model_size <= MOST_HIDDEN_STATES else drifts
        beliefs = [drifts.convert(each.belief, each.drifts) for each in (own, theirs)]
        merged = intersect(beliefs[0], beliefs[1], judged_on=self._model.size)
        return own if merged is beliefs[0] else Track(merged, drifts, informed=True)

    def pack(self, state: Track) -> Array:
        """Whether it is informed, the count of drifts, each drift, and the belief."""
        head = [float(state.informed), len(state.drifts.carried)]
        for source, (deviations, time), heard in state.drifts.carried.values():
            head += [source, heard / 1e9, float(time), len(deviations), *deviations]
        return np.concatenate([head, pack_belief(state.belief)])

    def unpack(self, values: Array) -> Track:
        if len(values) < 2 or not 0 <= values[1] <= MOST_HIDDEN_STATES:
            raise RefusedError("wrong_size", f"its handover has {len(values)} values")
        carried, rest = [], values[2:]
        for _ in range(int(values[1])):
            if not (len(rest) > 4 and 1 <= rest[3] < len(rest) - 4 and rest[2] > 0):
                raise RefusedError("malformed", "its handover has an impossible drift")
            end = 4 + int(rest[3])
            if not np.abs(rest[:end]).max() < 1e30:
                raise RefusedError("not_finite", "its handover is not finite")
            carried.append(Carried(int(rest[0]), Drift(rest[4:end], rest[2]), int(rest[1] * 1e9)))
            rest = rest[end:]
        drifts = Drifts(self._model.size, carried)
        if drifts.size - drifts.model_size > MOST_HIDDEN_STATES:
            raise RefusedError("wrong_size", "its handover has too many drifts")
        return Track(unpack_belief(rest, drifts.size, self._trials), drifts, bool(values[0]))

    def encode(self, record: Record) -> Encoded:
        return records_.encode(record)

    def decode(self, encoded: Encoded) -> Record:
        record = records_.decode(encoded, self._model.size, self._trials)
        if record.observation.kind != "linear" and not (
            self._model.positions and self._trials == 1
        ):
            raise RefusedError("malformed", "it has a range or bearing, and the model no position")
        return record
