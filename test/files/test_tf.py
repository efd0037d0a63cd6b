"""Frames: lookups against the real tf2, waiting, broken trees, and bags."""

import json
import subprocess
import tracemalloc
from math import nan, pi

import numpy as np
import pytest
from files.samples import (
    POINT,
    POSE,
    POSE_COVARIANCE,
    RANGE,
    SECOND,
    lone,
    make,
    plain,
    points,
    read,
    tf,
    variances,
    write_bag,
    yaw,
)
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.frames import Frames
from dkf_ros.inputs.throttle import once
from dkf_ros.inputs.tree import TransformTree, links_in

CAMERA = {"type": "position", "topic": "/in", "message": POINT, "R": 1}
MOUNT = ("base", "camera", (1, 0, 0), yaw(0))
SYSTEM_PYTHON = "/usr/bin/python3"
TF2 = """
import json, sys
import rospy, tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3

def answers(links, queries):
    core = tf2_py.BufferCore(rospy.Duration(10))
    for static, stamp, parent, child, translation, rotation in links:
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id, link.header.stamp = parent, rospy.Time(0, stamp)
        link.transform.translation = Vector3(*translation)
        link.transform.rotation = Quaternion(*rotation)
        (core.set_transform_static if static else core.set_transform)(link, "test")
    for target, source, stamp in queries:
        try:
            found = core.lookup_transform_core(target, source, rospy.Time(0, stamp)).transform
        except tf2_py.TransformException:
            yield None
        else:
            shift, turn = found.translation, found.rotation
            yield [shift.x, shift.y, shift.z], [turn.x, turn.y, turn.z, turn.w]

print(json.dumps([list(answers(*case)) for case in json.load(sys.stdin)]))
"""


def random_case(generator):
    """A forest of static and moving frames, given in any order, some of which change parents."""
    size, links = int(generator.integers(3, 12)), []
    for child in range(1, size):
        if generator.random() < 0.1:
            continue
        is_static, parent = bool(generator.random() < 0.4), generator.integers(child)
        for stamp in sorted(generator.integers(10**5, 108_000, 1 if is_static else 15) * 10**6):
            parent = generator.integers(child) if generator.random() < 0.03 else parent
            turn = generator.normal(size=4)
            place = generator.normal(size=3).tolist(), (turn / np.linalg.norm(turn)).tolist()
            links.append([is_static, int(stamp), f"f{parent}", f"f{child}", *place])
    links = list({(link[1], link[3]): link for link in links}.values())
    generator.shuffle(links)
    stamps = [*generator.integers(100 * SECOND, 108 * SECOND, 25), *(x[1] for x in links[:5])]
    sources = generator.integers(1, size, len(stamps))
    target = generator.integers(size)
    names = [f"f{(target + source) % size}" for source in sources]
    return links, [[f"f{target}", name, int(t)] for name, t in zip(names, stamps, strict=True)]


def test_on_random_trees_lookups_agree_with_the_real_tf2():
    probe = f"{SYSTEM_PYTHON} -I -c 'import tf2_py, rospy, geometry_msgs.msg'"
    if subprocess.run(probe, shell=True, env={}, capture_output=True, check=False).returncode:
        pytest.skip("needs Debian's python3-tf2, python3-rospy and python3-geometry-msgs")
    generator = np.random.default_rng(0)
    cases = [random_case(generator) for _ in range(30)]
    command = [SYSTEM_PYTHON, "-I", "-c", TF2]
    output = subprocess.check_output(command, input=json.dumps(cases), text=True, env={})
    found = missing = 0
    for (links, queries), answers in zip(cases, json.loads(output), strict=True):
        tree = TransformTree("/tf", lambda _: None)
        for is_static, stamp, *link in links:
            tree.hear(tf(link, seconds=stamp / SECOND), 0, static=is_static)
        frames = Frames(lone(frame=queries[0][0]), [tree])
        for (_, source, stamp), answer in zip(queries, answers, strict=True):
            if answer is None:
                missing += 1
                with pytest.raises(RefusedError):
                    frames.lookup(source, stamp)
            else:
                found += 1
                rotation, translation = frames.lookup(source, stamp)
                assert_allclose(translation, answer[0], atol=1e-9)
                assert_allclose(rotation, Rotation.from_quat(answer[1]).as_matrix(), atol=1e-9)
    assert min(found, missing) > 150


class Node:
    """A converter with one tf tree, as a live node has."""

    def __init__(self, sensor=CAMERA, **changes):
        self.warnings = []
        self.tree = TransformTree("/tf", once(self.warnings.append))
        described = lone(sensor, **changes)
        self.converter = Converter(
            described, described.sensors, warn=self.warnings.append, trees=lambda _: [self.tree]
        )

    def tf(self, seconds, *links, static=False):
        self.tree.hear(tf(*links, seconds=seconds), round(seconds * SECOND), static=static)
        return self.later(seconds)

    def hears(self, message, topic="/in"):
        stamp = message.header.stamp
        return self.converter.convert(topic, message, stamp.sec * SECOND + stamp.nanosec)

    def sees(self, seconds, frame="camera"):
        return self.hears(make(POINT, seconds, frame, point=(2, 0, 0)))

    def later(self, seconds):
        return self.converter.release(round(seconds * SECOND))


