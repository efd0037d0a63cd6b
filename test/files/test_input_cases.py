"""Recordings that a sensor's key puts right."""

import numpy as np
import yaml
from builders import ROOT, scenario
from files.samples import POINT, POSE_COVARIANCE, make, variances, write_bag, yaw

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


def test_the_covariance_of_the_observers_poses_enters_their_readings(tmp_path):
    """Three robots whose poses are off by 0.1 m and 0.03 rad, as their messages say."""
    sensor = {"type": "range_bearing", "R": [0.05**2, 0.01**2], "nodes": [0, 1, 2]}
    sensor |= {
        "topic": "seen",
        "message": POINT,
        "fields": {"range": "point.x", "bearing": "point.y"},
    }
    sensor |= {"pose_topic": "pose", "pose_message": POSE_COVARIANCE}
    team = {"graph": {"type": "complete", "nodes": 3}, "filter": {"type": "flooding", "rounds": 1}}
    team["model"] = {"type": "constant_velocity", "acceleration_noise": 0.02}
    model, generator = scenario(sensors=[sensor], **team).model, np.random.default_rng(0)
    state, entries, truth = np.array([0.0, 0, 1, 0]), [], []
    spread = variances(0.1**2, 0.1**2, 0, 0, 0, 0.03**2)
    for time in 100 + np.arange(200) / 10:
        state = generator.multivariate_normal(model.A @ state, model.Q, method="cholesky")
        truth.append([time, *state[:2], 0, 0, 0, 0, 1])
        for robot in range(3):
            angle, heading = 2 * robot + time / 10, time / 3
            place = state[:2] - 5 * np.array([np.cos(angle), np.sin(angle)])
            seen = generator.normal([5, angle - heading], [0.05, 0.01])
            x, y, turned = generator.normal([*place, heading], [0.1, 0.1, 0.03])
            fields = {"pose__pose__position": (x, y, 0), "pose__pose__orientation": yaw(turned)}
            pose = make(POSE_COVARIANCE, time, pose__covariance=spread, **fields)
            entries.append((f"/sensor_{robot}/pose", pose, time))
            entries.append((f"/sensor_{robot}/seen", make(POINT, time, point=tuple(seen)), time))
    bag = write_bag(tmp_path / "bag", entries)
    np.savetxt(tmp_path / "truth.tum", truth)

    def nees(**keys):
        described = scenario(sensors=[sensor | keys], **team)
        return replay(described, bag, truth=tmp_path / "truth.tum")["nees"]

    allowed_for, ignored = nees(), nees(pose_covariance=False)
    print(allowed_for, ignored)
    assert 0.7 < allowed_for <= 1.3
    assert ignored > 4
