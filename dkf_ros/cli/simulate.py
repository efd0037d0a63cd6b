"""`dkf simulate`: Monte Carlo."""

import argparse
from typing import Any

from dkf_ros.cli import options
from dkf_ros.cli.options import Outcome, whole_number
from dkf_ros.recordings.files import check_outputs
from dkf_ros.report.summary import summary_text
from dkf_ros.report.tables import cell
from dkf_ros.simulation.experiment import MonteCarloResult
from dkf_ros.simulation.monte_carlo import simulate
from dkf_ros.simulation.tally import CONFIDENCE

_SCALARS = (
    *("trials", "steps", "mse", "mse_interval", "centralized_mse", "nees"),
    *("position_rmse", "centralized_position_rmse", "late_rounds"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument("--trials", type=whole_number(1, 1e9), default=100, help="default 100")
    parser.add_argument("--steps", type=whole_number(1, 1e7), default=250, help="default 250")
    options.add_faults(parser)
    options.add_links(parser)
    options.add_plot(parser, "the error and the NEES over time")


def _node_scores(outcome: MonteCarloResult, node: int) -> dict[str, Any]:
    keys = "mse", "nees", "position_rmse", "bytes_per_second"
    arrays = {key: getattr(outcome, f"node_{key}") for key in keys}
    return {key: None if array is None else float(array[node]) for key, array in arrays.items()}


def run(arguments: argparse.Namespace) -> Outcome:
    scenario = options.scenario_from(arguments)
    if arguments.plot:
        from dkf_ros.report.figures.canvas import check_plot_path

        check_outputs([arguments.plot], [scenario, arguments.links])
        check_plot_path(arguments.plot)
    with options.progress_bar(arguments.trials * arguments.steps, "step") as bar:
        outcome = simulate(
            scenario,
            trials=arguments.trials,
            steps=arguments.steps,
            seed=arguments.seed,
            loss=arguments.loss,
            packet_loss=arguments.packet_loss,
            delay=arguments.delay,
            links=arguments.links,
            progress=bar.update,
            traffic=True,
        )
    result = {"filter": scenario.filter.type, "rounds": scenario.setting.options.rounds}
    result |= {key: getattr(outcome, key) for key in _SCALARS}
    result["nodes"] = [
        {"id": node_id, **_node_scores(outcome, node)}
        for node, node_id in enumerate(scenario.network.ids)
    ]
    result |= outcome.track_scores or {}
    if arguments.plot:
        from dkf_ros.report.figures.canvas import save_figure
        from dkf_ros.report.figures.plots import simulation_figure

        save_figure(simulation_figure(scenario, outcome), arguments.plot)
    text = summary_text(result)
    if outcome.mse_interval:
        low, high = map(cell, outcome.mse_interval)
        text += f"\nThe {CONFIDENCE:.0%} confidence interval of the MSE is {low} to {high}."
    return Outcome(result, text)
