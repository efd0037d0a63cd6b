"""A bag's estimates and truth, in order of time."""

import json
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, Generic, TypeVar

import numpy as np

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.topics import has_topic
from dkf_ros.recordings.spool import Spool
from dkf_ros.recordings.truth import Sample, spool_samples, spooled_samples
from dkf_ros.report.gathering.sources import Sources
from dkf_ros.report.gathering.states import state_of

_HEAD = struct.Struct("=qq")  # Node, and late rounds

Kind = TypeVar("Kind", Belief, Tracks)


class Recorded(ABC, Generic[Kind]):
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
        self._estimates = Spool()
        self.starts: list[int] = []
        self.frames: dict[int, str] = {}
        self.has_covariances = True
        self.truth_span: tuple[int, int] | None = None
        self._estimates.extend(self._read(bag))
        self.starts.sort()

    def close(self) -> None:
        self._estimates.close()

    def steps(self) -> Iterator[tuple[int, dict[int, tuple[Kind, int]]]]:
        """Each stamp that has estimates, with an estimate and a count of late rounds by node."""
        for stamp, items in groupby(self._estimates, key=itemgetter(0)):
            estimates = {}
            for _, data in items:
                node, late = _HEAD.unpack_from(data)
                estimates[node] = self._unpack(data[_HEAD.size :]), late
            yield stamp, estimates

    def _read(self, bag: Bag) -> Iterator[tuple[int, bytes]]:
        sources, topics = self._sources, {*self._sources.nodes, self._sources.truth_topic or ""}
        start_topic = layout.absolute(layout.START.name, sources.namespace)
        if has_topic(bag, layout.START, sources.namespace):
            topics.add(start_topic)
        for topic, log_time, message in bag.messages(topics):
            if topic == start_topic:
                self.starts.append(stamp_ns(message.stamp))
                continue
            stamp = stamp_ns(message.header.stamp)
            if not stamp and sources.foreign:
                stamp = log_time
            if topic == sources.truth_topic:
                if self._take_truth(stamp, message):
                    first, last = self.truth_span or (stamp, stamp)
                    self.truth_span = min(first, stamp), max(last, stamp)
            elif (data := self._pack(message)) is not None:
                node = sources.nodes[topic]
                self.frames.setdefault(node, message.header.frame_id)
                yield stamp, _HEAD.pack(node, getattr(message, "late_rounds", 0)) + data

    @abstractmethod
    def _take_truth(self, stamp: int, message: Any) -> bool:
        """Whether it counts towards `truth_span`."""

    @abstractmethod
    def _pack(self, message: Any) -> bytes | None:
        """None if the estimate does not fit the scenario's model."""

    @abstractmethod
    def _unpack(self, data: bytes) -> Kind: ...


class RecordedStates(Recorded[Belief]):
    """Of one target."""

    def __init__(self, bag: Bag, sources: Sources) -> None:
        self._truth = Spool()
        super().__init__(bag, sources)

    def close(self) -> None:
        super().close()
        self._truth.close()

    def truth(self) -> Iterator[Sample]:
        return spooled_samples(self._truth)

    def _take_truth(self, stamp: int, message: Any) -> bool:
        state, _ = state_of(message, self._sources.scenario.model)
        if len(state) != self._size:
            return False
        spool_samples(self._truth, [(stamp, state)])
        return bool(np.isfinite(state).all())

    def _pack(self, message: Any) -> bytes | None:
        state, covariance = state_of(message, self._sources.scenario.model)
        if len(state) != self._size:
            return None
        if covariance is None:
            self.has_covariances, covariance = False, np.eye(self._size)
        return state.tobytes() + covariance.tobytes()

    def _unpack(self, data: bytes) -> Belief:
        numbers, size = np.frombuffer(data), self._size
        return Belief(numbers[:size, None], numbers[size:].reshape(size, size))


class RecordedTracks(Recorded[Tracks]):
    """Of several targets. Their truth is read by `recordings.true_tracks`."""

    def _take_truth(self, stamp: int, message: Any) -> bool:
        return True

    def _pack(self, message: Any) -> bytes | None:
        if (tracks := tracks_in(message, self._size)) is None:
            return None
        names = json.dumps(tracks.names).encode()
        return names + b"\n" + tracks.means.tobytes() + tracks.covariances.tobytes()

    def _unpack(self, data: bytes) -> Tracks:
        text, _, numbers = data.partition(b"\n")
        names, size = tuple(json.loads(text)), self._size
        means, covariances = np.split(np.frombuffer(numbers), [len(names) * size])
        return Tracks(names, means.reshape(-1, size), covariances.reshape(-1, size, size))
