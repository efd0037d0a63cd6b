"""Values over time, in memory that does not grow with the length of a run."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dkf_ros.models.linalg import Array

MOST_POINTS = 800

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """Every `stride`-th item of those `seen`. The stride doubles as needed."""

    def __init__(self, most: int) -> None:
        self._most, self.seen, self.stride = most, 0, 1
        self.kept: list[Item] = []

    def __bool__(self) -> bool:
        return bool(self.kept)

    def offer(self, item: Item) -> None:
        if self.seen % self.stride == 0:
            self.kept.append(item)
            if len(self.kept) > self._most:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.seen += 1


class Samples(Thinned[tuple[float, ...]]):
    def add(self, time: float, *values: float) -> None:
        self.offer((time, *values))

    def rows(self) -> Array:
        """(k, 1 + values), with the time first."""
        return np.array(self.kept)


class Curve(NamedTuple):
    times: Array
    values: Array
    span: int = 1  # Steps that each point stands for


class Means:
    """Means of `span` values at a time, so that no peak is left out. The span doubles as needed."""

    def __init__(self) -> None:
        self._sums, self._span, self._seen = np.zeros((MOST_POINTS, 3)), 1, 0

    def __bool__(self) -> bool:
        return self._seen > 0

    def add(self, time: float, value: float) -> None:
        if self._seen == MOST_POINTS * self._span:
            halved = self._sums[0::2] + self._sums[1::2]
            self._sums, self._span = np.concatenate([halved, np.zeros_like(halved)]), 2 * self._span
        self._sums[self._seen // self._span] += (time, value, 1)
        self._seen += 1

    def curve(self) -> Curve:
        times, values, counts = self._sums[self._sums[:, 2] > 0].T
        return Curve(times / counts, values / counts, self._span)

    def root(self) -> Curve:
        curve = self.curve()
        return curve._replace(values=np.sqrt(curve.values))
