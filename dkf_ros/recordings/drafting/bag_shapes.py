"""Which sensor a message could feed, judged from its fields alone."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from dkf_ros.errors import RefusedError
from dkf_ros.inputs import paths, standard
from dkf_ros.inputs.paths import field_names, is_array, is_number
from dkf_ros.recordings.drafting.candidate import BEARING_NAMES, ID_NAMES, RANGE_NAMES

# Types that hold no single target, most of them large, so that they need not even be decoded.
NO_SENSOR = re.compile(
    r"(dkf_ros|diagnostic_msgs|dynamic_reconfigure|rcl_interfaces|rosgraph_msgs|map_msgs|"
    r"nav2_msgs|trajectory_msgs|octomap_msgs)/.*|sensor_msgs/msg/(?!Range$|NavSatFix$).*|"
    r"nav_msgs/msg/(?!Odometry$).*|.*/\w*(Image|Polygon|Wrench|Accel|Vector3|Quaternion|Goal|"
    r"Feedback|InteractiveMarker|Command|Trajectory|Waypoint|Pose2DArray)\w*"
)
_OTHER_IDS = ("id[0]", "results[0].hypothesis.class_id", "results[0].id", "label", "name")


class Shape(NamedTuple):
    kind: str  # A sensor's type
    each: str
    fields: dict[str, str]
    ids: tuple[str, ...]  # The paths that may tell several things on the topic apart


class UndecidedError(Exception):
    """The message's arrays are empty, so a later one must show what they hold."""


def shape_of(message: Any, message_type: str) -> Shape | None:
    each = standard.ARRAYS.get(message_type, "")
    arrays = [each] if each else []
    if not each:
        if shape := _element_shape(message, ""):
            return shape
        arrays = [name for name in field_names(message) if isinstance(getattr(message, name), list)]
    for name in arrays:
        for element in getattr(message, name)[:1]:
            if shape := _element_shape(element, name):
                return shape
    if any(not getattr(message, name) for name in arrays):
        raise UndecidedError
    return None


def _element_shape(element: Any, each: str) -> Shape | None:
    numbers = [name for name in field_names(element) if is_number(getattr(element, name))]
    ranges = [name for name in numbers if RANGE_NAMES.fullmatch(name.lower())]
    ranges = [name for name in ranges if not name.startswith(("min", "max"))]
    bearings = [name for name in numbers if BEARING_NAMES.fullmatch(name.lower())]
    ids = tuple(_ids(element))
    if ranges and bearings:
        return Shape("range_bearing", each, {"range": ranges[0], "bearing": bearings[0]}, ids)
    if ranges:
        return Shape("range", each, {} if ranges[0] == "range" else {"range": ranges[0]}, ids)
    if {"latitude", "longitude"} <= set(numbers):
        return Shape("position", each, {}, ids)
    for kind in ("position", "velocity"):
        with suppress(RefusedError, TypeError, ValueError):
            standard.find_vector(element.bbox if "bbox" in field_names(element) else element, kind)
            # A box in an image has a centre too, but in pixels.
            return None if _is_in_pixels(element) else Shape(kind, each, {}, ids)
    return None


def has_covariance_field(value: Any) -> bool:
    return any(
        name.endswith("covariance") or has_covariance_field(getattr(value, name))
        for name in field_names(value)
    )


def _is_in_pixels(element: Any) -> bool:
    box = element.bbox if "bbox" in field_names(element) else element
    return not {"size_x", "width"}.isdisjoint(field_names(box)) and "z" not in field_names(box)


def _ids(element: Any) -> Iterator[str]:
    names = field_names(element)
    if "transform" in names and "child_frame_id" in names:
        yield "child_frame_id"
        return
    if "ns" in names:
        yield "ns"
    own = [name for name in names if ID_NAMES.fullmatch(name.lower())]
    for path in (*(name for name in own if not is_array(getattr(element, name))), *_OTHER_IDS):
        with suppress(RefusedError):
            if paths.find_text((element,), path):
                yield path
                return
