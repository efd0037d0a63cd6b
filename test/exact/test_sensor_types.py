"""Every built-in type of sensor, turned, shifted and near ±180°, and what a type gets for free."""

import re

import numpy as np
import pytest
from builders import ROOT, document
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from dkf_ros import SensorType, check_sensor_type, load_scenario
from dkf_ros.estimators.record import Record, check_record, decode, encode
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.observation import linearize, place_rows, seen_from, stack
from dkf_ros.models.sensors import Pose, SensorFunction
from dkf_ros.models.sensors.points import point_of
from dkf_ros.models.sensors.registry import BUILT_IN
from dkf_ros.models.sensors.tangent import REPEATS, statistical_tangent

NONLINEAR = [name for name, each in BUILT_IN.items() if not each.is_linear]
MODEL = {"type": "constant_velocity", "dimensions": 3, "acceleration_noise": 0.1}
NOISE = {
    **dict.fromkeys(("bearing", "bearing_elevation"), 1e-4),
    "range_bearing": [0.01, 1e-4],
    "signal_strength": 0.04,
}
# A turn about z and a shift: none, some, and nearly half a turn into UTM coordinates.
FRAMES = [(0, [0, 0, 0]), (1.1, [40, -7, 3]), (np.pi - 1e-3, [388096, 3948996, 60])]


def turned(angle):
    return Rotation.from_euler("z", angle).as_matrix()


def entry(kind, place, heading, frame=FRAMES[0], reference=(3, -9, 5)):
    """One such sensor, with its whole world turned and shifted."""
    turn, shift = turned(frame[0]), frame[1]
    keys = {"nodes": [0], "type": kind, "R": NOISE.get(kind, 0.01)}
    if kind == "linear":
        return keys | {"C": [[1, 0.5, 0, 0, 0, 0.2], [0, 1, -1, 0.3, 0, 0], [0, 0, 1, 0, 0, 0]]}
    if kind in NONLINEAR:
        keys |= {"position": turn @ place + shift, "heading": heading + frame[0]}
    own = {
        "range_difference": {"parameters": {"reference": turn @ reference + shift}},
        "signal_strength": {"parameters": {"power": -45, "exponent": 2.5}},
        "bearing_elevation": {"pitch": 0.3, "roll": -0.2},
    }
    return keys | own.get(kind, {})


def loaded(*entries, prior=None):
    coarse = {"nodes": [0], "type": "position", "R": 25}
    alone = {"graph": {"type": "ring", "nodes": 2}, "filter": {"type": "flooding", "rounds": 1}}
    return load_scenario(document(model=MODEL, prior=prior, sensors=[*entries, coarse], **alone))


def moved(state, frame):
    turn = turned(frame[0])
    return np.r_[turn @ state[:3] + frame[1], turn @ state[3:]][:, None]


def test_each_formula_against_values_worked_out_by_hand():
    state = np.array([4.0, 6, 15, 1, -2, 0.5])  # (3, 4, 12) from the sensor
    level = {"pitch": 0, "roll": 0}
    expected = {
        "range": [13],
        "bearing": [np.arctan2(4, 3) - 0.5],
        "range_bearing": [13, np.arctan2(4, 3) - 0.5],
        "range_difference": [13 - 7],
        "bearing_elevation": [np.arctan2(4, 3) - 0.5, np.arctan2(12, 5)],
        "range_rate": [(3 - 8 + 6) / 13],
        "signal_strength": [-45 - 25 * np.log10(13)],
    }
    for kind in NONLINEAR:
        keys = entry(kind, [1, 2, 3], 0.5, reference=(2, 3, 9))
        sensor = loaded(keys | level if "pitch" in keys else keys).sensors[0].model
        assert_allclose(sensor.measure(state[:, None])[:, 0], expected[kind], err_msg=kind)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_type_is_honest_turned_shifted_and_near_half_a_turn(kind):
    """A Kalman filter over many trials at once. The sensors look away from the target, so that
    its bearings lie on both sides of ±180°."""
    check_sensor_type(type(BUILT_IN[kind]))
    places = np.array([[-14.0, 3, 2], [9, -12, 9], [6, 13, -4], [-3, -11, -8]])
    trials, spread = 300, np.diag([0.5, 0.5, 0.5, 0.2, 0.2, 0.2])
    for frame in FRAMES:
        setup = loaded(
            *(
                entry(kind, place, np.arctan2(place[1], place[0]), frame, places[index - 1])
                for index, place in enumerate(places)
            )
        )
        model, random = setup.model, np.random.default_rng(3)
        start = np.tile(moved(np.zeros(6), frame), (trials, 1, 1))
        truth = start + spread @ random.normal(size=start.shape)
        belief, nees = Belief(start, np.tile(spread**2, (trials, 1, 1))), []
        for _ in range(8):
            truth = model.A @ truth + np.linalg.cholesky(model.Q) @ random.normal(size=truth.shape)
            mean, P = model.predict(belief)
            for sensor in (each.model for each in setup.sensors[:-1]):
                values = sensor.measure(truth)
                values += np.linalg.cholesky(sensor.R) @ random.normal(size=values.shape)
                seen = sensor.observe(values, sensor.R)
                C, y, R = linearize(seen, Belief(mean, P), model.kinematic_rows)
                PC = P @ C.swapaxes(-1, -2)
                gain = PC @ np.linalg.inv(C @ PC + R)
                mean, P = mean + gain @ (y - C @ mean), P - gain @ PC.swapaxes(-1, -2)
            belief, error = Belief(mean, P), mean - truth
            nees.append((error * np.linalg.solve(P, error)).mean())
        assert 0.8 < np.mean(nees) < 1.25, frame
        unaided = model.coast(Belief(start[0], spread**2), 8).covariance
        assert np.linalg.det(belief.covariance).mean() < np.linalg.det(unaided) / 100


