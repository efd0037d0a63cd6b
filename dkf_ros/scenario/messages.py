"""The keys of a sensor that say where its readings come from."""

import re
from collections.abc import Mapping
from typing import Any

from dkf_ros.models.odometer import ODOMETRY
from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.calibration import read_scale
from dkf_ros.scenario.feed import (
    PLACE_FIELDS,
    TIME_UNITS,
    TIMES_OF_DAY,
    Feed,
    Wanted,
    covariance_fields,
    pose_fields,
    value_fields,
)
from dkf_ros.scenario.frames import read_frame
from dkf_ros.scenario.habits import HABIT_KEYS, read_habits
from dkf_ros.scenario.robots import has_team
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, MEASUREMENT_TOPIC, SensorSpec, Topic
from dkf_ros.scenario.targets import DETECTION_KEYS
from dkf_ros.scenario.wording import short_type, shown

MESSAGE_KEYS = (
    *("topic", "message", "message_covariance", "each", "fields", "where", "file"),
    *("stamp", "time_offset", "time_unit", "date_order", "frame", "tf_topic", "hold_pose"),
    *HABIT_KEYS,
)
POSE_KEYS = ("pose_topic", "pose_message", "pose_covariance", "robot_frame")
POSITION_KEYS = POSE_KEYS
VELOCITY_KEYS = ("twist_frame",)


def _types(package: str, names: str) -> tuple[str, ...]:
    return tuple(f"{package}/msg/{name}" for name in names.split())


DETECTIONS_MESSAGE, _DETECTIONS_TOPIC = "dkf_ros/msg/Detections", "detections"
# By the name of the topic that a node has for them: for one target, and for several.
_OWN = {MEASUREMENT_TOPIC: MEASUREMENT_MESSAGE, _DETECTIONS_TOPIC: DETECTIONS_MESSAGE}
OWN_MESSAGES = tuple(_OWN.values())
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
ODOMETRY_MESSAGE = "nav_msgs/msg/Odometry"
FIX_MESSAGE = "sensor_msgs/msg/NavSatFix"
_BARE_POSITIONS = (
    *_types("geometry_msgs", "PointStamped PoseStamped Point Pose PoseArray TransformStamped"),
    *_types("visualization_msgs", "Marker MarkerArray"),
    TF_MESSAGE,
)
_BARE_VELOCITIES = _types("geometry_msgs", "TwistStamped Twist")
# These need no `fields`, and may be named without their package.
STANDARD_MESSAGES = {
    "position": (
        *_BARE_POSITIONS,
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        *(ODOMETRY_MESSAGE, FIX_MESSAGE),
        *_types("vision_msgs", "Detection2D Detection2DArray Detection3D Detection3DArray"),
    ),
    "velocity": (
        *_BARE_VELOCITIES,
        *("geometry_msgs/msg/TwistWithCovarianceStamped", ODOMETRY_MESSAGE),
    ),
    "range": ("sensor_msgs/msg/Range",),
}
POSE_MESSAGES = (
    *_types("geometry_msgs", "PoseStamped PoseWithCovarianceStamped Pose TransformStamped"),
    ODOMETRY_MESSAGE,
)
STANDARD_MESSAGES[ODOMETRY] = (ODOMETRY_MESSAGE, *POSE_MESSAGES, TF_MESSAGE)
_KNOWN = (*OWN_MESSAGES, *(name for names in STANDARD_MESSAGES.values() for name in names))
_ODOMETRY_TOPICS = {ODOMETRY_MESSAGE: "odom", TF_MESSAGE: "tf"}
_LONGEST_TIME = 2**31  # Seconds: what a ROS stamp holds
_ROS2_TOPIC = r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*"
# ROS 1 lets a part start with a digit, and its bags hold whatever a driver got past it.
_RECORDED_TOPIC = r"/?[\w.:-]+(/[\w.:-]+)*"


def is_ros2_topic(name: str) -> bool:
    return bool(re.fullmatch(_ROS2_TOPIC, name, re.ASCII))


def is_recorded_topic(name: str) -> bool:
    return len(name) <= 200 and bool(re.fullmatch(_RECORDED_TOPIC, name, re.ASCII))


