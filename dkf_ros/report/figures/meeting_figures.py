"""The figures of a team: its robots from above, and its meetings over time."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dkf_ros.models.sensors import Pose
from dkf_ros.report.figures import charts
from dkf_ros.report.figures.canvas import PAGE_WIDTH, new_figure
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.meetings import Meetings, Span
from dkf_ros.simulation.robots import sensor_place

MOST_ROWS = 30
_MOST_NAMED = 12


def _colours(meetings: Meetings) -> dict[str, str]:
    return dict(zip(meetings.scenario.namespaces, cycle(charts.PALETTE)))


def draw_robots(axes: Axes, meetings: Meetings, history: History) -> None:
    colours, last_poses = _colours(meetings), {}
    if history.truth:
        truth = charts.drawable(history.truth.rows()[:, 1:3])
        axes.plot(*truth.T, color=charts.TRUTH, linewidth=1.5, label="target", zorder=3)
        axes.plot(*truth[-1], "*", color=charts.TRUTH, markersize=12, zorder=4)
    for name in filter(meetings.tracks.__contains__, meetings.scenario.namespaces):
        rows = charts.drawable(meetings.tracks[name].rows()[:, 1:])
        label = f" {charts.plain(name)}" if len(meetings.tracks) <= _MOST_NAMED else ""
        axes.plot(rows[:, 0], rows[:, 1], color=colours[name], linewidth=1.2, label=label)
        x, y, heading = np.nan_to_num(rows[-1])
        last_poses[name] = Pose(np.array([x, y, 0]), heading)
        axes.plot(x, y, "o", color=colours[name], markersize=8, zorder=4)
    for sensor in meetings.scenario.sensors:
        name = meetings.scenario.namespaces[sensor.node]
        if sensor.view:
            outline = sensor.view.outline(sensor_place(sensor, last_poses.get(name)))
            axes.fill(*outline.T, color=colours[name], alpha=0.12, linewidth=0)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        charts.legend_above(axes, 6)


def pairs_that_met(meetings: Meetings) -> list[tuple[str, str]]:
    """In the order of the nodes. Robots that the scenario does not list come last."""
    order = {name: node for node, name in enumerate(meetings.scenario.namespaces)}

    def rank(name: str) -> tuple[int, str]:
        return order.get(name, len(order)), name

    pairs = {(min(pair, key=rank), max(pair, key=rank)) for pair in meetings.heard or ()}
    return sorted(pairs, key=lambda pair: (rank(pair[0]), rank(pair[1])))


def meetings_figure(meetings: Meetings, history: History) -> Figure:
    """Who heard whom, who saw the target, and how sure each node was, on one time axis."""
    assert meetings.heard is not None
    zero, colours = history.first_stamp or 0, _colours(meetings)
    pairs = pairs_that_met(meetings)[:MOST_ROWS]
    seers = [name for name in meetings.scenario.namespaces if name in meetings.sightings][
        :MOST_ROWS
    ]
    heights = [0.26 * max(len(pairs), 1) + 0.1, 0.26 * max(len(seers), 1) + 0.1, 2.4]
    figure = new_figure(PAGE_WIDTH, sum(heights) + 1.6)
    links, sightings, deviations = figure.subplots(
        3, 1, sharex=True, gridspec_kw={"height_ratios": heights}
    )

    def draw_bars(axes: Axes, spans: list[Span], band: tuple[float, float], colour: str) -> None:
        bars = [((start - zero) / 1e9, (end - start) / 1e9) for start, end in spans]
        axes.broken_barh(bars, band, color=colour, linewidth=0.3)

    for row, (first, second) in enumerate(pairs):
        draw_bars(links, meetings.heard.get((second, first), []), (row - 0.35, 0.35), "0.25")
        draw_bars(links, meetings.heard.get((first, second), []), (row, 0.35), "0.6")
    _name_rows(links, [f"{charts.plain(a)} – {charts.plain(b)}" for a, b in pairs])
    keys = {"0.25": "the first hears the second", "0.6": "the second hears the first"}
    handles = [Patch(color=colour, label=label) for colour, label in keys.items()]
    links.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncol=2, frameon=False)
    for row, name in enumerate(seers):
        draw_bars(sightings, meetings.sightings[name], (row - 0.3, 0.6), colours[name])
    _name_rows(sightings, list(map(charts.plain, seers)))
    sightings.set_title("Sees the target", loc="left", fontsize="medium")
    _draw_deviations(deviations, meetings, zero)
    deviations.set_xlim(0, history.duration or 1)
    return figure


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names or None)
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.grid(axis="x", alpha=0.3)


def _draw_deviations(axes: Axes, meetings: Meetings, zero: int) -> None:
    colours, named = _colours(meetings), len(meetings.deviations) <= _MOST_NAMED
    for name in filter(meetings.deviations.__contains__, meetings.scenario.namespaces):
        stamps, values = meetings.deviations[name].rows().T
        label = f" {charts.plain(name)}"
        axes.plot((stamps - zero) / 1e9, charts.drawable(values), color=colours[name], label=label)
    label = "position deviation (m)" if meetings.scenario.model.positions else "deviation"
    charts.finish(axes, label, 1, logarithmic=True)
    if named:
        charts.legend_above(axes, 6)
