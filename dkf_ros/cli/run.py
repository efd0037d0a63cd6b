"""`dkf run`: the live nodes."""

import argparse
import re
import sys
from contextlib import AbstractContextManager, nullcontext
from math import ceil
from pathlib import Path

from dkf_ros.analysis.weaknesses import warn_of_weaknesses
from dkf_ros.cli import options, view
from dkf_ros.cli.options import Outcome, number, whole_number
from dkf_ros.errors import InputError
from dkf_ros.report.summary import summary_text
from dkf_ros.ros.processes.plan import RunOptions, plan
from dkf_ros.ros.processes.runtime import require_ros
from dkf_ros.ros.processes.supervisor import supervise
from dkf_ros.ros.watching import live_networks
from dkf_ros.watch.server import ViewServer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    add = parser.add_argument
    add("--duration", type=number(1e-6, 2**31), metavar="S", help="by default, until Ctrl-C")
    add("--record", default="", metavar="DIR", help="write a bag into this new folder")
    add("--processes", type=whole_number(1), metavar="P", help="by default, as the load needs")
    add("--input", default="", metavar="RECORDING", help="play it in place of the simulator")
    add("--truth", default="", metavar="FILE", help="the true states for --input")
    options.add_truth_topic(parser)
    add("--speed", type=number(1e-3, 1e3), metavar="X", help="run on /clock, at X times real time")
    add("--no-simulator", action="store_true", help="hear the topics that the scenario names")
    add("--use-sim-time", action="store_true", help="follow a /clock that something else publishes")
    add("--nodes", nargs="+", default=[], metavar="IDS", help="this host's share, such as 0-4,7")
    options.add_faults(parser)
    options.add_links(parser)
    add("--view", action="store_true", help="show it in a browser too, as dkf view does")
    view.add_address(parser)
    add("--params-file", action="append", default=[], metavar="FILE", help="ROS parameters")
    add(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="all that follows goes to every process, such as -p NAME:=VALUE or -r FROM:=TO",
    )


def _ros_arguments(words: list[str]) -> tuple[list[str], list[str]]:
    """The parameter files among them, and the rest."""
    files, rest, remaining = [], [], iter(words)
    for word in remaining:
        if re.search(r"(^|:)__(ns|node|name):=", word):
            raise InputError(f"{word}: dkf run names its nodes itself; use ros2 launch or ros2 run")
        if word == "--params-file" and (file := next(remaining, None)):
            files.append(file)
        else:
            rest.append(word)
    return files, rest


def _view_server(arguments: argparse.Namespace) -> AbstractContextManager[ViewServer | None]:
    if not arguments.view:
        return nullcontext()
    server = view.open_server(live_networks(), Path(arguments.scenario).name, arguments)
    print(f"The view is at {server.url}", file=sys.stderr, flush=True)
    return server


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = options.scenario_from(arguments)
    files, ros_arguments = _ros_arguments(arguments.ros_args)
    chosen = RunOptions(
        scenario=arguments.scenario,
        filter=arguments.filter or "",
        rounds=arguments.rounds or 0,
        seed=arguments.seed,
        nodes=",".join(arguments.nodes),
        processes=arguments.processes,
        simulator=not arguments.no_simulator,
        input=arguments.input,
        truth=arguments.truth,
        truth_topic=arguments.truth_topic or "",
        duration=arguments.duration or 0.0,
        speed=arguments.speed or 0.0,
        record=arguments.record,
        loss=arguments.loss,
        packet_loss=arguments.packet_loss,
        delay=arguments.delay,
        links=arguments.links or "",
        use_sim_time=arguments.use_sim_time,
        parameter_files=(*arguments.params_file, *files),
        ros_arguments=tuple(ros_arguments),
    )
    _, processes = plan(chosen)
    require_ros()
    warn_of_weaknesses(scenario, chosen.delay)
    steps = ceil(chosen.duration / scenario.period - 1e-9) or None
    with _view_server(arguments) as server, options.progress_bar(steps, "step") as bar:
        result = supervise(scenario, processes, chosen, lambda n: bar.update(n - bar.n), server)
    bag = f"\nThe bag is {chosen.record}; dkf report plots it." if chosen.record else ""
    return Outcome(result, summary_text(result) + bag)
