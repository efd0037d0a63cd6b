"""A bag's topics as tables, whose columns are the paths in their messages."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from math import ceil, inf
from statistics import median
from typing import Any

import numpy as np

from dkf_ros.inputs.headers import nearest_header
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.paths import field_names, is_array, is_number
from dkf_ros.inputs.tree import links_in
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.frames import TF_TYPES
from dkf_ros.recordings.describing.names import is_id_name, words_of
from dkf_ros.recordings.describing.streams import Description, Field, FrameLink, Rows, Stream
from dkf_ros.scenario.units import split_unit

# Types that hold no single target. Most are large, so only a few of their messages are decoded.
NO_SENSOR = re.compile(
    r"(dkf_ros|diagnostic_msgs|dynamic_reconfigure|rcl_interfaces|rosgraph_msgs|map_msgs|"
    r"nav2_msgs|trajectory_msgs|octomap_msgs)/.*|sensor_msgs/msg/(?!Range$|NavSatFix$).*|"
    r"nav_msgs/msg/(?!Odometry$).*|.*/\w*(Image|Polygon|Wrench|Accel|Quaternion|Goal|"
    r"Feedback|InteractiveMarker|Command|Trajectory|Waypoint|Pose2DArray)\w*"
)
_MOST_MESSAGES, _MOST_OF_NO_SENSOR = 6000, 200  # Of a topic; the rest is not decoded
_STRETCHES = 20  # Over which those are spread
_MOST_ELEMENTS = 50  # More in one message are a cloud or a path, not detections
_MOST_INDICES = 32  # Of an array of numbers that become columns; of one in an element, a vector's
_VECTOR = 3

Row = dict[str, Any]


def describe_bag(bag: Bag) -> Description:
    streams = {topic: Stream(topic, kind) for topic, kind in sorted(bag.topics.items())}
    for topic, log_time in bag.log_times():
        stream, seconds = streams[topic], log_time / SECOND
        first, last = stream.span or (inf, -inf)
        stream.count, stream.span = stream.count + 1, (min(first, seconds), max(last, seconds))
    for stream in streams.values():
        stream.problem = bag.undefined(stream.name)
    readers = {name: _TopicReader(each) for name, each in streams.items() if not each.problem}
    links: Counter[tuple[str, str, str]] = Counter()
    stored = []
    examined = bag.messages(readers, lambda topic: readers[topic].wants_next())
    for topic, log_time, message in examined:
        readers[topic].add(message, log_time)
        if streams[topic].type in TF_TYPES:
            found = links_in(message, log_time, topic, lambda _: None)
            links.update((topic, link.parent, child) for child, _, link in found)
        if (topic.rpartition("/")[2], streams[topic].type) == layout.SCENARIO:
            stored.append(message.data)
    for reader in readers.values():
        reader.finish()
    tree = [FrameLink(*names, count) for names, count in links.items()]
    return Description(bag.path, True, list(streams.values()), tree, stored)


class _Gathered:
    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.headers: list[tuple[float, str]] = []  # The time and the frame of each
        self.lengths: list[int] = []  # Of an array, in each message
        self.has_numbers = False  # Its elements are plain numbers or words


class _TopicReader:
    def __init__(self, stream: Stream) -> None:
        self._stream, self._offered = stream, 0
        self._is_sensor = not NO_SENSOR.fullmatch(stream.type)
        most = _MOST_MESSAGES if self._is_sensor else _MOST_OF_NO_SENSOR
        self._stretch, self._stride = most // _STRETCHES, ceil(stream.count / most)
        self._messages = _Gathered()
        self._arrays: dict[str, _Gathered] = defaultdict(_Gathered)
        self._lags: list[float] = []
        self._zero_stamps = 0

    def wants_next(self) -> bool:
        self._offered += 1
        return (self._offered - 1) // self._stretch % self._stride == 0

    def add(self, message: Any, log_time: int) -> None:
        self._stream.examined += 1
        row: Row = {}
        arrays = dict(_flatten(message, "", row))
        self._messages.rows.append(row)
        self._messages.headers.append(self._header((message,), log_time))
        for path, array in arrays.items():
            table = self._arrays[path]
            is_cloud = len(array) > _MOST_ELEMENTS and self._stream.type not in TF_TYPES
            if is_cloud or path.endswith("covariance") or not self._is_sensor:
                _add_first(path, array, row, 1)
                table.lengths.append(0)
                continue
            table.lengths.append(len(array))
            table.has_numbers |= bool(len(array)) and not field_names(array[0])
            if table.has_numbers:
                _add_first(path, array, row, _MOST_INDICES)
            for element in array:
                table.rows.append(_element_row(element))
                table.headers.append(self._header((element, message), log_time))

    def _header(self, scopes: tuple[Any, ...], log_time: int) -> tuple[float, str]:
        try:
            stamp, frame = nearest_header(scopes)
        except (AttributeError, TypeError):  # A field of its own that is called header
            stamp, frame = None, ""
        self._zero_stamps += stamp == 0
        if stamp:
            self._lags.append((log_time - stamp) / SECOND)
        return (stamp or log_time) / SECOND, frame

    def finish(self) -> None:
        stream = self._stream
        stream.lag = median(self._lags) if self._lags else None
        stream.time = "header" if self._lags else "log time"
        if self._zero_stamps and not self._lags:
            stream.keys["stamp"] = "arrival"
        if not stream.examined:
            stream.problem = "its messages cannot be decoded" if stream.count else ""
            return
        messages = _rows("", self._messages)
        parallel: dict[tuple[int, ...], list[str]] = defaultdict(list)
        for path, table in self._arrays.items():
            if table.rows:
                parallel[tuple(table.lengths)].append(path)
        stream.tables = [messages]
        for paths in parallel.values():
            if (elements := self._elements(paths, messages)) is not None:
                stream.tables.append(elements)

    def _elements(self, paths: list[str], messages: Rows) -> Rows | None:
        """Arrays that always have one length, as one table. None for bare numbers with no ids."""
        ids = [path for path in paths if is_id_name(words_of(path))]
        each = min(paths, key=lambda path: (self._arrays[path].has_numbers, path in ids))
        if self._arrays[each].has_numbers and not 0 < len(ids) < len(paths):
            return None
        elements = _rows(each, self._arrays[each])
        own = elements.fields.copy()
        for path in paths:
            if self._arrays[path].has_numbers:
                for index in range(_MOST_INDICES):
                    messages.fields.pop(f"{path}[{index}]", None)
            elif path == each:
                continue
            for field in _rows(path, self._arrays[path]).fields.values():
                name = f"{path}.{field.path}".rstrip(".")
                own[name] = Field(name, field.values, split_unit(name)[1])
        for field in (each for each in messages.fields.values() if each.is_id):
            values = np.repeat(field.values, self._arrays[each].lengths)
            own.setdefault(field.path, Field(field.path, values))
        elements.fields = {path: field for path, field in own.items() if path}
        return elements


def _flatten(value: Any, path: str, row: Row) -> Iterator[tuple[str, Any]]:
    """Puts the single values in the row, and gives the arrays."""
    for name in field_names(value):
        part, place = getattr(value, name), f"{path}{name}"
        if isinstance(part, str) or is_number(part):
            row[place] = part
        elif is_array(part):
            yield place, part
        elif "nanosec" in field_names(part):
            row[place] = stamp_ns(part) / SECOND
        else:
            yield from _flatten(part, f"{place}.", row)


def _element_row(element: Any, path: str = "") -> Row:
    if not field_names(element):
        return {path.rstrip("."): element}
    row: Row = {}
    for place, array in list(_flatten(element, path, row)):
        _add_first(place, array, row, _VECTOR if len(array) <= _VECTOR else 1)
    return row


def _add_first(path: str, array: Any, row: Row, count: int) -> None:
    """An array's first numbers, or its first message."""
    for index, element in enumerate(array[: 1 if len(array) and field_names(array[0]) else count]):
        row |= _element_row(element, f"{path}[{index}].")


def _rows(each: str, table: _Gathered) -> Rows:
    fields = {}
    for path in dict.fromkeys(path for row in table.rows for path in row):
        values = [row.get(path) for row in table.rows]
        if any(isinstance(value, str) for value in values):
            column = np.array([value or "" for value in values], dtype=object)
        else:
            column = np.array(values, dtype=float)
        fields[path] = Field(path, column, split_unit(path)[1])
    times, frames = zip(*table.headers, strict=True)
    return Rows(each, fields, np.array(times), np.array(frames, dtype=object))
