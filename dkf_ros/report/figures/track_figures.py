"""The figures of a run with several targets. A track has one colour in all of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Tracks, is_unknown
from dkf_ros.report.figures import charts
from dkf_ros.report.figures.canvas import PAGE_WIDTH, new_figure, new_panel
from dkf_ros.report.gathering.history import History, Snapshot
from dkf_ros.report.geometry import ellipse
from dkf_ros.simulation.robots import sensor_place

TAIL_SECONDS = 2
MOST_ROWS = 40
_MOST_LABELS = 30
# The strong colours come first, and their pale ones after them.
_PALETTE = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])


def _colours(history: History) -> dict[str, Any]:
    names = dict.fromkeys(name for moment in history.snapshots.kept for name in moment.tracks.names)
    return {name: _PALETTE[index % len(_PALETTE)] for index, name in enumerate(names)}


def _plane(history: History, tracks: Tracks) -> Array:
    """(k, 2). With one dimension, y is zero."""
    points = tracks.means[:, history.scenario.model.positions[:2]]
    if tracks.covariances.size:
        points = np.where(is_unknown(tracks.covariances).any(axis=1, keepdims=True), np.nan, points)
    return charts.drawable(np.pad(points, ((0, 0), (0, 2 - points.shape[1]))))


def paths_of(history: History, moments: Iterable[Tracks | None]) -> dict[str, Array]:
    paths = defaultdict(list)
    for tracks in filter(None, moments):
        for name, point in zip(tracks.names, _plane(history, tracks), strict=True):
            paths[name].append(point)
    return {name: np.array(points) for name, points in paths.items()}


def _draw_floor(axes: Axes, history: History) -> None:
    """Outlines are artists, which leave the axes' limits alone however far they reach."""
    for sensor in history.scenario.sensors:
        if sensor.view and len(outline := sensor.view.outline(sensor_place(sensor, None))):
            axes.add_artist(Polygon(outline, fill=False, color="0.75", linestyle="--"))
            if sensor.view.corners is not None:
                axes.update_datalim(outline)
    axes.autoscale_view()
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.label_outer()


def draw_paths(panels: Sequence[Axes], history: History) -> None:
    """The tracks in the first panel, and the truth in any second one."""
    colours, moments = _colours(history), history.snapshots.kept
    for name, path in paths_of(history, (each.tracks for each in moments)).items():
        panels[0].plot(*path.T, color=colours[name], linewidth=0.9)
    for path in paths_of(history, (each.truth for each in moments)).values():
        panels[1].plot(*path.T, color=charts.TRUTH, linewidth=0.6, alpha=0.6)
    for axes, title in zip(panels, ("tracks", "truth"), strict=False):
        axes.set_title(title, fontsize="medium")
        _draw_floor(axes, history)


def paths_figure(history: History) -> Figure:
    figure = new_figure(PAGE_WIDTH, 4.2)
    count = 2 if history.true_count else 1
    draw_paths(figure.subplots(1, count, sharex=True, sharey=True, squeeze=False)[0], history)
    return figure


