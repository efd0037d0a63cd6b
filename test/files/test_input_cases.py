"""Recordings that a sensor's key puts right."""

import yaml
from builders import ROOT

from dkf_ros import load_scenario, replay


def error(name, sensors=(), **keys):
    """The case's position RMSE, with these keys on some of its sensors."""
    folder = ROOT / "test" / "cases" / name
    document = yaml.safe_load((folder / "scenario.yaml").read_text())
    for index in sensors:
        document["sensors"][index] |= keys
    result = replay(load_scenario(document), folder / "bag", truth=folder / "truth.csv")
    return result["position_rmse"]


def test_a_clock_that_is_ahead_is_put_right_by_time_offset():
    assert error("stamps-18s-ahead") > 0.5
    assert error("stamps-18s-ahead", [1], time_offset=-18) < 0.0665


def test_a_parked_robots_last_pose_can_be_held():
    assert error("parked-robots") > 1
    assert error("parked-robots", [0, 1, 2], hold_pose=True) < 0.05


def test_a_twist_in_the_worlds_frame_is_not_turned():
    assert error("world-twist") > 1
    assert error("world-twist", [1], twist_frame="world") < 0.039
