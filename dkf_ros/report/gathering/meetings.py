"""What a bag tells of a team: where its robots went, who heard whom, and who saw the target."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import atan2

import numpy as np

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import is_unknown
from dkf_ros.protocol.messages import Estimate
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.topics import has_topic
from dkf_ros.recordings.links import heard_in_bag
from dkf_ros.report.gathering.series import MOST_POINTS, Samples
from dkf_ros.report.gathering.sources import Sources

Span = tuple[int, int]  # From one stamp to another
_MOST_TRACK_POINTS = 2000


class Meetings:
    """Nodes go by their namespaces.

    Attributes:
        tracks: For each robot, rows of a stamp, x, y and heading.
        heard: For each sender and receiver, when messages came. None where the links are fixed.
        sightings: For each node, when its sensors read the target.
        deviations: For each node, rows of a stamp and the standard deviation of its position.
    """

    def __init__(self, bag: Bag, sources: Sources, inputs: Iterable[object]) -> None:
        scenario = self.scenario = sources.scenario
        self.tracks: dict[str, Samples] = defaultdict(lambda: Samples(_MOST_TRACK_POINTS))
        self.heard: dict[tuple[str, str], list[Span]] | None = None
        self.sightings: dict[str, list[Span]] = defaultdict(list)
        self.deviations: dict[str, Samples] = defaultdict(lambda: Samples(MOST_POINTS))
        if (contacts := heard_in_bag(bag, sources.namespace, scenario)) is not None:
            self.heard = defaultdict(list)
            for start, end, sender, receiver in sorted(contacts):
                self.heard[sender, receiver].append((start, end))
        self._read_true_poses(bag, sources.namespace)
        if self.heard is not None or self.tracks:
            self._read_inputs(inputs)

    def _read_true_poses(self, bag: Bag, namespace: str) -> None:
        robots = {
            layout.absolute(layout.true_pose(name).name, namespace): name
            for name in self.scenario.robots
            if has_topic(bag, layout.true_pose(name), namespace)
        }
        for topic, _, message in bag.messages(robots) if robots else ():
            place, turn = message.pose.position, message.pose.orientation
            stamp, heading = stamp_ns(message.header.stamp), 2 * atan2(turn.z, turn.w)
            self.tracks[robots[topic]].add(stamp, place.x, place.y, heading)

    def _read_inputs(self, inputs: Iterable[object]) -> None:
        scenario, simulated = self.scenario, set(self.tracks)
        pause = max(SECOND, 2 * scenario.period_ns)  # Readings closer than this are one sighting.
        for item in inputs:
            if not isinstance(item, Reading):
                continue
            name = scenario.namespaces[scenario.sensors[item.sensor].node]
            spans, start = self.sightings[name], item.stamp
            if spans and start - spans[-1][1] < pause:
                start = spans.pop()[0]
            spans.append((start, item.stamp + scenario.period_ns))
            if item.pose is not None and name not in simulated:
                self.tracks[name].add(item.stamp, *item.pose.position[:2], item.pose.heading)

    def add_step(self, stamp: int, estimates: Mapping[int, Estimate]) -> None:
        if self.heard is None or self.scenario.targets:
            return
        model = self.scenario.model
        places = list(model.positions or range(model.size))
        for node, estimate in estimates.items():
            (covariance,) = estimate.tracks.covariances
            variance = np.abs(covariance[places, places]).sum()
            if is_unknown(covariance)[places].any():
                variance = np.nan
            self.deviations[self.scenario.namespaces[node]].add(stamp, variance**0.5)
