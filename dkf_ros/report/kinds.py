"""One target or several: what is gathered for the figures. See also simulation/kinds.py."""

from typing import Any

from dkf_ros.report.history import History
from dkf_ros.report.readings import Readings
from dkf_ros.scenario.spec import Scenario


def new_history(scenario: Scenario) -> Any:
    if scenario.targets is None:
        return History(scenario)
    from dkf_ros.report.track_history import TrackHistory

    return TrackHistory(scenario)


def history_figure(history: Any, readings: Readings) -> Any:
    """The picture of `dkf replay --plot`."""
    from dkf_ros.report.plots import replay_figure
    from dkf_ros.report.track_figures import tracks_overview

    return (
        replay_figure(history, readings)
        if isinstance(history, History)
        else tracks_overview(history)
    )
