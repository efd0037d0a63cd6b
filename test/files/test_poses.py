"""Sensors that ride on a robot whose pose comes from a topic."""

import tracemalloc
from math import nan, pi

import pytest
from files.samples import ODOMETRY, POSE, RANGE, lone, make, read, write_bag, yaw
from numpy.testing import assert_allclose

from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.poses import PoseHistory

CARRIED = {"type": "range", "topic": "/range", "message": RANGE, "pose_topic": "/pose", "R": 1}


def pose(seconds, x, heading=0.0, frame="map"):
    return make(POSE, seconds, frame, pose__position=(x, 0, 0), pose__orientation=yaw(heading))


def distance(seconds):
    return make(RANGE, seconds, "uwb", range=2.0, max_range=9.0)


def after(poses, seconds, **changes):
    described = lone(CARRIED | {"pose_message": poses[0].__msgtype__ if poses else POSE}, **changes)
    converter = Converter(described, described.sensors, warn=pytest.fail)
    for message in poses:
        assert converter.convert("/pose", message, 0) == []
    (item,) = converter.convert("/range", distance(seconds), 0)
    return item


def test_a_pose_is_interpolated_the_short_way_round_in_whatever_order_poses_come():
    place = after([pose(10.4, 4, -pi + 0.1), pose(10, 0, pi - 0.3), pose(11, 0)], 10.1).pose
    assert_allclose([*place.position, place.heading], [1, 0, 0, pi - 0.2])


def test_after_the_last_pose_the_motion_goes_on_for_one_interval():
    poses = [pose(10, 0), pose(10.1, 1)]
    assert [after(poses, t).pose.position[0] for t in (10.15, 10.9)] == pytest.approx([1.5, 2])


@pytest.mark.parametrize("poses", [[], [pose(8, 0)], [pose(12, 0)], [pose(8, 0), pose(12, 0)]])
def test_a_reading_with_no_pose_near_it_is_refused(poses):
    refusal = after(poses, 10)
    assert refusal.cause == "no_pose"
    assert "/pose" in refusal.detail


def test_poses_from_before_a_jump_back_of_the_clock_are_forgotten():
    assert after([pose(10.5, 100), pose(40, 100), pose(10, 1)], 10.4).pose.position[0] == 1


@pytest.mark.parametrize(("z", "variance"), [(0, 1), (nan, 1), (50, 1e6)])
def test_a_pose_is_transformed_without_a_height_that_was_not_measured(z, variance):
    odometry = make(ODOMETRY, 10, "odom", pose__pose__position=(1, 0, z))
    odometry.pose.covariance[14] = variance
    odometry.pose.pose.orientation.w = 1
    place = after([odometry], 10, transforms={"odom": {"yaw": pi / 2, "translation": [5, 5]}}).pose
    assert_allclose([*place.position, place.heading], [5, 6, 0, pi / 2])


def test_a_bad_pose_is_refused_and_not_kept():
    described = lone(CARRIED)
    converter = Converter(described, described.sensors, warn=pytest.fail)
    for message, cause in (
        (pose(10, 0, frame="odom"), "wrong_frame"),
        (pose(10, nan), "not_finite"),
    ):
        assert converter.convert("/pose", message, 0)[0].cause == cause
        assert converter.convert("/range", distance(10), 0)[0].cause == "no_pose"


def test_only_the_latest_poses_are_kept():
    history = PoseHistory()
    tracemalloc.start()
    for stamp in range(50_000):
        history.add(stamp, None)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 500_000


@pytest.mark.parametrize("order", [1, -1])
def test_a_bag_interpolates_between_poses_however_it_is_ordered(tmp_path, order):
    poses = [("/pose", pose(100 + i / 2, i * i)) for i in range(41)]
    ranges = [("/range", distance(100.25 + i / 2)) for i in range(40)]
    bag = write_bag(
        tmp_path / "bag",
        [*poses, *ranges, ("/point", make("geometry_msgs/msg/PointStamped"))][::order],
    )
    places = [item.pose.position[0] for item in read(bag, lone(CARRIED)) if item.sensor == 0]
    assert places == [(i * i + (i + 1) ** 2) / 2 for i in range(40)]
