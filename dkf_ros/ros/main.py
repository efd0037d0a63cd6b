"""The executables of `ros2 run dkf_ros`. Heavy imports wait until signals are taken care of."""

import gc
import os
import signal
import sys
from collections.abc import Mapping
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.ros.processes.runtime import (
    STOP_SIGNALS,
    require_ros,
    ros_context,
    spinning,
    stop_on_signals,
)


def sensor_node() -> int:
    return _main("sensor_node")


def sensor_group() -> int:
    return _main("sensor_group")


def simulator() -> int:
    return _main("simulator")


def player() -> int:
    return _main("player")


def recorder() -> int:
    return _main("recorder")


def markers() -> int:
    return _main("markers")


def _main(executable: str) -> int:
    stop = stop_on_signals()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        require_ros()
        with ros_context():
            nodes = _create_nodes(executable, stop)
            # A full collection would walk all that the imports made, in the middle of some round.
            gc.freeze()
            gc.set_threshold(20_000)
            with spinning(nodes, stop):
                nodes[0].run(stop)
    except InputError as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return 2
    finally:
        # Python drops its handlers as it exits, and `launch` may still send a second Ctrl-C.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def _create_nodes(executable: str, stop: Any) -> list[Any]:
    """The parameters say which nodes there are and where, so a passing node reads them first."""
    from rclpy.node import Node

    from dkf_ros.ros.nodes.base import declare_parameters
    from dkf_ros.scenario.load import load_scenario

    reader = Node(executable, start_parameter_services=False, enable_rosout=False)
    try:
        values, namespace = declare_parameters(reader, executable), reader.get_namespace()
        scenario = load_scenario(
            values["scenario"], values["filter"] or None, values["rounds"] or None
        )
        if not executable.startswith("sensor"):
            return [_node_class(executable)(scenario, namespace, values)]
        from dkf_ros.ros.nodes.sensor import SensorNode

        root, indices = _sensor_places(scenario, namespace, values)
        nodes: list[Any] = []
        for index in indices:
            if not (nodes and stop.is_set()):
                nodes.append(SensorNode(scenario, root, values, index))
        return nodes
    finally:
        reader.destroy_node()


def _node_class(executable: str) -> Any:
    if executable == "recorder":
        from dkf_ros.ros.nodes.recorder import Recorder

        return Recorder
    if executable == "markers":
        from dkf_ros.ros.nodes.markers import Markers

        return Markers
    from dkf_ros.ros.nodes.feeder import Player, Simulator

    return Player if executable == "player" else Simulator


def _sensor_places(
    scenario: Any, namespace: str, values: Mapping[str, Any]
) -> tuple[str, list[int]]:
    """The network's namespace and the nodes to run. A node may be started in either namespace."""
    from dkf_ros.ros.parameters import select_nodes

    if "nodes" in values:
        return namespace, select_nodes(scenario, values["nodes"])
    parent, _, last = namespace.rpartition("/")
    if values["node"] or last in scenario.namespaces:
        index = scenario.node_index(values["node"] or last)
    elif len(scenario.network) == 1:
        index = 0
    else:
        raise InputError(
            f"node: is missing; say which one, as in -p node:={scenario.network.ids[0]}"
        )
    return (parent if last == scenario.namespaces[index] else namespace), [index]


if __name__ == "__main__":
    sys.exit(_main(sys.argv.pop(1)))
