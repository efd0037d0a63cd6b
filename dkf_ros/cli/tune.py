"""`dkf tune`: a scenario's numbers from a recording."""

import argparse
import logging
from typing import Any

from dkf_ros.cli import options
from dkf_ros.cli.options import Outcome
from dkf_ros.recordings.files import check_outputs
from dkf_ros.report.tuning import tuning_text
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.numbers import USUAL_SCALE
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
    parser.add_argument(
        "--distance",
        nargs=3,
        metavar=("A", "B", "METRES"),
        action="append",
        default=[],
        help="a taped distance between two fixed sensors, which gives the survey its scale",
    )
    parser.add_argument(
        "--scale-deviation",
        metavar="SHARE",
        type=float,
        default=USUAL_SCALE,
        help="how far all the ranges together may read too long or short (default: %(default)s)",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the survey, as .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = options.scenario_from(arguments)
    if arguments.plot:
        _check_plot(arguments, scenario)
    with options.progress_bar(None, " passes") as bar:
        result = tune(
            scenario,
            arguments.recording,
            output=arguments.output,
            truth=arguments.truth,
            truth_topic=arguments.truth_topic,
            hold=[name for names in arguments.hold for name in names.split(",")],
            distances=arguments.distance,
            scale_deviation=arguments.scale_deviation,
            progress=bar.update,
        )
    if arguments.plot:
        _plot(result["survey"], arguments.plot)
    return Outcome(result, tuning_text(result))


def _check_plot(arguments: argparse.Namespace, scenario: Scenario) -> None:
    from dkf_ros.report.figures.canvas import check_plot_path  # Matplotlib is slow to import.

    check_plot_path(arguments.plot)
    inputs = [scenario, arguments.recording, arguments.truth]
    check_outputs([arguments.output, arguments.plot], inputs)


def _plot(survey: dict[str, Any] | None, path: str) -> None:
    from dkf_ros.report.figures.canvas import save_figure
    from dkf_ros.report.figures.survey import survey_figure

    if survey:
        save_figure(survey_figure(survey), path)
    else:
        logging.getLogger(__name__).warning(
            "nothing was surveyed, so %s was not drawn. Give sensors a position_deviation", path
        )
