"""Types that need no `fields`, and a driver's own by `each`, `fields` and `where`."""

from math import nan, pi

import numpy as np
import pytest
from files.samples import (
    FIX,
    MEASUREMENT,
    ODOMETRY,
    POINT,
    POSE,
    POSE_COVARIANCE,
    SECOND,
    TF,
    TWIST,
    lone,
    make,
    plain,
    points,
    read,
    tf,
    types_with,
    variances,
    write_bag,
    yaw,
)
from numpy.testing import assert_allclose, assert_array_equal

from dkf_ros.errors import InputError
from dkf_ros.inputs.convert import Converter

STORE = types_with(
    uwb__Range="uint8 ANCHOR=1\nstring name\nint32 id\nfloat32 distance\nfloat32 spread",
    uwb__Ranges="std_msgs/Header header\nuint64 micros\nuwb/Range[] ranges\nfloat64[3] place",
    tags__Tag="std_msgs/Header header\nuint32 id\ngeometry_msgs/PoseStamped pose",
    tags__Tags="std_msgs/Header header\ntags/Tag[] tags",
    tags__Bundles="tags/Tags[] bundles",
    vision_msgs__ObjectHypothesis="string class_id\nfloat64 score",
    vision_msgs__Result="ObjectHypothesis hypothesis\ngeometry_msgs/PoseWithCovariance pose",
    vision_msgs__BoundingBox3D="geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
    vision_msgs__Detection3D="std_msgs/Header header\nResult[] results\nBoundingBox3D bbox",
    vision_msgs__Detection3DArray="std_msgs/Header header\nDetection3D[] detections",
)
SHIFTED = {"odom": {"translation": [10, 20]}}


def new(kind, *header, **fields):
    return make(kind.replace("/", "/msg/"), *header, store=STORE, **fields)


def heard(message, kind="position", dimensions=2, transforms=SHIFTED, **keys):
    sensor = {"type": kind, "topic": "/in", "message": message.__msgtype__, "R": 0.5} | keys
    if kind == "range":
        sensor["position"] = [0, 0]
    datum = {"latitude": 46, "longitude": 7}
    described = lone(sensor, dimensions=dimensions, transforms=transforms, datum=datum)
    converter = Converter(described, described.sensors, warn=pytest.fail)
    return converter.convert("/in", message, 7 * SECOND)


def marker(position=(1, 2, 0), **fields):
    return new("visualization_msgs/Marker", 3, "odom", pose__position=position, **fields)


def detection(centre, posed=(0, 0, 0), name="person"):
    result = new("vision_msgs/Result", hypothesis__class_id=name, pose__pose__position=posed)
    return new("vision_msgs/Detection3D", 0, "", results=[result], bbox__center__position=centre)


def detections(*elements):
    return new("vision_msgs/Detection3DArray", 3, "odom", detections=list(elements))


def tag(number, seconds=0, frame=""):
    return new("tags/Tag", seconds, frame, id=number, pose__pose__position=(number, 2, 0))


def ranges(*elements):
    each = [new("uwb/Range", id=i, name=f"A{i}", distance=d, spread=0.25) for i, d in elements]
    return new("uwb/Ranges", 3, ranges=each, micros=1_700_000_000_000_001, place=[4, 5, 6])


AT = new("geometry_msgs/Pose", position=(1, 2, 0))
HERE, THERE = (0, 7, [1, 2]), (0, 3, [11, 22])


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (AT.position, [HERE]),
        (AT, [HERE]),
        (new("geometry_msgs/PoseArray", 3, "odom", poses=[AT, AT]), [THERE] * 2),
        (new("geometry_msgs/PoseArray", 3, "odom"), []),
        (marker(), [THERE]),
        (marker(action=2), []),
        (marker((0, 0, 0), type=8, points=[AT.position] * 2), [THERE] * 2),
        (marker(type=4, points=[AT.position] * 2), []),
        (new("visualization_msgs/MarkerArray", markers=[marker(action=3), marker()]), [THERE]),
        (tf(("odom", "tag", (1, 2, 0), yaw(1)), seconds=3), [THERE]),
        (detection((1, 2, 0)), None),
        (detections(detection((1, 2, 0)), detection((0, 0, 0), (1, 2, 0))), [THERE] * 2),
    ],
    ids=lambda value: type(value).__name__.rpartition("_")[2],
)
def test_the_usual_types_need_no_fields(message, expected):
    keys = {} if expected is not None else {"stamp": "arrival"}
    assert plain(heard(message, **keys)) == ([HERE] if expected is None else expected)


