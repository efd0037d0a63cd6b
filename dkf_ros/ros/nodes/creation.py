"""The nodes that each executable runs."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from threading import Event
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.network.network import namespace_of
from dkf_ros.ros.nodes.base import ScenarioNode
from dkf_ros.ros.nodes.delivery import Courier
from dkf_ros.ros.nodes.overrides import Overrides
from dkf_ros.ros.nodes.tf import TfListener
from dkf_ros.ros.parameters import SCENARIO_PARAMETERS, scenario_of, select_nodes
from dkf_ros.scenario.load import find_scenario

_CLASSES = {
    "sensor_node": ("sensor", "SensorNode"),
    "sensor_group": ("sensor", "SensorNode"),
    "simulator": ("feeder", "Simulator"),
    "player": ("feeder", "Player"),
    "recorder": ("recorder", "Recorder"),
    "markers": ("markers", "Markers"),
}


def node_class(executable: str) -> Any:
    """Only now is its module imported, so that a process pays for its own kind alone."""
    module, name = _CLASSES[executable]
    return getattr(import_module(f"dkf_ros.ros.nodes.{module}"), name)


def create_nodes(executable: str, arguments: Sequence[str], stop: Event) -> list[ScenarioNode]:
    """`arguments` are those that ROS was started with."""
    sensors = executable.startswith("sensor")
    with Overrides(executable, "filter" if sensors else executable, arguments) as overrides:
        if executable == "sensor_node":
            nodes = [_sensor_node(overrides)]
        elif executable == "sensor_group":
            nodes = list(_sensor_group(overrides, stop))
        else:
            values = overrides.values()
            kind = node_class(executable)
            nodes = [kind(scenario_of(values), overrides.namespace, values, name=overrides.name)]
        for complaint in overrides.complaints(nodes):
            nodes[0].warn_once(complaint)
    return nodes


def describe_scenario(nodes: Sequence[ScenarioNode]) -> str:
    scenario = nodes[0].scenario
    return (
        f"loaded the scenario {find_scenario(nodes[0].values['scenario'])}: "
        f"{scenario.filter.type} with {scenario.filter.rounds} rounds every {scenario.period:g} s"
    )


def _sensor_node(overrides: Overrides) -> ScenarioNode:
    """It may be started in the network's namespace or in its own."""
    parent, _, last = overrides.namespace.rpartition("/")
    node, children = overrides.values()["node"].strip(), overrides.children()
    if not node and len(children) == 1:
        node = children[0]  # A file from `ros2 param dump` is all that was given.
    child = namespace_of(int(node) if node.isdecimal() else node)
    if child != last and child.isidentifier():
        overrides.read_within(child)
    values = overrides.values()
    scenario, node = scenario_of(values), values["node"] or node
    if node or last in scenario.namespaces:
        index = scenario.node_index(node or last)
    elif len(scenario.network) == 1:
        index = 0
    else:
        unused = "".join(f". {complaint}" for complaint in overrides.complaints([]))
        raise InputError(
            f"node: is missing; say which one, as in -p node:={scenario.network.ids[0]}{unused}"
        )
    root = parent if last == scenario.namespaces[index] else overrides.namespace
    return node_class("sensor_node")(scenario, root, values, index, name=overrides.name)


def _sensor_group(overrides: Overrides, stop: Event) -> Iterator[ScenarioNode]:
    """Each node takes its own parameters, but they share one scenario."""
    for child in overrides.children()[:1]:
        overrides.read_within(child, SCENARIO_PARAMETERS)
    values = overrides.values()
    scenario, kind = scenario_of(values), node_class("sensor_group")
    courier, tf = Courier(), TfListener()
    for index in select_nodes(scenario, values["nodes"]):
        node = kind(scenario, overrides.namespace, values, index, overrides.name, courier, tf)
        for key in SCENARIO_PARAMETERS:
            if node.values[key] != values[key]:
                raise InputError(
                    f"{key}: is {node.values[key]!r} for {node.get_namespace()} and "
                    f"{values[key]!r} for the others. The nodes of one process must agree"
                )
        yield node
        if stop.is_set():
            return
