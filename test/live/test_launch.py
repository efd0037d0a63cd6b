"""The launch files under upstream's own `ros2 launch`, where that is installed."""

import shutil
import subprocess
from importlib.util import find_spec

import pytest
import yaml
from builders import scenario_file
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import ReliabilityPolicy
from rig import children_of, read_bag, started

from dkf_ros.msg import Estimate

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros and the ros2 command come with a ROS 2 distribution, and none is sourced",
)


def launch(file, **arguments):
    return ["ros2", "launch", "dkf_ros", file, *(f"{k}:={v}" for k, v in arguments.items())]


def test_ring20_starts_no_more_processes_than_it_needs(bench, tmp_path):
    estimates = bench.listen(Estimate, "sensor_19/estimate")
    with started(launch("ring20.launch.py"), tmp_path / "log") as run:
        bench.wait(lambda: estimates)
        assert len(children_of(run)) == 2


def test_what_ros2_param_dump_writes_starts_the_same_node_again(bench, tmp_path):
    def dump(*words):
        estimates = bench.listen(Estimate, "sensor_2/estimate")
        command = ["ros2", "run", "dkf_ros", "sensor_node", "--ros-args", "-r", "__node:=mine"]
        ask = ["ros2", "param", "dump", "--no-daemon", "--spin-time", "4", "/sensor_2/mine"]
        with started([*command, *words], tmp_path / "log"):
            bench.wait(lambda: estimates)
            return subprocess.check_output(ask, text=True, timeout=60)

    first = dump("-p", "node:=2", "-p", f"scenario:={scenario_file(tmp_path)}", "-p", "loss:=0.1")
    assert "loss: 0.1" in first
    (tmp_path / "dump.yaml").write_text(first)
    assert dump("--params-file", tmp_path / "dump.yaml") == first


def test_ring20_starts_a_process_for_each_sensor_and_echoes_estimates(bench, tmp_path):
    truths = bench.listen(Estimate, "target/truth")
    command = launch("ring20.launch.py", processes=20, record=tmp_path / "bag")
    with started(command, tmp_path / "log") as run:
        bench.wait(lambda: len(truths) > 10, 120)
        assert len(children_of(run)) == 22
        echo = ["ros2", "topic", "echo", "--once", "--no-daemon", "/sensor_7/estimate"]
        shown = subprocess.check_output([*echo, "dkf_ros/msg/Estimate"], text=True, timeout=60)
    assert "state:" in shown
    assert run.returncode == 0
    messages = read_bag(tmp_path / "bag")
    assert messages["/target/truth"][0].step == truths[0].step
    assert len(messages["/sensor_7/estimate"]) > 10


@pytest.mark.parametrize("file", ["network.launch.py", "directed5.launch.py"])
def test_a_network_under_a_namespace_runs_for_its_duration(tmp_path, file):
    folder = tmp_path / "a: b, 'c'"
    folder.mkdir()
    arguments = {"scenario": scenario_file(folder), "filter": "ci"} if "network" in file else {}
    arguments |= {
        "namespace": "fleet",
        "processes": 2,
        "seed": "3.0",
        "duration": 2,
        "markers": True,
    }
    with started(launch(file, record=folder / "bag", **arguments), tmp_path / "log") as run:
        assert run.wait(90) == 0
    messages = read_bag(folder / "bag")
    assert ("type: ci" if "network" in file else "type: cbdf") in messages["/fleet/scenario"][
        0
    ].data
    steps = {each.step for each in messages["/fleet/sensor_1/estimate"]}
    assert messages["/fleet/target/truth"]
    assert steps >= {each.step for each in messages["/fleet/target/truth"]}


def test_the_team_patrols_and_says_who_hears_whom(tmp_path):
    command = launch("team.launch.py", duration=8, speed=2, markers=True, record=tmp_path / "bag")
    with started(command, tmp_path / "log") as run:
        assert run.wait(90) == 0
    messages = read_bag(tmp_path / "bag")
    assert len(messages["/courier/true_pose"]) == 80
    assert {tuple(each.names) for each in messages["/west/neighbours"]} >= {(), ("north",)}


def test_the_swarm_finds_its_poses_under_a_parameter_file_and_is_shown(bench, tmp_path):
    best_effort = {"qos_overrides./bert/robots.publisher.reliability": "best_effort"}
    file, log = tmp_path / "parameters.yaml", tmp_path / "log"
    file.write_text(yaml.safe_dump({"/**/bert/filter": {"ros__parameters": best_effort}}))
    poses = bench.listen(PoseWithCovarianceStamped, "bert/robot_pose")
    command = launch("swarm.launch.py", params_file=file, view=True, markers=True, speed=2)
    with started(command, log) as run:
        bench.wait(lambda: poses)
        (publisher,) = bench.probe.get_publishers_info_by_topic("/bert/robots")
        assert publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
        assert any("The view is at http://127.0.0.1" in line for line in run.stdout)
    assert run.returncode == 0


def test_a_simulated_crowd_is_followed(tmp_path):
    command = launch("crowd.launch.py", duration=4, markers=True, record=tmp_path / "bag")
    with started(command, tmp_path / "log") as run:
        assert run.wait(90) == 0
    messages = read_bag(tmp_path / "bag")
    truth = messages["/target/tracks"][-1]
    (last,) = (each for each in messages["/sensor_2/tracks"] if each.step == truth.step)
    assert abs(len(last.tracks) - len(truth.tracks)) <= 2 < len(last.tracks)


def test_a_share_of_the_nodes_follows_simulated_time(bench, tmp_path):
    estimates = bench.listen(Estimate, "sensor_3/estimate")
    command = launch("ring20.launch.py", nodes=3, simulator=False, use_sim_time=True)
    with started(command, tmp_path / "log") as run:
        seconds = 50.0
        while len(estimates) < 3:
            bench.tick(seconds := seconds + 0.01)
            assert run.poll() is None
        assert len(children_of(run)) == 1
    assert 500 < estimates[0].step <= seconds * 10


def test_a_bad_scenario_stops_the_launch_with_its_message(tmp_path):
    command = launch("network.launch.py", scenario=scenario_file(tmp_path, perod=1))
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode != 0
    assert "Did you mean period?" in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
