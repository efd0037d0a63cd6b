"""A bag's estimates and truth, in order of time."""

import struct
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.topics import has_topic
from dkf_ros.recordings.spool import Spool
from dkf_ros.recordings.truth import Sample, spool_samples, spooled_samples
from dkf_ros.report.gathering.sources import Sources
from dkf_ros.report.gathering.states import state_of

_HEAD = struct.Struct("=qq")  # Node, and late rounds


class RecordedStates:
    """Reads the bag once, into temporary files that `close` removes.

    Attributes:
        starts: The stamps on `target/start`, in order.
        frames: The frame of each node that has an estimate.
        has_covariances: Whether every estimate came with one.
        truth_span: The first and the last stamp of the truth, if it holds whole states, as a
            simulator's does.
    """

    def __init__(self, bag: Bag, sources: Sources) -> None:
        self._sources, self._size = sources, sources.scenario.model.size
        self._estimates, self._truth = Spool(), Spool()
        self.starts: list[int] = []
        self.frames: dict[int, str] = {}
        self.has_covariances = True
        self.truth_span: tuple[int, int] | None = None
        self._estimates.extend(self._read(bag))
        self.starts.sort()

    def close(self) -> None:
        self._estimates.close()
        self._truth.close()

    def _read(self, bag: Bag) -> Iterator[tuple[int, bytes]]:
        sources, topics = self._sources, {*self._sources.nodes, self._sources.truth_topic or ""}
        start_topic = layout.absolute(layout.START.name, sources.namespace)
        if has_topic(bag, layout.START, sources.namespace):
            topics.add(start_topic)
        for topic, log_time, message in bag.messages(topics):
            if topic == start_topic:
                self.starts.append(stamp_ns(message.stamp))
                continue
            stamp = stamp_ns(message.header.stamp) or log_time * sources.foreign
            state, covariance = state_of(message, sources.scenario.model)
            if len(state) != self._size:
                continue
            if topic == sources.truth_topic:
                self._add_truth(stamp, state)
                continue
            node = sources.nodes[topic]
            self.frames.setdefault(node, message.header.frame_id)
            if covariance is None:
                self.has_covariances, covariance = False, np.eye(self._size)
            head = _HEAD.pack(node, getattr(message, "late_rounds", 0))
            yield stamp, head + state.tobytes() + covariance.tobytes()

    def _add_truth(self, stamp: int, state: Array) -> None:
        spool_samples(self._truth, [(stamp, state)])
        if np.isfinite(state).all():
            first, last = self.truth_span or (stamp, stamp)
            self.truth_span = min(first, stamp), max(last, stamp)

    def truth(self) -> Iterator[Sample]:
        return spooled_samples(self._truth)

    def steps(self) -> Iterator[tuple[int, dict[int, tuple[Belief, int]]]]:
        """Each stamp that has estimates, with a belief and a count of late rounds by node."""
        size = self._size
        for stamp, items in groupby(self._estimates, key=itemgetter(0)):
            estimates = {}
            for _, data in items:
                node, late = _HEAD.unpack_from(data)
                numbers = np.frombuffer(data, offset=_HEAD.size)
                belief = Belief(numbers[:size, None], numbers[size:].reshape(size, size))
                estimates[node] = belief, late
            yield stamp, estimates
