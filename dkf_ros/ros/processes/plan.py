"""The processes that a scenario needs. Launch files and `dkf run` both start this list."""

import os
import sys
import time
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

from dkf_ros.errors import InputError
from dkf_ros.network.contacts import FOREVER
from dkf_ros.recordings.bags.writer import check_new_bag
from dkf_ros.recordings.files import check_outputs
from dkf_ros.recordings.layout import absolute
from dkf_ros.recordings.links import read_links, warn_unless_used
from dkf_ros.recordings.reader import open_recording
from dkf_ros.ros.parameter_files import matches, sections_in
from dkf_ros.ros.parameters import PARAMETERS_OF, select_nodes
from dkf_ros.ros.processes.runtime import has_events_executor
from dkf_ros.scenario.load import find_scenario, load_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import clock_shift
from dkf_ros.simulation.world import random_generator
from dkf_ros.simulation.worlds import new_world

FEEDERS = ("simulator", "player")
_ROUNDS_PER_CORE = 6000
_DEFAULT_EXECUTOR_COST = 4  # Of a round, where rclpy has no events executor
_READINGS_FOR_A_ROUND = 4  # That cost as much
_MOST_PROCESSES = 16


@dataclass(frozen=True)
class RunOptions:
    """Those that are also parameters mean what `PARAMETERS` says."""

    scenario: str
    filter: str = ""
    rounds: int = 0
    seed: int = 0
    nodes: str = ""
    processes: int | None = None  # None: as few as the load needs. 0: one for each node
    simulator: bool = True
    input: str = ""
    truth: str = ""
    truth_topic: str = ""
    duration: float = 0.0
    speed: float = 0.0
    record: str = ""
    loss: float = 0.0
    packet_loss: float = 0.0
    delay: float = 0.0
    links: str = ""
    use_sim_time: bool = False
    markers: bool = False
    namespace: str = ""
    parameter_files: tuple[str, ...] = ()
    ros_arguments: tuple[str, ...] = ()  # For every process

    @property
    def feeder(self) -> str | None:
        return "player" if self.input else "simulator" if self.simulator else None


class Process(NamedTuple):
    executable: str
    namespace: str  # Within the network's
    parameters: dict[str, Any]
    parameter_files: tuple[str, ...] = ()  # The user's, which outrank `parameters`

    @property
    def name(self) -> str:
        return self.namespace or self.executable


def plan(options: RunOptions) -> tuple[Scenario, list[Process]]:
    """Checks everything that can be checked before a process starts."""
    scenario = load_scenario(options.scenario, options.filter or None, options.rounds or None)
    nodes = select_nodes(scenario, options.nodes)
    if options.feeder == "simulator":
        new_world(scenario, random_generator(0))  # To fail before any process starts
    span = _check_recording(options, scenario) if options.input else None
    if options.links:
        _check_links(options, scenario, span)
    if options.record:
        check_outputs([options.record], [scenario, options.input, options.truth, options.links])
        check_new_bag(Path(options.record).expanduser())
    if (options.truth or options.truth_topic) and not options.input:
        raise InputError("truth: is for a recording; give the input too")
    if options.speed and not options.feeder:
        raise InputError("speed: is for the simulator or a recording, and neither is running")
    speed = options.speed or float(options.feeder == "player")
    values: dict[str, Any] = vars(options) | {
        "scenario": str(find_scenario(options.scenario)),
        "speed": speed,
        "simulated": options.feeder is not None,
        "links_origin": str(clock_shift(scenario, span[0]) * scenario.period) if span else "",
        "listeners": int(bool(options.record)),
        "startup_timeout": 30.0 + len(scenario.network),
    }
    for key in ("input", "truth", "record", "links"):
        values[key] = values[key] and str(Path(values[key]).expanduser().absolute())

    def process(executable: str, namespace: str = "", **own: str) -> Process:
        parameters = {name: (values | own)[name] for name in PARAMETERS_OF[executable]}
        drives_clock = executable in FEEDERS and speed > 0
        use_sim_time = not drives_clock and (options.use_sim_time or speed > 0)
        return Process(executable, namespace, parameters | {"use_sim_time": use_sim_time})

    processes = [process("recorder")] if options.record else []
    for group in _shares(scenario, nodes, options.processes, speed or 1):
        ids = ",".join(str(scenario.network.ids[node]) for node in group)
        if len(group) == 1:
            processes.append(process("sensor_node", scenario.namespaces[group[0]], node=ids))
        else:
            processes.append(process("sensor_group", nodes=ids))
    if options.markers:
        processes.append(process("markers"))
    if options.feeder:
        processes.append(process(options.feeder))
    return scenario, _with_parameter_files(scenario, processes, options)