def robot(x=0.0, heading=0.0, parent="map"):
    return parent, "base", (x, 0, 0), yaw(heading)


def test_a_reading_waits_for_its_transform_and_is_turned_with_its_covariance():
    node = Node(CAMERA | {"message": POSE_COVARIANCE})
    node.tf(9, MOUNT, static=True)
    node.tf(10, robot(0, 0))
    fields = {"pose__pose__position": (2, 0, 0), "pose__covariance": variances(4, 1, 1)}
    assert node.hears(make(POSE_COVARIANCE, 10.3, "camera", **fields)) == node.later(10.35) == []
    (reading,) = node.tf(10.4, robot(4, 2 * pi / 3))
    assert (reading.stamp, reading.arrival) == (10_300_000_000, 10_400_000_000)
    assert_allclose(reading.values, [3, 3])
    assert_allclose(reading.covariance, np.diag([1, 4]), atol=1e-12)


@pytest.mark.parametrize(
    ("links", "cause", "words"),
    [
        ([], "wrong_frame", ["No transform has come on /tf"]),
        ([robot()], "wrong_frame", ["gives it no parent", "base"]),
        ([MOUNT, robot(parent="odom")], "wrong_frame", ["up to 'odom'", "joins that to 'map'"]),
        ([MOUNT, robot(parent="camera")], "wrong_frame", ["loop", "base > camera > base"]),
        ([MOUNT, robot()], "no_transform", ["from 'base' to 'camera'", "0.5 s before"]),
    ],
)
def test_after_a_bounded_wait_a_failure_names_the_frames_and_the_gap(links, cause, words):
    node = Node()
    node.tf(10, *links)
    assert node.sees(10.5) == node.later(11.4) == []
    (refusal,) = node.later(11.5)
    assert refusal.cause == cause
    assert all(word in refusal.detail for word in ("'camera'", "'map'", *words))


def test_the_scenarios_transforms_come_first_and_join_up_with_tf():
    node = Node(transforms={"odom": {"translation": [100, 0]}})
    odom, mast = ("map", "odom", (5, 5, 0), yaw(1)), ("earth", "mast", (0, 7, 0), yaw(0))
    earth = ("earth", "map", (0, 1, 0), yaw(0))
    node.tf(10, MOUNT, robot(1, parent="odom"), odom, mast, earth, static=True)
    assert plain(node.sees(10) + node.sees(10, "mast")) == [(0, 10, [104, 0]), (0, 10, [2, 6])]


def test_a_held_transform_stands_once_tf_goes_quiet():
    node = Node(CAMERA | {"hold_pose": 30})
    node.tf(10, MOUNT, robot(1))
    assert plain(node.sees(25)) == [(0, 25, [4, 0])]
    assert plain(node.sees(45) + node.later(46)) == [(0, 45, "no_transform")]


def test_a_range_and_bearing_sensor_takes_its_place_from_its_frame():
    fields = {"range": "point.x", "bearing": "point.y"}
    node = Node(CAMERA | {"type": "range_bearing", "fields": fields})
    upside_down, optical = (1, 0, 0, 0), (-0.5, 0.5, -0.5, 0.5)
    others = ("base", "lidar", (0, 0, 1), upside_down), ("base", "optical", (0, 0, 0), optical)
    node.tf(10, MOUNT, robot(5, pi / 2), *others, static=True)
    camera, lidar, wrong = (
        node.hears(make(POINT, 10, frame, point=(2, 0.5, 0)))[0]
        for frame in ("camera", "lidar", "optical")
    )
    assert_allclose([*camera.pose.position, camera.pose.heading], [5, 1, 0, pi / 2])
    assert (camera.values.tolist(), lidar.values.tolist()) == ([2, 0.5], [2, -0.5])
    assert "not upright" in wrong.detail


def test_a_position_takes_on_the_doubt_in_its_observers_pose():
    keys = {"pose_topic": "/pose", "pose_message": POSE_COVARIANCE, "robot_frame": "base"}
    node = Node(CAMERA | keys)
    node.tf(9, MOUNT, static=True)
    spread = variances(0.1, 0.2, 0, 0, 0, 0.01)
    fields = {"pose__pose__orientation": yaw(pi / 2), "pose__covariance": spread}
    node.hears(make(POSE_COVARIANCE, 10, pose__pose__position=(5, 0, 0), **fields), "/pose")
    (reading,) = node.sees(10)
    assert_allclose(reading.values, [5, 3])
    assert_allclose(reading.covariance, np.diag([1.1 + 9 * 0.01, 1.2]), atol=1e-12)


