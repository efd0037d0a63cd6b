"""One target or several: what is gathered for the figures. See also simulation/kinds.py."""

from typing import Any

from dkf_ros.report.gathering.history import History
from dkf_ros.scenario.spec import Scenario


def new_history(scenario: Scenario, hold_ns: int = 0) -> Any:
    if scenario.targets is None:
        return History(scenario, hold_ns)
    from dkf_ros.report.gathering.robots import RobotHistory
    from dkf_ros.report.gathering.track_history import TrackHistory

    return (TrackHistory if scenario.team is None else RobotHistory)(scenario)
