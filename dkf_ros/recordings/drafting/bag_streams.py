"""A first pass over a bag: what each topic holds, in its own frames."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

from dkf_ros.errors import RefusedError
from dkf_ros.inputs import paths, standard
from dkf_ros.inputs.headers import nearest_header
from dkf_ros.inputs.paths import Scopes, field_names
from dkf_ros.inputs.tree import links_in
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.frames import TF_TYPES
from dkf_ros.recordings.drafting.bag_shapes import (
    NO_SENSOR,
    Shape,
    UndecidedError,
    has_covariance_field,
    shape_of,
)
from dkf_ros.scenario.messages import is_recorded_topic

# What a robot is told, or where it means to go.
_COMMANDS = re.compile(r"cmd|command|goal|setpoint|initialpose|clicked|plan\b|waypoint|particle")
WORLD_FRAMES = ("map", "world")
_CLOUD = 50  # So many elements in a message are a cloud or a path, not detections
MOST_IDS = 64  # On one topic
_MOST_KEPT = 5000  # Positions and lags of one stream


@dataclass
class Stream:
    """What one topic, or one id on it, holds in its own frames."""

    count: int = 0
    frames: Counter[str] = field(default_factory=Counter)
    positions: list[list[float]] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)  # Log time less stamp
    zero_stamps: int = 0
    has_covariance_field: bool = False


class BagStreams:
    """Leaves out the topics that can feed no sensor.

    Attributes:
        shapes: By topic.
        streams: By topic, and by the values of its shape's `ids`.
        parents: Of each frame that tf places.
        tf_lags: Seconds from a transform's stamp to its log time.
        datum: The first fix, if there is one.
    """

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.shapes: dict[str, Shape] = {}
        self.streams: dict[str, dict[tuple[str, ...], Stream]] = defaultdict(dict)
        self.parents: dict[str, str] = {}
        self.tf_lags: list[float] = []
        self.datum: dict[str, float] | None = None
        self._look()

    def _look(self) -> None:
        types = self._bag.topics
        topics = {
            topic
            for topic, kind in types.items()
            if is_recorded_topic(topic) and not NO_SENSOR.fullmatch(kind)
            if not _COMMANDS.search(topic.lower())
        }
        for topic, log_time, message in self._bag.messages(topics):
            if types[topic] in TF_TYPES:
                for child, stamp, link in links_in(message, log_time, topic, lambda _: None):
                    self.parents[child] = link.parent
                    if not topic.endswith("_static") and len(self.tf_lags) < _MOST_KEPT:
                        self.tf_lags.append((log_time - stamp) / SECOND)
                if topic.endswith("_static"):
                    continue
            with suppress(UndecidedError):
                if not self._take(topic, log_time, message):
                    topics.discard(topic)
                    self.streams.pop(topic, None)

    def _take(self, topic: str, log_time: int, message: Any) -> bool:
        """False if the topic is of no use."""
        shape = self.shapes.get(topic) or shape_of(message, self._bag.topics[topic])
        if shape is None:
            return False
        self.shapes[topic], streams = shape, self.streams[topic]
        with suppress(RefusedError):
            found = list(standard.readings_in(message, shape.each, by_marker=True))
            if len(found) > _CLOUD and self._bag.topics[topic] not in TF_TYPES:
                return False
            for scopes in found:
                key = tuple(paths.find_text(scopes, path) for path in shape.ids)
                if key in streams or len(streams) <= MOST_IDS:
                    self._count(streams.setdefault(key, Stream()), shape, scopes, log_time)
        return True

    def _count(self, stream: Stream, shape: Shape, scopes: Scopes, log_time: int) -> None:
        element, (stamp, frame) = scopes[0], nearest_header(scopes)
        is_fix = "latitude" in field_names(element) and shape.kind == "position"
        if not stream.count:
            stream.has_covariance_field = has_covariance_field(element)
        stream.count += 1
        stream.zero_stamps += stamp == 0
        if is_fix:
            self._note_fix(element)
        elif len(stream.frames) < MOST_IDS:
            stream.frames[frame] += 1
        if stream.count > _MOST_KEPT:
            return
        if stamp:
            stream.lags.append((log_time - stamp) / SECOND)
        if not is_fix:
            with suppress(RefusedError, TypeError, ValueError):
                holder = element.bbox if "bbox" in field_names(element) else element
                stream.positions.append(standard.find_vector(holder, "position").values.tolist())

    def _note_fix(self, fix: Any) -> None:
        has_fix = getattr(getattr(fix, "status", 0), "status", 0) >= 0
        is_place = 0 < abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180
        if self.datum is None and has_fix and is_place:
            altitude = getattr(fix, "altitude", 0)
            self.datum = {
                "latitude": round(fix.latitude, 7),
                "longitude": round(fix.longitude, 7),
                "altitude": round(altitude, 1) if isfinite(altitude) else 0,
            }

    def root(self, frame: str) -> str:
        """The world's frame if tf leads there, or else the top of the frame's tree."""
        passed = {frame}
        while frame not in WORLD_FRAMES and self.parents.get(frame, frame) not in passed:
            passed.add(frame := self.parents[frame])
        return frame
