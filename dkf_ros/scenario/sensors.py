"""The `sensors` section."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.odometer import ODOMETRY
from dkf_ros.models.sensors import LinearSensor, Sensor, SensorFunction, SensorType
from dkf_ros.models.sensors.registry import BUILT_IN, broken_entry_points, function_of, known_types
from dkf_ros.network.network import Network, namespace_of
from dkf_ros.scenario import limits
from dkf_ros.scenario.calibration import CALIBRATION_KEYS, read_calibration
from dkf_ros.scenario.graph import ROS_NAME, read_node_id
from dkf_ros.scenario.messages import (
    MESSAGE_KEYS,
    POSE_KEYS,
    VELOCITY_KEYS,
    own_topic,
    read_feed,
    read_topics,
)
from dkf_ros.scenario.odometry import MOUNT_KEYS, ODOMETRY_KEYS, SIGHTING_KEYS, read_odometry
from dkf_ros.scenario.placed_sensors import PLACED_KEYS, read_placed
from dkf_ros.scenario.robots import VIEW_KEYS, read_view
from dkf_ros.scenario.section import Section
from dkf_ros.scenario.spec import SensorSpec
from dkf_ros.scenario.targets import read_scanning
from dkf_ros.scenario.wording import shown, suggestion

_COMMON = (
    *("nodes", "type", "name", "R", "R_density", "true_R", "true_R_density", "gate"),
    *CALIBRATION_KEYS,
    *MESSAGE_KEYS,
    *VIEW_KEYS,
    "detection",
    *SIGHTING_KEYS,
)


def _keys_of(sensor_type: SensorType) -> tuple[str, ...]:
    if not sensor_type.is_linear:
        return (*_COMMON, *PLACED_KEYS, *POSE_KEYS)
    if not sensor_type.is_vector:
        return (*_COMMON, "C", "true_C")
    own = (*POSE_KEYS, *MOUNT_KEYS) if sensor_type.is_point else VELOCITY_KEYS
    return (*_COMMON, "axes", "true_C", *own)


SENSOR_KEYS_BY_TYPE = {name: _keys_of(each) for name, each in BUILT_IN.items()}
SENSOR_KEYS_BY_TYPE[ODOMETRY] = ODOMETRY_KEYS
SENSOR_KEYS = tuple(dict.fromkeys(key for keys in SENSOR_KEYS_BY_TYPE.values() for key in keys))

_AXES = ("x", "y", "z")


def read_gate(section: Section, default: float | None) -> float | None:
    if "gate" not in section:
        return default
    if section.get("gate") is False:
        return None
    gate = section.number("gate")
    if not 0 < gate < 1:
        raise section.error("gate", f"{gate:g} is no probability between 0 and 1; try 0.999")
    return gate


def read_sensors(top: Section, model: MotionModel, network: Network) -> tuple[SensorSpec, ...]:
    index = {node_id: number for number, node_id in enumerate(network.ids)}
    specs: list[SensorSpec] = []
    labels: set[str] = set()
    messages: dict[str, str] = {}
    for number, entry in enumerate(top.items("sensors")):
        section = Section(f"sensors[{number}]", entry, SENSOR_KEYS)
        kind, sensor, axes = _read_entry(section, model)
        feed = read_feed(section, kind, sensor, top)
        true_sensor = _true_sensor(section, sensor, model)
        gate = read_gate(section, read_gate(top, None))
        view = read_view(section, model)
        scanning = read_scanning(section, top, model, view, sensor)
        for node in _read_nodes(section, index):
            namespace = namespace_of(network.ids[node])
            name = _unique_name(section, kind, namespace, labels)
            topic, pose_topic = read_topics(section, kind, namespace, messages, top)
            specs.append(
                SensorSpec(
                    index=len(specs),
                    node=node,
                    name=name,
                    label=f"{namespace}/{name}",
                    type=kind,
                    model=sensor,
                    true_model=true_sensor,
                    axes=axes,
                    own_topic=f"{namespace}/{own_topic(top)}",
                    topic=topic,
                    pose_topic=pose_topic,
                    feed=feed,
                    gate=gate,
                    view=view,
                    scanning=scanning,
                )
            )
        if len(specs) > limits.SENSORS:
            raise top.error("sensors", f"more than the limit of {limits.SENSORS} sensors")
    return tuple(specs)


def _read_entry(section: Section, model: MotionModel) -> tuple[str, Sensor, tuple[int, ...]]:
    if section.text("type").lower() == ODOMETRY:
        return ODOMETRY, read_odometry(section, model), ()
    kind, sensor_type = _read_type(section)
    section.only(_keys_of(sensor_type), f"a {kind} sensor")
    sensor, axes = _read_sensor(section, sensor_type, model)
    return kind, read_calibration(section, sensor, model.period), axes


def _read_nodes(section: Section, index: dict[Any, int]) -> list[int]:
    nodes: dict[int, None] = {}
    for item in section.items("nodes"):
        node_id = read_node_id(section, "nodes", item)
        if node_id not in index:
            raise section.error("nodes", f"node {node_id} is not in the graph; add it there")
        if index[node_id] in nodes:
            raise section.error("nodes", f"node {node_id} is listed twice")
        nodes[index[node_id]] = None
    if not nodes:
        raise section.error("nodes", "is empty; list the nodes that have this sensor")
    return list(nodes)


def _unique_name(section: Section, kind: str, namespace: str, labels: set[str]) -> str:
    """By default a sensor is named for its type; a node's second of a type gets `_2`, and so on."""
    name, count = section.text("name", kind), 1
    if not re.fullmatch(ROS_NAME, name):
        raise section.error("name", f"{shown(name)} must be letters, digits and underscores")
    while f"{namespace}/{name}" in labels:
        if "name" in section or count > 100:
            raise section.error("name", f"{namespace} already has a sensor {name}; rename one")
        count += 1
        name = f"{kind}_{count}"
    labels.add(f"{namespace}/{name}")
    return name


