"""The figures of a team of robots: each one's path beside its dead reckoning, and its error."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import between, compose
from dkf_ros.models.steps import SECOND
from dkf_ros.report.figures import charts
from dkf_ros.report.figures.canvas import PAGE_WIDTH, new_figure, new_panel
from dkf_ros.report.figures.track_figures import paths_of
from dkf_ros.report.gathering.history import History, RobotSnapshot
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.geometry import ellipse

MOST_ROBOTS = 12
_COLUMNS = 3
_ELLIPSES = 12  # Along each path
_RECKONING = "#e69f00"


def shown_robots(history: History) -> list[str]:
    return list(history.robots)[:MOST_ROBOTS]


def dead_reckoning(odometry: Array, first: RobotSnapshot) -> Array:
    """(k, 2): rows of stamp, x, y and heading, laid on the robot's first estimate."""
    if not len(odometry):
        return np.zeros((0, 2))
    poses = odometry[np.abs(odometry[:, 0] - first.stamp).argmin() :, 1:].tolist()
    x, y, heading = first.pose.tolist()
    return np.array([compose((x, y, heading), between(poses[0], pose))[:2] for pose in poses])


def _draw_robot(axes: Axes, history: History, readings: ReadingHistories, name: str) -> None:
    team, placed = history.scenario.team, history.robots[name].kept
    assert team is not None
    axes.set_title(charts.plain(name) + ("" if placed else " never joined"), fontsize="medium")
    axes.set_aspect("equal", adjustable="datalim")
    if places := [place for place in team.landmarks.values() if place]:
        axes.plot(*np.transpose(places), "^", color="0.5", markersize=4, label="landmarks")
    for path in paths_of(history, (each.tracks for each in history.snapshots.kept)).values():
        axes.plot(*path.T, color=charts.PALETTE[1], linewidth=0.6, label="targets")
    if not placed:
        return
    poses = charts.drawable(np.array([each.pose for each in placed]))
    truth = charts.drawable(np.array([each.truth for each in placed]))
    reckoned = dead_reckoning(readings.sensors[team.robots[name].sensor].path.rows(), placed[0])
    if len(reckoned):
        axes.plot(
            *charts.drawable(reckoned).T, color=_RECKONING, linewidth=0.8, label="dead reckoning"
        )
    if np.isfinite(truth).any():
        axes.plot(*truth[:, :2].T, color=charts.TRUTH, linewidth=0.6, label="truth", zorder=3)
    axes.plot(*poses[:, :2].T, color=charts.NODES, linewidth=1.2, label="estimate")
    marked = np.unique(np.linspace(0, len(placed) - 1, _ELLIPSES).astype(int))
    for index in marked:
        if np.isfinite(covariance := placed[index].covariance[:2, :2]).all():
            outline = poses[index, :2] + ellipse(covariance)
            axes.add_artist(Polygon(outline, color=charts.NODES, alpha=0.25, linewidth=0))
    x, y, heading = poses[marked].T
    axes.quiver(x, y, np.cos(heading), np.sin(heading), color=charts.COMPARED, scale=24, zorder=4)


def paths_figure(history: History, readings: ReadingHistories) -> Figure:
    names = shown_robots(history)
    columns = 2 if len(names) == 4 else min(len(names), _COLUMNS)
    rows = ceil(len(names) / columns)
    figure = new_figure(PAGE_WIDTH, 0.5 + rows * min(PAGE_WIDTH / columns, 5))
    for number, name in enumerate(names, 1):
        _draw_robot(figure.add_subplot(rows, columns, number), history, readings, name)
    figure.supxlabel("x (m)", fontsize="medium")
    figure.supylabel("y (m)", fontsize="medium")
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if lines:
        figure.axes[0].legend(lines.values(), lines, fontsize="x-small", framealpha=0.7)
    return figure


def errors_figure(history: History) -> Figure:
    figure, axes = new_panel()
    for number, name in enumerate(shown_robots(history)):
        if not (placed := history.robots[name].kept):
            continue
        stamps, poses, covariances, truth = map(np.array, zip(*placed, strict=True))
        times = (stamps - history.first_stamp) / SECOND
        style: dict[str, Any] = {
            "color": charts.PALETTE[number % len(charts.PALETTE)],
            "linewidth": 0.9,
        }
        deviations = np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])
        distances = np.hypot(*(poses - truth)[:, :2].T)
        axes.plot(times, charts.drawable(distances), label=charts.plain(name), **style)
        axes.plot(times, charts.drawable(deviations), linestyle=":", **style)
    if axes.lines:
        charts.finish(axes, "position error (m)", 1)
        charts.legend_above(axes, 6)
    return figure
