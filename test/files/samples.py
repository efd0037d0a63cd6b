"""Messages made from rosbags' types, and bags written by rosbags itself."""

from dataclasses import is_dataclass
from functools import cache, reduce
from math import cos, sin

import numpy as np
from builders import scenario
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.reader import open_recording

SECOND = 10**9
POINT = "geometry_msgs/msg/PointStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
RANGE = "sensor_msgs/msg/Range"
FIX = "sensor_msgs/msg/NavSatFix"
TF = "tf2_msgs/msg/TFMessage"
MEASUREMENT = "dkf_ros/msg/Measurement"


@cache
def ros1_types():
    return get_typestore(Stores.ROS1_NOETIC)


def types_with(**definitions):
    """The standard types, and `pkg__Name="float64 x"` as pkg/msg/Name."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in definitions.items():
        store.register(get_types_from_msg(text, name.replace("__", "/msg/")))
    return store


def _blank(store, kind, details):
    if kind == Nodetype.NAME:
        fields = store.fielddefs[details][1]
        return store.types[details](**{name: _blank(store, *field) for name, field in fields})
    if kind == Nodetype.BASE:
        return "" if details[0] == "string" else 0
    if details[0][0] == Nodetype.NAME:
        return []
    return np.zeros(details[1] if kind == Nodetype.ARRAY else 0)


def fill(message, seconds=1.0, frame="map", **fields):
    """`pose__position=(1, 2, 3)` sets message.pose.position's x, y and z."""
    if hasattr(message, "header"):
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(round(seconds * SECOND), SECOND)
        message.header.frame_id = frame
    for path, value in fields.items():
        *parents, name = path.split("__")
        parent = reduce(getattr, parents, message)
        if isinstance(value, tuple):
            for axis, part in zip("xyzw", value, strict=False):
                setattr(getattr(parent, name), axis, float(part))
        elif isinstance(value, list | np.ndarray) and not any(map(is_dataclass, value)):
            setattr(parent, name, np.array(value, dtype=float).ravel())
        else:
            setattr(parent, name, value)
    return message


def make(kind, seconds=1.0, frame="map", *, store=None, **fields):
    return fill(_blank(store or typestore(), Nodetype.NAME, kind), seconds, frame, **fields)


def yaw(angle):
    return 0, 0, sin(angle / 2), cos(angle / 2)


def tf(*links, seconds=1.0):
    """A TFMessage of (parent, child, translation, quaternion)."""
    transforms = [
        make(
            "geometry_msgs/msg/TransformStamped",
            *(seconds, parent),
            child_frame_id=child,
            transform__translation=tuple(translation),
            transform__rotation=tuple(rotation),
        )
        for parent, child, translation, rotation in links
    ]
    return make(TF, transforms=transforms)


def variances(*diagonal):
    return np.diag([*diagonal, *[0] * (6 - len(diagonal))])


def lone(*sensors, dimensions=2, **changes):
    """One node with these sensors, and a second that makes any set of them observable."""
    return scenario(
        model={"type": "constant_velocity", "dimensions": dimensions, "acceleration_noise": 1},
        prior={"covariance": 100},
        graph={"type": "chain", "nodes": 2},
        sensors=[
            *({"nodes": [0]} | sensor for sensor in sensors),
            {"nodes": [1], "type": "position", "R": 1, "topic": "/point", "message": POINT},
        ],
        **changes,
    )


def points(count, store=None):
    """Entries for `write_bag`: point i is (i, -i), stamped 100 + i / 10."""
    return [
        ("/point", make(POINT, 100 + i / 10, store=store, point=(i, -i, 0))) for i in range(count)
    ]


def write_bag(path, entries, storage="MCAP", compression="NONE", store=None):
    """Entries are (topic, message), logged 10 ms apart from 100 s, or (topic, message, time)."""
    if storage == "ROS1":
        store, writer = ros1_types(), rosbag1.Writer(path)
        serialize, writer.chunk_threshold = store.serialize_ros1, 4000
        if compression != "NONE":
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        store = store or typestore()
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        serialize = store.serialize_cdr
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for index, (topic, message, *time) in enumerate(entries):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            logged = round(time[0] * SECOND) if time else 100 * SECOND + index * 10**7
            writer.write(connections[topic], logged, serialize(message, kind))
            if storage == "MCAP" and index % 100 == 99:
                writer.storage.close_chunk()
    return path


def read(path, described):
    with open_recording(path, described) as recording:
        return list(recording.inputs())


def plain(items):
    """Readings as (sensor, seconds, values), and refusals as (sensor, seconds, cause)."""
    return [
        (item.sensor, item.stamp / SECOND, getattr(item, "cause", None) or item.values.tolist())
        for item in items
    ]