def _with_parameter_files(
    scenario: Scenario, processes: list[Process], options: RunOptions
) -> list[Process]:
    """Each process gets those that speak of one of its nodes."""
    names = [_node_names(scenario, process, options.namespace) for process in processes]
    files: list[list[str]] = [[] for _ in processes]
    for given in options.parameter_files:
        file = str(Path(given).expanduser().absolute())
        sections = sections_in(file)
        for own_names, own_files in zip(names, files, strict=True):
            if any(matches(section, name) for section in sections for name in own_names):
                own_files.append(file)
        if not any(file in each for each in files):
            raise InputError(
                f"{given}: has no ros__parameters for any of these nodes. Put them under /**, or "
                f"under a node's name such as {names[0][0]}"
            )
    pairs = zip(processes, files, strict=True)
    return [process._replace(parameter_files=tuple(own)) for process, own in pairs]


def _node_names(scenario: Scenario, process: Process, root: str) -> list[str]:
    """All under which the process looks for parameters."""
    names = [f"{process.namespace}/{process.executable}".lstrip("/")]
    if process.executable.startswith("sensor"):
        chosen = process.parameters.get("node") or process.parameters["nodes"]
        names[:0] = [f"{scenario.namespaces[n]}/filter" for n in select_nodes(scenario, chosen)]
    return [absolute(name, root) for name in names]


def _shares(
    scenario: Scenario, nodes: list[int], count: int | None, speed: float
) -> list[list[int]]:
    """The nodes of each process. Consecutive ones stay together, as they tend to be neighbours."""
    if count is None:
        count = _processes_needed(scenario, len(nodes), speed)
    count = min(count or len(nodes), len(nodes))
    ends = [share * len(nodes) // count for share in range(count + 1)]
    return [nodes[first:end] for first, end in pairwise(ends)]


def _processes_needed(scenario: Scenario, nodes: int, speed: float) -> int:
    """Few processes cost the least, but one can use only one core."""
    step = (scenario.filter.rounds + 1) * (1 if has_events_executor() else _DEFAULT_EXECUTOR_COST)
    if scenario.filter.type == "flooding":  # Each node also handles every other's readings.
        step += len(scenario.sensors) // _READINGS_FOR_A_ROUND
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(
        ceil(nodes * step * speed / scenario.period / _ROUNDS_PER_CORE), cores, _MOST_PROCESSES
    )


def _check_recording(options: RunOptions, scenario: Scenario) -> tuple[int, int]:
    """Gives its first and last stamps."""
    with open_recording(options.input, scenario) as recording:
        recording.truth(options.truth, options.truth_topic)
        if recording.last_stamp >= 2**31 * 10**9:
            raise InputError(
                f"{options.input}: its times are beyond ROS time. Give them in seconds"
            )
        return recording.first_stamp, recording.last_stamp


def _check_links(options: RunOptions, scenario: Scenario, span: tuple[int, int] | None) -> None:
    if options.feeder == "simulator":
        span = 0, round(options.duration * 1e9) or FOREVER
    elif span is None:
        span = 0 if options.use_sim_time else time.time_ns(), FOREVER
    timetable = read_links(options.links, scenario, live=options.feeder is None)
    warn_unless_used(timetable, options.links, *span)
