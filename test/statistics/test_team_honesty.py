"""With no landmarks nothing reveals how the whole team is turned, and the filter must know that."""

from dataclasses import replace

import numpy as np
from swarms import CAMERA, NOISE, nees, pose_error, pose_nees, run, swarm

from dkf_ros.estimators.team import estimator, update
from dkf_ros.estimators.team.joint import Joint
from dkf_ros.models.team import Start

START_DEVIATIONS = np.array([1.5, 1.5, 0.35])


class PlainJoint(Joint):
    """A correction leaves the covariance where it was, as in an EKF."""

    def moved(self, change):
        return Joint(self.variables, self.mean + change, self.covariance)


def mean_nees(trials):
    """Of the poses, and of a heading alone. One robot knows its start roughly, and two join it."""
    exact = swarm(
        CAMERA | {"R": [1e-4, 1e-5]},
        period=1.0,
        odometry={"noise": NOISE | {"forward": 0.1, "sideways": 0.1}},
    )
    first, poses, headings = exact.team.robots["a"], [], []
    for seed in range(trials):
        error = START_DEVIATIONS * np.random.default_rng(seed).standard_normal(3)
        start = Start(tuple((first.start.pose + error).tolist()), np.diag(START_DEVIATIONS**2))
        robots = exact.team.robots | {"a": first._replace(start=start)}
        _, history = run(replace(exact, team=replace(exact.team, robots=robots)), 12, seed)
        poses.append(pose_nees(history).mean())
        error, covariance = pose_error(*history[-1], "a")
        headings.append(nees(error[2:], covariance[2:, 2:]))
    return np.mean(poses), np.mean(headings)


def test_a_team_with_no_landmarks_is_honest():
    pose, heading = mean_nees(80)
    assert 0.8 < pose < 1.25
    assert 0.8 < heading < 1.25


def test_a_plain_ekf_is_not(monkeypatch):
    monkeypatch.setattr(update, "Joint", PlainJoint)
    monkeypatch.setattr(
        estimator, "update", lambda joint, *rest: update.update(PlainJoint(*joint), *rest)
    )
    pose, heading = mean_nees(8)
    assert pose > 1.5
    assert heading > 2