def _read_type(section: Section) -> tuple[str, SensorType]:
    name = section.text("type").lower()
    if name not in (types := known_types(name)):
        raise section.error(
            "type",
            f"{shown(name)} is unknown. {suggestion(name, [*types, ODOMETRY])} A type of your own "
            f"needs its package installed, or register_sensor_type{broken_entry_points()}",
        )
    return name, types[name]


def _read_sensor(
    section: Section, sensor_type: SensorType, model: MotionModel
) -> tuple[Sensor, tuple[int, ...]]:
    if not sensor_type.is_linear:
        R = _noise(section, "R", len(sensor_type.values), model.period)
        placed = read_placed(section, sensor_type, model, R)
        _check_model(section, placed.function, model)
        return placed, ()
    function = function_of(sensor_type.name)
    axes: tuple[int, ...] = ()
    if sensor_type.is_vector:
        _check_model(section, function, model)
        rows = model.kinematic_rows[list(function.reveals)]
        axes = _read_axes(section, int(rows.sum()))
        C, components = rows[list(axes)], tuple(function.values[axis] for axis in axes)
    else:
        C = section.matrix("C", None, model.size)
        components = _linear_components(C, model)
    R = _noise(section, "R", len(C), model.period)
    return LinearSensor(components, R, np.zeros((len(C), 1)), C, function=function), axes


def _check_model(section: Section, function: SensorFunction, model: MotionModel) -> None:
    needed = {
        "positions": any(function.reveals[:3]) or not function.type.is_linear,
        "velocities": function.uses_velocity,
    }
    for key, is_needed in needed.items():
        if is_needed and len(getattr(model, key)) < function.type.least_dimensions:
            raise section.error(
                "type",
                f"a {function.name} sensor needs to know where the state's {key} are. "
                "Set model.dimensions, or use a linear sensor",
            )


def _linear_components(C: Array, model: MotionModel) -> tuple[str, ...]:
    """Rows that pick out named states have their names; otherwise they are value_0, value_1..."""
    names = tuple(model.state_names[column] for column in C.argmax(axis=1))
    picks = np.array_equal(C, np.eye(model.size)[C.argmax(axis=1)]) and len(set(names)) == len(C)
    if picks and not any(name.startswith("state_") for name in names):
        return names
    return tuple(f"value_{row}" for row in range(len(C)))


def _read_axes(section: Section, dimensions: int) -> tuple[int, ...]:
    known = _AXES[:dimensions]
    names = [str(axis).lower() for axis in section.items("axes")] if "axes" in section else known
    if not names or len(set(names)) < len(names) or not set(names) <= set(known):
        raise section.error("axes", f"expected some of [{', '.join(known)}], not {shown(names)}")
    return tuple(known.index(name) for name in names)


def _noise(section: Section, key: str, size: int, period: float) -> Array | None:
    """The covariance of one sample: `key`, or the density of white noise over the period."""
    density = f"{key}_density"
    if density not in section:
        return section.covariance(key, size) if key in section else None
    if key in section:
        raise section.error(density, f"says the same as {key}; keep one")
    return section.covariance(density, size) / period


def _true_sensor(section: Section, sensor: Sensor, model: MotionModel) -> Sensor:
    if (R := _noise(section, "true_R", sensor.size, model.period)) is not None:
        sensor = replace(sensor, R=R)
    if "true_C" in section:
        scale = section.vector("scale", [1, sensor.size], [1])[:, None]
        assert isinstance(sensor, LinearSensor)
        sensor = replace(sensor, C=scale * section.matrix("true_C", sensor.size, model.size))
    return sensor
