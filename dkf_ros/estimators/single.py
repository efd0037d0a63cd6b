"""One target: a Kalman filter that takes each reading at its own stamp, weighs doubtful ones down,
carries the sensors' errors, goes with the majority of them, and finds a target that it has lost."""

from collections.abc import Container, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators import record as records_
from dkf_ros.estimators.base import Estimator, Verdict
from dkf_ros.estimators.intersection import intersect, union
from dkf_ros.estimators.kalman import Filtered, Kalman
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.estimators.sampling import Step
from dkf_ros.estimators.search import VAGUE, Reacquisition, Search
from dkf_ros.estimators.update import Judged, verdicts_of
from dkf_ros.estimators.vote import Poll, Vote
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

_DOUBTED = 11  # A squared innovation that has the vote counted sooner


class Moment(NamedTuple):
    """An entry of the trace: a stamp with readings, or the end of a step."""

    stamp: int
    layout: Layout
    predicted: Belief  # From the moment before
    updated: Belief
    afresh: bool = False  # A decision, and not the Kalman update, led from the one to the other


class Track(NamedTuple):
    belief: Belief  # Of the model's states, and then of the layout's variables
    layout: Layout
    informed: bool  # Whether it rests on more than the prior
    search: Reacquisition = Reacquisition()
    poll: Poll = Poll()
    # Of its own step:
    filtered: Filtered | None = None  # If it was calm
    judged: Sequence[Judged] = ()  # If it was taken stamp by stamp
    doubted: bool = False  # Whether an innovation was large
    left_out: tuple[Record, ...] = ()  # The records of outvoted sensors
    afresh: bool = False  # Whether the search or the vote has replaced the belief
    trace: tuple[Moment, ...] = ()  # Empty unless the estimator is `traced`


