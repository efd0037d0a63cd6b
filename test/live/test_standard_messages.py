"""A separate, plain rclpy program publishes each standard type, and reads `odometry`."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from builders import scenario_file
from rig import node_command, started

# Each case is a network of its own, so that no type can hide behind another.
COARSE = {"type": "position", "topic": "/point", "message": "PointStamped", "R": 100}
CASES = {
    "point": [COARSE | {"R": 0.01}],
    "pose": [{"type": "position", "topic": "/pose", "message": "PoseStamped", "R": 0.01}],
    "covered": [
        {"type": "position", "topic": "/covered_pose", "message": "PoseWithCovarianceStamped"}
    ],
    "fix": [{"type": "position", "topic": "/fix", "message": "sensor_msgs/NavSatFix"}],
    "odom": [
        {"type": kind, "topic": "/odom", "message": "nav_msgs/msg/Odometry"}
        for kind in ("position", "velocity")
    ],
    "ranges": [
        {"type": "range", "topic": f"/range_{i}", "message": "Range", "position": at, "R": 0.01}
        for i, at in enumerate([[0, 0], [40, 0], [0, 40]])
    ],
    "twist": [
        COARSE,
        {"type": "velocity", "topic": "/twist", "message": "TwistStamped", "R": 0.01},
    ],
    "covered_twist": [
        COARSE,
        {"type": "velocity", "topic": "/covered_twist", "message": "TwistWithCovarianceStamped"},
    ],
}


def test_each_standard_type_gives_right_estimates_at_a_neighbour(tmp_path):
    with ExitStack() as stack:
        for name, sensors in CASES.items():
            (tmp_path / name).mkdir()
            file = scenario_file(
                tmp_path / name,
                graph={"type": "edges", "edges": [[name, f"{name}_relay"]]},
                prior={"mean": [15, 20, 0, 0], "covariance": [1e4, 1e4, 100, 100]},
                measurement_wait=0.08,
                datum={"latitude": 45, "longitude": 7},
                sensors=[sensor | {"nodes": [name]} for sensor in sensors],
            )
            command = node_command("sensor_group", scenario=file, use_sim_time=True)
            stack.enter_context(started(command, tmp_path / name / "log"))
        robots = [sys.executable, Path(__file__).with_name("robots.py")]
        done = subprocess.run(
            [*robots, *(f"{name}_relay" for name in CASES)], capture_output=True, check=True
        )
    errors = json.loads(done.stdout)
    assert len(errors) == len(CASES)
    for name, last in errors.items():
        error = sorted(last, key=lambda each: each["variance"])[len(last) // 2]
        # With the coarse position alone, the variance would be above 3.
        assert error["variance"] < (2 if "twist" in name else 0.01), name
        assert error["position"] < 0.03, name
        assert error["velocity"] < 0.05, name
        assert error["frame"] == "map"
