"""What the page draws at one moment, as plain JSON values."""

from collections import defaultdict
from math import ceil
from typing import Any

from dkf_ros.watch.fleet import Fleet
from dkf_ros.watch.history import PATIENCE, TRUTH, FleetHistory, Mark, Marks
from dkf_ros.watch.overview import natural_order, overview
from dkf_ros.watch.series import RecentSeries

SHOWN_SECONDS = 20.0  # Of trails and of innovations
_TRAIL_POINTS = 100
_STAMPS_SEARCHED = 8


def chosen_node(history: FleetHistory, wanted: str, time: float) -> str:
    """The wanted node, or else the first that is running, by preference one with a sensor."""
    fleet = history.fleet(time)
    known = {*fleet.last_reports, *fleet.absent, *history.targets, *history.robots} - {TRUTH}
    if wanted in known:
        return wanted

    def rank(node: str) -> tuple[bool, bool, object]:
        report = fleet.reports.get(node)
        return report is None, not (report and report.sensors), natural_order(node)

    return min(known, key=rank, default="")


def panels(history: FleetHistory, node: str, time: float) -> dict[str, Any]:
    """What changes once a second: the overview, the sensors, and this node's innovations."""
    fleet = history.fleet(time)
    innovations: dict[str, list[tuple[float, float]]] = defaultdict(list)
    if node in history.reports:
        for report in history.reports[node].between(time - SHOWN_SECONDS, time):
            for label, points in report.innovations.items():
                innovations[label] += points
    reports = fleet.last_reports.values()
    return overview(fleet, history.namespace) | {
        "has_status": bool(history.reports),
        "innovations": list(innovations.items()),
        "landmarks": list({k: v for each in reports for k, v in each.landmarks.items()}.items()),
        "poses": [[report.node, report.pose] for report in reports if report.pose],
        "views": [
            {
                "sensor": label,
                "node": report.node,
                "place": view.place.tolist(),
                "outline": view.outline.round(3).tolist(),
                "rides": view.rides,
            }
            for report in reports
            for label, view in report.sensors.items()
            if label.startswith(f"{report.node}/")
        ],
    }


def scene(history: FleetHistory, node: str, time: float) -> dict[str, Any]:
    """The map as this node has it, with the others' estimates and the truth at the same stamp."""
    own = _latest(history.targets.get(node), time) or _latest(history.robots.get(node), time)
    stamp = own.stamp if own else None

    def marks(series: RecentSeries[Marks] | None) -> list[Mark]:
        found = _latest(series, time, stamp)
        return found.marks if found else []

    def drawn(series: RecentSeries[Marks] | None) -> list[dict[str, Any]]:
        trails = _trails(series.between(time - SHOWN_SECONDS, time) if series else [], stamp)
        return [mark._asdict() | {"trail": trails[mark.name]} for mark in marks(series)]

    true_robots = drawn(history.robots.get(TRUTH))
    return {
        "node": node,
        "targets": drawn(history.targets.get(node)),
        "robots": drawn(history.robots.get(node)),
        "truth": drawn(history.targets.get(TRUTH)),
        "true_robots": true_robots or [m for s in history.true_poses.values() for m in drawn(s)],
        "others": [
            [mark.x, mark.y]
            for group in (history.targets, history.robots)
            for other, series in group.items()
            if other not in (node, TRUTH)
            for mark in marks(series)
        ],
        "links": _links(history, history.fleet(time), time),
    }


def _latest(
    series: RecentSeries[Marks] | None, time: float, stamp: int | None = None
) -> Marks | None:
    """The one with this stamp if that is recent. The truth is sent before the estimates."""
    if series is None or series.has_stopped(time, PATIENCE):
        return None
    recent = series.last(_STAMPS_SEARCHED, time)
    return next((each for each in recent if each.stamp == stamp), recent[-1])


def _trails(past: list[Marks], until: int | None) -> dict[str, list[tuple[float, float]]]:
    trails = defaultdict(list)
    for stamp, marks in past[:: ceil(len(past) / _TRAIL_POINTS) or 1]:
        for mark in marks if until is None or stamp <= until else ():
            trails[mark.name].append((round(mark.x, 3), round(mark.y, 3)))
    return trails


def _links(history: FleetHistory, fleet: Fleet, time: float) -> list[tuple[str, str]]:
    """A node whose links come and go says at every step whom it heard."""
    told = {
        node: series.last(1, time)[0]
        for node, series in history.neighbours.items()
        if not series.has_stopped(time, PATIENCE)
    }
    steady = [(sender, node) for sender, node in fleet.links if node not in told]
    return steady + [(sender, node) for node, senders in told.items() for sender in senders]