def own_topic(top: Section) -> str:
    return _DETECTIONS_TOPIC if "targets" in top or has_team(top) else MEASUREMENT_TOPIC


def own_message(sensor: SensorSpec) -> str:
    """The type of its `own_topic`."""
    return _OWN[sensor.own_topic.rpartition("/")[2]]


def read_feed(section: Section, kind: str, sensor: Sensor, top: Section) -> Feed:
    message, fields = _sensor_message(section, kind, top), _read_fields(section, kind, sensor)
    if (message == FIX_MESSAGE or "latitude" in fields) and "datum" not in top:
        what = "NavSatFix" if message == FIX_MESSAGE else "a latitude"
        raise section.error("message", f"{what} needs a datum: {{latitude, longitude, altitude}}")
    own_covariance = section.flag("message_covariance", default=True)
    has_none = message in (*_BARE_POSITIONS, *_BARE_VELOCITIES) and not any(
        name.startswith("cov") for name in fields
    )
    if sensor.R is None and (has_none or not own_covariance) and not sensor.is_odometry:
        raise section.error("R", "is missing, and no covariance will come from the messages")
    _check_companions(section, sensor, message, top)
    offset = section.number("time_offset", 0, -_LONGEST_TIME, _LONGEST_TIME)
    return Feed(
        each=section.text("each", ""),
        fields=fields,
        where=_read_where(section),
        file=section.text("file", ""),
        stamp=_optional_choice(section, "stamp", ("header", "arrival")),
        time_offset=round(offset * 1e9),
        time_unit=_optional_choice(section, "time_unit", (*TIME_UNITS, *TIMES_OF_DAY)),
        date_order=_optional_choice(section, "date_order", ("day_first", "month_first")),
        frame=read_frame(section, "frame") if "frame" in section else "",
        tf_topic=_topic_name(section, "tf_topic") if "tf_topic" in section else "",
        twist_in_world=section.choice("twist_frame", ("child", "world"), "child") == "world",
        message_covariance=own_covariance,
        pose_covariance=section.flag("pose_covariance", default=True),
        hold_pose=_read_hold(section),
        robot_frame=read_frame(section, "robot_frame") if "robot_frame" in section else "",
        habits=read_habits(section, sensor),
        skip_repeats=section.flag("skip_repeats", default=False),
        scale=tuple(read_scale(section, sensor.components, sensor.angles).tolist()),
        scan_period=round(
            section.section("detection", DETECTION_KEYS, {}).number("period", 0) * 1e9
        ),
    )


def _check_companions(section: Section, sensor: Sensor, message: str, top: Section) -> None:
    """Refuse a key that would do nothing without another."""
    if "twist_frame" in section and message != ODOMETRY_MESSAGE:
        raise section.error("twist_frame", "is only for nav_msgs/Odometry; remove it")
    if "each" in section and message in OWN_MESSAGES:
        raise section.error("message", "is missing; name the type that `each` is a path in")
    for key in ("pose_message",) if has_team(top) else ("pose_message", "robot_frame"):
        if key in section and "pose_topic" not in section:
            raise section.error("pose_topic", f"is missing, and {key} needs it")
    if "robot_frame" in section and not (sensor.type.is_point or has_team(top)):
        raise section.error("robot_frame", "is only for a position, or a robot's sensor; remove it")
    if sensor.type.is_point and "pose_topic" in section and "robot_frame" not in section:
        raise section.error(
            "robot_frame", "is missing; name the frame whose pose that is, such as base_link"
        )
    for key in ("frame", "hold_pose", "tf_topic"):
        if key in section and "position" in section:
            raise section.error(key, "is for a sensor that tf places, and position fixes this one")


def _optional_choice(section: Section, key: str, choices: tuple[str, ...]) -> str:
    return section.choice(key, choices) if key in section else ""


def _read_hold(section: Section) -> int:
    given = section.get("hold_pose", False)
    if isinstance(given, bool):
        return _LONGEST_TIME * 10**9 if given else 0
    return round(section.number("hold_pose", None, 0, _LONGEST_TIME) * 1e9)


