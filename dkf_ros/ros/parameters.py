"""Every node's parameters, and how their values are read."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dkf_ros.errors import InputError
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario


class Parameter(NamedTuple):
    default: bool | int | float | str
    description: str


PARAMETERS = {
    "scenario": Parameter("ring20", "A scenario file, or the name of one that is installed"),
    "filter": Parameter("", "In place of the scenario's filter"),
    "rounds": Parameter(0, "In place of the scenario's rounds, unless 0"),
    "seed": Parameter(0, "Of all random numbers"),
    "node": Parameter("", "Which node of the scenario this is. By default its namespace says"),
    "nodes": Parameter("", "Which nodes of the scenario, such as 0-4,7. By default all"),
    "simulated": Parameter(
        False, "Hear the simulator or the player, not the topics that the scenario names"
    ),
    "loss": Parameter(0.0, "For trials: drop each neighbour's message with this probability"),
    "packet_loss": Parameter(0.0, "For trials: the same for each 1,500 bytes of a message"),
    "delay": Parameter(0.0, "For trials: hold each neighbour's message for this many seconds"),
    "links": Parameter("", "For trials: a CSV file of when two nodes hear each other"),
    "links_origin": Parameter(
        "", "The ROS time that is zero in links. By default the simulator's start, or else 0"
    ),
    "duration": Parameter(0.0, "Seconds of simulated or recorded time; 0 for no limit"),
    "speed": Parameter(
        0.0, "Publish /clock at this many times real time; 0 to follow the ROS clock"
    ),
    "listeners": Parameter(0, "How many recorders to wait for, beside the nodes"),
    "startup_timeout": Parameter(60.0, "Seconds to wait for the network before starting anyway"),
    "input": Parameter("", "The bag or CSV file to play"),
    "truth": Parameter("", "A CSV file, TUM file or bag with the true states"),
    "truth_topic": Parameter("", "The topic of that bag, or else of the input, with the truth"),
    "record": Parameter("", "The new folder to write a bag into"),
}
SCENARIO_PARAMETERS = ("scenario", "filter", "rounds")
_FAULTS = ("loss", "packet_loss", "delay", "links")
_FILTER = (*SCENARIO_PARAMETERS, "seed", "simulated", *_FAULTS, "links_origin")
_FEEDER = (*SCENARIO_PARAMETERS, "nodes", "duration", "speed", "listeners", "startup_timeout")
PARAMETERS_OF = {
    "sensor_node": (*_FILTER, "node"),
    "sensor_group": (*_FILTER, "nodes"),
    "simulator": (*_FEEDER, "seed"),
    "player": (*_FEEDER, "input", "truth", "truth_topic"),
    "recorder": (*SCENARIO_PARAMETERS, "nodes", "simulated", "links", "record"),
    "markers": (*SCENARIO_PARAMETERS, "nodes", "simulated", "links"),
    "monitor": (),
}
_SHARED_WITH_LAUNCH = (
    *(*SCENARIO_PARAMETERS, "seed", "nodes", "duration", "input", "truth", "speed"),
    *("truth_topic", "record", *_FAULTS),
)
LAUNCH_ARGUMENTS = {name: PARAMETERS[name] for name in _SHARED_WITH_LAUNCH} | {
    "simulator": Parameter(True, "Start the simulator; false to hear real sensors"),
    "processes": Parameter(
        "auto",
        "How many processes the nodes share: auto for as few as the load needs, 0 for one each",
    ),
    "use_sim_time": Parameter(False, "Follow /clock"),
    "namespace": Parameter("", "Put the whole network under this namespace"),
    "params_file": Parameter("", "A file of ROS parameters for the nodes, such as qos_overrides"),
    "markers": Parameter(False, "Publish markers for RViz"),
    "view": Parameter(False, "Start dkf view, which shows the network in a browser"),
    "rviz": Parameter(False, "Publish the markers and start RViz"),
}


def coerce(name: str, value: Any, default: bool | float | str) -> Any:
    """The value as the default's type: 10, 10.0 and "10" are one number, and 7 may name a node."""
    if isinstance(default, bool):
        flag = {"true": True, "1": True, "false": False, "0": False}.get(str(value).lower())
        if flag is None:
            raise InputError(f"{name}: expected true or false, not {value!r}")
        return flag
    if isinstance(default, str):
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        return str(value) if isinstance(value, str | int | float) else ",".join(map(str, value))
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    whole, highest = isinstance(default, int), 1 if name.endswith("loss") else 2**31
    if not 0 <= number <= highest or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name}: expected {kind} from 0 to {highest}, not {value!r}")
    return int(number) if whole else number


def scenario_of(values: Mapping[str, Any]) -> Scenario:
    """The one that a node's parameters name, as its file is now."""
    return load_scenario(values["scenario"], values["filter"] or None, values["rounds"] or None)


def select_nodes(scenario: Scenario, selection: str) -> list[int]:
    """Indices of the nodes in a text such as `0-4,7` or `[alpha, beta]`. Empty means all."""
    chosen: set[int] = set()
    for word in re.findall(r"[^\s,\[\]'\"]+", selection):
        if span := re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", word):
            low, high = sorted(map(int, span.groups()))
            chosen |= {scenario.node_index(low), scenario.node_index(high)}
            ids = enumerate(scenario.network.ids)
            chosen |= {index for index, id_ in ids if isinstance(id_, int) and low <= id_ <= high}
        else:
            chosen.add(scenario.node_index(word))
    return sorted(chosen) or list(range(len(scenario.network)))
