"""`dkf replay`: the nodes' filters and protocol on a recording."""

import argparse

from dkf_ros.cli import options
from dkf_ros.cli.options import Outcome
from dkf_ros.report.replay_scores import replay
from dkf_ros.report.summary import summary_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument("recording", metavar="RECORDING", help="a ROS 2 bag, ROS 1 bag or CSV file")
    parser.add_argument("--truth", metavar="FILE", help="the true states: time,x,y")
    parser.add_argument(
        "--output", metavar="PATH", help="write the estimates: .csv, .tum, or else a new bag folder"
    )
    options.add_faults(parser)
    options.add_plot(parser, "the tracks and the error over time")


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = options.scenario_from(arguments)
    with options.progress_bar(None, "step") as bar:
        result = replay(
            scenario,
            arguments.recording,
            truth=arguments.truth,
            output=arguments.output,
            loss=arguments.loss,
            delay=arguments.delay,
            seed=arguments.seed,
            on_step=lambda *_: bar.update(),
        )
    return Outcome(result, summary_text(result))
