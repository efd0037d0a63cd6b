"""The figures of the sensors: their innovations over time, and their readings from above."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dkf_ros.models.weighing import gate_bound
from dkf_ros.report.figures import charts
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import ReadingHistories, SensorHistory

MOST_PANELS = 12
_PANEL_HEIGHT = 1.5
_BAND, _OUTSIDE, _REFUSED = "#009e73", "#d55e00", "black"
_COLOURS = (*charts.PALETTE[1:], "#d55e00", "#999933", "#332288")
_FURTHEST = 20  # Deviations. What is further is drawn at the edge.
# As a picture inside the figure, since thousands of dots would make a large file.
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markeredgewidth": 0, "rasterized": True}


def band_of(history: SensorHistory) -> tuple[float, float]:
    """Where 95% of the innovations fall if the models are right."""
    edge = gate_bound(0.95, history.degrees) ** 0.5
    return -edge if history.degrees == 1 else 0.0, edge


def _share_outside(history: SensorHistory) -> float:
    outside = history.refused.seen
    if history.used:
        beyond = np.abs(history.used.rows()[:, 1]) > band_of(history)[1]
        outside += beyond.mean() * history.used.seen
    return outside / (history.used.seen + history.refused.seen)


def with_innovations(readings: ReadingHistories) -> list[SensorHistory]:
    return [each for each in readings.sensors if each.used or each.refused]


def _shown(readings: ReadingHistories) -> list[SensorHistory]:
    """Those that fit worst, in the scenario's order."""
    worst = sorted(with_innovations(readings), key=_share_outside, reverse=True)[:MOST_PANELS]
    return sorted(worst, key=lambda each: each.sensor.index)


def _grid_shape(count: int) -> tuple[int, int]:
    columns = 1 if count <= 3 else 2
    return -(-count // columns), columns


def innovations_height(readings: ReadingHistories) -> float:
    """In inches; zero where there is nothing to draw."""
    rows, _ = _grid_shape(len(_shown(readings)))
    return _PANEL_HEIGHT * rows + 0.8 if rows else 0


def draw_innovations(
    figure: Figure, area: SubplotSpec, readings: ReadingHistories, run: History
) -> None:
    shown = _shown(readings)
    rows, columns = _grid_shape(len(shown))
    grid = area.subgridspec(rows + 1, columns, height_ratios=[0.12] + [1] * rows)
    _draw_key(figure.add_subplot(grid[0, :]), shown)
    for place, history in enumerate(shown):
        axes = figure.add_subplot(grid[columns + place])
        _draw_panel(axes, history, run.first_stamp or 0)
        axes.set_xlim(0, run.duration or 1)
        if place % columns == 0:
            axes.set_ylabel("deviations")
        if place >= len(shown) - columns:
            axes.set_xlabel("time (s)")


def _draw_key(axes: Axes, shown: Sequence[SensorHistory]) -> None:
    keys: list[Any] = [Patch(color=_BAND, alpha=0.18, linewidth=0, label="95% band")]
    marks = [(charts.NODES, ".", "innovation inside it"), (_OUTSIDE, ".", "outside it")]
    if any(each.refused for each in shown):
        marks.append((_REFUSED, "x", "refused by the gate"))
    keys += [Line2D([], [], color=c, marker=m, linestyle="", label=name) for c, m, name in marks]
    axes.legend(handles=keys, loc="center left", ncol=4, frameon=False, borderaxespad=0)
    axes.set_axis_off()


def _draw_panel(axes: Axes, history: SensorHistory, zero: int) -> None:
    low, high = band_of(history)
    axes.axhspan(low, high, color=_BAND, alpha=0.18, linewidth=0)
    sizes = [np.abs(each.rows()[:, 1]) for each in (history.used, history.refused) if each]
    reach = float(np.clip(np.nan_to_num(np.concatenate(sizes)).max(), 1.5 * high, _FURTHEST))
    if history.used:
        stamps, values = history.used.rows().T
        times, inside = (stamps - zero) / 1e9, np.abs(values) <= high
        values, size = np.clip(values, -reach, reach), 3 if len(times) > 200 else 6
        for chosen, colour in ((inside, charts.NODES), (~inside, _OUTSIDE)):
            axes.plot(times[chosen], values[chosen], color=colour, markersize=size, **_DOTS)
    if history.refused:
        stamps, values = history.refused.rows().T
        style: dict[str, Any] = _DOTS | {"marker": "x", "markersize": 3, "markeredgewidth": 0.6}
        axes.plot((stamps - zero) / 1e9, np.clip(values, -reach, reach), color=_REFUSED, **style)
    axes.set_ylim(-1.08 * reach if low else 0, 1.08 * reach)
    title = f"{charts.plain(history.sensor.label)}: {_share_outside(history):.0%} outside"
    axes.set_title(title, loc="left", fontsize="medium")
    axes.grid(alpha=0.3)


def draw_readings(axes: Axes, readings: ReadingHistories, *, named: bool) -> None:
    """Beneath any tracks. Wild readings do not widen the view.

    If `named`, and the sensors are few, each has a colour and a place in the legend.
    """
    placed = [each for each in readings.sensors if each.points]
    named = named and len(placed) <= len(_COLOURS)
    colours = _COLOURS if named else ("0.6",)
    for history, colour in zip(placed, cycle(colours)):
        points = charts.drawable(history.points.rows()[:, 1:])
        dots = Line2D(*points.T, color=colour, markersize=3.5, alpha=0.6, zorder=1.5, **_DOTS)
        axes.add_artist(dots).set_in_layout(False)
        if len(finite := points[np.isfinite(points).all(axis=1)]):
            axes.update_datalim(np.quantile(finite, [0.02, 0.98], axis=0))
        model = history.sensor.model
        if history.path:
            path = charts.drawable(history.path.rows()[:, 1:])
            axes.plot(*path.T, color=colour, linewidth=0.7, linestyle=":", zorder=1.8)
            axes.plot(*path[-1], "s", color=colour, markeredgecolor="white", zorder=4)
        elif named and model.fixed_place:
            axes.plot(*model.fixed_place.position[:2], "^", color=colour, markersize=9, zorder=4)
        if named or history is placed[0]:
            label = f" {charts.plain(history.sensor.label)}" if named else "readings"
            axes.plot([], [], ".", color=colour, markersize=9, label=label)
    if any(each.path for each in placed):
        axes.plot([], [], ":s", color="0.5", linewidth=0.7, label="moving sensor")


def draw_map(axes: Axes, readings: ReadingHistories, run: History) -> None:
    track, colour, name = run.truth, charts.TRUTH, "truth"
    if not track:
        track, colour, name = run.centralized, charts.CENTRALIZED, "centralized"
    if track:
        axes.plot(*charts.drawable(track.rows()[:, 1:3]).T, color=colour, linewidth=1, label=name)
    draw_readings(axes, readings, named=True)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.grid(alpha=0.3)
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    charts.legend_above(axes, max(1, 105 // (longest + 5)))
