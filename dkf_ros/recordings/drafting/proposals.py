"""The candidates in a described recording, each with the keys that would read it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from dkf_ros.inputs import standard
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.bags.frames import TF_TYPES
from dkf_ros.recordings.describing.bag import NO_SENSOR
from dkf_ros.recordings.describing.names import is_truth_name
from dkf_ros.recordings.describing.streams import Description, Field, Rows, Stream
from dkf_ros.recordings.drafting.candidate import Candidate, CandidateReadings, is_moving
from dkf_ros.recordings.drafting.habits import RawHabits
from dkf_ros.recordings.drafting.identities import RowSelection, identities, selections, tells_apart
from dkf_ros.recordings.drafting.shapes import Shape, shapes_in
from dkf_ros.scenario.feed import PLACE_FIELDS
from dkf_ros.scenario.graph import node_id_in
from dkf_ros.scenario.habits import HABIT_KEYS
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, is_recorded_topic
from dkf_ros.scenario.wording import short_type

WORLD_FRAMES = ("map", "world")
# What a robot is told, or where it means to go.
COMMANDS = re.compile(r"cmd|command|goal|setpoint|initialpose|clicked|plan\b|waypoint|particle")
_ACCURACIES = re.compile(r"(.*[._])?(epe|eph|h_?acc(uracy)?|(horizontal_?)?accuracy)(_m)?")
_TAG_FRAMES = re.compile(r"tag|marker|aruco|fiducial|target|object|person")
_METRES_PER_HDOP = 2.5  # Of a receiver with no corrections
_WORST_ACCURACY = 100.0  # Metres; more is in another unit
_PIXELS = "is in the pixels of an image, not in metres. Record the topic or tf with its poses"


def root_of(frame: str, parents: dict[str, str]) -> str:
    """The world's frame if tf leads there, or else the top of the frame's tree."""
    passed = {frame}
    while frame not in WORLD_FRAMES and parents.get(frame, frame) not in passed:
        passed.add(frame := parents[frame])
    return frame


def could_be_sensor(stream: Stream) -> bool:
    if not stream.type:
        return True
    is_static = stream.type in TF_TYPES and stream.name.endswith("_static")
    return is_recorded_topic(stream.name) and not NO_SENSOR.fullmatch(stream.type) and not is_static


def propose(described: Description, stream: Stream) -> Iterator[Candidate]:
    tables = stream.tables[:1] if stream.type.endswith("/Marker") else stream.tables
    for table in (each for each in tables if np.isfinite(each.times).any()):
        yield from _TableCandidates(described, stream, table).candidates()


class _TableCandidates:
    def __init__(self, described: Description, stream: Stream, table: Rows) -> None:
        self._described, self._stream, self._table = described, stream, table
        self._parents = {link.child: link.parent for link in described.links}
        self._is_tf = stream.type in TF_TYPES
        self._is_lone_file = not (described.is_bag or described.path.is_dir())
        self._shapes = shapes_in(table, stream)

    def candidates(self) -> Iterator[Candidate]:
        for shape in self._shapes:
            if shape.observer and not self._is_observers(shape):
                shape.observer = {}
        places = [each.observer.get("x") for each in self._shapes]
        self._shapes = [each for each in self._shapes if each.values.get("x", "") not in places]
        for shape in self._shapes:
            yield from self._of_shape(shape)

    def _identities(self, shape: Shape) -> tuple[list[Field], Field | None]:
        is_point = shape.is_vector or shape.values.keys() == {"range", "bearing"}
        observers, target = identities(self._table, _numbers(shape.values), is_point=is_point)
        frames = self._table.fields.get("header.frame_id")
        if self._is_tf:
            return [], self._table.fields["child_frame_id"]
        if frames and not observers and not is_point and len(set(frames.values)) > 1:
            observers = [frames]
        return observers, target

    def _is_observers(self, shape: Shape) -> bool:
        """Whether the position beside a range is where it was taken from, or else the target's."""
        places, rows = _numbers(shape.observer)[:, :2], self._rows(shape)
        observers, _ = self._identities(shape)
        goes_with_id = any(tells_apart(places[rows], each.labels[rows]) for each in observers)
        if shape.names_observer or goes_with_id:
            return True
        return not any(is_moving(places[each.rows]) for each in selections(observers, rows))

    def _rows(self, shape: Shape) -> Array:
        """A mask of those that have its values, or any text in their place."""
        first = next(iter(shape.values.values()))
        has_numbers = np.isfinite(_numbers(shape.values)[:, :2]).all(axis=1)
        rows = first.values != "" if first.is_text else has_numbers
        fields = self._table.fields
        if "mesh_resource" in fields:
            rows &= standard.is_body(fields["action"].values, fields["type"].values)
        return rows & np.isfinite(self._table.times)

    def _of_shape(self, shape: Shape) -> Iterator[Candidate]:
        rows, (observers, target) = self._rows(shape), self._identities(shape)
        if not rows.any():
            return
        if shape.is_vector and is_truth_name(shape.label):
            yield self._truth(shape, rows, target)
            return
        found = list(selections(observers, rows))
        names = [each.ids.get("sensor", [""])[0] for each in found]
        are_nodes = self._is_lone_file and len(observers) == 1
        are_nodes &= all(node_id_in(name) is not None for name in names)
        places = _numbers(shape.observer)[rows, :2] if shape.observer else np.zeros((1, 2))
        reach = float(np.linalg.norm(np.ptp(np.nan_to_num(places), axis=0)))
        for chosen, name in zip(found, names, strict=True):
            candidate = self._candidate(shape, chosen, reach)
            if are_nodes:
                candidate.source, candidate.node = f"sensor {name}{self._suffix(shape)}", name
            if target is not None:
                self._split(candidate, shape, chosen, target)
            yield candidate
            if self._stream.type == ODOMETRY_MESSAGE and not candidate.is_point:
                # Its twist is tried in both frames, since drivers differ.
                yield replace(candidate, keys=candidate.keys | {"twist_frame": "world"})

    def _truth(self, shape: Shape, rows: Array, target: Field | None) -> Candidate:
        """One for all rows, whichever sensors' readings it stands beside."""
        candidate = self._candidate(shape, RowSelection(rows, {}), 0)
        candidate.source = f"{self._stream.name} {shape.label}"
        if target is not None:
            self._split(candidate, shape, RowSelection(rows, {}), target)
        if "sensor" in self._table.fields and not self._stream.type:
            names = dict.fromkeys(self._table.fields["sensor"].labels[rows])
            candidate.keys["where"] = {"sensor": list(names)}
        return candidate

    def _suffix(self, shape: Shape) -> str:
        """What tells it from the table's other shapes. An Odometry's two go together."""
        if sum(each.kind == shape.kind for each in self._shapes) > 1 and shape.label:
            first, *others = shape.values.values()
            return f" {shape.label if others else first.path}"
        is_first = shape.kind == min(self._shapes, key=lambda each: each.is_vector).kind
        is_odometry = self._stream.type == ODOMETRY_MESSAGE
        return "" if is_first or is_odometry or "sensor" in self._table.fields else f" {shape.kind}"

    def _candidate(self, shape: Shape, chosen: RowSelection, reach: float) -> Candidate:
        stream, table, rows = self._stream, self._table, chosen.rows
        habits = RawHabits(shape, rows, table.times[rows], reach)
        values = habits.values
        if shape.is_vector and len(shape.values) == 2:
            values = np.column_stack([values, np.full(len(values), nan)])
        samples = CandidateReadings(table.times[rows], values, np.full((len(values), 4), nan))
        candidate = Candidate(
            f"{stream.name}{self._suffix(shape)}{chosen.text}",
            stream.name,
            shape.kind,
            self._keys(shape) | ({"where": chosen.where} if chosen.ids else {}) | habits.keys,
            samples.take(np.isfinite(values[:, 0])),
            is_fix=shape.is_fix,
            is_truth=self._is_truth(shape, chosen),
            has_covariance_field=any("cov" in path for path in table.fields),
            doubts=habits.doubts,
            unusable=_why_unusable(shape),
        )
        if shape.is_fix:
            candidate.accuracy = _accuracy(table, rows)
            if "units" in habits.keys:  # The unit of such a receiver's altitude is not known.
                candidate.keys["fields"].pop("altitude", None)
                candidate.samples.values[:, 2] = nan
        elif shape.observer:
            _set_observer(candidate, shape, rows)
        self._set_frames(candidate, rows)
        return candidate

    def _is_truth(self, shape: Shape, chosen: RowSelection) -> bool:
        """A lone file's name says nothing of its columns, nor a topic's of its ranges."""
        stream = self._stream.name if shape.is_vector and not self._is_lone_file else ""
        return is_truth_name(f"{stream} {shape.label} {chosen.text}")

    def _keys(self, shape: Shape) -> dict[str, Any]:
        stream, each, keys = self._stream, self._table.each, dict[str, Any]()
        fields = {name: field.path for name, field in shape.values.items()}
        if stream.type:
            keys = {"topic": stream.name, "message": short_type(stream.type)}
            keys |= {"each": each} if each != standard.ARRAYS.get(stream.type, "") else {}
            fields = _message_fields(shape, fields, self._shapes)
        else:
            keys = {"file": stream.name} if self._described.path.is_dir() else {}
            fields = {name: path for name, path in fields.items() if name != path or shape.is_fix}
        own = {key: value for key, value in stream.keys.items() if key != "fields"}
        return keys | {"fields": fields | stream.keys.get("fields", {})} | own

    def _set_frames(self, candidate: Candidate, rows: Array) -> None:
        frames, counts = np.unique(self._table.frames[rows], return_counts=True)
        frame = "" if candidate.is_fix or "position" in candidate.keys else frames[counts.argmax()]
        is_fixed = not frame or frame in WORLD_FRAMES or "odom" in frame
        candidate.root = root_of(frame, self._parents)
        candidate.is_seen = bool(self._table.each) or not candidate.is_vector or not is_fixed
        positions = candidate.samples.values
        if candidate.is_vector and candidate.is_point and not candidate.is_fix:
            candidate.moves_in_own_frame = is_moving(positions) if len(positions) > 2 else None
            if len(positions) and not is_fixed and frame != candidate.root:
                candidate.sight = float(np.median(np.linalg.norm(np.nan_to_num(positions), axis=1)))
        elif not candidate.is_point and not candidate.is_vector and frame not in self._parents:
            candidate.root = ""

    def _split(self, whole: Candidate, shape: Shape, chosen: RowSelection, target: Field) -> None:
        whole.target_field = target.path
        for own in selections([target], chosen.rows, any_case=False):
            part = self._candidate(shape, RowSelection(own.rows, chosen.ids | own.ids), 0)
            part.target, part.node = own.ids[target.path][0], whole.node
            part.source = f"{whole.source}{own.text}"
            if self._is_tf:
                part.is_seen = bool(_TAG_FRAMES.search(part.target.lower()))
                part.is_frame = not part.is_seen
            whole.parts[part.target] = part
        if len(whole.parts) > 1 and shape.is_vector and not shape.is_fix:
            # Habits show in one thing's track, and not in several that are mixed.
            usual = max(whole.parts.values(), key=lambda each: len(each.times))
            whole.keys = {k: v for k, v in whole.keys.items() if k not in HABIT_KEYS}
            whole.keys |= {"units": usual.keys["units"]} if "units" in usual.keys else {}
            whole.doubts = usual.doubts if "units" in usual.keys else []
        for part in whole.parts.values():
            part.keys, part.doubts = whole.keys | {"where": part.keys["where"]}, whole.doubts


