"""tf topics that robots share or keep apart, and transforms whose stamps are wrong."""

import pytest
from files.samples import SECOND, tf, yaw
from numpy.testing import assert_allclose

from dkf_ros import load_scenario
from dkf_ros.errors import RefusedError
from dkf_ros.inputs.frames import Frames
from dkf_ros.inputs.tree import TransformTree

SCENARIO = load_scenario("ring20")


def tree(topic, *links, seconds=(100,), static=False):
    made = TransformTree(topic, lambda _: None)
    for each in seconds:
        made.hear(tf(*links, seconds=each), 100 * SECOND, static=static)
    return made


def link(parent, child, x, y):
    return parent, child, (x, y, 0), yaw(0)


def place(frame, *trees, seconds=100):
    return Frames(SCENARIO, trees).lookup(frame, round(seconds * SECOND)).translation[:2]


@pytest.mark.parametrize(
    ("odom", "others", "static"),
    [
        ("odom", [], False),
        ("odom", [link("odom", "base", 9, 9)], True),
        ("wheels", [link("wheels", "base", 9, 9)], False),
    ],
)
def test_a_robot_is_not_placed_through_another_robots_frames(odom, others, static):
    own = tree("/r1/tf", link(odom, "base", 1, 2))
    shared = tree("/tf", link("map", odom, 50, 7), *others, static=static)
    with pytest.raises(RefusedError, match=f"up to '{odom}', and nothing joins that to 'map'"):
        place("base", own, shared)
    own.hear(tf(link("map", odom, 3, 4), seconds=100), 100 * SECOND, static=False)
    assert_allclose(place("base", own, shared), [4, 6])


def test_a_frame_with_a_name_of_its_own_is_placed_on_the_shared_topic():
    own, shared = tree("/r1/tf", link("r1/odom", "base", 1, 2)), link("map", "r1/odom", 3, 4)
    assert_allclose(place("base", own, tree("/tf", shared)), [4, 6])


def test_a_mount_alone_does_not_make_a_tf_topic_the_robots_own():
    mount = tree("/r1/tf", link("base_link", "camera", 1, 2), static=True)
    assert_allclose(place("camera", mount, tree("/tf", link("map", "base_link", 3, 4))), [4, 6])


def test_a_transform_with_an_old_stamp_leaves_the_history_as_it_was():
    heard = tree("/tf", link("map", "base", 1, 2), seconds=[99])
    for seconds, x in ((5, 70), (101, 3), (6, 70)):
        heard.hear(tf(link("map", "base", x, 2), seconds=seconds), 101 * SECOND, static=False)
    assert_allclose(place("base", heard), [2, 2])


def test_stamps_that_go_on_from_an_earlier_time_replace_the_history():
    heard = tree("/tf", link("map", "base", 1, 2), seconds=[9000, 99, 99.5, 100, 100.5])
    assert_allclose(place("base", heard, seconds=100.2), [1, 2])
    with pytest.raises(RefusedError):
        place("base", heard, seconds=9000)
