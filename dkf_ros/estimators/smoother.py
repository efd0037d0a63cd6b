"""The Rauch-Tung-Striebel smoother, on what an estimator's own forward pass believed.

So it inherits the filter's tangents, its weights for outliers and its vote. With the filter's
belief N(x, P) at one moment, and the motion x+ = A x + w to the next, of covariance Q:

    G = P A' (A P A' + Q)^-1
    x_s = x + G (x+_s - A x)
    P_s = (I - G A) P (I - G A)' + G Q G' + G P+_s G'

Unlike the usual P + G (P+_s - A P A' - Q) G', that subtracts nothing, and so holds for a vague P.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from dkf_ros.estimators.base import Estimator, State
from dkf_ros.estimators.kalman import Innovations, Kalman
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.single import Moment, SingleTarget, Track
from dkf_ros.estimators.tagged import TaggedTargets, Tags
from dkf_ros.models.gaussian import Belief, contradict, is_sound
from dkf_ros.models.linalg import Array, identity, invert, symmetrize
from dkf_ros.models.motion import MotionModel, Transition
from dkf_ros.models.tracks import Estimated, Targets, Tracks
from dkf_ros.models.weighing import gate_bound

_VAGUE_PREDICTION = 4  # Times the variance that its readings leave


class HindsightKalman(Kalman):
    """For a smoother's forward pass: after a gap, readings within their gates count in full.

    The filter weighs them down by the prediction's own doubt, and lets the next readings decide.
    Where none follows for long, the smoothed track would pass far from the only evidence it has.
    """

    def update(
        self, belief: Belief, layout: Layout, records: list[Record]
    ) -> tuple[Belief, Innovations]:
        weighed = super().update(belief, layout, records)
        beyond_gate = [
            squared > gate_bound(record.gate, record.size)
            for group, found in weighed[1]
            for record, squared, weight in zip(group, found.squared, found.weight, strict=True)
            if record.gate and weight < 1
        ]
        if not beyond_gate or any(beyond_gate):
            return weighed
        full = super().update(belief, layout, [each.replace(gate=None) for each in records])
        place = list(self.model.positions or range(self.model.size))
        before, after = (each.covariance[place, place].sum() for each in (belief, full[0]))
        return full if before > _VAGUE_PREDICTION * after else weighed


class Retrodiction(NamedTuple):
    """An earlier state, given a later one x: N(mean + gain (x - about), covariance)."""

    mean: Array  # (n, 1)
    gain: Array  # (n, m)
    about: Array  # (m, 1)
    covariance: Array  # (n, n)

    @classmethod
    def of(cls, before: Belief, motion: Transition) -> "Retrodiction":
        """The motion's A need not be square."""
        (mean, P), (A, Q) = before, motion
        shared = A @ P
        gain = shared.T @ invert(shared @ A.T + Q)
        rest = identity(len(P)) - gain @ A
        return cls(mean, gain, A @ mean, rest @ P @ rest.T + gain @ Q @ gain.T)

    def apply(self, later: Belief) -> Belief:
        spread = self.covariance + self.gain @ later.covariance @ self.gain.T
        return Belief(self.mean + self.gain @ (later.mean - self.about), symmetrize(spread))

    def then(self, later: "Retrodiction") -> "Retrodiction":
        """Over both spans of time at once."""
        mean, covariance = self.apply(Belief(later.mean, later.covariance))
        return Retrodiction(mean, self.gain @ later.gain, later.about, covariance)


class Smoother(ABC, Generic[State]):
    """For one unbroken run of an estimator. Its caller keeps the notes, which may be many.

    Attributes:
        estimator: The one to run, whose states keep what the smoother needs.
    """

    estimator: Estimator[State]

    @abstractmethod
    def forward(self, step: int, state: State) -> Any:
        """A note on each step's state in turn. It can be pickled."""

    @abstractmethod
    def backward(self, note: Any) -> Estimated:
        """The smoothed estimate for each note, from the last to the first."""


class Interval(NamedTuple):
    """A span of time within a step, and any readings at its end that the filter could not use."""

    back: Retrodiction
    withheld: Sequence[Record] = ()
    layout: Layout | None = None


