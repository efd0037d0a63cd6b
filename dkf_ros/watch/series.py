"""What one topic has said over time, in bounded memory."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from math import inf
from typing import Generic, TypeVar

Value = TypeVar("Value")

_MOST = 8000


class RecentSeries(Generic[Value]):
    """Times are seconds. A long one is thinned, so that a bag of any length can be played."""

    def __init__(self, span: float = inf) -> None:
        """It keeps the last `span` seconds."""
        self._span, self._least_gap = span, 0.0
        self._times: list[float] = []
        self._values: list[Value] = []

    def wants(self, time: float) -> bool:
        return not self._times or not 0 <= time - self._times[-1] < self._least_gap

    def add(self, time: float, value: Value) -> None:
        if not self.wants(time):
            return
        times, values = self._times, self._values
        index = bisect_right(times, time)
        times.insert(index, time)
        values.insert(index, value)
        if old := bisect_left(times, times[-1] - self._span):
            del times[:old], values[:old]
        if len(times) > _MOST:
            del times[1::2], values[1::2]
            self._least_gap = 0.9 * (times[-1] - times[0]) / len(times)

    def last(self, count: int, until: float) -> list[Value]:
        end = bisect_right(self._times, until)
        return self._values[max(end - count, 0) : end]

    def between(self, start: float, end: float) -> list[Value]:
        return self._values[bisect_left(self._times, start) : bisect_right(self._times, end)]

    def has_stopped(self, time: float, patience: float) -> bool:
        """Whether it is silent by then for `patience` seconds, and for three of its gaps."""
        end = bisect_right(self._times, time)
        recent = self._times[max(end - 4, 0) : end]
        gaps = [later - earlier for earlier, later in pairwise(recent)]
        return not recent or time - recent[-1] > max(patience, 3 * min(gaps, default=0))
