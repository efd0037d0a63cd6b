"""The parcels of a window of steps, and an estimator's state after each step.

The estimator runs again from the earliest step that has gained a parcel, so nothing counts twice
and the order of arrival does not matter. What is older than the window is in the settled state.
"""

from collections import OrderedDict
from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any, Generic

from dkf_ros.estimators.base import Estimator, State
from dkf_ros.flooding.outbox import Copy

_NO_COPIES: Mapping[int, Copy] = {}
_KEPT_RESULTS = 256
# A meeting's backlog trickles in. What lies this far back is run in batches, this many steps apart.
_FAR_BACK, _BATCH_STEPS = 100, 20


def _records_in(copies: Mapping[int, Copy]) -> list[Any]:
    records: dict[Any, Any] = {}
    for copy in copies.values():
        records.update(copy.parcel.records)
    return [record for _, record in sorted(records.items(), key=itemgetter(0))]


class Runs(Generic[State]):
    """An estimator's steps. Nodes with the same records get the same state, so those of one
    process share this, and only the first of them computes it."""

    def __init__(self, estimator: Estimator[State]) -> None:
        self.estimator = estimator
        self._kept: OrderedDict[Any, tuple[State, State]] = OrderedDict()

    def advance(self, state: State, step: int, copies: Mapping[int, Copy]) -> State:
        key = id(state), step, frozenset(copies)
        if (kept := self._kept.get(key)) is None:
            result = self.estimator.advance(state, step, _records_in(copies))
            # The earlier state is kept too, so that no other can get its id.
            kept = self._kept[key] = state, result
            if len(self._kept) > _KEPT_RESULTS:
                self._kept.popitem(last=False)
        return kept[1]


class Log(Generic[State]):
    """Steps are kept for two windows: a neighbour's settled state may be a window late.

    Attributes:
        step: The latest step.
        settled: The latest step whose state no parcel can change any more.
    """

    def __init__(self, runs: Runs[State], window: int, step: int) -> None:
        self._runs, self.window = runs, window
        self.estimator = runs.estimator
        self._copies: dict[int, dict[int, Copy]] = {}
        self.step = step
        self.restart(step, runs.estimator.start())

    def restart(self, step: int, state: State) -> None:
        """Take a state at its step, which may hold any record up to there. Later ones go on top."""
        self.step = max(self.step, step)
        self._states = {step: state}
        self._earliest, self._stale_from = step, step + 1
        self._put_off_from: int | None = None
        self.settled = max(step, self.step - self.window)
        kept = range(self.step - 2 * self.window + 1, self.step + 1)
        self._copies = {step: each for step, each in self._copies.items() if step in kept}

    def next_step(self) -> Mapping[int, Copy]:
        """Gives the parcels that have just left the window."""
        if (put_off := self._put_off_from) is not None:
            about_to_settle = put_off <= self.step + 1 - self.window
            if about_to_settle or self.step % _BATCH_STEPS == 0:
                self._stale_from, self._put_off_from = min(self._stale_from, put_off), None
        self.state(self.step)
        self.step += 1
        self.settled = max(self.settled, self.step - self.window)
        self._copies.pop(self.step - 2 * self.window, None)
        while self._earliest < self.step - 2 * self.window:
            del self._states[self._earliest]
            self._earliest += 1
        return self.copies(self.step - self.window)

    def copies(self, step: int) -> Mapping[int, Copy]:
        return self._copies.get(step, _NO_COPIES)

    def records(self, step: int) -> list[Any]:
        """In the order in which the estimator takes them."""
        return _records_in(self.copies(step))

    def in_window(self) -> Iterator[Copy]:
        """Oldest first."""
        for step in sorted(self._copies):
            if step > self.step - self.window:
                yield from self._copies[step].values()

    def add(self, copy: Copy) -> None:
        """A new parcel, of a step in the window."""
        step = copy.parcel.step
        self._copies.setdefault(step, {})[copy.parcel.key] = copy
        if not self.settled < step < self._stale_from:
            return
        if copy.is_fresh or step > self.step - _FAR_BACK:
            self._stale_from = step
        elif self._put_off_from is None or step < self._put_off_from:
            self._put_off_from = step

    def has_state(self, step: int) -> bool:
        return self._earliest <= step <= self.step

    def state(self, step: int) -> State:
        while self._stale_from <= step:
            stale = self._stale_from
            self._states[stale] = self._runs.advance(
                self._states[stale - 1], stale, self.copies(stale)
            )
            self._stale_from += 1
        return self._states[step]

    def merge(self, step: int, theirs: State) -> bool:
        """Take what a neighbour's settled state knows better. Returns whether there was any."""
        if not self.step - 2 * self.window <= step < self.step:
            return False
        common, brought = max(step, self._earliest), theirs
        for later in range(step + 1, common + 1):
            brought = self._runs.advance(brought, later, self.copies(later))
        own = self.state(common)
        merged = self.estimator.merge(own, brought)
        if merged is brought:
            self.restart(step, theirs)  # From further back, so that parcels on their way count too.
        elif merged is not own:
            self.restart(common, merged)
        return merged is not own
