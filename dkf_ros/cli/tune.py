"""`dkf tune`: a scenario's numbers from a recording."""

import argparse

from dkf_ros.cli import options
from dkf_ros.cli.options import Outcome
from dkf_ros.report.tuning import tuning_text
from dkf_ros.tuning.tune import tune


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_recording(parser)
    parser.add_argument("--output", metavar="FILE", required=True, help="the tuned scenario")
    parser.add_argument(
        "--truth", metavar="FILE", help="the true states, to fit a delay and to score the result"
    )
    options.add_truth_topic(parser)
    parser.add_argument(
        "--hold",
        metavar="NAMES",
        action="append",
        default=[],
        help="keep these numbers as they are, such as offset,sensors[2].R",
    )


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = options.scenario_from(arguments)
    with options.progress_bar(None, " passes") as bar:
        result = tune(
            scenario,
            arguments.recording,
            output=arguments.output,
            truth=arguments.truth,
            truth_topic=arguments.truth_topic,
            hold=[name for names in arguments.hold for name in names.split(",")],
            progress=bar.update,
        )
    return Outcome(result, tuning_text(result))
