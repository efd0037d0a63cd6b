"""Each type of message, and the faults that drivers put in them."""

import importlib
from math import inf, nan, pi

import numpy as np
import pytest
from builders import ROOT
from files.samples import (
    FIX,
    MEASUREMENT,
    ODOMETRY,
    POINT,
    POSE,
    POSE_COVARIANCE,
    RANGE,
    SECOND,
    TWIST,
    TWIST_COVARIANCE,
    fill,
    lone,
    make,
    ros1_types,
    variances,
    yaw,
)
from numpy.testing import assert_allclose, assert_array_equal

from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.items import Refusal
from dkf_ros.inputs.outgoing import measurement_fields, odometry_fields
from dkf_ros.models.linalg import covariance_fault
from dkf_ros.models.sensors import Pose, Reading

LARGEST = 1.797e308
MANUAL_ON_REFUSALS = (ROOT / "docs" / "warnings.md").read_text()
DATUM = {"latitude": 46.017, "longitude": 7.75, "altitude": 1673}
QUARTER_TURN = {"odom": {"yaw": pi / 2, "translation": [10, 20]}}


class Listener:
    def __init__(self, kind, message, dimensions=2, transforms=None, **keys):
        sensor = {"type": kind, "topic": "/in", "message": message, "R": 0.5} | keys
        if kind == "range":
            sensor["position"] = [0, 0, 0]
        self.scenario = lone(sensor, dimensions=dimensions, transforms=transforms, datum=DATUM)
        self.warnings = []
        self.converter = Converter(self.scenario, self.scenario.sensors, warn=self.warnings.append)

    def __call__(self, message, arrival=77):
        (item,) = self.converter.convert("/in", message, arrival)
        assert isinstance(item, Reading) or f"`{item.cause}`" in MANUAL_ON_REFUSALS
        return item


def pose(covariance, position=(1, 2, 3), frame="map"):
    return make(
        POSE_COVARIANCE, 1, frame, pose__pose__position=position, pose__covariance=covariance
    )


def odometry(orientation, covariance, linear=(2, 0, 0), frame="map", child="base_link"):
    return make(
        ODOMETRY,
        frame=frame,
        child_frame_id=child,
        pose__pose__orientation=orientation,
        twist__twist__linear=linear,
        twist__covariance=covariance,
    )


def fix(**changes):
    fields = {"position_covariance": np.diag([1, 2, 9]), "position_covariance_type": 2}
    place = {"latitude": 45.976, "longitude": 7.658, "altitude": 4531.0}
    return make(FIX, frame="gps_link", **fields | place | changes)


def from_ros(kind, **fields):
    package, _, name = kind.split("/")
    pytest.importorskip("rclpy")
    return fill(getattr(importlib.import_module(f"{package}.msg"), name)(), **fields)


@pytest.mark.parametrize("source", ["rclpy", "rosbags", "ros1"])
@pytest.mark.parametrize(
    ("sensor", "kind", "vector", "covariance"),
    [
        ("position", POINT, "point", None),
        ("position", POSE, "pose__position", None),
        ("position", POSE_COVARIANCE, "pose__pose__position", "pose__covariance"),
        ("position", ODOMETRY, "pose__pose__position", "pose__covariance"),
        ("velocity", TWIST, "twist__linear", None),
        ("velocity", TWIST_COVARIANCE, "twist__twist__linear", "twist__covariance"),
        ("velocity", ODOMETRY, "twist__twist__linear", "twist__covariance"),
    ],
)
def test_each_type_gives_the_sensors_axes(source, sensor, kind, vector, covariance):
    fields = {"seconds": 2.5, vector: (1, 2, 3)}
    if covariance:
        fields[covariance] = variances(4, 5, 6, 7, 8, 9)
    if kind == ODOMETRY:
        fields["pose__pose__orientation"] = yaw(0)
    store = ros1_types() if source == "ros1" else None
    message = from_ros(kind, **fields) if source == "rclpy" else make(kind, store=store, **fields)
    reading = Listener(sensor, kind, 3, axes=["z", "x"])(message)
    assert (reading.sensor, reading.stamp, reading.values.tolist()) == (0, 2.5 * SECOND, [3, 1])
    assert_array_equal(reading.covariance, np.diag([6, 4]) if covariance else None)


