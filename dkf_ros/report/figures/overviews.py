"""The one picture that `--plot` draws."""

from matplotlib.figure import Figure

from dkf_ros.report.figures import robot_figures
from dkf_ros.report.figures.plots import overview_figure, replay_figure
from dkf_ros.report.figures.track_figures import tracks_overview
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.gathering.robots import RobotHistory
from dkf_ros.report.gathering.track_history import TrackHistory
from dkf_ros.report.review import Review


def history_figure(history: History | TrackHistory, readings: ReadingHistories) -> Figure:
    """Of `dkf replay`."""
    if isinstance(history, History):
        return replay_figure(history, readings)
    return _of_several(history, readings)


def review_figure(review: Review) -> Figure:
    """Of `dkf report`."""
    if isinstance(review.history, History):
        return overview_figure(review)
    return _of_several(review.history, review.readings)


def _of_several(history: TrackHistory, readings: ReadingHistories) -> Figure:
    if isinstance(history, RobotHistory):
        return robot_figures.paths_figure(history, readings)
    return tracks_overview(history)
