"""The candidates in a bag, with their values in the fixed frames that its tf leads to."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite
from statistics import median
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs import paths, standard
from dkf_ros.inputs.decode import Decoder
from dkf_ros.inputs.geometry import UNMEASURED_VARIANCE
from dkf_ros.inputs.headers import nearest_header
from dkf_ros.inputs.items import SECOND, Refusal
from dkf_ros.inputs.paths import Scopes, field_names
from dkf_ros.inputs.place import UNKNOWN_HEIGHT_VARIANCE
from dkf_ros.inputs.times import OTHER_CLOCK
from dkf_ros.inputs.tree import links_in
from dkf_ros.models.sensors import Pose
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.frames import TF_TYPES
from dkf_ros.recordings.bags.readings import bag_readings, clock_of
from dkf_ros.recordings.drafting.bag_shapes import (
    NO_SENSOR,
    Shape,
    UndecidedError,
    has_covariance_field,
    shape_of,
)
from dkf_ros.recordings.drafting.candidate import Candidate, is_moving
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, POSE_MESSAGES, is_recorded_topic
from dkf_ros.scenario.wording import short_type

# What a robot is told, or where it means to go.
_COMMANDS = re.compile(r"cmd|command|goal|setpoint|initialpose|clicked|plan\b|waypoint|particle")
_TAG_FRAMES = re.compile(r"tag|marker|aruco|fiducial|target|object|person")
_WORLD_FRAMES = ("map", "world")
_CLOUD = 50  # So many elements in a message are a cloud or a path, not detections
_MOST_IDS, _MOST_TARGETS, _MOST_KEPT = 64, 6, 5000
_WRONG_CLOCK = 2.0  # Seconds


@dataclass
class _Stream:
    """What one topic, or one id on it, holds in its own frames."""

    count: int = 0
    frames: Counter[str] = field(default_factory=Counter)
    positions: list[list[float]] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)  # Log time less stamp
    zero_stamps: int = 0
    has_covariance_field: bool = False


class BagSurvey:
    """Attributes:
    candidates: Those that have any values.
    datum: The first fix, if there is one.
    """

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._shapes: dict[str, Shape] = {}
        self._streams: dict[str, dict[tuple[str, ...], _Stream]] = defaultdict(dict)
        self._parents: dict[str, str] = {}
        self._tf_lags: list[float] = []
        self.datum: dict[str, float] | None = None
        self._look()
        found = [each for topic in sorted(self._streams) for each in self._candidates_on(topic)]
        if any(each.moves_in_own_frame and not each.is_last_resort for each, _ in found):
            found = [pair for pair in found if not pair[0].is_last_resort]
        self._mend_clocks(found)
        _pair_with_poses([candidate for candidate, _ in found])
        self._measure([candidate for candidate, _ in found])
        self.candidates = [candidate for candidate, _ in found if len(candidate.times)]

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
                    self._parents[child] = link.parent
                    if not topic.endswith("_static") and len(self._tf_lags) < _MOST_KEPT:
                        self._tf_lags.append((log_time - stamp) / SECOND)
                if topic.endswith("_static"):
                    continue
            with suppress(UndecidedError):
                if not self._take(topic, log_time, message):
                    topics.discard(topic)
                    self._streams.pop(topic, None)

    def _take(self, topic: str, log_time: int, message: Any) -> bool:
        """False if the topic is of no use."""
        shape = self._shapes.get(topic) or shape_of(message, self._bag.topics[topic])
        if shape is None:
            return False
        self._shapes[topic], streams = shape, self._streams[topic]
        with suppress(RefusedError):
            found = list(standard.readings_in(message, shape.each, by_marker=True))
            if len(found) > _CLOUD and self._bag.topics[topic] not in TF_TYPES:
                return False
            for scopes in found:
                key = tuple(paths.find_text(scopes, path) for path in shape.ids)
                if key in streams or len(streams) <= _MOST_IDS:
                    self._count(streams.setdefault(key, _Stream()), shape, scopes, log_time)
        return True

    def _count(self, stream: _Stream, shape: Shape, scopes: Scopes, log_time: int) -> None:
        element, (stamp, frame) = scopes[0], nearest_header(scopes)
        is_fix = "latitude" in field_names(element) and shape.kind == "position"
        if not stream.count:
            stream.has_covariance_field = has_covariance_field(element)
        stream.count += 1
        stream.zero_stamps += stamp == 0
        if is_fix:
            self._note_fix(element)
        elif len(stream.frames) < _MOST_IDS:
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

    def _root(self, frame: str) -> str:
        passed = {frame}
        while frame not in _WORLD_FRAMES and self._parents.get(frame, frame) not in passed:
            passed.add(frame := self._parents[frame])
        return frame

    def _candidates_on(self, topic: str) -> Iterator[tuple[Candidate, _Stream]]:
        shape, streams = self._shapes[topic], self._streams[topic]
        message, is_tf = self._bag.topics[topic], self._bag.topics[topic] in TF_TYPES
        ranked = sorted(streams, key=lambda key: (-streams[key].count, key))
        # An id that is new in every message counts the detections, and names nothing.
        is_counter = len(streams) > _MOST_IDS and not is_tf
        telling = [i for i in range(len(shape.ids)) if is_tf or len({k[i] for k in streams}) > 1]
        most = _MOST_IDS if shape.kind == "range" or is_tf else _MOST_TARGETS
        for key in ranked[: 1 if is_counter else most]:
            stream, where = (
                streams[key],
                {} if is_counter else {shape.ids[i]: key[i] for i in telling},
            )
            keys: dict[str, Any] = {"topic": topic, "message": short_type(message)}
            keys |= {"each": shape.each} if shape.each != standard.ARRAYS.get(message, "") else {}
            keys |= {"fields": shape.fields} if shape.fields else {}
            keys |= {"where": {path: _plain(text) for path, text in where.items()}} if where else {}
            keys |= {"stamp": "arrival"} if stream.zero_stamps == stream.count else {}
            name = " ".join([topic, *(f"{path} {text}" for path, text in where.items())])
            candidate = Candidate(name, shape.kind, keys)
            self._describe(candidate, stream, shape)
            if is_tf:
                candidate.is_seen = bool(_TAG_FRAMES.search(key[0].lower()))
                candidate.is_last_resort = not candidate.is_seen
            candidate.is_fix = shape.kind == "position" and not stream.frames
            if not (candidate.is_fix and self.datum is None):
                yield candidate, stream
            for frame in ("child", "world") if message == ODOMETRY_MESSAGE else ():
                own = keys | ({"twist_frame": frame} if frame == "world" else {})
                yield (
                    Candidate(
                        name, "velocity", own, root=candidate.root, has_covariance_field=True
                    ),
                    stream,
                )

    def _describe(self, candidate: Candidate, stream: _Stream, shape: Shape) -> None:
        frame = stream.frames.most_common(1)[0][0] if stream.frames else ""
        candidate.root = self._root(frame)
        candidate.has_covariance_field = stream.has_covariance_field
        is_fixed = not frame or frame in _WORLD_FRAMES or "odom" in frame
        candidate.is_seen = bool(shape.each) or shape.kind == "range_bearing" or not is_fixed
        positions = np.reshape(stream.positions, (-1, 3))
        if shape.kind == "position":
            candidate.moves_in_own_frame = is_moving(positions) if len(positions) > 2 else None
            if len(positions) and not is_fixed and frame != candidate.root:
                candidate.sight = float(np.median(np.linalg.norm(np.nan_to_num(positions), axis=1)))
        elif len(positions) and not is_moving(positions) and np.isfinite(positions[0, :2]).all():
            candidate.keys["position"] = np.nan_to_num(positions[0]).round(4).tolist()
        elif shape.kind == "range_bearing" and not frame:
            candidate.keys["position"] = [0, 0, 0]
        if shape.kind == "range" and frame not in self._parents:
            candidate.root = ""

    def _mend_clocks(self, found: list[tuple[Candidate, _Stream]]) -> None:
        """Stamps that are far from the others', as the log times show, are not used."""
        lags = [median(stream.lags) if stream.lags else None for _, stream in found]
        known = [lag for lag in lags if lag is not None]
        known += [median(self._tf_lags)] if self._tf_lags else [0.0] * (None in lags)
        usual = min(known, key=abs, default=0)
        is_one_clock = abs(usual) < OTHER_CLOCK / SECOND
        for (candidate, _), lag in zip(found, lags, strict=True):
            # Beside a simulator the lag drifts, and says little.
            if lag is not None and is_one_clock and abs(lag - usual) > _WRONG_CLOCK:
                candidate.keys["stamp"] = "arrival"
                side = "behind" if lag > usual else "ahead of"
                candidate.doubts.append(
                    f"its stamps are {abs(lag - usual):.3g} s {side} the others', so the log time "
                    f"is used. If its clock is only shifted, use time_offset: {lag - usual:.2f}"
                )

    def _measure(self, candidates: list[Candidate]) -> None:
        """Read them all as a replay would, each into its own root frame."""
        sensors = [
            {"nodes": [index], "type": each.kind, "R": UNMEASURED_VARIANCE}
            | each.keys
            | ({"position": [0, 0, 0]} if _has_no_place(each) else {})
            for index, each in enumerate(candidates)
        ]
        # A last sensor makes any set of them a valid scenario.
        scenario = load_scenario(
            {
                "period": 1,
                "frame": "survey",
                "transforms": {each.root: {} for each in candidates if each.root},
                "datum": self.datum,
                "model": {"type": "constant_velocity", "dimensions": 3, "acceleration_noise": 1},
                "prior": {"covariance": 1},
                "graph": {"type": "chain", "nodes": len(sensors) + 1},
                "sensors": [*sensors, {"nodes": [len(sensors)], "type": "position", "R": 1}],
            }
        )
        decoder = Decoder(scenario, scenario.sensors[:-1], lambda _: None)
        clock = clock_of(self._bag, scenario, decoder.sensors, "")
        for item in bag_readings(self._bag, clock, scenario, decoder, "", warn=lambda _: None):
            if isinstance(item, Refusal):
                continue
            candidate, values, observer = candidates[item.sensor], item.values.copy(), item.pose
            variances = (
                np.ones(len(values)) if item.covariance is None else item.covariance.diagonal()
            )
            values[variances >= UNKNOWN_HEIGHT_VARIANCE] = np.nan
            candidate.covariances += (
                item.covariance is not None and 0 < variances[:2].min() < UNMEASURED_VARIANCE
            )
            if "position" in candidate.keys:
                observer = Pose(np.array([*candidate.keys["position"], 0.0][:3]), 0)
            candidate.add(item.stamp / SECOND, values, observer)


