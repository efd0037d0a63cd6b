"""A simulated team through a CSV file: replay, outputs, the report and tuning."""

import csv

import numpy as np
import pytest
from swarms import CAMERA, NAMES, WANDERER, document, simulated

from dkf_ros import load_scenario, replay, simulate, tune
from dkf_ros.errors import InputError
from dkf_ros.report.page import page_html
from dkf_ros.report.review import review_bag
from dkf_ros.tuning.team.lifetime import lifetime_of

LANDMARKS = {"p": [9, 9], "q": [-5, 3], "r": [4, -6]}


def record(folder, given, steps, lag=0.0):
    """The odometry's stamps are early by `lag`."""
    scenario = load_scenario(given)
    rows = ["time,sensor,target,range,bearing,odom_x,odom_y,odom_heading"]
    true = ["time,target,x,y,heading"]
    for step, truth, readings in simulated(scenario, steps):
        time = step * scenario.period
        for each in readings:
            node, values = (
                NAMES[scenario.sensors[each.sensor].node],
                ",".join(map(str, each.values)),
            )
            if each.target:
                rows.append(
                    f"{time:.3f},{node},{each.target.replace('target', 'cart')},{values},,,"
                )
            else:
                rows.append(f"{time - lag:.3f},{node},,,,{values}")
        poses = zip(NAMES, truth.robots.means, strict=True)
        true += [f"{time:.3f},{name},{x},{y},{heading}" for name, (x, y, heading) in poses]
        true += [f"{time:.3f},cart,{x},{y}," for x, y, *_ in truth.means]
    for name, lines in (("data.csv", rows), ("truth.csv", true)):
        (folder / name).write_text("\n".join(lines))
    return folder / "data.csv", folder / "truth.csv"


def test_a_replay_scores_each_robot_and_writes_only_those_that_have_joined(tmp_path):
    given = document(CAMERA, model=WANDERER)
    data, truth = record(tmp_path, given, 16)
    result = replay(load_scenario(given), data, truth=truth, output=tmp_path / "out.csv")
    assert [each["joined"] for each in result["robots"].values()] == [0, 0.5, 0.5]
    assert result["position_rmse"] < 0.2  # The target's
    with (tmp_path / "out.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["node"] == row["target"] == "b"]
    with truth.open() as file:
        true = [row for row in csv.DictReader(file) if row["target"] == "b"][1:]
    errors = [
        [float(row[k]) - float(t[k]) for k in "xy"] for row, t in zip(rows, true, strict=True)
    ]
    assert result["robots"]["b"]["position_rmse"] == pytest.approx(
        np.square(errors).sum(1).mean() ** 0.5
    )
    assert result["robots"]["b"]["heading_rmse"] < 0.1


def test_the_report_of_a_replays_bag_has_its_scores_and_its_dead_reckoning(tmp_path):
    given = document(CAMERA)
    data, truth = record(tmp_path, given, 10)
    result = replay(load_scenario(given), data, truth=truth, output=tmp_path / "bag")
    review = review_bag(tmp_path / "bag")
    for name in NAMES:
        assert review.result["robots"][name] == pytest.approx(result["robots"][name])
    assert len(review.readings.sensors[0].path.rows()) == 10
    assert '<img alt="Robots"' in page_html(review)


def test_the_shipped_team_is_simulated():
    robots = simulate(load_scenario("swarm"), trials=1, steps=20).track_scores["robots"]
    assert robots["bert"]["position_rmse"] < 0.3
    assert robots["dan"]["joined"] is None


def test_tuning_finds_the_calibration_and_the_noise_with_no_truth(tmp_path):
    camera = CAMERA | {"depth": True, "scale": 1.06, "R": [0.0016, 0.0001]}
    noise = {"forward": 0.02, "sideways": 0.01, "heading": 0.02, "turn": 0.02}
    odometry = {"scale": 1.1, "turn_scale": 0.92, "noise": noise}
    true = document(camera, starts="abc", odometry=odometry, landmarks=LANDMARKS, period=0.25)
    data, _ = record(tmp_path, true, 360, lag=0.25)
    guess = {"type": "range_bearing", "R": [0.02, 0.002]}
    guessed = document(
        guess, starts="abc", odometry={"noise": None}, landmarks=LANDMARKS, period=0.25
    )
    odometry, camera = tune(load_scenario(guessed), data)["scenario"]["sensors"]
    assert (odometry["scale"], odometry["turn_scale"]) == pytest.approx((1.1, 0.92), abs=0.02)
    assert odometry["time_offset"] == pytest.approx(0.25, abs=0.03)
    assert 0.018 < odometry["noise"]["forward"] < 0.04  # The upper end of its interval
    assert camera["depth"] is True
    assert camera["scale"] == pytest.approx([1.06, 1], abs=0.01)
    assert camera["R"] == pytest.approx([0.0016, 0.0001], rel=0.6)
    assert camera["lifetime"] < 0.2


def test_tuning_refuses_robots_that_see_nothing(tmp_path):
    given = document(CAMERA | {"reach": 0.01}, starts="abc")
    with pytest.raises(InputError, match="see too little"):
        tune(load_scenario(given), record(tmp_path, given, 10)[0])


@pytest.mark.parametrize("seconds", [0.5, 3])
def test_the_lifetime_of_a_known_error_is_found(seconds):
    kept, errors = np.exp(-0.1 / seconds), np.random.default_rng(0).standard_normal((2000, 10))
    for step in range(1, len(errors)):
        errors[step] = kept * errors[step - 1] + np.sqrt(1 - kept**2) * errors[step]
    steps, series = np.indices(errors.shape).reshape(2, -1)
    assert lifetime_of(0.1 * steps, series, errors.reshape(-1, 1)) == pytest.approx(
        seconds, rel=0.3
    )