@pytest.mark.parametrize("kind", NONLINEAR)
def test_readings_and_slopes_do_not_depend_on_the_frame(kind):
    state, readings = np.array([-6.0, -1.4, 4, 1, -2, 0.5]), []
    for frame in FRAMES:
        setup = loaded(entry(kind, [1, 2, 3], 0.452, frame))
        sensor, truth = setup.sensors[0].model, moved(state, frame)
        readings.append(values := sensor.measure(truth))
        full_turn = 2 * np.pi * np.array(sensor.angles)[:, None]
        seen, near = sensor.observe(values - full_turn, sensor.R), Belief(truth, np.zeros((6, 6)))
        C, y, _ = linearize(seen, near, setup.model.kinematic_rows)
        assert_allclose(y - C @ truth, 0, atol=1e-6)
        rise = sensor.measure(truth + 1e-3 * np.eye(6)) - sensor.measure(truth - 1e-3 * np.eye(6))
        assert_allclose(C, sensor.function.wrapped(rise.T).T / 2e-3, atol=1e-4)
        if not sensor.function.uses_velocity:
            assert_allclose(point_of(seen, truth[:3, 0]), truth[:2, 0], rtol=0, atol=1e-6)
    assert_allclose(readings[1:], [readings[0]] * 2, atol=1e-8)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_a_riding_sensor_changes_with_its_pose_and_travels_whole(kind):
    keys = {key: value for key, value in entry(kind, [0, 0, 0], 0.4).items() if key != "position"}
    setup = loaded(keys | {"drift": {"deviation": 0.1, "time": 5}})
    sensor, rows = setup.sensors[0].model, setup.model.kinematic_rows
    truth = np.array([[-6.0, -1.4, 4, 1, -2, 0.5]]).T
    doubt = np.diag([0.01, 0.02, 0.03, 0.001]) + 0.0005
    robot = Pose(np.array([1.0, 2, 3]), 2.0, doubt, velocity=np.array([0.3, 0.2, -0.1]))
    values, near = sensor.measure(truth, robot), Belief(truth, np.zeros((6, 6)))
    seen = sensor.observe(values, sensor.R, robot)

    def from_pose(step):
        other = robot._replace(position=robot.position + step[:3], heading=2.0 + step[3])
        return sensor.measure(truth, other)[:, 0]

    slopes = np.array([from_pose(step) - from_pose(-step) for step in 1e-5 * np.eye(4)]).T / 2e-5
    assert_allclose(place_rows(seen, near, rows), slopes, atol=1e-6)
    C, y, R = linearize(seen, near, rows)
    assert_allclose(R, sensor.R + slopes @ doubt @ slopes.T, atol=1e-7)

    own = sensor.observe(
        values, sensor.R, Pose(np.zeros(3), 0, velocity=robot.velocity @ turned(2))
    )
    assert_allclose(linearize(seen_from(own, robot), near, rows).y, y, atol=1e-7)

    record = Record(7, 9, seen, 0.99, sensor.drift, position_deviation=np.array([0.1, 0.2, 0]))
    check_record(record)
    arrived = decode(encode(record), 6, 1)
    assert (arrived.stamp, arrived.source, arrived.gate) == (7, 9, 0.99)
    assert_allclose(np.append(*arrived.drift), np.append(*record.drift))
    assert_allclose(arrived.position_deviation, [0.1, 0.2, 0])
    both = linearize(stack([seen, arrived.observation]), near, rows)
    for stacked, single in zip(both, (C, y, R), strict=True):
        assert_allclose(stacked, [single, single], atol=1e-12)


def test_a_tilted_robot_tilts_its_camera_and_the_arm_that_holds_it():
    keys = {"nodes": [0], "type": "bearing_elevation", "R": 1, "mount": [0.5, 0.1, -0.2]}
    sensor = loaded(keys | {"heading": 0.3, "pitch": np.pi / 2}).sensors[0].model
    for body in (Rotation.from_euler("ZYX", [2.0, -0.4, 0.7]), Rotation.from_euler("z", 2.0)):
        robot = Pose.from_rotation(np.array([1.0, 2, 9]), body.as_matrix())
        camera = body * Rotation.from_euler("ZY", [0.3, np.pi / 2])
        target = robot.position + body.apply([0.5, 0.1, -0.2]) + camera.apply([4, 3, -5])
        values = sensor.measure(np.r_[target, 0, 0, 0][:, None], robot)
        assert_allclose(values[:, 0], [np.arctan2(3, 4), -np.pi / 4])


