"""What a message says where the scenario gives no `fields`: by the names that ROS's own types use.

A driver's type that is built of those, as most are, is read in the same way.
"""

from collections.abc import Iterator
from math import cos, nan, sin
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.geometry import unit_quaternion, xyz
from dkf_ros.inputs.items import Quaternion
from dkf_ros.inputs.paths import (
    FieldError,
    Scopes,
    described,
    elements,
    field_names,
    is_array,
    is_number,
)
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.scenario.feed import PLACE_FIELDS, value_fields
from dkf_ros.scenario.frames import frame_name, rotation_matrix
from dkf_ros.scenario.spec import SensorSpec

# The array that holds the readings, in the types that need no `each`.
ARRAYS = {
    "geometry_msgs/msg/PoseArray": "poses",
    "tf/msg/tfMessage": "transforms",
    "tf2_msgs/msg/TFMessage": "transforms",
    "vision_msgs/msg/Detection2DArray": "detections",
    "vision_msgs/msg/Detection3DArray": "detections",
    "visualization_msgs/msg/MarkerArray": "markers",
}
# The fields that lead on towards a vector, in order of preference.
WAYS = {
    "position": ("position", "point", "pose", "translation", "transform", "center", "centroid"),
    "velocity": ("linear", "twist", "velocity", "vector"),
}
_NO_FIX = -1
_COVARIANCE_UNKNOWN = 0
_MARKER_ADD = 0
_MARKER_LISTS = (6, 7, 8)  # Of cubes, spheres and points
_MARKER_TEXT = 9
IMAGE_FIELDS = frozenset(("size_x", "corners", "homography", "roi", "x_offset"))
_IN_PIXELS = "its centre is in the pixels of an image"


class Found(NamedTuple):
    """What a message says, in its driver's units."""

    numbers: dict[str, float]  # By value name
    covariance: Array | None = None
    turn: Array | None = None  # As a Content's


def check_has_data(covariance: Any) -> None:
    if len(covariance) and covariance[0] == -1:
        raise RefusedError("no_data", "covariance[0] is -1, which marks it as holding no data")


def square(covariance: Any) -> Array:
    """A flat covariance as a matrix."""
    check_has_data(covariance)
    size = round(len(covariance) ** 0.5)
    if size * size != len(covariance):
        raise RefusedError("wrong_size", f"a covariance of {len(covariance)} entries is not square")
    return np.array(covariance, dtype=float).reshape(size, size)


def vector_block(covariance: Any) -> Array | None:
    """The (3, 3) of x, y and z, from a flat covariance that starts with two or three of them."""
    if not len(covariance):
        return None
    matrix = square(covariance)[:3, :3]
    if len(matrix) == 3:
        return matrix
    block = np.diag([nan] * 3)
    block[: len(matrix), : len(matrix)] = matrix
    return block


def is_body(action: Any, kind: Any) -> Any:
    """Whether a Marker, or each of many, shows a thing: it neither deletes one nor labels one."""
    return (action == _MARKER_ADD) & (kind != _MARKER_TEXT)


def readings_in(message: Any, each: str, *, by_marker: bool) -> Iterator[Scopes]:
    """`by_marker` leaves out a Marker that deletes or is a label, and takes a list's points one by
    one."""
    for scopes in elements(message, each) if each else ((message,),):
        marker = scopes[0]
        if not (by_marker and "mesh_resource" in field_names(marker)):
            yield scopes
        elif not is_body(marker.action, marker.type):
            continue
        elif marker.type in _MARKER_LISTS:
            parts = marker.pose.orientation
            # RViz takes a marker's quaternion of zeros as no turn.
            turned = any((parts.x, parts.y, parts.z))
            rotation = rotation_matrix(*unit_quaternion(parts)) if turned else None
            for point in map(xyz, marker.points):
                offset = point if rotation is None else rotation @ point
                yield xyz(marker.pose.position) + offset, *scopes
        elif not marker.points:  # Lines and triangles outline a thing, and are no place.
            yield scopes


def standard_numbers(value: Any, sensor: SensorSpec, frame: str) -> Found:
    """`frame` is the scenario's."""
    names = field_names(value)
    if sensor.model.is_odometry:
        position, orientation, _ = robot_pose(value)
        heading = Pose.from_rotation(position, rotation_matrix(*orientation)).heading
        return Found(dict(zip(sensor.model.components, (*position[:2], heading), strict=True)))
    if sensor.model.type.is_point:
        if "latitude" in names:
            return _fix(value)
        # A depth camera's detection has a position of its own, beside its box in the image.
        is_boxed = "bbox" in names and {*names}.isdisjoint(WAYS["position"])
        vector, covariance = _detection(value) if is_boxed else _vector(value, "position")
        return Found(dict(zip(value_fields(sensor.model), vector, strict=True)), covariance)
    if sensor.model.type.is_vector:
        (vector, covariance), turn = _vector(value, "velocity"), None
        if "child_frame_id" in names and not sensor.feed.twist_in_world:
            parent = frame_name(value.header.frame_id) or frame
            if frame_name(value.child_frame_id) != parent:
                turn = rotation_matrix(*unit_quaternion(value.pose.pose.orientation))
        return Found(dict(zip(value_fields(sensor.model), vector, strict=True)), covariance, turn)
    components = sensor.model.components
    if components == ("range",) and "max_range" in names:
        return _range(value)
    numbers = [getattr(value, name) for name in components if name in names]
    if len(components) == 1 and not numbers:
        numbers = [value.data if "data" in names else value]
    if len(numbers) < len(components) or not all(map(is_number, numbers)):
        raise _not_found(value, " and ".join(components))
    return Found(dict(zip(components, map(float, numbers), strict=True)))


