"""One network at one moment, by its nodes' latest reports."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.protocol.neighbour import SILENT_STEPS
from dkf_ros.watch.clocks import clock_leads, clocks_that_differ
from dkf_ros.watch.reports import Report, ReportedPlace


class Apart(NamedTuple):
    """How far a node's estimate is from the median of all, for the track where that is most."""

    metres: float
    deviations: float


class Fleet:
    """Attributes:
    reports: The latest of each node that still reports.
    last_reports: The latest of each node that ever has.
    """

    def __init__(self, recent: Mapping[str, Sequence[Report]], stopped: Collection[str]) -> None:
        """`recent` has each node's last few reports, the latest last."""
        self._recent = {node: each for node, each in recent.items() if node not in stopped}
        self.last_reports = {node: each[-1] for node, each in recent.items()}
        self.reports = {node: each[-1] for node, each in self._recent.items()}
        self._statuses = {node: report.status for node, report in self.reports.items()}

    @cached_property
    def absent(self) -> list[str]:
        """The nodes that have stopped reporting, or are known only as someone's neighbour."""
        named = {
            neighbour.name
            for report in self.reports.values()
            for neighbour in report.status.neighbours
            if report.network_size  # On an open graph a neighbour may simply have left.
        }
        return sorted((named | self.last_reports.keys()) - self.reports.keys())

    @property
    def unnamed_count(self) -> int:
        """Of the nodes that the scenario has, and that nobody who reports has for a neighbour."""
        size = max((report.network_size for report in self.reports.values()), default=0)
        return max(size - len(self.reports) - len(self.absent), 0)

    @cached_property
    def links(self) -> list[tuple[str, str]]:
        """Who is being heard, and by whom."""
        return [
            (neighbour.name, node)
            for node, report in self.reports.items()
            for neighbour in report.status.neighbours
            if neighbour.values.get("age_s", 0) <= SILENT_STEPS * report.period
        ]

    @cached_property
    def clock_leads(self) -> dict[str, float]:
        return clock_leads(self._statuses)

    @cached_property
    def wrong_clocks(self) -> dict[str, float]:
        return clocks_that_differ(self._statuses, self.clock_leads)

    @cached_property
    def suspects(self) -> list[str]:
        return sorted({label for each in self._statuses.values() for label in each.suspects})

    @cached_property
    def apart(self) -> dict[str, Apart]:
        """At the latest step of which most nodes have told."""
        by_step = {node: {r.step: r for r in each} for node, each in self._recent.items()}
        counts = Counter(step for each in by_step.values() for step in each)
        step = max(counts, key=lambda step: (counts[step], step), default=0)
        tracks: dict[object, dict[str, ReportedPlace]] = defaultdict(dict)
        for node, reports in by_step.items():
            for name, place in reports[step].places.items() if step in reports else ():
                tracks[name, len(place.position)][node] = place
        found: dict[str, Apart] = {}
        for places in (each for each in tracks.values() if len(each) > 1):
            middle = np.median([place.position for place in places.values()], axis=0)
            usual = float(np.median([place.variance for place in places.values()]))
            for node, place in places.items():
                metres = float(np.linalg.norm(place.position - middle))
                apart = Apart(metres, metres / ((place.variance + usual) ** 0.5 or np.inf))
                found[node] = Apart(*map(max, apart, found.get(node, apart)))
        return found