class StepTrace(NamedTuple):
    """A track's note on one step."""

    filtered: Belief
    stages: Sequence[Interval]  # From the step before; none if the track starts afresh in this one
    published: Belief | None = (
        None  # In place of `filtered`, if the target is lost and not found again
    )
    cover: Array | None = None  # What is added to the covariance on publishing
    is_lost: bool = False


class Chains:
    """The backward pass of tracks that are known by name."""

    def __init__(self, model: MotionModel) -> None:
        self._size, self._kalman = model.size, Kalman(model)
        self._found: set[str] = set()  # Those that were placed in the step last given, or later
        self._earlier: dict[str, Belief] = {}  # At the step before the one last given

    def backward(self, links: Mapping[str, StepTrace]) -> dict[str, Belief]:
        known, self._earlier, found, n = self._earlier, {}, {}, self._size
        self._found = {
            name
            for name, link in links.items()
            if not link.is_lost or name in self._found & known.keys()
        }
        for name, link in links.items():
            mean, covariance = belief = known.get(name, link.filtered)
            for back, withheld, layout in reversed(link.stages):
                # While the target was sought they had no tangent. In hindsight they have one.
                if layout and name in self._found:
                    belief, _ = self._kalman.update(belief, layout, list(withheld))
                belief = self._earlier[name] = back.apply(belief)
            if link.published is not None and name not in self._found:
                found[name] = link.published
            else:
                cover = 0 if link.cover is None else link.cover
                found[name] = Belief(mean[:n], covariance[:n, :n] + cover)
        return found


def _link(
    estimator: SingleTarget, model: MotionModel, step: int, before: Track | None, track: Track
) -> StepTrace:
    if not is_sound(track.belief):
        raise np.linalg.LinAlgError("the belief has overflowed")
    stages = []
    if before is not None and not any(map(_is_break, track.trace)):
        stages = list(_stages(model, step, before, track))
    is_lost = track.search.lost_since is not None
    return StepTrace(track.belief, stages, estimator.belief(track), track.poll.cover, is_lost)


def _stages(model: MotionModel, step: int, before: Track, track: Track) -> Iterator[Interval]:
    """As few as can be: only withheld readings end one before the step's end."""
    withheld = {records[0].stamp: records for records, found in track.judged if found is None}
    _, old, *_ = before.trace[-1]
    belief, begin, elapsed, back = before.belief, (step - 1) * model.period_ns, 0, None
    for stamp, layout, _, updated, afresh in track.trace:
        due = stamp - begin
        motion = layout.extend(model.between(elapsed, due), (due - elapsed) / 1e9)
        if layout.columns != old.columns:
            motion = layout.transition_from(old).then(motion)
        latest = Retrodiction.of(belief, motion)
        back = latest if back is None else back.then(latest)
        if stamp in withheld and not afresh:
            yield Interval(back, withheld[stamp], layout)
            back = None
        belief, old, elapsed = updated, layout, due
    if back is not None:
        yield Interval(back)


def _is_break(moment: Moment) -> bool:
    """A target that is found where it could not have gone says nothing of where it was."""
    _, layout, predicted, updated, afresh = moment
    return afresh and contradict(layout.visible(predicted), layout.visible(updated))


class SingleSmoother(Smoother[Track]):
    def __init__(self, traced: SingleTarget, model: MotionModel) -> None:
        self.estimator = self._single = traced
        self._model, self._chains = model, Chains(model)
        self._before: Track | None = None

    def forward(self, step: int, state: Track) -> StepTrace:
        before, self._before = self._before, state
        return _link(self._single, self._model, step, before, state)

    def backward(self, note: StepTrace) -> Belief:
        return self._chains.backward({"": note})[""]


class TaggedSmoother(Smoother[Tags]):
    def __init__(self, traced: SingleTarget, model: MotionModel, targets: Targets) -> None:
        self.estimator = TaggedTargets(traced, model.size, targets)
        self._single, self._model, self._chains = traced, model, Chains(model)
        self._silence, self._before = targets.silence, Tags({})

    def forward(self, step: int, state: Tags) -> dict[str, StepTrace]:
        tags, self._before = self._before.tags.items(), state
        before = {name: tag.track for name, tag in tags if step - tag.heard <= self._silence}
        return {
            name: _link(self._single, self._model, step, before.get(name), tag.track)
            for name, tag in state.tags.items()
        }

    def backward(self, note: dict[str, StepTrace]) -> Tracks:
        return Tracks.of(self._chains.backward(note), self._model.size)
