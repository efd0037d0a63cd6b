"""What has been heard of one network, live or in a bag, by the time at which it came."""

from collections import defaultdict
from collections.abc import Sequence
from math import atan2, inf, isfinite
from typing import Any, NamedTuple

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.gaussian import UNKNOWN_VARIANCE
from dkf_ros.models.tracks import SINGLE_TARGET
from dkf_ros.recordings import layout
from dkf_ros.watch.fleet import Fleet
from dkf_ros.watch.reports import Report, report_in
from dkf_ros.watch.series import RecentSeries

TRUTH = "target"  # The namespace of the truth's topics
PATIENCE = 3.0  # Seconds without a message, after which a node has stopped
_COMPARED_REPORTS = 3
# The topics under a node's namespace that a map shows.
DRAWN_TOPICS = {
    "estimate": layout.ESTIMATE_MESSAGE,
    "truth": layout.ESTIMATE_MESSAGE,
    "tracks": layout.TRACKS_MESSAGE,
    "robots": layout.TRACKS_MESSAGE,
    "true_pose": layout.true_pose("").message,
    "neighbours": layout.neighbours("").message,
}


class Mark(NamedTuple):
    """A target or a robot on the map."""

    name: str
    x: float
    y: float
    heading: float | None = None
    spread: tuple[float, float, float] | None = None  # The covariance's xx, xy and yy


class Marks(NamedTuple):
    stamp: int
    marks: list[Mark]


class FleetHistory:
    """Attributes:
    described: For a bag with no status, what its scenario says of each node.
    targets, robots: By the node that estimates them, or TRUTH.
    true_poses, neighbours: By node.
    """

    def __init__(self, namespace: str, span: float = inf) -> None:
        """It keeps the last `span` seconds."""
        self.namespace = namespace
        self.described: dict[str, Report] = {}
        self.state_names: Sequence[str] = ()
        self.reports: dict[str, RecentSeries[Report]] = defaultdict(lambda: RecentSeries(span))
        self.targets: dict[str, RecentSeries[Marks]] = defaultdict(lambda: RecentSeries(span))
        self.robots: dict[str, RecentSeries[Marks]] = defaultdict(lambda: RecentSeries(span))
        self.true_poses: dict[str, RecentSeries[Marks]] = defaultdict(lambda: RecentSeries(span))
        self.neighbours: dict[str, RecentSeries[list[str]]] = defaultdict(
            lambda: RecentSeries(span)
        )

    def hear_status(self, message: Any, time: float) -> None:
        if report := report_in(message):
            self.state_names = report.state_names
            self.reports[report.node].add(time, report)

    def hear(self, node: str, topic: str, message: Any, time: float) -> None:
        """A message on one of DRAWN_TOPICS."""
        if topic == "neighbours":
            self.neighbours[node].add(time, list(message.names))
            return
        series = {"robots": self.robots, "true_pose": self.true_poses}.get(topic, self.targets)
        if series[node].wants(time):
            marks = [mark for mark in self._marks(node, topic, message) if mark]
            series[node].add(time, Marks(stamp_ns(message.header.stamp), marks))

    def fleet(self, time: float) -> Fleet:
        if not self.reports:
            return Fleet({node: [report] for node, report in self.described.items()}, ())
        recent = {node: each.last(_COMPARED_REPORTS, time) for node, each in self.reports.items()}
        stopped = [node for node, each in self.reports.items() if each.has_stopped(time, PATIENCE)]
        if self.described and not all(recent.values()):
            # A bag begins before the last of its nodes has first reported.
            stopped = [node for node in stopped if recent[node]]
            recent = {node: recent.get(node) or [each] for node, each in self.described.items()}
        return Fleet({node: each for node, each in recent.items() if each}, stopped)

    def _marks(self, node: str, topic: str, message: Any) -> list[Mark | None]:
        if topic == "true_pose":
            place, turn = message.pose.position, message.pose.orientation
            return [_mark(node, [place.x, place.y, 2 * atan2(turn.z, turn.w)], (), (0, 1), 2)]
        if topic == "robots":
            return [_mark(t.name, t.state, t.covariance, (0, 1), 2) for t in message.tracks]
        names = self.state_names
        axes = [names.index(axis) for axis in "xy" if axis in names] or [0, 1]
        if topic == "tracks":
            return [_mark(t.name, t.state, t.covariance, axes) for t in message.tracks]
        return [_mark(SINGLE_TARGET, message.state, message.covariance, axes)]


def _mark(
    name: str,
    state: Sequence[float],
    covariance: Sequence[float],
    axes: Sequence[int],
    heading_axis: int | None = None,
) -> Mark | None:
    """None unless its place is known. With one axis, y is zero."""
    size = len(state)
    axes = [axis for axis in axes if axis < size]
    if not axes or not all(isfinite(state[axis]) for axis in axes):
        return None
    x, y = (*(float(state[axis]) for axis in axes), 0.0)[:2]
    heading = None
    if heading_axis is not None and heading_axis < size and isfinite(state[heading_axis]):
        heading = float(state[heading_axis])
    if len(covariance) != size * size:
        return Mark(name, x, y, heading)
    first, last = axes[0], axes[-1]
    xx, xy, yy = (
        float(covariance[a * size + b]) for a, b in [(first,) * 2, (first, last), (last,) * 2]
    )
    if not abs(xx) + abs(xy) + abs(yy) < UNKNOWN_VARIANCE / 100:
        return None
    return Mark(name, x, y, heading, (xx, xy, yy) if first != last else (xx, 0.0, 0.0))
