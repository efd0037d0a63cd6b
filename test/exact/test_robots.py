"""The simulator's robots: their routes, what their sensors see, and their radios."""

from math import pi

import numpy as np
import pytest
from builders import scenario
from matplotlib.path import Path

from dkf_ros import InputError
from dkf_ros.models.route import Route
from dkf_ros.models.sensors import Pose
from dkf_ros.models.view import View
from dkf_ros.simulation.robots import simulated_links
from dkf_ros.simulation.world import World, random_generator

SECOND = 10**9
STANDING_TARGET = {
    "model": {"type": "constant_velocity", "acceleration_noise": 1e-12},
    "prior": {"mean": [10, 3, 0, 0], "covariance": 1e-12},
}


def test_a_robot_drives_round_its_path_and_faces_forward():
    route = Route(np.array([[0.0, 0, 0], [4, 0, 0], [4, 0, 0], [4, 3, 0], [0, 0, 0]]), speed=2)
    expected = {0: (0, 0, 0), 1: (2, 0, 0), 2.5: (4, 1, pi / 2), 7: (2, 0, 0)}
    for seconds, (x, y, heading) in expected.items():
        pose = route.pose_at(seconds)
        assert (*pose.position, pose.heading) == pytest.approx((x, y, 0, heading))


def test_a_view_is_a_sector_that_may_straddle_half_a_turn():
    points = np.array([[-1, 1.5], [-1, 0.5], [-3, 1], [3, 1], [0, 3]]).T
    seen = View(reach=3, angle=1).sees(points, Pose(np.array([1.0, 1, 0]), pi))
    assert seen.tolist() == [True, True, False, False, False]


def test_a_view_may_be_any_polygon():
    corners = np.array([[0.0, 0], [4, 0], [4, 4], [2, 1], [0, 4]])
    points = np.random.default_rng(0).uniform(-1, 5, (500, 2))
    assert (View(corners=corners).sees(points.T) == Path(corners).contains_points(points)).all()


def test_a_moving_sensor_reads_from_its_mount():
    sensor = {"nodes": [0], "type": "range_bearing", "R": 1e-12, "mount": [1, 0]}
    robots = {"robots": {0: {"path": [[10, -5], [10, 0]], "speed": 10}}}
    world = World(
        scenario(**STANDING_TARGET, sensors=[sensor], simulation=robots), random_generator(0)
    )
    world.move()
    (reading,) = world.read(0)
    assert reading.values[:, 0] == pytest.approx([6, 0], abs=1e-4)
    assert (*reading.pose.position, reading.pose.heading) == pytest.approx((10, -4, 0, pi / 2))


def test_the_shorter_radio_decides_and_a_node_with_no_place_hears_all():
    robots = {0: {"path": [0, 0]}, 1: {"path": [[0, 0], [10, 0]], "radio_range": 3.5}}
    linked = simulated_links(scenario(simulation={"robots": robots, "radio_range": 6}), None)
    for pair in (("sensor_0", "sensor_1"), ("sensor_1", "sensor_0")):
        assert [t for t in range(20) if linked(*pair, t * SECOND)] == [0, 1, 2, 3, 17, 18, 19]
    assert linked("sensor_1", "sensor_2", 10 * SECOND)


@pytest.mark.parametrize(
    ("simulation", "problem"),
    [
        ({"robots": {9: {"path": [0, 0]}}}, "simulation.robots: node 9 is not in the graph"),
        ({"robots": {0: {"path": [[0, 0], [1]]}}}, "robots.0.path: expected points"),
        ({"robots": {0: {"path": []}}}, "robots.0.path: expected points"),
        ({"robots": {0: {"speed": 1}}}, "robots.0.path: is missing"),
        ({"robots": [0]}, "expected a mapping"),
        ({"radio_range": 5}, "needs two robots"),
    ],
)
def test_a_bad_robot_is_named(simulation, problem):
    with pytest.raises(InputError, match=problem):
        scenario(simulation=simulation)


@pytest.mark.parametrize(
    ("view", "seen_from"),
    [
        ({"reach": 4.9}, list(range(7, 14))),
        ({"field_of_view": pi / 2 - 0.01}, list(range(1, 7))),
        ({"field_of_view": [[9, 2], [11, 2], [10, 4]]}, list(range(1, 20))),
        ({"field_of_view": [[0, 0], [5, 0], [0, 5]]}, []),
    ],
)
def test_a_sensor_reads_only_what_is_in_its_view(view, seen_from):
    sensors = [{"nodes": [0], "type": "position", "R": 1, **view}]
    robots = {"robots": {0: {"path": [[0, 0], [20, 0]], "speed": 10}}}
    world = World(
        scenario(**STANDING_TARGET, sensors=sensors, simulation=robots), random_generator(0)
    )
    assert [x for x in range(1, 20) if world.move() is not None and world.read(0)] == seen_from


@pytest.mark.parametrize(
    ("view", "problem"),
    [
        ({"field_of_view": 120}, "more than a full turn; give radians"),
        ({"field_of_view": [[0, 0], [1, 1], [2, 2]]}, "not all in a line"),
        ({"reach": -1}, "reach: -1 is too small"),
        ({"reach": 5}, "Give 0 a path under simulation.robots"),
    ],
)
def test_a_view_that_cannot_be_simulated_is_named(view, problem):
    sensors = [{"nodes": [0], "type": "position", "R": 1, **view}]
    with pytest.raises(InputError, match=problem):
        World(scenario(sensors=sensors), random_generator(0))
