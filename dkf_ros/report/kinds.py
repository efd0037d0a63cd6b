"""One target or several: what is gathered for the figures. See also simulation/kinds.py."""

from typing import Any

from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.readings import Readings
from dkf_ros.scenario.spec import Scenario


def new_history(scenario: Scenario, hold_ns: int = 0) -> Any:
    if scenario.targets is None:
        return History(scenario, hold_ns)
    from dkf_ros.report.gathering.track_history import TrackHistory

    return TrackHistory(scenario)


def history_figure(history: Any, readings: Readings) -> Any:
    """The picture of `dkf replay --plot`."""
    from dkf_ros.report.figures.plots import replay_figure
    from dkf_ros.report.figures.track_figures import tracks_overview

    return (
        replay_figure(history, readings)
        if isinstance(history, History)
        else tracks_overview(history)
    )


def review_figure(review: Any) -> Any:
    """The picture of `dkf report --plot`."""
    from dkf_ros.report.figures.plots import overview_figure

    if isinstance(review.history, History):
        return overview_figure(review)
    return history_figure(review.history, review.readings)