@pytest.mark.parametrize("covariance", [variances(), variances(0, 0, 1e6, 1e6, 1e6, 0.1)])
def test_a_zero_covariance_means_the_scenarios_with_one_warning_or_is_refused(covariance):
    listener = Listener("position", POSE_COVARIANCE)
    assert [listener(pose(covariance)).covariance for _ in range(3)] == [None] * 3
    assert len(listener.warnings) == 1
    assert "sensor_0/position" in listener.warnings[0]
    assert Listener("position", POSE_COVARIANCE, R=None)(pose(covariance)).cause == "no_covariance"


def test_the_scenario_can_overrule_the_messages_covariance():
    listener = Listener("position", POSE_COVARIANCE, message_covariance=False)
    assert listener(pose(variances(1, 1))).covariance is None
    assert listener(pose(variances(-1))).cause == "no_data"
    assert not listener.warnings


def test_minus_one_marks_no_data_in_every_type():
    none = variances(-1, 1, 1)
    assert Listener("position", POSE_COVARIANCE, axes="y")(pose(none)).cause == "no_data"
    assert Listener("velocity", ODOMETRY)(odometry(yaw(0), none)).cause == "no_data"
    assert Listener("position", FIX)(fix(position_covariance=none[:3, :3])).cause == "no_data"
    own = make(MEASUREMENT, values=[1, 2], covariance=[-1, 0, 0, 0])
    assert Listener("position", MEASUREMENT)(own).cause == "no_data"


@pytest.mark.parametrize("huge", [LARGEST, 1e6, 99999, inf, nan, -1])
@pytest.mark.parametrize("z", [3, nan])
def test_axes_that_are_not_used_may_hold_anything(huge, z):
    listener = Listener("position", POSE_COVARIANCE, transforms=QUARTER_TURN)
    covariance = variances(0.1, 0.2, huge, huge, huge, 0.3)
    straight, turned = (listener(pose(covariance, (1, 2, z), frame)) for frame in ("map", "odom"))
    assert_array_equal(straight.values, [1, 2])
    assert_array_equal(straight.covariance, np.diag([0.1, 0.2]))
    assert_allclose(turned.values, [8, 21])
    assert_allclose(turned.covariance, np.diag([0.2, 0.1]), atol=1e-15)


@pytest.mark.parametrize("huge", [LARGEST, 1e6])
def test_an_unmeasured_height_does_not_leak_in_on_a_slope(huge):
    pitched = (0, np.sin(0.1), 0, np.cos(0.1))
    reading = Listener("velocity", ODOMETRY)(
        odometry(pitched, variances(0.1, 0.2, huge), (2, 0, 9))
    )
    assert_allclose(reading.values, [2 * np.cos(0.2), 0])
    assert_allclose(reading.covariance, np.diag([0.1 * np.cos(0.2) ** 2, 0.2]))


@pytest.mark.parametrize("huge", [LARGEST, 1e6, inf])
def test_an_unmeasured_sideways_speed_leaves_the_forward_speed_known(huge):
    reading = Listener("velocity", ODOMETRY)(odometry(yaw(0.7), variances(0.01, huge, huge)))
    assert covariance_fault(reading.covariance) is None
    along, across = np.linalg.eigvalsh(reading.covariance)
    assert along == pytest.approx(0.01, rel=1e-5)
    assert across > 9e5