def test_an_elements_own_header_comes_before_its_messages():
    tags = new("tags/Tags", 3, "map", tags=[tag(1), tag(1, 4, "/odom"), tag(1, 0, "odom")])
    expected = [(0, 3, [1, 2]), (0, 4, [11, 22]), THERE]
    assert plain(heard(tags, each="tags")) == expected
    assert plain(heard(new("tags/Bundles", bundles=[tags]), each="bundles.tags")) == expected
    assert [item.stamp for item in heard(tags, each="tags", stamp="arrival")] == [7 * SECOND] * 3
    late = heard(tags, each="tags", time_offset=-0.5)
    assert [(item.stamp / SECOND, item.arrival / SECOND) for item in late[:1]] == [(2.5, 7)]


@pytest.mark.parametrize(
    ("where", "found"),
    [
        ({"id": 2}, [5]),
        ({"id": "2"}, [5]),
        ({"id": [1, 3]}, [4, 6]),
        ({"name": "A3", "header.frame_id": "/map"}, [6]),
        ({"name": "A3", "id": 1}, []),
        ({"distance": 4.0}, [4]),
    ],
)
def test_where_chooses_among_the_elements(where, found):
    keys = {"each": "ranges", "fields": {"range": "distance"}, "where": where}
    readings = heard(ranges((1, 4), (2, 5), (3, 6)), "range", **keys)
    assert [reading.values[0] for reading in readings] == found


def test_where_passes_over_an_element_whose_array_is_too_short():
    bare = new("vision_msgs/Detection3D", bbox__center__position=(5, 5, 0))
    message = detections(bare, detection((3, 3, 0), name="dog"), detection((1, 2, 0)))
    assert plain(heard(message, where={"results[0].hypothesis.class_id": "person"})) == [THERE]


def test_fields_give_the_time_the_target_the_covariance_and_the_observer():
    fields = {"range": "distance", "covariance": "spread", "target": "id", "time": "micros"}
    fields |= {"bearing": "place.2", "sensor_x": "place[0]", "sensor_y": "place[1]"}
    fields |= {"sensor_heading": "id"}
    (reading,) = heard(ranges((2, 9)), "range_bearing", each="ranges", fields=fields, R=None)
    assert (reading.stamp, reading.target) == (1_700_000_000_000_001_000, "2")
    assert [*reading.values, *reading.pose.position, reading.pose.heading] == [9, 6, 4, 5, 0, 2]
    assert_array_equal(reading.covariance, 0.25 * np.eye(2))
    assert plain(heard(ranges(), fields={"position": "place"})) == [(0, 3, [4, 5])]
    assert plain(heard(new("std_msgs/Float32", data=2.5), "range")) == [(0, 7, [2.5])]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"each": "range"}, "the message has the fields header, micros, ranges, place"),
        ({"each": "micros"}, "`each` needs an array"),
        ({"each": "ranges"}, "no range is found in it: it has the fields name, id, distance,"),
        ({"each": "ranges", "fields": {"range": "dist"}}, "element has the fields name, id, d"),
        ({"each": "ranges", "fields": {"range": "ANCHOR"}}, "there is no 'ANCHOR'"),
        ({"each": "ranges", "fields": {"range": "name"}}, "'name' is no number"),
        ({"fields": {"range": "ranges.distance"}}, "ranges is an array; take one element"),
        ({"fields": {"range": "header.stamp.secs"}}, "header.stamp has the fields sec, nanosec"),
        ({"fields": {"range": "header.__class__"}}, "header has the fields stamp, frame_id"),
        ({"fields": {"range": "micros + 1"}}, r"there is no 'micros \+ 1'"),
        ({"fields": {"range": "micros"}, "where": {"id": 1}}, "there is no 'id'"),
    ],
)
def test_a_wrong_path_lists_the_fields_that_there_are(tmp_path, keys, problem):
    (refusal,) = heard(ranges((1, 4)), "range", **keys)
    assert refusal.cause == "malformed"
    sensor = {"type": "range", "position": [0, 0], "R": 1, "topic": "/in", "message": "uwb/Ranges"}
    bag = write_bag(tmp_path / "bag", [("/in", ranges((1, 4))), *points(1, STORE)], store=STORE)
    with pytest.raises(InputError, match=f"/in holds uwb/Ranges, and .*{problem}"):
        read(bag, lone(sensor | keys))


