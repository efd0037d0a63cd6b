"""The readings that a table's fields could make up, judged by their names."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dkf_ros.inputs.standard import IMAGE_FIELDS, WAYS
from dkf_ros.models.odometer import ODOMETRY, ODOMETRY_VALUES
from dkf_ros.models.sensors.registry import known_types
from dkf_ros.recordings.describing.names import OBSERVERS, meaning_of, words_of
from dkf_ros.recordings.describing.streams import Field, Rows, Stream
from dkf_ros.scenario.feed import PLACE_FIELDS

_MOST_NEGATIVE = 0.2  # Of a range's values, which noise may take below zero
_AXES = ("x", "y", "z")
_UNSAID = ("data", "vector", "value", "values")  # The topic's name must say what such a field is.
_HEADINGS = frozenset(("heading", "yaw", "theta"))
_BOXES = frozenset(("bbox", "box", "roi", "width", "w"))
# They say nothing of whose value it is.
_PLAIN = frozenset((*WAYS["position"], *WAYS["velocity"], *_UNSAID, "pos", "p", "t", "v"))

Group = dict[str, Field]  # By the name of the value that each field holds


@dataclass(eq=False)
class Shape:
    kind: str  # A sensor's type
    values: Group
    label: str  # What tells it from others in its table; empty if nothing does
    observer: Group = field(default_factory=dict)  # x, y, z and heading, which may be its own
    is_in_pixels: bool = False

    @property
    def is_fix(self) -> bool:
        return "latitude" in self.values

    @property
    def is_vector(self) -> bool:
        return not self.values.keys().isdisjoint(("x", "vx", "latitude"))

    @property
    def is_detection(self) -> bool:
        """Whether it is the box or the hypothesis of one of vision_msgs' types."""
        return next(iter(self.values.values())).path.startswith(("bbox.", "results[0]."))

    @property
    def names_observer(self) -> bool:
        return any(not OBSERVERS.isdisjoint(each.words) for each in self.observer.values())


def shapes_in(table: Rows, stream: Stream) -> list[Shape]:
    groups = _groups(table, stream)
    found = [each for words, group in groups.items() for each in _vectors(words, group, table)]
    places = [each for each in found if "x" in each.values]
    placed = [each for words, group in groups.items() for each in _placed(words, group)]
    placed += _own_types(table)
    placed = [each for each in placed if not _is_signed(each.values.get("range"))]
    if any("range" in each.values for each in placed):
        # Radios give their signal's strength too, and a rate that they derive from the ranges.
        placed = [each for each in placed if each.values.keys().isdisjoint(("rssi", "range_rate"))]
    for shape in placed:
        shape.observer = _observer_of(shape, places, groups)
    if any(each.is_fix for each in found):  # Then x and y are the same fix, in some other frame.
        found = [each for each in found if each not in places or each.label]
    boxed = [each for each in found if each.is_detection and "x" in each.values]
    if len(boxed) > 1:  # A box and a hypothesis's pose are read as one, by whichever is filled in.
        best = max(boxed, key=lambda each: (each.values["x"].numbers.any(), not each.is_in_pixels))
        found = [each for each in found if each is best or each not in boxed]
    if any(not each.is_in_pixels for each in found if each.is_fix or "x" in each.values):
        found = [each for each in found if not each.is_in_pixels]
    return found + placed


def _is_signed(ranges: Field | None) -> bool:
    """Whether many different values are below zero, as no distance is."""
    if ranges is None:
        return False
    distinct = np.unique(ranges.numbers[np.isfinite(ranges.numbers)])
    return bool((distinct < 0).sum() > max(_MOST_NEGATIVE * len(distinct), 2))