def test_odometrys_twist_is_turned_from_the_child_frame_and_then_by_the_transform():
    listener = Listener("velocity", ODOMETRY, transforms=QUARTER_TURN)
    covariance = variances(1, 4, 9)
    turned = listener(odometry(yaw(pi / 2), covariance))
    assert_allclose(turned.values, [0, 2], atol=1e-12)
    assert_allclose(turned.covariance, np.diag([4, 1]), atol=1e-12)
    twice = listener(odometry(yaw(pi / 2), covariance, frame="odom"))
    assert_allclose(twice.values, [-2, 0], atol=1e-12)
    assert_array_equal(listener(odometry(yaw(1), covariance, child="/map")).values, [2, 0])
    for broken in ((0, 0, 0, 0), (nan, 0, 0, 1), (LARGEST, 0, 0, LARGEST)):
        assert listener(odometry(broken, covariance)).cause == "bad_orientation"


def test_faults_that_a_node_checks_reach_it_unchanged():
    listener = Listener("position", POSE_COVARIANCE, transforms=QUARTER_TURN)
    indefinite = np.pad([[1.0, 2], [2, 1]], (0, 4))
    for frame in ("map", "odom"):
        assert np.isnan(listener(pose(variances(1, 1), (nan, 2, 0), frame)).values).any()
        for covariance in (indefinite, variances(1, -4), variances(nan, 1)):
            assert covariance_fault(listener(pose(covariance, frame=frame)).covariance)


@pytest.mark.parametrize(
    ("sensor", "kind", "fields"),
    [
        ("position", POINT, {"point": (1, 2, 0)}),
        ("velocity", TWIST, {"twist__linear": (1, 2, 0)}),
        ("position", MEASUREMENT, {"values": [1, 2]}),
        ("velocity", MEASUREMENT, {"values": [1, 2]}),
    ],
)
def test_frames(sensor, kind, fields):
    listener = Listener(sensor, kind, transforms=QUARTER_TURN)
    for frame in ("map", "/map", ""):
        assert_array_equal(listener(make(kind, frame=frame, **fields)).values, [1, 2])
    moved = [8, 21] if sensor == "position" else [-2, 1]
    assert_allclose(listener(make(kind, frame="/odom", **fields)).values, moved)
    refusal = listener(make(kind, frame="base_link", **fields))
    assert refusal.cause == "wrong_frame"
    assert "'base_link'" in refusal.detail
    assert "transforms" in refusal.detail


def test_a_measurement_of_too_few_axes_to_turn_is_refused():
    message = make(MEASUREMENT, frame="odom", values=[1])
    turning = Listener("position", MEASUREMENT, transforms=QUARTER_TURN, axes="x")
    assert turning(message).cause == "wrong_frame"
    shifted = {"odom": {"translation": [5, 6]}}
    assert Listener("position", MEASUREMENT, transforms=shifted, axes="y")(message).values == [7]


def test_a_zero_stamp_is_the_time_of_arrival_with_one_warning():
    listener = Listener("position", POINT)
    assert [listener(make(POINT, 0), arrival).stamp for arrival in (5, 6)] == [5, 6]
    assert len(listener.warnings) == 1


def test_range_outside_its_limits_is_no_reading():
    listener = Listener("range", RANGE)

    def heard(distance, low=0.5, high=4.0, **more):
        return listener(
            make(RANGE, 1, "sonar", range=distance, min_range=low, max_range=high, **more)
        )

    assert [heard(distance).values[0] for distance in (0.5, 2, 4)] == [0.5, 2, 4]
    assert {heard(distance).cause for distance in (0.4, 4.1, inf, -inf)} == {"out_of_range"}
    assert heard(inf, high=inf).cause == heard(-1, 0, 0).cause == "out_of_range"
    assert heard(9, 0, 0).values == [9]
    assert heard(2).covariance is None
    assert heard(2, variance=0.25).covariance == [[0.25]]


def test_a_fix_becomes_east_north_up():
    # The Matterhorn from Zermatt, the example in MATLAB's manual for geodetic2enu.
    reading = Listener("position", FIX, 3)(fix())
    assert_allclose(reading.values, [-7134.8, -4556.3, 2852.4], atol=0.05)
    assert_array_equal(reading.covariance, np.diag([1, 2, 9]))


