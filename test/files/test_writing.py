"""Bags, CSV files and trajectories that this package writes."""

import csv
import shutil
import time
from math import nan

import numpy as np
import pytest
from builders import scenario
from files.samples import POINT, RANGE, SECOND, lone, make, points, read
from numpy.testing import assert_array_equal, assert_equal
from rosbags.highlevel import AnyReader
from truths import single_truth, true_samples

from dkf_ros.errors import InputError
from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.bags.writer import BagWriter, check_new_bag
from dkf_ros.recordings.output.opening import open_output
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.load import parse_scenario

RING = scenario()
MEAN, COVARIANCE = np.array([1 / 3, 2, 3, 4]), np.eye(4) + 0.125
STEP = 17_000_000_001


def track(mean):
    return Tracks(("target",), mean[None], COVARIANCE[None])


def by_rosbags(folder):
    """Each topic's last message, through nothing but the definitions in the bag."""
    with AnyReader([folder]) as reader:
        return {
            connection.topic: reader.deserialize(data, connection.msgtype)
            for connection, _, data in reader.messages()
        }


def test_a_replays_bag_opens_elsewhere_and_replays(tmp_path):
    described = lone({"type": "velocity", "R": 1})
    readings = [
        Reading(1, -5, np.array([1.0, 2])),
        Reading(0, 0, np.array([3.0, 4]), np.diag([5.0, 6])),
    ]
    with open_output(tmp_path / "out", described) as output:
        output.write_start(0)
        output.write_readings(readings)
        output.write_truth(3, single_truth(1, 2, nan, nan))
        output.write_tracks(1, 3, track(MEAN), 2)
    last = by_rosbags(tmp_path / "out")
    estimate, odometry = last["/sensor_1/estimate"], last["/sensor_1/odometry"]
    assert (estimate.step, estimate.late_rounds, estimate.header.stamp.nanosec) == (3, 2, 3e8)
    assert_array_equal([*estimate.state, *estimate.covariance], [*MEAN, *COVARIANCE.ravel()])
    assert (odometry.pose.pose.position.y, odometry.twist.twist.linear.x) == (2, 3)
    assert parse_scenario(last["/scenario"].data, "bag").document == described.document
    truth = [(0.3 * SECOND, [1, 2, nan, nan])]
    assert_equal(true_samples(tmp_path / "out", described), truth)
    with open_recording(tmp_path / "out", described) as recording:
        assert recording.start_step == 0
        assert_equal([item._replace(arrival=None) for item in recording.inputs()], readings)
        assert_equal(recording.truth().at(3 * SECOND // 10).means, [[1, 2, nan, nan]])


def test_a_bag_under_a_namespace_in_an_empty_folder_survives_ctrl_c(tmp_path):
    def interrupted():
        with BagWriter(tmp_path, RING, "/site/a") as bag:
            for topic in ("relative", "/absolute"):
                bag.add_topic(topic, POINT)
                bag.write(topic, SECOND, points(1)[0][1])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert set(by_rosbags(tmp_path)) == {"/site/a/scenario", "/site/a/relative", "/absolute"}


def test_a_type_is_stored_under_the_definition_that_the_caller_gives(tmp_path):
    humble = typestore("ROS2_HUMBLE")
    message = make(RANGE, store=humble, range=2.0)
    with BagWriter(tmp_path, RING) as bag:
        bag.add_topic("/sonar", RANGE, humble.generate_msgdef(RANGE, ros_version=2)[0])
        bag.write_raw("/sonar", SECOND, humble.serialize_cdr(message, RANGE))
    stored = by_rosbags(tmp_path)["/sonar"]
    assert (stored.range, hasattr(stored, "variance")) == (2, False)
    assert humble.hash_rihs01(RANGE) in (tmp_path / "metadata.yaml").read_text()


def test_ros_decodes_what_is_written(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    from dkf_ros.msg import Estimate

    with open_output(tmp_path / "out", RING) as output:
        output.write_tracks(0, STEP, track(MEAN), 0)
    with AnyReader([tmp_path / "out"]) as reader:
        ((_, _, data),) = reader.messages(reader.topics["/sensor_0/estimate"].connections)
    estimate = serialization.deserialize_message(bytes(data), Estimate)
    assert (estimate.step, list(estimate.state)) == (STEP, MEAN.tolist())


def test_a_recorder_that_is_killed_loses_only_its_last_second(tmp_path):
    with BagWriter(tmp_path / "live", lone()) as bag:
        bag.add_topic("/point", POINT)
        for index, (topic, message) in enumerate(points(12)):
            time.sleep(1.05 * (index == 9))
            bag.write(topic, index, message)
        killed = shutil.copytree(tmp_path / "live", tmp_path / "killed")
    assert len(read(killed, lone())) >= 10


def test_a_sensor_that_was_silent_in_our_recording_is_only_a_warning(tmp_path, caplog):
    described = lone({"type": "position", "R": 1})
    with BagWriter(tmp_path, described) as bag:
        bag.add_topic("/point", POINT)
        bag.write("/point", SECOND, points(1)[0][1])
    assert len(read(tmp_path, described)) == 1
    assert caplog.messages == [f"{tmp_path}: nothing was recorded on /sensor_0/measurement"]
    with pytest.raises(InputError, match="has no topic /other"):
        read(tmp_path, lone({"type": "position", "R": 1, "topic": "/other"}))


def test_a_bag_overwrites_nothing(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to("nowhere")
    for path in (tmp_path, tmp_path / "file", tmp_path / "link"):
        with pytest.raises(InputError, match="exists already"):
            BagWriter(path, RING)
    with pytest.raises(InputError, match="cannot be made"):
        check_new_bag(tmp_path / "file" / "bag")
    check_new_bag(tmp_path / "new" / "bag")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "link"]


def test_csv_output_is_exact(tmp_path):
    with open_output(tmp_path / "out.CSV", RING) as output:
        output.write_tracks(2, STEP, track(MEAN), 0)
        output.write_tracks(3, -1, track(MEAN), 0)
    first, second = csv.DictReader((tmp_path / "out.CSV").read_text().splitlines())
    assert (first["time"], first["node"], float(first["x"])) == ("1700000000.1", "2", 1 / 3)
    assert (first["cov_x_x"], first["cov_y_vy"], len(first)) == ("1.125", "0.125", 16)
    assert (second["time"], second["cov_x_y"]) == ("-0.1", "0.125")


def test_tum_output_is_a_file_a_node(tmp_path):
    with open_output(tmp_path / "track.tum", RING) as output:
        for node in range(4):
            output.write_tracks(node, 15, track(MEAN + node), 0)
    assert len(list(tmp_path.iterdir())) == 5
    for name, node in (("track", 0), ("track_sensor_0", 0), ("track_sensor_3", 3)):
        expected = [1.5, *MEAN[:2] + node, 0, 0, 0, 0, 1]
        assert_array_equal(np.loadtxt(tmp_path / f"{name}.tum"), expected)
    with open_output(tmp_path / "lone" / "track.txt", RING.pooled()) as output:
        output.write_tracks(0, 15, track(MEAN), 0)
    assert [path.name for path in (tmp_path / "lone").iterdir()] == ["track.txt"]


@pytest.mark.parametrize("name", ["out.csv", "out.tum", "bag"])
def test_a_failed_run_leaves_an_existing_file_as_it_was(tmp_path, name):
    def failing():
        with open_output(tmp_path / name, RING) as output:
            output.write_tracks(0, 1, track(MEAN), 0)
            raise InputError("late")

    (tmp_path / ("beside" if name == "bag" else name)).write_text("mine")
    with pytest.raises(InputError, match="late"):
        failing()
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]