def _groups(table: Rows, stream: Stream) -> dict[tuple[str, ...], Group]:
    groups: dict[tuple[str, ...], Group] = defaultdict(dict)
    hint = words_of(Path(stream.name).stem)
    for each in table.fields.values():
        words = each.words
        if words and words[0] in _UNSAID:
            if words[0] == "vector" and not {"pos", "position", "vel", "velocity"} & {*hint}:
                continue
            words = (*hint, *words[1:])
        if not _HEADINGS.isdisjoint(words[-1:]):
            groups[words[:-1]].setdefault("heading", each)
        elif meaning := meaning_of(words):
            groups[meaning.group].setdefault(meaning.value, each)
    return groups


def _label(words: tuple[str, ...]) -> str:
    is_detection = words[:1] in (("bbox",), ("results",))
    return "" if is_detection else "_".join(word for word in words if word not in _PLAIN)


def _vectors(words: tuple[str, ...], group: Group, table: Rows) -> Iterator[Shape]:
    def some(names: tuple[str, ...], prefix: str = "") -> Group:
        found = {name: group[prefix + name] for name in names if prefix + name in group}
        return found if found.keys() >= {*names[:2]} else {}

    label = _label(words)
    if fix := some(PLACE_FIELDS):
        yield Shape("position", fix, label)
    if pixels := some(_AXES, "pixel_"):
        yield Shape("position", pixels, label, is_in_pixels=True)
    if velocity := some(("vx", "vy", "vz")):
        yield Shape("velocity", velocity, label)
    if not (position := some(_AXES)):
        return
    if {"odom", "odometry"} & {*words} and "heading" in group:
        pose = (group[name] for name in ("x", "y", "heading"))
        yield Shape(ODOMETRY, dict(zip(ODOMETRY_VALUES, pose, strict=True)), "")
    else:
        yield Shape("position", position, label, is_in_pixels=_is_of_an_image(position, table))


def _is_of_an_image(position: Group, table: Rows) -> bool:
    """A point with no depth, beside the corners or the size of a box."""
    if "z" in position and np.nan_to_num(position["z"].numbers).any():
        return False
    if position["x"].path.startswith("results[0]."):
        return False
    paths = {part.partition("[")[0] for path in table.fields for part in path.split(".")}
    if not IMAGE_FIELDS.isdisjoint(paths):
        return True
    has_box = not (_BOXES.isdisjoint(paths) or {"h", "height"}.isdisjoint(paths))
    return has_box and "z" not in position and not (position["x"].numbers < 0).any()


def _placed(words: tuple[str, ...], group: Group) -> Iterator[Shape]:
    """The types that read from a place of their own, and of those the ones with most values."""
    left = dict(group)
    if "range" in left and "angle" in left:
        left.setdefault("bearing", left["angle"])
    types = [each for each in known_types("").values() if not each.is_linear]
    for each in sorted(types, key=lambda each: (-len(each.values), not each.point_dimensions)):
        if left.keys() >= {*each.values}:
            values = {name: left.pop(name) for name in each.values}
            yield Shape(each.name.lower(), values, _label(words))


def _own_types(table: Rows) -> Iterator[Shape]:
    """A type of the user's own is known by the very names of its values."""
    fields = {
        path.lower(): each for path, each in table.fields.items() if not meaning_of(each.words)
    }
    for each in known_types("").values():
        if each.values and all(name.lower() in fields for name in each.values):
            yield Shape(each.name.lower(), {name: fields[name.lower()] for name in each.values}, "")


def _observer_of(shape: Shape, places: list[Shape], groups: dict[tuple[str, ...], Group]) -> Group:
    """The position beside it that has its number, or an observer's name, or is the only one."""

    def numbers(label: str) -> set[str]:
        return {word for word in label.split("_") if word.isdigit()}

    fitting = [each for each in places if numbers(each.label) == numbers(shape.label)]
    named = [each for each in fitting if not OBSERVERS.isdisjoint(each.label.split("_"))]
    found = named or [each for each in fitting if not each.label or numbers(each.label)]
    if not found or found[0].is_in_pixels:
        return {}
    group = next(each for each in groups.values() if each.get("x") is found[0].values["x"])
    return {name: group[name] for name in (*_AXES, "heading") if name in group}
