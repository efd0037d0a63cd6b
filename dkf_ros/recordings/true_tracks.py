"""Where the targets and the robots truly were, at any time within a truth's span."""

from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf, isfinite, nan
from typing import NamedTuple

import numpy as np

from dkf_ros.inputs.vectors import known_values
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.planar import wrapped
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.recordings.spool import Spool
from dkf_ros.scenario.spec import Scenario

# One of several targets was away during a gap in its samples that is longer than both of these.
_LONGEST_GAP, _MOST_INTERVALS = SECOND, 2.5


class TrueState(NamedTuple):
    stamp: int
    name: str  # Empty where the truth covers this stamp, and has nothing there
    state: Array  # NaN where it is not known. In a team, a heading follows the model's states


def true_position(reading: Reading, model: MotionModel) -> TrueState:
    """Of a single target, from a reading of its x, y and any z."""
    state, position = np.full(model.size, nan), known_values(reading)[: len(model.positions)]
    state[list(model.positions[: len(position)])] = position
    return TrueState(reading.stamp, SINGLE_TARGET, state)


class TrueTracks:
    """Samples in any order, interpolated linearly. Only those around the last query are in memory.

    Attributes:
        names: Of all that it has samples of, in the order in which they came.
        span: The first and the last stamp.
    """

    def __init__(self, samples: Iterable[TrueState], scenario: Scenario) -> None:
        self._scenario, self._spool = scenario, Spool()
        self.names: dict[str, int] = {}
        self.span: tuple[float, float] = inf, -inf
        self._spool.extend(map(self._noted, samples))
        self._longest_gaps = _longest_gaps(self.samples()) if scenario.targets else {}
        self._now = self._read_to = -inf  # The stamps of the last query and the last sample read
        self._rewind()

    def _noted(self, sample: TrueState) -> tuple[int, tuple[str, list[float]]]:
        stamp, name, state = sample
        self.span = min(self.span[0], stamp), max(self.span[1], stamp)
        if name:
            self.names.setdefault(name, len(self.names))
        return stamp, (name, [x if isfinite(x) else nan for x in state.tolist()])

    def samples(self) -> Iterator[TrueState]:
        """In order of time."""
        return (TrueState(stamp, name, np.array(state)) for stamp, (name, state) in self._spool)

    def at(self, stamp: int) -> Tracks | None:
        """None outside the span. It is quick while the stamps do not go back."""
        if not self.span[0] <= stamp <= self.span[1]:
            return None
        if stamp < self._now:
            self._rewind()
        self._now = stamp
        while self._read_to <= stamp:
            self._read_next()
        states = {
            name: state
            for name in sorted(self._held, key=self.names.__getitem__)
            if (state := self._state_now(name)) is not None
        }
        if self._scenario.team:
            return self._of_team(states)
        return _tracks(states, self._scenario.model.size)

    def _rewind(self) -> None:
        self._unread = self.samples()
        self._now = self._read_to = -inf
        # By name: the last sample up to now, and those after it that have been read.
        self._held: dict[str, deque[TrueState]] = defaultdict(deque)

    def _read_next(self) -> None:
        sample = next(self._unread, None)
        self._read_to = inf if sample is None else sample.stamp
        if sample is not None and sample.name:
            if sample.stamp <= self._now:
                self._held[sample.name].clear()
            self._held[sample.name].append(sample)

    def _state_now(self, name: str) -> Array | None:
        held, now = self._held[name], self._now
        while len(held) > 1 and held[1].stamp <= now:
            held.popleft()
        before = held[0]
        if before.stamp >= now:
            return before.state if before.stamp == now else None
        latest = min(before.stamp + self._longest_gaps.get(name, inf), self.span[1])
        while len(held) == 1 and self._read_to <= latest:
            self._read_next()
        if len(held) == 1 or held[1].stamp > latest:
            held.popleft()
            if not held:
                del self._held[name]
            return None
        change = held[1].state - before.state
        if self._scenario.team:
            change[-1] = wrapped(change[-1])
        return before.state + (now - before.stamp) / (held[1].stamp - before.stamp) * change

    def _of_team(self, states: dict[str, Array]) -> Tracks:
        scenario, team = self._scenario, self._scenario.team
        assert team is not None
        assert scenario.targets is not None
        poses = {
            name: np.append(state[list(scenario.model.positions)], wrapped(state[-1]))
            for name, state in states.items()
            if name in team.robots
        }
        others = self.names.keys() - {*team.robots, *team.landmarks}
        is_single = scenario.targets.type == "single" and len(others) == 1
        targets = {
            SINGLE_TARGET if is_single else name: state[:-1]
            for name, state in states.items()
            if name in others and scenario.has_targets
        }
        return replace(_tracks(targets, scenario.model.size), robots=_tracks(poses, 3))


def _tracks(states: dict[str, Array], size: int) -> Tracks:
    return Tracks.true(tuple(states), np.array(list(states.values())).reshape(-1, size))


def _longest_gaps(samples: Iterable[TrueState]) -> dict[str, float]:
    last: dict[str, int] = {}
    gaps: dict[str, array[int]] = defaultdict(lambda: array("q"))
    for stamp, name, _ in samples:
        if gap := stamp - last.get(name, stamp):
            gaps[name].append(gap)
        last[name] = stamp
    usual = {name: float(np.median(gaps.get(name, 0))) for name in last}
    return {name: max(_LONGEST_GAP, round(_MOST_INTERVALS * gap)) for name, gap in usual.items()}
