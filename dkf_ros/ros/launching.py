"""The plan as upstream's launch actions. The launch files only choose a default scenario."""

import sys
from dataclasses import fields
from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
)
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterValue

from dkf_ros.analysis.weaknesses import warn_of_weaknesses
from dkf_ros.errors import InputError
from dkf_ros.ros.parameters import LAUNCH_ARGUMENTS, coerce
from dkf_ros.ros.processes.plan import FEEDERS, RunOptions, plan
from dkf_ros.scenario.load import config_folder


def describe(scenario: str | None) -> LaunchDescription:
    """With no default scenario, the argument is required."""
    defaults = {name: str(each.default).lower() for name, each in LAUNCH_ARGUMENTS.items()}
    arguments = [
        DeclareLaunchArgument(
            name,
            default_value=scenario if name == "scenario" else defaults[name],
            description=each.description,
        )
        for name, each in LAUNCH_ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions)])


def _actions(context: Any) -> list[Any]:
    given = {
        name: coerce(name, context.launch_configurations[name], each.default)
        for name, each in LAUNCH_ARGUMENTS.items()
    }
    if given["rviz"] and "rviz2" not in get_packages_with_prefixes():
        raise InputError(
            "rviz: the package rviz2 is not installed. Install it, or use markers:=true"
        )
    given["markers"] = given["markers"] or given["rviz"]
    count = given["processes"]
    given["processes"] = None if count == "auto" else coerce("processes", count, 0)
    given["parameter_files"] = tuple(filter(None, [given["params_file"]]))
    known = {field.name for field in fields(RunOptions)}
    options = RunOptions(**{name: value for name, value in given.items() if name in known})
    scenario, processes = plan(options)
    warn_of_weaknesses(scenario, options.delay)
    actions = [PushRosNamespace(given["namespace"])] if given["namespace"] else []
    for process in processes:
        parameters = {
            name: ParameterValue(value, value_type=type(value))
            for name, value in process.parameters.items()
        }
        actions.append(
            Node(
                package="dkf_ros",
                executable=process.executable,
                namespace=process.namespace or None,
                parameters=[parameters, *process.parameter_files],
                output="screen",
                sigterm_timeout="20",
                on_exit=[Shutdown()] if process.executable in FEEDERS else None,
            )
        )
    if given["view"]:
        view = [sys.executable, "-m", "dkf_ros", "view", "--namespace", given["namespace"] or "/"]
        actions.append(ExecuteProcess(cmd=view, name="view", output="screen"))
    if given["rviz"]:
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(config_folder() / "dkf.rviz"), "-f", scenario.frame],
                parameters=[{"use_sim_time": processes[0].parameters["use_sim_time"]}],
            )
        )
    return [GroupAction(actions)]
