"""`dkf run --input` on a bag of other packages' messages."""

import pytest
from builders import dkf_json, scenario_file
from files.samples import POINT, POSE, POSE_COVARIANCE, make, variances, write_bag, yaw


def test_a_played_bag_keeps_its_observers_doubt_and_is_scored_by_its_truth_topic(tmp_path):
    entries, spread = [], variances(0.25, 0.25, 0, 0, 0, 0.01)
    for step in range(15):
        time = 100 + step / 10
        fields = {"pose__pose__orientation": yaw(0), "pose__covariance": spread}
        entries.append(("/pose", make(POSE_COVARIANCE, time, **fields), time))
        entries.append(("/tag/7", make(POINT, time, point=(3 + step % 2, 0.1, 0)), time))
        entries.append(("/mocap", make(POSE, time, pose__position=(3.5, 0, 0)), time))
    sensor = {"nodes": [0], "type": "range_bearing", "R": 0.01, "topic": "/tag/7", "message": POINT}
    sensor |= {"fields": {"range": "point.x", "bearing": "point.y"}}
    sensor |= {"pose_topic": "/pose", "pose_message": POSE_COVARIANCE}
    file = scenario_file(tmp_path, graph={"type": "chain", "nodes": 1}, sensors=[sensor])
    bag, truth = write_bag(tmp_path / "bag", entries), ("--truth-topic", "/mocap")
    live, replayed = (
        dkf_json("run", file, "--input", bag, *truth),
        dkf_json("replay", file, bag, *truth),
    )
    assert live["position_rmse"] == pytest.approx(replayed["position_rmse"], rel=1e-6)
