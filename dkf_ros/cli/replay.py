"""`dkf replay`: the nodes' filters and protocol on a recording."""

import argparse

from dkf_ros.analysis.weaknesses import warn_of_weaknesses
from dkf_ros.cli import options
from dkf_ros.cli.options import Outcome
from dkf_ros.recordings.files import check_outputs
from dkf_ros.recordings.output.opening import output_paths
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.summary import summary_text
from dkf_ros.simulation.replay import replay
from dkf_ros.simulation.stepping import ReplayStep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_recording(parser)
    parser.add_argument("--truth", metavar="FILE", help="the true states: time,x,y, TUM or a bag")
    options.add_truth_topic(parser)
    parser.add_argument(
        "--output", metavar="PATH", help="write the estimates: .csv, .tum, or else a new bag folder"
    )
    parser.add_argument(
        "--smooth", action="store_true", help="estimate each step from the whole recording"
    )
    options.add_faults(parser)
    options.add_links(parser)
    options.add_plot(parser, "the tracks, the error and the innovations")


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = options.scenario_from(arguments)
    check_outputs(
        [*output_paths(arguments.output, scenario), arguments.plot],
        [scenario, arguments.recording, arguments.truth, arguments.links],
    )
    warn_of_weaknesses(scenario, arguments.delay)
    history = History(scenario) if arguments.plot else None
    readings = ReadingHistories(scenario)
    if history:
        from dkf_ros.report.figures.canvas import check_plot_path

        check_plot_path(arguments.plot)

    def on_step(step: ReplayStep, _: object) -> None:
        assert history is not None
        stamp, estimates = step.step * scenario.period_ns, dict(enumerate(step.estimates))
        history.add_step(stamp, estimates, step.centralized, step.truth)
        readings.add_step(step.readings, step.verdicts, step.centralized.tracks)

    def progress(total: int) -> None:
        bar.total = total
        bar.update()

    with options.progress_bar(None, "step") as bar:
        result = replay(
            scenario,
            arguments.recording,
            truth=arguments.truth,
            truth_topic=arguments.truth_topic,
            output=arguments.output,
            loss=arguments.loss,
            packet_loss=arguments.packet_loss,
            delay=arguments.delay,
            links=arguments.links,
            seed=arguments.seed,
            smooth=arguments.smooth,
            on_step=on_step if history else None,
            progress=progress,
        )
    if history:
        from dkf_ros.report.figures.canvas import save_figure
        from dkf_ros.report.figures.overviews import history_figure

        save_figure(history_figure(history, readings), arguments.plot)
    return Outcome(result, summary_text(result))