def moments_figure(history: History) -> Figure:
    figure, colours = new_figure(PAGE_WIDTH, 7.8), _colours(history)
    for number, axes in enumerate(figure.subplots(2, 2, sharex=True, sharey=True).flat):
        end = history.snapshots.kept[len(history.snapshots.kept) * (number + 1) // 5].time
        recent = [each for each in history.snapshots.kept if 0 <= end - each.time <= TAIL_SECONDS]
        _draw_moment(axes, history, recent, colours)
        axes.set_title(f"{end:g} s", fontsize="medium")
        _draw_floor(axes, history)
    return figure


def _draw_moment(
    axes: Axes, history: History, recent: list[Snapshot], colours: dict[str, Any]
) -> None:
    now, places = recent[-1], history.scenario.model.positions[:2]
    tails = paths_of(history, (each.tracks for each in recent))
    for name, covariance in zip(now.tracks.names, now.tracks.covariances, strict=True):
        tail, colour = tails[name], colours[name]
        axes.plot(*tail.T, color=colour, linewidth=1.2, marker="o", markevery=[-1], markersize=4)
        if len(places) == 2 and np.isfinite(covariance).all():
            outline = tail[-1] + ellipse(covariance[np.ix_(places, places)])
            axes.add_artist(Polygon(outline, color=colour, alpha=0.25, linewidth=0))
        if len(now.tracks.names) <= _MOST_LABELS:
            offset: dict[str, Any] = {"xytext": (4, 4), "textcoords": "offset points"}
            axes.annotate(charts.plain(name), tail[-1], fontsize="x-small", **offset)
    if now.truth:
        axes.plot(*_plane(history, now.truth).T, "+", color=charts.TRUTH, markersize=6)


def rows_of(history: History) -> list[str]:
    """The true targets, or else the tracks, in the order in which they appear."""
    shown = (each.truth if history.true_count else each.tracks for each in history.snapshots.kept)
    return list(dict.fromkeys(name for tracks in shown if tracks for name in tracks.names))


def names_figure(history: History) -> Figure:
    rows, colours = rows_of(history)[:MOST_ROWS], _colours(history)
    figure, axes = new_panel(1 + 0.26 * len(rows))
    width = history.snapshots.stride * history.scenario.period

    def track_of(row: str, moment: Snapshot) -> str | None:
        """Empty for a target with no track, and None for one that is away."""
        if not history.true_count:
            return row if row in moment.tracks.names else None
        return moment.names.get(row, "") if moment.truth and row in moment.truth.names else None

    for height, row in enumerate(rows):
        for name, run in groupby(history.snapshots.kept, partial(track_of, row)):
            times = [moment.time for moment in run]
            if name is None:
                continue
            length = times[-1] - times[0] + width
            colour, thickness = (colours[name], 0.8) if name else (charts.TRUTH, 0.2)
            axes.barh(height, length, thickness, times[0], color=colour, linewidth=0)
            if length > 0.011 * len(name) * history.duration:
                middle: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small"}
                axes.text(times[0] + length / 2, height, charts.plain(name), **middle)
    axes.set_yticks(range(len(rows)))
    axes.set_yticklabels([charts.plain(row) for row in rows])
    axes.set(xlabel="time (s)", ylabel="true target" if history.true_count else "track")
    axes.set(xlim=(0, history.duration + width), ylim=(max(len(rows), 1) - 0.4, -0.6))
    return figure


def draw_counts(axes: Axes, history: History) -> None:
    if history.true_count:
        axes.plot(*history.true_count.curve()[:2], color=charts.TRUTH, label="truth", zorder=3)
    (times, fewest, span), most = history.fewest.curve(), history.most.curve().values
    label = "tracks, from the node with the fewest to that with the most"
    axes.plot(times, most, color=charts.NODES, linewidth=0.8)
    axes.fill_between(times, fewest, most, color=charts.NODES, alpha=0.6, linewidth=2, label=label)
    charts.finish(axes, "targets", span, logarithmic=False)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    charts.legend_above(axes)


def draw_ospa(axes: Axes, history: History) -> None:
    if history.centralized_ospa:
        times, values, _ = history.centralized_ospa.curve()
        axes.plot(times, values, color=charts.CENTRALIZED, linewidth=3, label="centralized")
    times, values, span = history.ospa.curve()
    axes.plot(times, values, color=charts.NODES, linewidth=1.2, label="nodes (mean)")
    charts.finish(axes, "OSPA (m)", span, logarithmic=False)
    charts.legend_above(axes)


def tracks_overview(history: History) -> Figure:
    """The picture of `--plot`."""
    figure, scored = new_figure(PAGE_WIDTH, 8.5), bool(history.true_count)
    heights = (2, 1, 1) if scored else (2, 1)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    above = grid[0].subgridspec(1, 2 if scored else 1)
    draw_paths(above.subplots(sharex=True, sharey=True, squeeze=False)[0], history)
    draw_counts(figure.add_subplot(grid[1]), history)
    if scored:
        draw_ospa(figure.add_subplot(grid[2]), history)
    return figure