class SingleTarget(Estimator[Track]):
    def __init__(
        self,
        model: MotionModel,
        prior: Belief,
        patience: int,
        mirror: Mirror,
        *,
        traced: bool = False,
        kalman: type[Kalman] = Kalman,
    ) -> None:
        """`patience` is in nanoseconds."""
        self._model, self._side, self._patience = model, mirror.side, patience
        self._kalman, self._search = kalman(model), Search(model, patience, mirror)
        self._vote = Vote(model, prior, patience)
        self._prior = Track(prior, Layout(model.size), informed=False)
        self._trials, self._traced = prior.mean.shape[-1], traced
        self._runs_whole_steps = prior.mean.shape[1:] == (1,) and not traced

    def start(self, belief: Belief | None = None) -> Track:
        return self._prior if belief is None else Track(belief, self._prior.layout, informed=True)

    def advance(
        self, state: Track, step: int, records: Sequence[Record], until: int | None = None
    ) -> Track:
        begin, end = (step - 1) * self._model.period_ns, step * self._model.period_ns
        layout, outvoted = state.layout.serving(records, end), state.poll.outvoted
        belief = layout.convert(state.belief, state.layout)
        informed = state.informed or bool(records)
        used = records
        left_out: tuple[Record, ...] = ()
        if outvoted:
            used = [each for each in records if each.source not in outvoted]
            left_out = tuple(each for each in records if each.source in outvoted)
        carried = layout, informed, state.search, state.poll
        if (calm := self._calm_step(state, belief, layout, used, begin, until)) is not None:
            doubted = bool(used) and max(calm.squared) > _DOUBTED
            track = Track(calm.belief, *carried, calm, (), doubted, left_out)
        else:
            start = Track(belief, *carried, left_out=left_out)
            track = self._stamp_by_stamp(start, used, begin, end if until is None else until)
        # Linear sensors with no gate are the papers' case, where nothing is ever doubted.
        may_mislead = state.poll.samples or _may_mislead(records)
        # Inside a step, the last count stands, unless the estimate has yet to prove itself.
        if may_mislead and (state.poll.young or until in (None, end)):
            track = self._voted(
                track, records, state.search, begin, end if until is None else until
            )
        if self._side is not None and records and track.search.lost_since is None:
            track = _ending_in(track, self._side.fold(track.belief), afresh=False)
        return track

    def _calm_step(
        self,
        state: Track,
        belief: Belief,
        layout: Layout,
        records: Sequence[Record],
        begin: int,
        until: int | None,
    ) -> Filtered | None:
        """In one call of the kernel. None if the target may be lost, which the search decides."""
        if not self._runs_whole_steps or state.search.lost_since is not None:
            return None
        filtered = self._kalman.run(belief, layout, records, begin, until)
        return None if records and max(filtered.vagueness) > VAGUE else filtered

    def _stamp_by_stamp(
        self, start: Track, records: Sequence[Record], begin: int, end: int
    ) -> Track:
        belief, layout, search, elapsed = start.belief, start.layout, start.search, 0
        if search.lost_since is None:
            search = Reacquisition.over(start.poll.latest)
        judged: list[Judged] = []
        trace = []
        for stamp, group in groupby(records, key=attrgetter("stamp")):
            predicted = self._kalman.move(belief, layout, elapsed, stamp - begin)
            elapsed, usable = stamp - begin, list(group)
            found, search, taken = self._search.look(predicted, layout, search, usable)
            if taken:
                judged.append((taken, None))
                usable = [each for each in usable if each.observation.is_linear]
            belief, innovations = self._kalman.update(found, layout, usable)
            judged += innovations
            trace.append(Moment(stamp, layout, predicted, belief, found is not predicted))
        if not trace or trace[-1].stamp < end:
            belief = self._kalman.move(belief, layout, elapsed, end - begin)
            trace.append(Moment(end, layout, belief, belief))
        return start._replace(
            belief=belief,
            search=search,
            judged=judged,
            doubted=any(each is not None and each.squared.max() > _DOUBTED for _, each in judged),
            afresh=any(moment.afresh for moment in trace),
            trace=tuple(trace) if self._traced else (),
        )

    def _voted(
        self, track: Track, records: Sequence[Record], before: Reacquisition, begin: int, now: int
    ) -> Track:
        if track.search.lost_since is not None:
            return track._replace(poll=Poll())
        poll, layout, estimate = track.poll, track.layout, track.layout.visible(track.belief)
        if before.lost_since is not None or track.afresh:
            held = track.search.since(begin if before.lost_since is None else before.lost_since)
            poll = self._vote.restarted(poll, held, estimate, now)
        if records:
            poll = self._vote.noted(poll, Step(records, estimate, now), doubted=track.doubted)
        if not ((records or poll.disputed) and self._vote.is_due(poll, now)):
            return track._replace(poll=poll)
        counted, moved, slack, lost_since = self._vote.count(poll, estimate, now)
        track = track._replace(poll=counted)
        if moved is not None:
            track = track._replace(search=Reacquisition.over(poll.latest, lost_since))
            return _ending_in(track, layout.around(moved, self._model), afresh=True)
        if slack is not None:
            covariance = track.belief.covariance + np.pad(slack, (0, layout.size - len(slack)))
            return _ending_in(track, Belief(track.belief.mean, covariance), afresh=True)
        return track

    def belief(self, state: Track) -> Belief:
        belief = self._search.best_guess(state.layout.visible(state.belief), state.search)
        if state.poll.cover is None:
            return belief
        return Belief(belief.mean, belief.covariance + state.poll.cover)

    def verdicts(self, state: Track, sources: Container[int]) -> Iterator[Verdict]:
        """The vote's results are told once they have held for the patience."""
        outvoted, disputed = state.poll.outvoted, state.poll.disputed
        calm = state.filtered
        for verdict in calm.verdicts(sources) if calm else verdicts_of(state.judged, sources):
            if verdict.source in disputed:
                lasted = verdict.stamp - disputed[verdict.source]
                yield verdict._replace(disputed=lasted >= self._patience)
            else:
                yield verdict
        for record in state.left_out:
            if record.source in sources:
                lasted = record.stamp - outvoted.get(record.source, record.stamp)
                yield Verdict.of_outvoted(record, is_suspect=lasted >= self._patience)

    def merge(self, own: Track, theirs: Track) -> Track:
        mine, other = own.layout.visible(own.belief), theirs.layout.visible(theirs.belief)
        if own.informed and not theirs.informed:
            return own
        if not own.informed:
            # A prior may be out of date, which shows when it contradicts what was measured.
            if contradict(mine, other):
                return theirs if theirs.informed else own
            better = log_volume(other.covariance) < log_volume(mine.covariance) - 1e-9
            return theirs if better else own
        if (own.poll.backers or theirs.poll.backers) and contradict(mine, other):
            if own.poll.backers != theirs.poll.backers:
                return own if own.poll.backers > theirs.poll.backers else theirs
            # The readings of the window, which go on top, will settle it.
            return Track(union(mine, other), self._prior.layout, informed=True)
        layout = own.layout.joined(theirs.layout)
        beliefs = [layout.convert(each.belief, each.layout) for each in (own, theirs)]
        merged = intersect(beliefs[0], beliefs[1], judged_on=self._model.size)
        if merged is beliefs[0]:
            return own
        outvoted = {**theirs.poll.outvoted, **own.poll.outvoted}
        return Track(merged, layout, informed=True, poll=own.poll._replace(outvoted=outvoted))

    def pack(self, state: Track) -> Array:
        parts = state.layout.pack(), pack_belief(state.belief), state.poll.pack()
        return np.concatenate([[float(state.informed)], *parts])

    def unpack(self, values: Array) -> Track:
        values, poll = Poll.split_off(values)
        layout, rest = Layout.unpack(self._model.size, values[1:])
        belief = unpack_belief(rest, layout.size, self._trials)
        return Track(belief, layout, bool(values[0]), poll=poll)

    def encode(self, record: Record) -> Encoded:
        return records_.encode(record)

    def decode(self, encoded: Encoded) -> Record:
        record = records_.decode(encoded, self._model.size, self._trials)
        if not record.observation.is_linear and not (self._model.positions and self._trials == 1):
            raise RefusedError("malformed", "it has a range or bearing, and the model no position")
        return record


def _may_mislead(records: Sequence[Record]) -> bool:
    return any(record.gate or not record.is_linear for record in records)


def _ending_in(track: Track, belief: Belief, *, afresh: bool) -> Track:
    trace = track.trace
    if trace:
        trace = (*trace[:-1], trace[-1]._replace(updated=belief, afresh=afresh or trace[-1].afresh))
    return track._replace(belief=belief, afresh=afresh or track.afresh, trace=trace)
