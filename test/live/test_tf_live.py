"""tf and other types on live nodes."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import scenario
from geometry_msgs.msg import PointStamped, TransformStamped
from numpy.testing import assert_allclose
from rig import SECOND, started
from tf2_msgs.msg import TFMessage

from dkf_ros import replay
from dkf_ros.errors import InputError
from dkf_ros.msg import Measurement
from dkf_ros.ros.nodes.conversion import set_stamp
from dkf_ros.ros.nodes.recorder import Recorder
from dkf_ros.ros.nodes.sensor import SensorNode
from dkf_ros.ros.nodes.tf import TfListener
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF

CAMERA = {"nodes": ["scout"], "type": "position", "R": 0.0004}
POINTS = CAMERA | {"topic": "/point", "message": "PointStamped"}


def pair(*sensors, **changes):
    graph = {"type": "chain", "nodes": ["scout", "relay"]}
    return scenario(graph=graph, filter={"type": "flooding"}, sensors=list(sensors), **changes)


def values(executable, **changes):
    defaults = {name: PARAMETERS[name].default for name in PARAMETERS_OF[executable]}
    return defaults | {"use_sim_time": True} | changes


def sensor_nodes(bench, described):
    listener = TfListener()
    made = [SensorNode(described, "", values("sensor_node"), i, tf=listener) for i in (0, 1)]
    return [bench.add(node) for node in made]


def stamped(message, seconds, frame):
    set_stamp(message.header.stamp, round(seconds * SECOND))
    message.header.frame_id = frame
    return message


def test_a_turning_robots_detections_give_the_estimates_of_a_replay(bench, tmp_path):
    sensor = CAMERA | {"topic": "blobs", "message": "sensor_msgs/PointCloud", "each": "points"}
    described = pair(sensor, prior=None, tf={"publish": ["relay"]})
    sensor_nodes(bench, described)
    recorder = bench.add(Recorder(described, "", values("recorder", record=str(tmp_path / "bag"))))
    program = [sys.executable, Path(__file__).with_name("turning_robot.py")]
    with started(program, tmp_path / "log") as robot:
        bench.wait(lambda: robot.poll() is not None, 240)
        assert robot.returncode == 0, (tmp_path / "log").read_text()
        live = {int(step): place for step, place in json.loads(robot.stdout.read()).items()}
    bench.spin(0.05)
    recorder.close()
    replayed = {}

    def on_step(step, _):
        replayed[step.step] = step.estimates[1].belief[0][:2, 0]

    assert replay(described, tmp_path / "bag", on_step=on_step)["refused"] == {}
    assert len(live) == 30
    assert_allclose([replayed[step] for step in live], list(live.values()), atol=1e-6)
    truth = [(4, 1 + (step - 10_000) / 10) for step in live]
    assert np.abs(np.subtract(list(live.values()), truth))[5:].max() < 0.08


def test_a_process_listens_to_tf_once_and_only_while_it_may_need_it(bench):
    nodes = sensor_nodes(bench, pair(POINTS | {"nodes": ["scout", "relay"]}))
    estimates = bench.follow(nodes)
    points, tf = bench.publisher(PointStamped, "/point", 10, 2), bench.publisher(TFMessage, "/tf")
    assert tf.get_subscription_count() == 1
    bench.tick(9.95)
    bench.step(100, estimates)
    points.publish(stamped(PointStamped(), 10.05, "map"))
    bench.wait(lambda: tf.get_subscription_count() == 0)
    points.publish(stamped(PointStamped(), 10.1, "mast"))
    bench.wait(lambda: tf.get_subscription_count() == 1)
    link = stamped(TransformStamped(child_frame_id="mast"), 10.1, "map")
    link.transform.translation.x, link.transform.rotation.w = 0.1, 1.0
    tf.publish(TFMessage(transforms=[link]))
    assert bench.step(101, estimates)[0].state[0] > 0.04


def test_a_measurement_waits_for_tf_only_so_long_and_the_estimate_goes_to_tf(bench, capfd):
    nodes = sensor_nodes(bench, pair(CAMERA, tf={"wait": 0.15, "publish": ["scout"]}))
    assert not bench.probe.count_subscribers("/tf")
    estimates, heard = bench.follow(nodes), bench.listen(TFMessage, "/tf")
    measurements = bench.publisher(Measurement, "/scout/measurement")
    bench.tick(9.95)
    bench.step(100, estimates)
    measurements.publish(stamped(Measurement(values=[1.0, 2.0]), 10.02, "camera"))
    assert not heard
    measurements.publish(stamped(Measurement(values=[3.0, 4.0]), 10.1, "map"))
    bench.step(101, estimates)
    assert "refused" not in capfd.readouterr().err
    last, _ = bench.step(102, estimates)
    assert "'camera', and the scenario's is 'map'" in capfd.readouterr().err
    bench.wait(lambda: heard and heard[-1].transforms[0].header == last.header)
    (link,) = heard[-1].transforms
    shift = link.transform.translation
    assert (link.child_frame_id, shift.x, shift.y) == ("scout/target", *last.state[:2])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"message": "eye_msgs/Blobs"}, "eye_msgs/msg/Blobs is not installed"),
        ({"topic": "/tag/581E"}, "ROS 2 allows no such topic name"),
        ({"fields": {"position": "pose"}}, "the message has the fields header, point"),
    ],
)
def test_a_sensor_that_cannot_work_is_named_at_the_start(bench, keys, problem):
    with pytest.raises(InputError, match=problem):
        SensorNode(pair(POINTS | keys), "", values("sensor_node"), 0)
