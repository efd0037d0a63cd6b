"""Distributed Kalman filtering for robot sensor networks. docs/library.md describes these names.

They load on first use, so that a node or a command pays only for what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dkf_ros.analysis.summary import analyze
    from dkf_ros.errors import InputError
    from dkf_ros.models.sensors import SensorType, register_sensor_type
    from dkf_ros.models.sensors.checking import check_sensor_type
    from dkf_ros.runtime.node import Node
    from dkf_ros.runtime.tracker import Tracker
    from dkf_ros.scenario.load import load_scenario
    from dkf_ros.simulation.monte_carlo import simulate
    from dkf_ros.simulation.replay import replay
    from dkf_ros.tuning.tune import tune

__all__ = [
    "InputError",
    "Node",
    "SensorType",
    "Tracker",
    "analyze",
    "check_sensor_type",
    "load_scenario",
    "register_sensor_type",
    "replay",
    "simulate",
    "tune",
]
_HOMES = {
    "InputError": "errors",
    "Node": "runtime.node",
    "SensorType": "models.sensors",
    "Tracker": "runtime.tracker",
    "analyze": "analysis.summary",
    "check_sensor_type": "models.sensors.checking",
    "load_scenario": "scenario.load",
    "register_sensor_type": "models.sensors",
    "replay": "simulation.replay",
    "simulate": "simulation.monte_carlo",
    "tune": "tuning.tune",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dkf_ros' has no attribute {name!r}")
    return getattr(import_module(f"dkf_ros.{_HOMES[name]}"), name)
