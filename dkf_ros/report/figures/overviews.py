"""The one picture that `--plot` draws."""

from matplotlib.figure import Figure

from dkf_ros.report.figures import robot_figures
from dkf_ros.report.figures.plots import overview_figure, replay_figure
from dkf_ros.report.figures.track_figures import tracks_overview
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.review import Review


def history_figure(history: History, readings: ReadingHistories) -> Figure:
    """Of `dkf replay`."""
    if history.robots:
        return robot_figures.paths_figure(history, readings)
    return (
        tracks_overview(history) if history.scenario.targets else replay_figure(history, readings)
    )


def review_figure(review: Review) -> Figure:
    """Of `dkf report`, which also knows the graph."""
    if review.history.scenario.targets:
        return history_figure(review.history, review.readings)
    return overview_figure(review)
