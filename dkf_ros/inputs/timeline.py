"""The latest values of something that moves, by stamp."""

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

from dkf_ros.models.steps import SECOND

Value = TypeVar("Value")
Stamped = tuple[int, Value]

# A stamp this far before the latest is from a clock that has started again.
_CLOCK_JUMP = 10 * SECOND


class Timeline(Generic[Value]):
    def __init__(self, span: int, most: int) -> None:
        """It keeps `span` nanoseconds and one value before those, but never more than `most`."""
        self._span, self._most = span, most
        self._stamps: list[int] = []
        self._values: list[Value] = []

    def add(self, stamp: int, value: Value) -> None:
        stamps, values = self._stamps, self._values
        if stamps and stamp < stamps[-1] - _CLOCK_JUMP:
            self.clear()
        index = bisect_left(stamps, stamp)
        if index < len(stamps) and stamps[index] == stamp:
            values[index] = value
        else:
            stamps.insert(index, stamp)
            values.insert(index, value)
        old = max(bisect_right(stamps, stamps[-1] - self._span) - 1, len(stamps) - self._most)
        if old > 0:
            del stamps[:old], values[:old]

    def clear(self) -> None:
        del self._stamps[:], self._values[:]

    def around(self, stamp: int) -> tuple[Stamped[Value] | None, Stamped[Value] | None]:
        """The last at or before this time, and the first after it."""
        index = bisect_right(self._stamps, stamp)
        before = (self._stamps[index - 1], self._values[index - 1]) if index else None
        after = (self._stamps[index], self._values[index]) if index < len(self._stamps) else None
        return before, after