def test_the_tangent_of_a_quadratic_has_its_exact_mean_and_variance():
    random = np.random.default_rng(0)
    root, mean, slope = random.normal(size=(4, 4)), *random.normal(size=(2, 4, 1))
    H = random.normal(size=(4, 4))
    H, P = H + H.T, root @ root.T

    def function(x):
        return x @ slope + (x @ H * x).sum(axis=-1, keepdims=True) / 2

    rows, values, curvature = statistical_tangent(
        function, lambda each: each, Belief(mean, P), np.array([[2.0]])
    )
    assert_allclose(rows.T, slope + H @ mean, rtol=1e-6)
    assert_allclose(values - rows @ mean, 2 - function(mean.T) - np.trace(H @ P) / 2, rtol=1e-6)
    assert_allclose(curvature, REPEATS * np.trace(H @ P @ H @ P) / 2, rtol=1e-6)


class Mixed(SensorType):
    name = "mixed"
    values = ("azimuth", "compass", "course", "height", "sign")

    def predict(self, target, sensor, parameters):
        x, y, z = target.position - sensor.position
        course = np.arctan2(target.velocity[1], target.velocity[0])
        return np.arctan2(y, x) - 1, np.degrees(np.arctan2(x, y)) % 360, course, z, np.sign(x)


def test_angles_and_what_a_type_depends_on_are_found_from_predict():
    mixed = SensorFunction(Mixed())
    assert mixed.units == ("rad", "deg", "rad", "", "")
    assert_allclose(mixed.wrapped(np.array([6, 350, 1, 400, 7])), [6 - 2 * np.pi, -10, 1, 400, 7])
    assert mixed.reveals == (True, True, True, True, True, False)
    assert (mixed.uses_position, mixed.uses_rotation, mixed.uses_own_velocity) == (1, 0, 0)


@pytest.mark.parametrize("kind", ["range_difference", "signal_strength", "range_rate"])
def test_sensors_on_a_ceiling_cannot_tell_the_target_from_its_mirror_image(kind):
    def mirror(heights):
        places = np.c_[[0, 9, 8, 1], [0, 1, 7, 8], heights]
        entries = [entry(kind, each, 0, reference=places[k - 1]) for k, each in enumerate(places)]
        level = {"nodes": [0], "type": "position", "axes": ["x", "y"], "R": 1}
        prior = {"mean": [4, 4, 1, 0, 0, 0], "covariance": 1}
        return load_scenario(document(model=MODEL, prior=prior, sensors=[*entries, level])).mirror

    assert_allclose(mirror([3, 3, 3, 3]).side.normal, [0, 0, -1, 0, 0, 0], atol=1e-12)
    assert mirror([3, 0, 3, 0]).side is None


_NAMES = "|".join(BUILT_IN)
_CLASSES = r"(Linear|Placed)Sensor|SightType|" + "|".join(
    type(each).__name__ for each in BUILT_IN.values()
)
_QUESTION = re.compile(
    # An assertion only tells the type checker what is already known.
    rf"(?<!assert )isinstance\([^,]+, [\w |]*\b({_CLASSES})\)"
    rf'|\.(type|kind|closed_form) (==|!=|in|not in) .*"({_NAMES})"'
    rf'|"({_NAMES})" (not )?in \S*components'
    rf'|\b(kind|type)\.(startswith|endswith|split)\("(_|{_NAMES})"'
)


def questions_of_type(source):
    """The lines that test a sensor's class, or compare its type with a name or take that apart."""
    words = "isinstance", "type", "kind", "closed_form", "components"
    for number, line in enumerate(source.splitlines(), 1):
        if any(word in line for word in words) and _QUESTION.search(line):
            yield number


def test_nothing_outside_the_sensors_package_asks_which_type_a_sensor_is():
    asking = [
        "isinstance(model, PlacedSensor)",
        'sensor.type == "range"',
        'seen.kind not in ("linear", "position")',
        '"bearing" in sensor.model.components',
        'kind.endswith("bearing")',
    ]
    assert sorted(questions_of_type("\n".join(asking))) == [1, 2, 3, 4, 5]
    package = ROOT / "dkf_ros"
    # `dkf init` has no sensors yet. Choosing their types is its job.
    exempt = package / "models" / "sensors", package / "recordings" / "drafting"
    found = [
        f"{path.relative_to(package)}:{line}"
        for path in package.rglob("*.py")
        if path.parent not in exempt
        for line in questions_of_type(path.read_text())
    ]
    assert not found
