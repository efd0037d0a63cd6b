"""The keys of a sensor that say where its readings come from."""

import re

from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.feed import Feed
from dkf_ros.scenario.section import Section, shown
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, MEASUREMENT_TOPIC, Topic

MESSAGE_KEYS = ("topic", "message", "message_covariance", "time_offset")
VELOCITY_KEYS = ("twist_frame",)
POSE_KEYS = ("pose_topic", "pose_message")

_POSE = "geometry_msgs/msg/PoseStamped"
_POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_POINT = "geometry_msgs/msg/PointStamped"
_TWIST = "geometry_msgs/msg/TwistStamped"
_ODOMETRY = "nav_msgs/msg/Odometry"
_RANGE = "sensor_msgs/msg/Range"
_FIX = "sensor_msgs/msg/NavSatFix"
STANDARD_MESSAGES = {
    "position": (_POINT, _POSE, _POSE_WITH_COVARIANCE, _ODOMETRY, _FIX),
    "velocity": (_TWIST, "geometry_msgs/msg/TwistWithCovarianceStamped", _ODOMETRY),
    "range": (_RANGE,),
}
POSE_MESSAGES = (_POSE, _POSE_WITH_COVARIANCE, _ODOMETRY)
_WITHOUT_COVARIANCE = (_POINT, _POSE, _TWIST)
_LONGEST_OFFSET = 2**31  # Seconds: what a ROS stamp holds


def read_feed(section: Section, kind: str, sensor: Sensor, top: Section) -> Feed:
    message = _sensor_message(section, kind)
    if message == _FIX and "datum" not in top:
        raise section.error("message", "NavSatFix needs a datum: {latitude, longitude, altitude}")
    own_covariance = section.flag("message_covariance", default=True)
    if sensor.R is None and (message in _WITHOUT_COVARIANCE or not own_covariance):
        raise section.error("R", "is missing, and no covariance will come from the messages")
    if "twist_frame" in section and message != _ODOMETRY:
        raise section.error("twist_frame", "is only for nav_msgs/Odometry; remove it")
    offset = section.number("time_offset", 0, -_LONGEST_OFFSET, _LONGEST_OFFSET)
    return Feed(
        time_offset=round(offset * 1e9),
        twist_in_world=section.choice("twist_frame", ("child", "world"), "child") == "world",
        message_covariance=own_covariance,
    )


def read_topics(
    section: Section, kind: str, namespace: str, types: dict[str, str]
) -> tuple[Topic, Topic | None]:
    """The topics of a node's readings and of its poses. `types` has, and gains, those in use."""
    topic = _topic(section, "topic", namespace, _sensor_message(section, kind), MEASUREMENT_TOPIC)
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


def _sensor_message(section: Section, kind: str) -> str:
    return _message(section, "message", (MEASUREMENT_MESSAGE, *STANDARD_MESSAGES.get(kind, ())))


def _message(section: Section, key: str, allowed: tuple[str, ...]) -> str:
    """`Odometry`, `nav_msgs/Odometry` and `nav_msgs/msg/Odometry` are all one."""
    given = section.text(key, allowed[0])
    for name in allowed:
        spellings = name, name.replace("/msg/", "/"), name.rpartition("/")[2]
        if given.lower() in map(str.lower, spellings):
            return name
    choices = ", ".join(name.replace("/msg/", "/") for name in allowed)
    raise section.error(key, f"{shown(given)} cannot feed this sensor. Choose from {choices}")


def _topic(section: Section, key: str, namespace: str, message: str, default: str | None) -> Topic:
    name = section.text(key, default)
    if len(name) > 200 or not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise section.error(key, f"{shown(name)} is not a ROS topic name")
    if name in ("estimate", "odometry", "shared_estimate"):
        raise section.error(key, f"{name} is the node's own output; name the sensor's topic")
    return Topic(name if name.startswith("/") else f"{namespace}/{name}", message)
