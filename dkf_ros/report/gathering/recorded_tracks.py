"""A bag's tracks, in order of time."""

import json
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.topics import has_topic
from dkf_ros.recordings.spool import Spool
from dkf_ros.report.gathering.sources import Sources


class RecordedTracks:
    """What `RecordedStates` is for one target, but for the truth itself."""

    has_covariances = True

    def __init__(self, bag: Bag, sources: Sources) -> None:
        self._size, self._spool = sources.scenario.model.size, Spool()
        self.starts: list[int] = []
        self.frames: dict[int, str] = {}
        self.truth_span: tuple[int, int] | None = None
        self._spool.extend(self._read(bag, sources))
        self.starts.sort()

    def close(self) -> None:
        self._spool.close()

    def _read(self, bag: Bag, sources: Sources) -> Iterator[tuple[int, bytes]]:
        topics = {*sources.nodes, sources.truth_topic or ""}
        start_topic = layout.absolute(layout.START.name, sources.namespace)
        if has_topic(bag, layout.START, sources.namespace):
            topics.add(start_topic)
        for topic, _, message in bag.messages(topics):
            if topic == start_topic:
                self.starts.append(stamp_ns(message.stamp))
                continue
            stamp = stamp_ns(message.header.stamp)
            if topic == sources.truth_topic:
                first, last = self.truth_span or (stamp, stamp)
                self.truth_span = min(first, stamp), max(last, stamp)
            elif tracks := tracks_in(message, self._size):
                node = sources.nodes[topic]
                self.frames.setdefault(node, message.header.frame_id)
                head = json.dumps([node, message.late_rounds, tracks.names]).encode()
                yield stamp, head + b"\n" + tracks.means.tobytes() + tracks.covariances.tobytes()

    def steps(self) -> Iterator[tuple[int, dict[int, tuple[Tracks, int]]]]:
        size = self._size
        for stamp, items in groupby(self._spool, key=itemgetter(0)):
            estimates = {}
            for _, data in items:
                head, _, numbers = data.partition(b"\n")
                node, late, names = json.loads(head)
                means, rest = np.split(np.frombuffer(numbers), [len(names) * size])
                tracks = Tracks(tuple(names), means.reshape(-1, size), rest.reshape(-1, size, size))
                estimates[node] = tracks, late
            yield stamp, estimates