def test_a_wrong_clock_does_not_move_the_time_of_arrival(tmp_path):
    wrong = [("/2d/tag-1", make(POINT, 5 + i), 100.25 + i) for i in range(3)]
    right = [("/point", make(POINT, 100 + i), 100.5 + i) for i in range(3)]
    bag = write_bag(tmp_path / "bag", sorted(wrong + right, key=lambda entry: entry[2]))
    sensor = {"type": "position", "R": 1, "topic": "/2d/tag-1", "message": POINT}
    found = read(bag, lone(sensor | {"stamp": "arrival"}))
    assert [item.stamp / SECOND for item in found if not item.sensor] == [100.25, 101.25, 102.25]
    delays = {
        (item.sensor, (item.arrival - item.stamp) / SECOND) for item in read(bag, lone(sensor))
    }
    assert delays == {(0, 95.25), (1, 0.5)}


HEIGHTLESS = (1, 2, nan)
SPREAD = variances(0.5, 0.5, nan)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    ("turn", "level"),
    [({}, [1, 2]), ({"yaw": pi / 2}, [-2, 1]), ({"roll": pi}, [1, -2]), ({"pitch": 0.01}, [1, 2])],
)
@pytest.mark.parametrize(
    "message",
    [
        make(POINT, 1, "odom", point=HEIGHTLESS),
        make(POSE, 1, "odom", pose__position=HEIGHTLESS),
        make(POSE_COVARIANCE, 1, "odom", pose__pose__position=(1, 2, 0), pose__covariance=SPREAD),
        make(ODOMETRY, 1, "odom", pose__pose__position=HEIGHTLESS, pose__covariance=SPREAD),
        make(TWIST, 1, "odom", twist__linear=HEIGHTLESS),
        make(MEASUREMENT, 1, "odom"),
        marker(HEIGHTLESS),
        detections(detection(HEIGHTLESS)),
        tf(("odom", "tag", HEIGHTLESS, yaw(0))),
    ],
    ids=lambda message: message.__msgtype__.rpartition("/")[2],
)
def test_a_height_that_is_nan_does_not_spoil_x_and_y(message, turn, level, dimensions):
    if message.__msgtype__ == MEASUREMENT:
        message.values = np.array(HEIGHTLESS[:dimensions])
    kind = "velocity" if message.__msgtype__ == TWIST else "position"
    (reading,) = heard(message, kind, dimensions, {"odom": turn})
    assert_allclose(reading.values[:2], level, atol=1e-3)
    if dimensions == 3:
        assert np.isfinite(reading.values).all()
        assert_allclose(reading.covariance, np.diag([0.5, 0.5, 1e10]), atol=1e-3)


def test_a_fix_with_no_altitude_and_a_pose_with_no_height_are_used():
    fix = make(FIX, latitude=46.0, longitude=7.0, altitude=nan, position_covariance_type=2)
    fix.position_covariance[:] = np.diag([1, 2, nan]).ravel()
    (reading,) = heard(fix, dimensions=3)
    assert_allclose(reading.covariance, np.diag([1, 2, 1e10]))
    own = make(MEASUREMENT, 1, "odom", values=[1, 1], sensor_pose=[1, 2, nan, 0])
    assert_array_equal(heard(own, "range_bearing")[0].pose.position, [11, 22, 0])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"message": "Ranges"}, "name any type as package/Type"),
        ({"message": "uwb/Ranges", "fields": {"range": "d"}}, r"fields\.range: unknown key"),
        ({"message": "uwb/Ranges", "where": "id == 3"}, "where: expected paths and values"),
        ({"message": "uwb/Ranges", "where": {"id": {"above": 3}}}, "expected a number, a word"),
        ({"each": "ranges"}, "message: is missing"),
        ({"message": TF, "R": None}, "R: is missing"),
        ({"stamp": "log"}, "Choose from header, arrival"),
        ({"pose_topic": "pose"}, "robot_frame: is missing"),
    ],
)
def test_keys_that_cannot_work_are_named(keys, problem):
    with pytest.raises(InputError, match=problem):
        lone({"type": "position", "R": 1} | keys)
