"""Links that come and go: whether two nodes can hear each other at a time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import dist
from typing import NamedTuple

from dkf_ros.models.route import Route

# Whether a message passes: from a sender to a receiver, by their names, at a time in nanoseconds.
LinkRule = Callable[[str, str, int], bool]

FOREVER = 2**62


class Contact(NamedTuple):
    """Two nodes hear each other from `start` until just before `end`, in nanoseconds."""

    start: int
    end: int
    a: str
    b: str


class Timetable:
    """A LinkRule: a pair is linked during its contacts, and a pair that has none never is."""

    def __init__(self, contacts: Iterable[Contact]) -> None:
        # For each pair, the times at which its link comes, goes, comes...
        self._changes: dict[frozenset[str], list[int]] = defaultdict(list)
        for start, end, a, b in sorted(contacts):
            changes = self._changes[frozenset((a, b))]
            if changes and start <= changes[-1]:
                changes[-1] = max(changes[-1], end)
            else:
                changes += [start, end]

    def __len__(self) -> int:
        """How many pairs are ever linked."""
        return len(self._changes)

    def __call__(self, sender: str, receiver: str, time: int) -> bool:
        return bisect_right(self._changes.get(frozenset((sender, receiver)), ()), time) % 2 == 1

    def has_contact(self, first: int, last: int) -> bool:
        """Whether any pair is linked at any time from `first` to `last`."""
        return any(
            start <= last and first < end
            for changes in self._changes.values()
            for start, end in zip(changes[::2], changes[1::2], strict=True)
        )


class Robot(NamedTuple):
    route: Route
    radio_range: float  # Metres; infinite for a radio that reaches everyone


class Radios:
    """A LinkRule: two robots are linked while each is within the range of both radios.

    A node that is no robot has no place, and is in range of all. Robots move once a period, so
    that all the rounds of a step have the same links.
    """

    def __init__(self, robots: Mapping[str, Robot], period: int) -> None:
        self._robots, self._period = robots, period
        self._step = 0
        self._places: dict[str, list[float]] = {}

    def __call__(self, sender: str, receiver: str, time: int) -> bool:
        robots = self._robots
        if sender not in robots or receiver not in robots:
            return True
        if (step := time // self._period) != self._step:
            self._step, self._places = step, {}
        distance = dist(self._place(sender), self._place(receiver))
        return distance <= min(robots[sender].radio_range, robots[receiver].radio_range)

    def _place(self, name: str) -> list[float]:
        if name not in self._places:
            pose = self._robots[name].route.pose_at(self._step * self._period / 1e9)
            self._places[name] = pose.position.tolist()
        return self._places[name]