def _read_fields(section: Section, kind: str, sensor: Sensor) -> dict[str, str]:
    values = value_fields(sensor)
    names = (
        *values,
        *([kind] if sensor.type.is_vector else []),
        *(PLACE_FIELDS if sensor.type.is_point else ()),
        *pose_fields(sensor),
        *("time", "stamp", "frame", "sensor", "target", "covariance"),
        *covariance_fields(values),
    )
    given = section.section("fields", names, {})
    fields = {name: given.text(name) for name in given.values}
    if "stamp" in fields:
        fields.setdefault("time", fields.pop("stamp"))
    for name, path in fields.items():
        if not 0 < len(path) <= 200:
            raise given.error(name, "needs a path such as pose.position.x, or a column's name")
    if ("latitude" in fields) != ("longitude" in fields):
        raise section.error("fields", "needs both latitude and longitude, or neither")
    return fields


def _read_where(section: Section) -> dict[str, tuple[Wanted, ...]]:
    given = section.get("where", {})
    if not isinstance(given, Mapping):
        raise section.error("where", f"expected paths and values, as {{id: 3}}, not {shown(given)}")
    where = {}
    for path, value in given.items():
        choices: list[Any] = listed(value) or [value]
        if not all(isinstance(choice, str | int | float) for choice in choices):
            problem = f"expected a number, a word or a list of them, not {shown(value)}"
            raise section.error(f"where.{path}", problem)
        where[str(path)] = tuple(choices)
    return where


def read_topics(
    section: Section, kind: str, namespace: str, types: dict[str, str], top: Section
) -> tuple[Topic, Topic | None]:
    """The topics of a node's readings and of its poses. `types` has, and gains, those in use."""
    message = _sensor_message(section, kind, top)
    usual = _ODOMETRY_TOPICS.get(message, own_topic(top)) if kind == ODOMETRY else own_topic(top)
    topic = _topic(section, "topic", namespace, message, usual)
    if own_topic(top) == _DETECTIONS_TOPIC and topic.name == f"{namespace}/tracks":
        raise section.error("topic", "tracks is the node's own output; name the sensor's topic")
    pose_topic = None
    if "pose_topic" in section:
        pose_message = _message(section, "pose_message", POSE_MESSAGES)
        pose_topic = _topic(section, "pose_topic", namespace, pose_message, None)
    for used in filter(None, (topic, pose_topic)):
        if types.setdefault(used.name, used.message) != used.message:
            raise section.error(
                "topic",
                f"{used.name} would carry both {types[used.name]} and {used.message}; "
                "give this sensor a topic of its own",
            )
    return topic, pose_topic


def _sensor_message(section: Section, kind: str, top: Section) -> str:
    suited = (_OWN[own_topic(top)], *STANDARD_MESSAGES.get(kind, ()))
    if kind == ODOMETRY:
        suited = (ODOMETRY_MESSAGE, *suited)
    return _message(section, "message", (*suited, *_KNOWN) if "fields" in section else suited)


def _message(section: Section, key: str, suited: tuple[str, ...]) -> str:
    """`Odometry`, `nav_msgs/Odometry` and `nav_msgs/msg/Odometry` are all one."""
    given = section.text(key, suited[0])
    known = [name for name in (*suited, *_KNOWN) if given.lower() in _spellings(name)]
    if known and known[0] in suited:
        return known[0]
    if not known and (other := re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", given, re.ASCII)):
        return f"{other[1]}/msg/{other[2]}"
    choices = ", ".join(dict.fromkeys(short_type(name) for name in suited))
    raise section.error(
        key,
        f"{shown(given)} cannot feed this sensor. Choose from {choices}; or name any type as "
        "package/Type, and say in `fields` where its values are",
    )


def _spellings(name: str) -> list[str]:
    return [text.lower() for text in (name, short_type(name), name.rpartition("/")[2])]


def _topic_name(section: Section, key: str, default: str | None = None) -> str:
    name = section.text(key, default)
    if not is_recorded_topic(name):
        raise section.error(key, f"{shown(name)} is not a ROS topic name")
    return name


def _topic(section: Section, key: str, namespace: str, message: str, default: str | None) -> Topic:
    name = _topic_name(section, key, default)
    if name in ("estimate", "odometry", "shared_estimate"):
        raise section.error(key, f"{name} is the node's own output; name the sensor's topic")
    return Topic(name if name.startswith("/") else f"{namespace}/{name}", message)
