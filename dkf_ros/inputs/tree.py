"""What one tf topic and its static twin have said: for each frame, its parent and its place."""

from collections.abc import Callable, Iterator, Sequence
from math import hypot
from typing import Any, NamedTuple

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.rigid import Motion
from dkf_ros.inputs.timeline import Timeline
from dkf_ros.models.steps import SECOND
from dkf_ros.scenario import limits
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.wording import shown

KEPT = 10 * SECOND  # As in tf2. Two transforms further apart than this are not joined either.
_MOST_FRAMES, _MOST_SAMPLES = 2000, 50_000
_UNIT_TOLERANCE = 0.01  # Of a quaternion's squared length, as in tf2
# By REP 105 each robot has its own frames of these names, whereas a map may be shared.
_ROBOTS_OWN = ("odom", "base_footprint", "base_link")


class Link(NamedTuple):
    parent: str
    motion: Motion


class StampedLink(NamedTuple):
    child: str
    stamp: int
    link: Link


def links_in(
    message: Any, arrival: int, topic: str, warn: Callable[[str], None]
) -> Iterator[StampedLink]:
    """The transforms of a TFMessage, but for those that tf2 would turn down."""
    for entry in message.transforms:
        parent, child = frame_name(entry.header.frame_id), frame_name(entry.child_frame_id)
        shift, turn = entry.transform.translation, entry.transform.rotation
        length = hypot(turn.x, turn.y, turn.z, turn.w)
        if not parent or not child or parent == child:
            problem = "does not name two frames"
        elif not hypot(shift.x, shift.y, shift.z) < limits.MAGNITUDE:
            problem = "has a translation that is not finite"
        elif not abs(length * length - 1) < _UNIT_TOLERANCE:
            problem = "has a quaternion that is NaN or not of length 1"
        else:
            rotation = turn.x / length, turn.y / length, turn.z / length, turn.w / length
            link = Link(parent, Motion((shift.x, shift.y, shift.z), rotation))
            yield StampedLink(child, stamp_ns(entry.header.stamp) or arrival, link)
            continue
        frames = f"from {shown(parent)} to {shown(child)}"
        warn(f"{topic}: a transform {frames} {problem}, and is left out")


class TransformTree:
    """Its size is bounded whatever it is given."""

    def __init__(self, topic: str, warn: Callable[[str], None], span: int = KEPT) -> None:
        """`warn` gets the same text again and again."""
        self.topic, self._warn, self._span = topic, warn, span
        self.static: dict[str, Link] = {}
        self.moving: dict[str, Timeline[Link]] = {}  # The longest silent first
        self._former_parents: dict[str, str] = {}
        self._last_arrival = 0

    def hear(self, message: Any, arrival: int, *, static: bool) -> None:
        """A TFMessage as it arrives at a live node."""
        if arrival < self._last_arrival - SECOND:  # The clock went back, as when a bag loops.
            self.moving.clear()
        self._last_arrival = arrival
        for each in links_in(message, arrival, self.topic, self._warn):
            self.add(*each, static=static)

    def add(self, child: str, stamp: int, link: Link, *, static: bool = False) -> None:
        self._check_parent(child, stamp, link.parent)
        timeline = self.moving.pop(child, None)
        self.static.pop(child, None)
        if static:
            self.static[child] = link
        else:
            self.moving[child] = timeline = timeline or Timeline(self._span, _MOST_SAMPLES)
            timeline.add(stamp, link)
        for frames in (self.static, self.moving, self._former_parents):
            if len(frames) > _MOST_FRAMES:  # A detector may name a new frame for each detection.
                del frames[next(iter(frames))]

    def parent(self, child: str, stamp: int) -> str | None:
        """At this time, or as near to it as is known."""
        if child in self.static:
            return self.static[child].parent
        if child not in self.moving:
            return None
        before, after = self.moving[child].around(stamp)
        nearest = before or after
        return nearest[1].parent if nearest else None

    def places(self, child: str) -> bool:
        return child in self.static or child in self.moving

    def moving_children(self, parent: str) -> list[str]:
        links = ((child, each.latest) for child, each in self.moving.items())
        return [child for child, link in links if link.parent == parent]

    def _check_parent(self, child: str, stamp: int, parent: str) -> None:
        """A frame may move to a new parent. One that goes back and forth has two publishers."""
        if (known := self.parent(child, stamp)) in (None, parent):
            return
        assert known is not None
        if self._former_parents.get(child) == parent:
            first, second = sorted((known, parent))
            self._warn(
                f"{self.topic}: the frame {shown(child)} has two parents, {shown(first)} and "
                f"{shown(second)}, and readings follow whichever spoke last. Stop one publisher"
            )
        self._former_parents[child] = known


def tree_that_places(child: str, trees: Sequence[TransformTree]) -> TransformTree | None:
    """The first that gives this frame a parent, unless that is another robot's of the same name.

    A robot that has a tf topic of its own needs no names of its own. So where an earlier tree
    ends at this frame, a later one may speak of another: it does if it has the frames below too,
    or a localizer moves the frame there. A fixed transform alone may be meant for all robots.
    """
    for count, tree in enumerate(trees):
        if tree.places(child):
            below = [name for earlier in trees[:count] for name in earlier.moving_children(child)]
            is_localized = child in _ROBOTS_OWN and child in tree.moving
            is_namesake = below and (is_localized or any(map(tree.places, below)))
            return None if is_namesake else tree
    return None
