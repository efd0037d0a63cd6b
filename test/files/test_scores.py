"""The scores of a replay: the median error, the coverage, and what each sensor did."""

import numpy as np
import pytest
from builders import document, scenario
from scipy.stats import chi2
from truths import single_truth

from dkf_ros import load_scenario, replay
from dkf_ros.models.gaussian import Belief
from dkf_ros.protocol.messages import Estimate
from dkf_ros.simulation.scores import Scoreboard

ONE_FIX = {
    "graph": {"type": "ring", "nodes": 1},
    "filter": {"type": "flooding", "rounds": 1},
    "sensors": [{"nodes": [0], "type": "position", "R": 0.25, "gate": 0.99}],
}


def write_fixes(folder, fixes, first=1):
    """Of a target that moves along x at 1 m/s. `fixes` are the readings' errors."""
    times = (first + np.arange(len(fixes))) / 10
    rows = [f"{t},0,{t + x},{y}" for t, (x, y) in zip(times, fixes, strict=True)]
    (folder / "in.csv").write_text("\n".join(["time,sensor,x,y", *rows]))
    (folder / "truth.csv").write_text("time,x,y\n" + "".join(f"{t},{t},0\n" for t in times))
    return folder / "in.csv", folder / "truth.csv"


def test_a_replay_gives_the_median_the_coverage_and_each_sensors_counts(tmp_path):
    fixes = np.random.default_rng(0).normal(0, 0.8, (300, 2))
    fixes[100] = 50
    recording, truth = write_fixes(tmp_path, fixes)
    distances, inside = [], []

    def on_step(step, state):
        mean, covariance = step.estimates[0].belief
        error = mean[:2, 0] - state[:2]
        distances.append(np.linalg.norm(error))
        inside.append(error @ np.linalg.solve(covariance[:2, :2], error) <= chi2.ppf(0.95, 2))

    result = replay(scenario(**ONE_FIX), recording, truth=truth, on_step=on_step)
    for scores in (result, result["nodes"][0]):
        assert scores["median_error"] == pytest.approx(np.median(distances))
        assert 0.5 < scores["coverage"] == pytest.approx(np.mean(inside)) != 1
    sensor = result["sensors"]["sensor_0/position"]
    assert (sensor["received"], sensor["used"], sensor["refused"]) == (300, 299, 1)
    assert 20 < sensor["weighed_down"] < 80
    assert sensor["innovation_ratio"] == pytest.approx(0.8**2 / 0.25, rel=0.2)
    assert sensor["latency"] is None


def test_the_median_of_more_steps_than_are_kept_covers_the_whole_run(monkeypatch):
    monkeypatch.setattr("dkf_ros.simulation.error_tally._MOST_DISTANCES", 2000)
    scoreboard = Scoreboard(scenario(**ONE_FIX))
    for step in range(10_000):
        belief = Belief(np.array([[step], [0.0], [0], [0]]), np.eye(4))
        scoreboard.add_step({0: Estimate(step, belief, 0)}, None, single_truth(0, 0, 0, 0))
    median = scoreboard.result(skip_first_fifth=False)["median_error"]
    assert median == pytest.approx(5000, rel=0.1)


def test_a_node_that_has_no_prior_and_no_reading_yet_is_not_scored(tmp_path):
    recording, truth = write_fixes(tmp_path, np.zeros((30, 2)), first=100_000)
    chain = document(**ONE_FIX | {"graph": {"type": "chain", "nodes": 5}})
    del chain["prior"]
    result = replay(load_scenario(chain), recording, truth=truth)
    assert result["position_rmse"] < 0.5
    assert result["nodes"][4]["estimates"] == 30