def _pair_with_poses(candidates: list[Candidate]) -> None:
    """Where several robots each have a range and a pose, they are ranging one target."""

    def robot(candidate: Candidate) -> str:
        return str(candidate.keys["topic"]).strip("/").partition("/")[0]

    kinds = [short_type(name) for name in POSE_MESSAGES]
    poses = [each for each in candidates if each.kind == "position" and not each.is_seen]
    poses = [each for each in poses if each.keys["message"] in kinds and not each.is_truth]
    # A pose in the map comes last, so that it replaces the odometry's.
    by_robot = {robot(each): each for each in sorted(poses, key=lambda e: e.root in _WORLD_FRAMES)}
    ranges = [each for each in candidates if _has_no_place(each) and robot(each) in by_robot]
    if len(robots := {robot(each) for each in ranges}) < 2:
        return
    for candidate in ranges:
        pose = by_robot[robot(candidate)]
        candidate.root = pose.root
        candidate.keys |= {"pose_topic": pose.keys["topic"], "pose_message": pose.keys["message"]}
        if "amcl" in pose.source:  # It is silent while its robot stands still.
            candidate.keys["hold_pose"] = True
    for pose in poses:
        pose.is_observer = robot(pose) in robots


def _has_no_place(candidate: Candidate) -> bool:
    return candidate.kind == "range" and not (
        candidate.root or {"position", "pose_topic"} & {*candidate.keys}
    )


def _plain(text: str) -> str | int:
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,17}", text) else text
