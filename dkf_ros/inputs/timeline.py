"""The latest values of something that moves, by stamp."""

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

from dkf_ros.models.steps import SECOND

Value = TypeVar("Value")
Stamped = tuple[int, Value]

# A stamp this far before the latest is a stray one, or from a clock that has started again.
_CLOCK_JUMP = 10 * SECOND
_PROOF_OF_JUMP = SECOND  # For this long, no other stamps come


class Timeline(Generic[Value]):
    def __init__(self, span: int, most: int) -> None:
        """It keeps `span` nanoseconds and one value before those, but never more than `most`."""
        self._span, self._most = span, most
        self._stamps: list[int] = []
        self._values: list[Value] = []
        self._strays: Timeline[Value] | None = None  # Since the last stamp that was none

    def add(self, stamp: int, value: Value) -> None:
        if self._is_stray(stamp):
            strays = self._strays = self._strays or Timeline(self._span, self._most)
            strays.add(stamp, value)
            if len(strays._stamps) > 2 and stamp - strays._stamps[0] >= _PROOF_OF_JUMP:
                self._stamps, self._values, self._strays = strays._stamps, strays._values, None
            return
        stamps, values, self._strays = self._stamps, self._values, None
        index = bisect_left(stamps, stamp)
        if index < len(stamps) and stamps[index] == stamp:
            values[index] = value
        else:
            stamps.insert(index, stamp)
            values.insert(index, value)
        old = max(bisect_right(stamps, stamps[-1] - self._span) - 1, len(stamps) - self._most)
        if old > 0:
            del stamps[:old], values[:old]

    @property
    def latest(self) -> Value:
        return self._values[-1]

    def _is_stray(self, stamp: int) -> bool:
        return bool(self._stamps) and stamp < self._stamps[-1] - _CLOCK_JUMP

    def around(self, stamp: int) -> tuple[Stamped[Value] | None, Stamped[Value] | None]:
        """The last at or before this time, and the first after it."""
        if self._strays and self._is_stray(stamp):
            return self._strays.around(stamp)
        index = bisect_right(self._stamps, stamp)
        before = (self._stamps[index - 1], self._values[index - 1]) if index else None
        after = (self._stamps[index], self._values[index]) if index < len(self._stamps) else None
        return before, after
