"""Whole figures: those of `--plot`, and the overview of a recorded run."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from dkf_ros.models.linalg import Array
from dkf_ros.report.figures import charts, maps, sensor_figures
from dkf_ros.report.figures.canvas import PAGE_WIDTH, new_figure
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.gathering.series import MOST_POINTS, Curve
from dkf_ros.report.review import Review
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import counted
from dkf_ros.simulation.experiment import MonteCarloResult


def filter_name(result: Mapping[str, Any]) -> str:
    rounds = result["rounds"]
    return f"{result['filter']}, {counted(rounds, 'round')}" if rounds else result["filter"]


def replayed_name(review: Review) -> str:
    """Of the filter that was run for comparison, if any."""
    return filter_name(review.result["replay"]) if "replay" in review.result else ""


def _title(scenario: Scenario) -> str:
    chosen = {"filter": scenario.filter.type, "rounds": scenario.setting.options.rounds}
    return f"{charts.plain(scenario.name)}: {filter_name(chosen)}"


def _say(axes: Axes, sentence: str) -> None:
    axes.text(0.5, 0.5, sentence, horizontalalignment="center", transform=axes.transAxes)
    axes.set_axis_off()


def draw_tracks(
    figure: Figure,
    area: SubplotSpec,
    history: History,
    names: Mapping[int, str] | None = None,
    readings: ReadingHistories | None = None,
) -> None:
    """From above where there are two positions, and whatever that leaves out over time."""
    components, has_plan = maps.components_over_time(history), history.scenario.model.positions[1:]
    heights = ([3] if has_plan else []) + [1] * len(components)
    grid = area.subgridspec(len(heights), 1, height_ratios=heights)
    panels = [figure.add_subplot(grid[row]) for row in range(len(heights))]
    if has_plan:
        if readings:
            sensor_figures.draw_readings(panels[0], readings, named=False)
        maps.draw_plan(panels.pop(0), history, names)
    for axes, component in zip(panels, components, strict=True):
        maps.draw_component(axes, history, component, names)
        if axes is not panels[-1]:
            axes.set_xlabel("")
    if not has_plan:
        charts.legend_above(panels[0], 3)


def graph_of(review: Review) -> nx.Graph | None:
    """The pairs that ever met, the scenario's graph, or the one that the diagnostics tell of."""
    scenario = review.sources.scenario
    index = {name: node for node, name in enumerate(scenario.namespaces)}
    if review.meetings.heard is not None:
        met = nx.empty_graph(len(index))
        met.add_edges_from((index[a], index[b]) for a, b in review.meetings.heard if a in index)
        return met
    if review.sources.has_scenario:
        return scenario.setting.network.graph
    graph = nx.empty_graph(len(index), create_using=nx.DiGraph)
    graph.add_edges_from(
        (index[link.sender], index[link.receiver]) for link in review.links if link.sender in index
    )
    if not graph.edges:
        return None
    return graph.to_undirected() if nx.overall_reciprocity(graph) == 1 else graph


def node_colours(review: Review) -> tuple[Array, str, float]:
    """A value for each node, its name, and the value at which the scale starts."""
    scenario, result = review.sources.scenario, review.result
    for key, label in (("position_rmse", "position RMSE (m)"), ("mse", "MSE")):
        if result[key] is not None:
            scores = {node["id"]: node[key] for node in result["nodes"]}
            values = np.array([scores.get(node) for node in scenario.network.ids], dtype=float)
            return values, label, result[f"centralized_{key}"] or 0.0
    unit = " (m)" if scenario.model.positions else ""
    return review.history.node_disagreements(), f"RMS distance from the nodes' mean{unit}", 0.0


def _draw_error_or_disagreement(axes: Axes, history: History, compared: str = "") -> None:
    if history.error:
        charts.draw_run_errors(axes, history, compared)
    elif history.disagreement:
        charts.draw_disagreement(axes, history)
        axes.set_title("With no truth, the nodes' disagreement", loc="right", fontsize="medium")
    else:
        _say(axes, "The error needs the true states: give --truth FILE.")


def overview_figure(review: Review) -> Figure:
    """The tracks, the graph if it is known, and the error over time."""
    figure, graph = new_figure(PAGE_WIDTH, 6.2), graph_of(review)
    grid = figure.add_gridspec(2, 1 if graph is None else 2, height_ratios=(2, 1))
    draw_tracks(figure, grid[0, 0], review.history)
    if graph is not None:
        axes = figure.add_subplot(grid[0, 1])
        maps.draw_graph(axes, review.sources.scenario, graph, *node_colours(review))
    axes = figure.add_subplot(grid[1, :])
    _draw_error_or_disagreement(axes, review.history, replayed_name(review))
    return figure


def replay_figure(history: History, readings: ReadingHistories | None = None) -> Figure:
    heights = [5.7, 2.8]
    if readings and (height := sensor_figures.innovations_height(readings)):
        heights.append(height)
    figure = new_figure(PAGE_WIDTH, sum(heights))
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    draw_tracks(figure, grid[0], history, readings=readings)
    _draw_error_or_disagreement(figure.add_subplot(grid[1]), history)
    if readings and heights[2:]:
        sensor_figures.draw_innovations(figure, grid[2], readings, history)
    figure.suptitle(_title(history.scenario))
    return figure


def simulation_figure(scenario: Scenario, outcome: MonteCarloResult) -> Figure:
    figure = new_figure(PAGE_WIDTH, 6.5)
    above, below = figure.subplots(2, 1)
    span = -(-outcome.steps // MOST_POINTS)
    times, starts = scenario.period * np.arange(outcome.steps), np.arange(0, outcome.steps, span)

    def means(values: Array) -> Array:
        return np.add.reduceat(values, starts) / np.diff(starts, append=outcome.steps)

    with np.errstate(all="ignore"):
        nodes, centralized = (
            Curve(means(times), np.sqrt(means(squares)), span)
            for squares in (outcome.step_mse, outcome.step_centralized_mse)
        )
    charts.draw_errors(above, "RMS state error", nodes, centralized)
    if outcome.step_nees is None:
        _say(below, f"There is no NEES: {scenario.filter.type} has no covariance of its own.")
    else:
        nees = Curve(times[::span], outcome.step_nees[::span], span)
        charts.draw_nees(below, nees, outcome.trials * scenario.model.size)
    figure.suptitle(f"{_title(scenario)}, {counted(outcome.trials, 'trial')}")
    return figure