def _why_unusable(shape: Shape) -> str:
    if problems := [each.problem for each in shape.values.values() if each.problem]:
        return f"cannot be read: {problems[0]}"
    return _PIXELS if shape.is_in_pixels else ""


def _numbers(fields: dict[str, Field]) -> Array:
    return np.column_stack([each.numbers for each in fields.values()])


def _message_fields(shape: Shape, paths: dict[str, str], others: list[Shape]) -> dict[str, str]:
    """As few as will do: what is found by ROS's own names brings its covariance and status."""
    if shape.is_fix:
        return {} if all(paths.get(name, name) == name for name in PLACE_FIELDS) else paths
    if not shape.is_vector:
        return {name: path for name, path in paths.items() if name != path}
    *way, last = next(iter(paths.values())).split(".")
    if last != "x":
        return paths
    if shape.is_detection:
        return {}
    start = len(way)
    while start and way[start - 1] in standard.WAYS[shape.kind]:
        start -= 1
    if sum(each.kind == shape.kind and not each.label for each in others) > 1:
        start = max(start, min(len(way), 1))
    return {shape.kind: ".".join(way[:start])} if start else {}


def _set_observer(candidate: Candidate, shape: Shape, rows: Array) -> None:
    """An anchor whose place is in every row gets it as its fixed position."""
    pose = {name: each.numbers[rows] for name, each in shape.observer.items()}
    places = np.column_stack([pose.get(axis, np.zeros(rows.sum())) for axis in "xyz"])
    known = places[np.isfinite(places[:, :2]).all(axis=1)]
    if not len(known):
        return
    turns = "heading" in pose and np.ptp(pose["heading"]) > 0
    if is_moving(known) or turns:
        fields = {f"sensor_{name}": each.path for name, each in shape.observer.items()}
        is_message = "topic" in candidate.keys
        candidate.keys["fields"] |= {
            name: path for name, path in fields.items() if name != path or is_message
        }
        if is_message:
            candidate.keys["fields"] |= {name: each.path for name, each in shape.values.items()}
        candidate.samples.observers[:] = 0
        return
    candidate.keys["position"] = np.median(np.nan_to_num(known), axis=0).round(4).tolist()
    if "heading" in pose and "bearing" in shape.values:
        candidate.keys["heading"] = round(float(pose["heading"][0]), 5)


def _accuracy(table: Rows, rows: Array) -> float:
    """What the receiver says of its own error, in metres. Zero if it says nothing."""
    stated = [
        (each, 1.0) for path, each in table.fields.items() if _ACCURACIES.fullmatch(path.lower())
    ]
    stated += [(each, _METRES_PER_HDOP) for each in table.fields.values() if "hdop" in each.words]
    for field, factor in stated:
        known = field.numbers[rows][field.numbers[rows] > 0]
        if len(known) and (accuracy := factor * float(np.median(known))) < _WORST_ACCURACY:
            return accuracy
    return 0.0