def test_faulty_fixes():
    listener = Listener("position", FIX)
    assert listener(fix(status__status=-1)).cause == "no_fix"
    assert listener(fix(latitude=0.0, longitude=0.0)).cause == "no_fix"
    assert listener(fix(latitude=nan)).cause == "not_finite"
    assert listener(fix(latitude=459760000.0)).cause == "out_of_range"
    assert listener(fix(position_covariance_type=0)).covariance is None
    assert_allclose(listener(fix(altitude=nan)).values, [-7134.8, -4556.3], atol=4)
    assert Listener("position", FIX, 3)(fix(altitude=nan)).covariance[2, 2] > 1e9


@pytest.mark.parametrize("message", [None, "text", make(RANGE), make(POINT, point__x="x")])
@pytest.mark.parametrize("kind", [POINT, MEASUREMENT, FIX])
def test_something_else_on_the_topic_is_refused_and_raises_nothing(kind, message):
    assert Listener("position", kind)(message).cause == "malformed"


def test_a_measurement_goes_to_the_sensor_that_it_names():
    described = lone({"type": "position", "R": 1}, {"type": "velocity", "name": "wheels", "R": 1})
    converter = Converter(described, described.sensors, own_topics=True, warn=pytest.fail)
    assert converter.topics == dict.fromkeys(
        ["sensor_0/measurement", "sensor_1/measurement"], MEASUREMENT
    )

    def heard(node, name):
        message = make(MEASUREMENT, 0, sensor=name, values=[1, 2])
        (item,) = converter.convert(f"sensor_{node}/measurement", message, 99)
        assert item.stamp == 0
        return item.cause if isinstance(item, Refusal) else item.sensor

    assert [heard(0, "position"), heard(0, "wheels"), heard(1, "")] == [0, 1, 2]
    assert heard(0, "") == heard(0, "lidar") == heard(1, "wheels") == "unknown_sensor"


def test_on_a_shared_topic_another_nodes_measurement_is_no_fault():
    described = lone(
        {"type": "position", "R": 1, "topic": "/all", "name": "left"},
        {"nodes": [1], "type": "position", "R": 1, "topic": "/all", "name": "right"},
    )
    converter = Converter(described, described.sensors[:1], warn=pytest.fail)
    names = "left", "right", "sensor_0/left", "sensor_1/right"
    heard = [converter.convert("/all", make(MEASUREMENT, sensor=name), 0) for name in names]
    assert list(map(len, heard)) == [1, 0, 1, 0]


@pytest.mark.parametrize("height", [0, 1.5])
def test_measurement_fields_are_the_inverse_of_the_conversion(height):
    listener = Listener("range_bearing", MEASUREMENT)
    place = Pose(np.array([1, 2, height]), 0.5)
    sent = Reading(0, SECOND, np.array([3, 0.25]), np.array([[2, 0.5], [0.5, 1]]), place)
    fields = measurement_fields(listener.scenario, sent)
    np.testing.assert_equal(
        listener(make(MEASUREMENT, **fields._asdict())), sent._replace(arrival=77)
    )
    for key in ("covariance", "sensor_pose"):
        short = fields._asdict() | {key: [1.0, 1.0]}
        assert listener(make(MEASUREMENT, **short)).cause == "wrong_size"


def test_odometry_fields_mark_what_is_not_estimated():
    covariance = np.arange(16.0).reshape(4, 4)
    fields = odometry_fields(lone().model, np.array([1, 2, 3, nan]), covariance)
    assert (fields.position.tolist(), fields.velocity.tolist()) == ([1, 2, 0], [3, 0, 0])
    expected = 1e6 * np.eye(6)
    expected[:2, :2] = covariance[:2, :2]
    assert_array_equal(fields.pose_covariance, expected.ravel())
    assert_array_equal(fields.twist_covariance, np.diag([10, *[1e6] * 5]).ravel())
