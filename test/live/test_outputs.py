"""What a node gives its robot: the estimate for now, tf, and what it takes while it runs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from builders import dkf_command, document, scenario, scenario_file
from geometry_msgs.msg import PoseArray, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from rclpy.qos import ReliabilityPolicy
from rig import SECOND, read_bag, started
from rosbags.highlevel import AnyReader
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from dkf_ros import load_scenario
from dkf_ros.cli.main import main
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.motion import kinematic
from dkf_ros.msg import Detection, Detections, Measurement
from dkf_ros.ros.nodes.base import latched
from dkf_ros.ros.nodes.conversion import set_stamp
from dkf_ros.ros.nodes.recorder import Recorder

EYE = {"nodes": ["scout"], "type": "position", "R": 0.01}
ALONE = {"graph": {"type": "chain", "nodes": ["scout"]}, "filter": {"type": "flooding"}}


def stamped(message, seconds):
    set_stamp(message.header.stamp, round(seconds * SECOND))
    return message


def call(bench, name):
    client = bench.probe.create_client(Trigger, name)
    bench.wait(client.service_is_ready)
    future = client.call_async(Trigger.Request())
    bench.wait(future.done)
    return future.result()


@pytest.mark.real_time
def test_the_prediction_is_for_the_present_and_as_good_as_it_claims(bench):
    model = document()["model"] | {"acceleration_noise": 25}
    bench.network(scenario(**ALONE, model=model, sensors=[EYE], output_rate=50))
    predicted, tf = bench.listen(Odometry, "scout/predicted"), bench.listen(TFMessage, "/tf")
    poses = bench.listen(PoseStamped, "scout/estimate_pose")
    readings = bench.publisher(Measurement, "scout/measurement")
    random, motion = np.random.default_rng(0), kinematic(2, 25 * np.eye(2), 0.02)
    state, truth = np.array([2.0, -1, 1.5, 0.5]), {}
    for tick in range(480, 700):
        state = random.multivariate_normal(motion.A @ state, motion.Q)
        truth[tick * SECOND // 50] = state
        if tick >= 500 and tick % 5 == 0:
            values = (state[:2] + random.normal(0, 0.1, 2)).tolist()
            readings.publish(stamped(Measurement(values=values), tick / 50))
        bench.tick(tick / 50)
    bench.wait(
        lambda: stamp_ns(predicted[-1].header.stamp) == max(truth) and len(tf) == len(predicted)
    )
    stamps = [stamp_ns(each.header.stamp) for each in predicted]
    assert 10 * SECOND < stamps[0] <= 10.04 * SECOND  # Nothing of the prior alone
    assert set(np.diff(stamps)) == {SECOND // 50}
    places = np.array(
        [(each.pose.pose.position.x, each.pose.pose.position.y) for each in predicted]
    )
    errors = places - [truth[stamp][:2] for stamp in stamps]
    variances = [each.pose.covariance[[0, 7]] for each in predicted]
    assert 0.7 < np.mean(errors**2 / variances) < 1.4
    (link,) = tf[-1].transforms
    assert (link.header, link.child_frame_id) == (
        predicted[-1].header,
        predicted[-1].child_frame_id,
    )
    assert (link.transform.translation.x, link.transform.translation.y) == tuple(places[-1])
    assert stamp_ns(poses[0].header.stamp) == 10 * SECOND

    for seconds in np.arange(14.5, 19, 0.5):
        bench.tick(seconds)
    for last in (predicted[-1], tf[-1].transforms[0], poses[-1]):
        assert 16 * SECOND < stamp_ns(last.header.stamp) < 17.6 * SECOND


@pytest.mark.real_time
def test_each_tag_is_predicted_under_its_own_frame(bench):
    changes = {"targets": {"type": "tagged"}, "output_rate": 20, "prior": None}
    tracks = bench.network(scenario(**ALONE, sensors=[EYE], **changes), "fleet")
    predicted, tf = bench.listen(Odometry, "fleet/scout/predicted"), bench.listen(TFMessage, "/tf")
    poses = bench.listen(PoseArray, "fleet/scout/estimate_poses")
    readings = bench.publisher(Detections, "fleet/scout/detections")
    bench.tick(9.95)
    for step in range(100, 110):
        seen = {"cart": [step / 10, 2.0], "crate": [-3.0, 4.0]}
        found = [Detection(target=name, values=place) for name, place in seen.items()]
        readings.publish(stamped(Detections(detections=found), step / 10))
        bench.step(step, tracks)
    bench.tick(11.0)
    bench.wait(lambda: stamp_ns(predicted[-2].header.stamp) == 11 * SECOND)
    bench.wait(lambda: tf[-1].transforms[0].header == predicted[-1].header)
    places = {each.child_frame_id: each.pose.pose.position for each in predicted[-2:]}
    assert list(places) == [link.child_frame_id for link in tf[-1].transforms]
    found = [(places[f"fleet/scout/{name}"].x, places[f"fleet/scout/{name}"].y) for name in seen]
    assert_allclose(found, [(11, 2), (-3, 4)], atol=0.03)
    assert [pose.position.x for pose in poses[-1].poses] == [
        t.state[0] for t in tracks[0][-1].tracks
    ]


def test_a_tuned_file_is_taken_with_no_restart_and_a_bad_one_changes_nothing(bench, tmp_path):
    def write(sensor, **changes):
        tf = {"publish": True, "child_frame": "ball"}
        return scenario_file(tmp_path, **ALONE, sensors=[EYE | sensor], tf=tf, **changes)

    def read(steps):
        for step in steps:
            readings.publish(stamped(Measurement(values=[5.0, 7.0]), step / 10))
            (estimate,) = bench.step(step, estimates)
        return estimate.state[:2]

    file = write({})
    estimates = bench.network(load_scenario(file))
    bench.followers[0].values["scenario"] = str(file)
    odometry, tf = bench.listen(Odometry, "scout/odometry"), bench.listen(TFMessage, "/tf")
    readings = bench.publisher(Measurement, "scout/measurement")
    bench.tick(9.95)
    assert_allclose(read(range(100, 104)), [5, 7], atol=0.02)
    assert odometry[0].child_frame_id == tf[0].transforms[0].child_frame_id == "ball"
    for sensor, words in [({"R": -1}, "R"), ({"topic": "other"}, "needs a restart")]:
        write(sensor | {"offset": [9, 9]})
        answer = call(bench, "scout/reload")
        assert (answer.success, words in answer.message) == (False, True)
    file.unlink()
    assert not call(bench, "scout/reload").success
    assert_allclose(read(range(104, 106)), [5, 7], atol=0.02)
    write({"offset": [1, -2], "R": 1e-8}, model=document()["model"] | {"acceleration_noise": 2})
    answer = call(bench, "scout/reload")
    assert (answer.success, "under model need a restart" in answer.message) == (True, True)
    assert_allclose(read([106]), [4, 9], atol=1e-3)


def test_a_pose_that_was_latched_before_the_start_is_heard_and_recorded_as_such(bench, tmp_path):
    pose = stamped(PoseWithCovarianceStamped(), 3)
    pose.header.frame_id, place, turn = "map", pose.pose.pose.position, pose.pose.pose.orientation
    place.x, place.y, turn.z, turn.w = 4.0, 1.0, 0.6, 0.8
    bench.publisher(type(pose), "scout/amcl_pose", latched(1), 0).publish(pose)
    camera = {"type": "range_bearing", "R": [1e-4, 1e-6], "hold_pose": 100}
    camera |= {"pose_topic": "amcl_pose", "pose_message": "PoseWithCovarianceStamped"}
    setup = scenario(**ALONE, sensors=[EYE | camera], prior=None)
    estimates = bench.network(setup)
    values = {"record": str(tmp_path / "bag"), "nodes": "", "simulated": False}
    recorder = bench.add(Recorder(setup, "", values))
    readings = bench.publisher(Measurement, "scout/measurement", subscribers=2)
    bench.tick(9.95)
    for step in range(100, 200):
        readings.publish(stamped(Measurement(values=[5.0, 0.0]), step / 10))
        (estimate,) = bench.step(step, estimates)
        if step > 102 and estimate.covariance[0] < 1:
            break
    assert_allclose(estimate.state[:2], [4 + 5 * 0.28, 1 + 5 * 0.96], atol=0.02)
    bench.wait(lambda: any(topic.name.endswith("amcl_pose") for topic in recorder._begun))
    recorder.close()
    assert len(read_bag(tmp_path / "bag")["/scout/amcl_pose"]) == 1
    with AnyReader([tmp_path / "bag"]) as reader:
        stored = {
            c.topic: c.ext.offered_qos_profiles[0].durability.name for c in reader.connections
        }
    assert (stored["/scout/amcl_pose"], stored["/scout/estimate"]) == (
        "TRANSIENT_LOCAL",
        "VOLATILE",
    )


def test_dkf_run_passes_on_a_parameter_file_and_ros_arguments(bench, tmp_path):
    key = "qos_overrides./sensor_{}/estimate.publisher.reliability"
    file = tmp_path / "parameters.yaml"
    file.write_text(
        yaml.safe_dump({"/sensor_1/filter": {"ros__parameters": {key.format(1): "best_effort"}}})
    )
    words = ["--params-file", file, "--ros-args", "-p", f"{key.format(2)}:=best_effort"]

    def offered(node):
        topic = f"/sensor_{node}/estimate"
        (publisher,) = bench.wait(lambda: bench.probe.get_publishers_info_by_topic(topic))
        return publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT

    with started(dkf_command("run", scenario_file(tmp_path), *words), tmp_path / "log"):
        assert [offered(node) for node in range(4)] == [False, True, True, False]
    assert "not used" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("/robot/amcl: {ros__parameters: {a: 1}}", "such as /sensor_0/filter"), ("a: [", "not YAML")],
)
def test_a_parameter_file_that_would_have_no_effect_is_refused(tmp_path, capsys, text, complaint):
    (tmp_path / "bad.yaml").write_text(text)
    assert main(["run", "ring20", "--params-file", str(tmp_path / "bad.yaml")]) == 2
    assert complaint in capsys.readouterr().err


def test_an_executable_of_a_pip_install_runs_with_no_environment(tmp_path):
    if not (executable := Path(sys.prefix, "lib/dkf_ros/sensor_node")).exists():
        pytest.skip("pip has not installed the package's executables here")
    bare = {name: value for name, value in os.environ.items() if name.startswith("ROS_")}
    bare |= {"PATH": os.defpath, "HOME": str(tmp_path)}
    command = [executable, "--ros-args", "-p", "node:=nobody"]
    done = subprocess.run(
        command, env=bare, capture_output=True, text=True, timeout=60, check=False
    )
    assert (done.returncode, "has no node 'nobody'" in done.stderr) == (2, True), done.stderr