def _not_found(value: Any, what: str) -> FieldError:
    return FieldError(
        f"no {what} is found in it: it {described(value)}. Say in `fields` where the values are, "
        "and in `each` which array holds the readings"
    )


def _descend(start: Any, kind: str) -> tuple[Any, Any, Any]:
    """The vector, what holds it, and the last covariance on the way there."""
    value, holder, covariance = start, None, ()
    while not (is_array(value) and len(value) in (2, 3) and is_number(value[0])):
        names = field_names(value)
        if "covariance" in names and is_array(value.covariance):
            covariance = value.covariance
        if "x" in names and "y" in names:
            break
        way = next((name for name in WAYS[kind] if name in names), None)
        if way in (None, "center") and _is_of_an_image(value):
            raise FieldError(f"{_IN_PIXELS}. Use a topic that has its pose in metres")
        if way is None:
            raise _not_found(start, kind)
        value, holder = getattr(value, way), value
    return value, holder, covariance


def _is_of_an_image(value: Any) -> bool:
    """Whether its `center` is in pixels, as that of a Detection2D's box or of a tag's corners."""
    return not IMAGE_FIELDS.isdisjoint(field_names(value))


def _three(vector: Any) -> list[float]:
    if is_array(vector):
        return [*map(float, vector), nan][:3]
    return [float(vector.x), float(vector.y), float(getattr(vector, "z", nan))]


def _vector(value: Any, kind: str) -> tuple[list[float], Array | None]:
    """The position or the velocity in a value, and its covariance."""
    vector, holder, covariance = _descend(value, kind)
    three = _three(vector)
    if not any(three) and (turn := _orientation(holder)) and not any(map(abs, turn)):
        raise RefusedError(
            "no_data", "its position and quaternion are zero, as a hidden body's are"
        )
    return three, vector_block(covariance)


def _orientation(holder: Any) -> tuple[float, ...]:
    for name in ("orientation", "rotation"):
        if name in field_names(holder) and "w" in field_names(turn := getattr(holder, name)):
            return turn.x, turn.y, turn.z, turn.w
    return ()


def _detection(detection: Any) -> tuple[list[float], Array | None]:
    """The box's centre. Some detectors leave that at zero, and fill in a hypothesis's pose."""
    in_pixels = _is_of_an_image(detection.bbox)
    centre = [0.0] if in_pixels else _three(_descend(detection.bbox, "position")[0])
    posed, covariance = [0.0], None
    results: Any = getattr(detection, "results", ())
    if len(results) and "pose" in field_names(results[0]):
        vector, _, flat = _descend(max(results, key=_score).pose, "position")
        posed, covariance = _three(vector), vector_block(flat) if any(flat) else None
    if in_pixels and not any(posed):
        raise RefusedError("no_data", f"{_IN_PIXELS}, and no hypothesis has a pose in metres")
    return posed if any(posed) and not any(centre) else centre, covariance


def _score(result: Any) -> float:
    """Older versions of vision_msgs have no `hypothesis` in between."""
    return float((result.hypothesis if "hypothesis" in field_names(result) else result).score)


def _range(message: Any) -> Found:
    distance, low, high = float(message.range), message.min_range, message.max_range
    # A driver that leaves both limits at zero has stated none.
    if distance < low or (distance > high and (low or high)) or abs(distance) == np.inf:
        raise RefusedError(
            "out_of_range", f"{distance:g} is outside its limits, {low:g} to {high:g}"
        )
    variance = getattr(message, "variance", 0)  # Since ROS 2 Iron; zero means unknown
    return Found({"range": distance}, square([variance]) if variance else None)


def _fix(message: Any) -> Found:
    names = field_names(message)
    status = getattr(message.status, "status", 0) if "status" in names else 0
    if status == _NO_FIX or (status < 0 and message.latitude == message.longitude == 0):
        raise RefusedError("no_fix", "the receiver has no fix")
    place = {name: float(getattr(message, name, nan)) for name in PLACE_FIELDS}
    if "position_covariance_type" not in names:
        return Found(place)
    is_known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    return Found(place, square(message.position_covariance) if is_known else np.zeros((3, 3)))


def robot_pose(message: Any) -> tuple[Array, Quaternion, Array | None]:
    """The position, the orientation, and the (4, 4) covariance of x, y, z and heading."""
    vector, holder, covariance = _descend(message, "position")
    if "theta" in field_names(vector):  # A Pose2D
        orientation = 0.0, 0.0, sin(vector.theta / 2), cos(vector.theta / 2)
    elif names := {"orientation", "rotation"}.intersection(field_names(holder)):
        orientation = unit_quaternion(getattr(holder, names.pop()))
    else:
        raise FieldError(f"no orientation is found in it: it {described(message)}")
    kept = np.ix_((0, 1, 2, 5), (0, 1, 2, 5))
    block = square(covariance)[kept] if len(covariance) == 36 else None
    return np.array(_three(vector)), orientation, block