@pytest.mark.parametrize(
    "broken",
    [
        ("map", "base", (9, 0, 0), (nan, 0, 0, 1)),
        ("map", "base", (9, 0, 0), (0, 0, 1, 1)),
        ("map", "base", (9, 0, 0), (0, 0, 0, 0)),
        ("map", "base", (nan, 0, 0), yaw(0)),
        ("base", "base", (9, 0, 0), yaw(0)),
        ("", "base", (9, 0, 0), yaw(0)),
    ],
)
def test_a_broken_transform_is_left_out_with_one_warning(broken):
    node = Node()
    for seconds, link in ((10, robot(1)), (10.1, broken), (10.2, broken), (10.3, robot(1))):
        node.tf(seconds, link)
    assert plain(node.sees(10.1, "base")) == [(0, 10.1, [3, 0])]
    assert ["'base'" in warning for warning in node.warnings] == [True]


def test_a_frame_with_two_parents_is_named_and_one_that_moves_house_is_not():
    node = Node()
    for step in range(10):
        node.tf(10 + step / 10, robot(parent="odom" if step < 5 else "map"))
    assert not node.warnings
    for step in range(10, 20):
        node.tf(10 + step / 10, robot(parent="odom" if step % 2 else "map"))
    assert ["'base' has two parents, 'map' and 'odom'" in text for text in node.warnings] == [True]


@pytest.mark.parametrize("start", [103, 500])
def test_after_a_jump_back_in_time_the_old_transforms_are_forgotten(start):
    node = Node()
    node.tf(start, MOUNT, static=True)
    for seconds in (start - 2.5, start):
        node.tf(seconds, robot(50))
    node.tf(100, robot(1))
    assert node.sees(100.25) == []
    assert plain(node.tf(100.4, robot(1))) == [(0, 100.25, [4, 0])]


def test_an_hour_of_tf_at_100_hz_does_not_grow_a_node():
    node, message = Node(), tf(robot(1))
    stamp = message.transforms[0].header.stamp

    (_, _, link), *_ = links_in(message, 0, "/tf", pytest.fail)
    for step in range(1, 355_000):
        node.tree.add("base", step * 10**7, link)
    tracemalloc.start()
    for step in range(355_000, 360_000):
        stamp.sec, stamp.nanosec = divmod(step * 10**7, SECOND)
        node.tree.hear(message, step * 10**7, static=False)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 600_000  # Ten seconds' worth. These fifty would take 1.5 MB.
    assert node.tree.moving["base"].around(3589 * SECOND)[0] is None
    assert plain(node.sees(3595, "base")) == [(0, 3595, [3, 0])]


def test_ever_new_frames_and_readings_that_wait_in_vain_do_not_grow_a_node():
    node, refused = Node(), 0
    for step in range(2500):
        refused += len(node.tf(10 + step, ("map", f"tag{step}", (0, 0, 0), yaw(0))))
        if step < 50:
            assert node.sees(10 + step, f"lost{step}") == []
    assert (len(node.tree.moving), refused) == (2000, 50)


def test_in_a_bag_each_robot_has_its_own_tf_on_its_own_clock(tmp_path, caplog):
    logged = 1_700_000_000
    entries = [("/tf_static", tf(("map", "odom", (0, 100, 0), yaw(0)), seconds=0), logged + 9)]
    for name, speed in (("a", 1), ("b", -1)):
        for t in (1, 4, 9):
            entries.append((f"/{name}/tf", tf(robot(speed * t, 0, "odom"), seconds=t), logged + t))
        bare = make("geometry_msgs/msg/Point", x=2.0)
        entries += [(f"/{name}/camera/seen", bare, logged + t) for t in (0.5, 2, 8)]
        entries.append((f"/{name}/tf_static", tf(MOUNT, seconds=8), logged + 8))
    entries += [("/point", make(POINT, 0), logged + 9)]
    sensors = [
        CAMERA | {"topic": f"/{name}/camera/seen", "message": "Point", "frame": "camera"}
        for name in "ab"
    ]
    bag = write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[2]))
    found = sorted(plain(read(bag, lone(*sensors))), key=lambda item: item[:2])
    assert found[:3] == [(0, 0.5, "no_transform"), (0, 2, [5, 100]), (0, 8, [11, 100])]
    assert found[3:6] == [(1, 0.5, "no_transform"), (1, 2, [1, 100]), (1, 8, [-5, 100])]


def test_in_a_bag_a_pose_in_another_frame_is_placed_by_tf(tmp_path):
    sensor = {"type": "range", "topic": "/range", "message": RANGE, "pose_topic": "/pose", "R": 1}
    entries = [("/range", make(RANGE, 100.5, "uwb", range=2.0)), *points(1)]
    for t in (100, 101):
        entries.append(("/pose", make(POSE, t, "odom", pose__orientation=yaw(0))))
        entries.append(("/tf", tf(("map", "odom", (t, 0, 0), yaw(0)), seconds=t)))
    (_, reading) = read(write_bag(tmp_path / "bag", entries), lone(sensor))
    assert_allclose(reading.pose.position, [100.5, 0, 0])
