"""The figures of the page for a team of robots, each with its caption."""

from dkf_ros.report.figures import robot_figures
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.section import PageSection
from dkf_ros.report.track_sections import track_sections


def robot_sections(history: History, readings: ReadingHistories) -> dict[str, PageSection]:
    """By heading. Those of any targets follow."""
    paths = (
        "Each robot as its own node had it, with its heading and its 95% ellipse at some moments. "
        "Dead reckoning is its raw odometry, laid on its first estimate."
    )
    if (count := len(history.robots)) > robot_figures.MOST_ROBOTS:
        paths += f" These are the first {robot_figures.MOST_ROBOTS} of {count}."
    errors = (
        "The dotted lines are the root mean square errors that the robots claimed. The solid ones, "
        "where there is a truth, are those that they had."
    )
    return {
        "Robots": PageSection(paths, robot_figures.paths_figure(history, readings)),
        "Robots' errors": PageSection(errors, robot_figures.errors_figure(history)),
        **(track_sections(history) if history.scenario.has_targets else {}),
    }
