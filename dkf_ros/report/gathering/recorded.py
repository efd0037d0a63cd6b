"""A bag's estimates, in order of time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Tracks
from dkf_ros.protocol.messages import Estimate
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.states import robots_in, targets_in
from dkf_ros.recordings.bags.topics import has_topic
from dkf_ros.recordings.spool import Spool
from dkf_ros.report.gathering.sources import Sources


class _Packed(NamedTuple):
    """One message's tracks. Pickling a small array costs more than all the rest."""

    node: int
    are_robots: bool
    late_rounds: int
    names: tuple[str, ...]
    size: int
    means: bytes
    covariances: bytes

    def tracks(self) -> Tracks:
        means = np.frombuffer(self.means).reshape(-1, self.size)
        covariances = np.frombuffer(self.covariances).reshape(-1, self.size, self.size)
        return Tracks(self.names, means, covariances)


class RecordedEstimates:
    """Reads the bag once, into a temporary file that `close` removes.

    Attributes:
        starts: The stamps on `target/start`, in order.
        frames: The frame of each node that has an estimate.
        has_covariances: Whether every estimate came with one.
    """

    def __init__(self, bag: Bag, sources: Sources) -> None:
        self._sources, self._spool = sources, Spool()
        self.starts: list[int] = []
        self.frames: dict[int, str] = {}
        self.has_covariances = True
        self._spool.extend(self._read(bag))
        self.starts.sort()

    def close(self) -> None:
        self._spool.close()

    def steps(self) -> Iterator[tuple[int, dict[int, Estimate]]]:
        """Each stamp that has estimates, with those by node."""
        for stamp, entries in groupby(self._spool, key=itemgetter(0)):
            messages = [packed for _, packed in entries]
            robots = {each.node: each.tracks() for each in messages if each.are_robots}
            step, estimates = step_of(stamp, self._sources.scenario.period_ns), {}
            for each in messages:
                if not each.are_robots:
                    tracks = replace(each.tracks(), robots=robots.get(each.node))
                    estimates[each.node] = Estimate(step, tracks, each.late_rounds)
            if estimates:
                yield stamp, estimates

    def _read(self, bag: Bag) -> Iterator[tuple[int, _Packed]]:
        sources, namespace = self._sources, self._sources.namespace
        robots = {
            layout.absolute(layout.robots(name).name, namespace): node
            for node, name in enumerate(sources.scenario.namespaces)
            if sources.scenario.team and has_topic(bag, layout.robots(name), namespace)
        }
        topics = {*sources.nodes, *robots}
        if has_topic(bag, layout.START, namespace):
            topics.add(layout.absolute(layout.START.name, namespace))
        for topic, log_time, message in bag.messages(topics):
            if topic in robots:
                node, tracks = robots[topic], robots_in(message)
            elif topic in sources.nodes:
                node, tracks = sources.nodes[topic], targets_in(message, sources.scenario.model)
            else:
                self.starts.append(stamp_ns(message.stamp))
                continue
            if tracks is not None:
                stamp = stamp_ns(message.header.stamp) or (log_time if sources.foreign else 0)
                yield stamp, self._pack(node, topic in robots, message, tracks)

    def _pack(self, node: int, are_robots: bool, message: Any, tracks: Tracks) -> _Packed:
        (count, size), covariances = tracks.means.shape, tracks.covariances
        if count and not covariances.size:
            self.has_covariances, covariances = False, np.tile(np.eye(size), (count, 1, 1))
        if not are_robots:
            self.frames.setdefault(node, message.header.frame_id)
        late, numbers = getattr(message, "late_rounds", 0), (tracks.means, covariances)
        return _Packed(node, are_robots, late, tracks.names, size, *(x.tobytes() for x in numbers))
