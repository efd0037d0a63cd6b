"""A type of the user's own, through the public names, and the one check of a record."""

import csv
import logging
import sys
from contextlib import contextmanager
from itertools import product

import numpy as np
import pytest
from builders import document
from files.samples import SECOND, make, types_with, write_bag
from numpy.testing import assert_allclose

import dkf_ros
from dkf_ros import InputError, SensorType, check_sensor_type, load_scenario, register_sensor_type
from dkf_ros.cli.main import main
from dkf_ros.errors import RefusedError
from dkf_ros.estimators.record import Encoded, decode, encode
from dkf_ros.models.sensors import Pose, Reading, registry
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.intake import Intake
from dkf_ros.protocol.sensor_health import SensorHealth
from dkf_ros.scenario.nodes import node_config

PLACES = np.array([[12.0, 1], [-3, 11], [-9, -8], [4, -13], [14, 12]])


class Compass(SensorType):
    """Degrees clockwise from north. Nothing says that it is an angle."""

    name = "compass"
    values = ("Degrees",)

    def predict(self, target, sensor, parameters):
        east, north, _ = target.position - sensor.position
        return [(np.degrees(np.arctan2(east, north)) + parameters["declination"]) % 360]


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_types", dict(registry.BUILT_IN))
    register_sensor_type(Compass)
    yield
    registry.function_of.cache_clear()


def compasses(filter_type="flooding", R=0.25, **changes):
    keys = {"type": "compass", "R": R, "parameters": {"declination": 4}}
    return (
        document(
            sensors=[
                {"nodes": [k], "position": each.tolist()} | keys for k, each in enumerate(PLACES)
            ],
            model={"type": "constant_velocity", "dimensions": 2, "acceleration_noise": 0.05},
            graph={"type": "ring", "nodes": len(PLACES)},
            filter={"type": filter_type, "rounds": 3},
            prior=None,
        )
        | changes
    )


def path(time):
    """It passes due north of the fourth compass, whose readings go from 0 to 360."""
    return np.array([2 + 0.5 * time, 0.3 * time - 1])


def recorded(folder, seconds=4, wrong=None, rate=10):
    random, names = np.random.default_rng(1), ("readings.csv", "truth.csv")
    with (folder / names[0]).open("w") as readings, (folder / names[1]).open("w") as truth:
        rows, states = csv.writer(readings), csv.writer(truth)
        rows.writerow(["time", "sensor", "Degrees"])
        states.writerow(["time", "x", "y"])
        for time in np.arange(1, rate * seconds + 1) / rate:
            states.writerow([time, *path(time)])
            for node, place in enumerate(PLACES):
                angle = np.degrees(np.arctan2(*(path(time) - place))) + 4 + 25 * (node == wrong)
                rows.writerow([time, node, (angle + random.normal(0, 0.5)) % 360])
    return folder / names[0], folder / names[1]


@pytest.mark.parametrize("filter_type", ["flooding", "centralized", "modified_ci", "hcmci"])
def test_it_finds_and_follows_a_target_from_a_csv_file_with_no_prior(filter_type, tmp_path):
    readings, truth = recorded(tmp_path, seconds=3)
    steps, setup = [], load_scenario(compasses(filter_type))
    dkf_ros.replay(setup, readings, truth=truth, on_step=lambda step, _: steps.append(step))
    for estimate in steps[-1].estimates:
        assert_allclose(estimate.belief.mean[:2, 0], path(3), atol=0.2)


def test_it_is_read_from_any_message_of_a_bag(tmp_path):
    store, entries = types_with(vendor__Needle="std_msgs/Header header\nfloat32 angle"), []
    for time, (node, place) in product(np.arange(1, 11) / 10, enumerate(PLACES)):
        angle = (np.degrees(np.arctan2(*(path(time) - place))) + 4) % 360
        needle = make("vendor/msg/Needle", time, store=store, angle=angle)
        entries.append((f"/sensor_{node}/needle", needle, round(time * SECOND)))
    write_bag(tmp_path / "bag", entries, store=store)
    given, steps = compasses(), []
    for sensor in given["sensors"]:
        sensor |= {"topic": "needle", "message": "vendor/Needle", "fields": {"Degrees": "angle"}}
    setup = load_scenario(given)
    dkf_ros.replay(setup, tmp_path / "bag", on_step=lambda step, _: steps.append(step))
    assert_allclose(steps[-1].estimates[0].belief.mean[:2, 0], path(1), atol=0.02)


def test_a_wrong_one_is_outvoted_though_the_prior_is_wrong_too(tmp_path):
    readings, _ = recorded(tmp_path, 3, wrong=1)
    prior = {"mean": [-6, 4, 0, 0], "covariance": 0.25}
    steps, setup = [], load_scenario(compasses("centralized", gate=0.999, prior=prior))
    result = dkf_ros.replay(setup, readings, on_step=lambda step, _: steps.append(step))
    assert result["suspects"] == ["sensor_1/compass"]
    assert_allclose(steps[-1].estimates[0].belief.mean[:2, 0], path(3), atol=0.2)


def test_it_is_simulated_tuned_and_reported(tmp_path):
    prior = {"mean": [2, -1, 0.5, 0.3], "covariance": 0.25}
    setup = load_scenario(compasses("modified_ci", prior=prior))
    assert 0.6 < dkf_ros.simulate(setup, trials=10, steps=10).nees < 1.4
    readings, _ = recorded(tmp_path, seconds=12, rate=3)
    guessed = compasses("centralized", R=4, prior=prior, period=1)
    tuned = tmp_path / "tuned.yaml"
    found = dkf_ros.tune(
        load_scenario(guessed), readings, output=tuned, hold=["drift", "offset", "model"]
    )
    assert 0.12 < np.median([each["R"] for each in found["scenario"]["sensors"]]) < 0.5
    bag, page = tmp_path / "bag", tmp_path / "report.html"
    dkf_ros.replay(load_scenario(tuned), readings, output=bag)
    assert main([str(each) for each in ("report", bag, "--output", page)]) == 0
    assert "sensor_3/compass" in page.read_text()


@pytest.mark.parametrize(
    ("fault", "words"),
    [(lambda: 1 / 0, "raises ZeroDivisionError"), (lambda: [np.nan], "not finite")],
)
def test_a_predict_that_fails_is_told_of_and_leaves_the_estimate_alone(fault, words, caplog):
    @register_sensor_type
    class Height(SensorType):
        name, values = "northing", ("north",)

        def predict(self, target, sensor, parameters):
            return fault() if target.position[0] > 20 else [target.position[1]]

    own = [
        {"nodes": [0], "type": "northing", "R": 1e-4},
        {"nodes": [0], "type": "position", "R": 1},
    ]
    for east, north in ((0, 5), (40, 3)):
        prior = {"mean": [east, 3, 0, 0], "covariance": 1}
        tracker = dkf_ros.Tracker(load_scenario(document(sensors=own, prior=prior)))
        tracker.add("sensor_0/northing", 0.1, [5])
        with caplog.at_level(logging.WARNING):
            assert_allclose(tracker.estimate(0.1).mean[:2], [east, north], atol=1e-3)
        assert (words in caplog.text) == bool(east)


def subclass(predict=None, **attributes):
    members = {"name": "mine", "values": ("value",)} | attributes
    if predict:
        members["predict"] = lambda self, target, sensor, parameters: predict(target, parameters)
    return type("Mine", (SensorType,), members)


def east(target, parameters):
    return [target.position[..., 0]]


@pytest.mark.parametrize(
    ("cls", "words"),
    [
        (int, "is a subclass of"),
        (subclass(), "needs a method predict"),
        (subclass(east, name="my type"), "`name` must be"),
        (subclass(east, values="value"), "`values` must list"),
        (subclass(east, values=("a", "A")), "a name twice"),
        (subclass(east, values=("time",)), "cannot have time"),
        (subclass(east, units=("m", "m")), "one unit for each"),
        (subclass(east, values=("a", "b")), "gives 1 values, and `values` names 2"),
        (subclass(lambda t, p: None), "gives None, and not numbers"),
        (subclass(lambda t, p: t.place), "raises AttributeError"),
        (subclass(lambda t, p: np.sqrt(t.position[0])), "not finite, as for a target at"),
        (subclass(lambda t, p: 3), "value does not depend on the target"),
        (subclass(lambda t, p: round(t.position[0])), "changes in steps"),
        (subclass(lambda t, p: np.random.default_rng().normal()), "Leave the noise to R"),
        (subclass(lambda t, p: [np.linalg.norm(t.position)], vectorized=True), "for one target"),
    ],
)
def test_its_author_is_told_what_is_wrong(cls, words):
    with pytest.raises(InputError, match=words):
        check_sensor_type(cls)


def test_a_sound_type_passes_with_or_without_its_parameters():
    check_sensor_type(Compass)
    check_sensor_type(Compass, {"declination": -2})
    check_sensor_type(subclass(lambda t, p: p["gain"] * (t.position @ p["axis"])))
    for name in ("range", "odometry"):
        with pytest.raises(InputError, match="built-in"):
            register_sensor_type(subclass(east, name=name))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "compas"}, "Did you mean compass"),
        ({"parameters": None}, r"parameters\.declination: is missing"),
        ({"parameters": {"declination": "4,5"}}, "decimal point"),
        ({"parameters": {"declination": [1, 2]}}, "gives 2 values"),
        ({"parameters": [4]}, "expected names and numbers"),
        ({"type": "range"}, "a range sensor has none"),
        ({"type": "range_difference", "parameters": {"referense": [1, 2]}}, "Did you mean"),
        ({"type": "range_difference", "parameters": {"reference": 3}}, r"must be \[x, y\]"),
        ({"type": "signal_strength", "parameters": {}}, r"parameters\.power: is missing"),
        ({"scale": 1.1, "type": "bearing_elevation", "parameters": None, "pitch": "up"}, "pitch"),
        ({"pitch": 0.1}, "makes no difference"),
        ({"position_deviation": -1}, "must be from 0"),
        ({"position_deviation": 1, "position": None}, "is for a fixed sensor"),
    ],
)
def test_a_scenario_is_told_what_its_type_needs(keys, words):
    given = compasses()
    given["sensors"][0] |= keys
    with pytest.raises(InputError, match=words):
        load_scenario(given)


def test_an_unknown_position_loads_and_does_not_run(tmp_path):
    given = compasses()
    given["sensors"][2]["position"] = "unknown"
    setup = load_scenario(given)
    for run in (
        dkf_ros.simulate,
        dkf_ros.Tracker,
        lambda s: dkf_ros.replay(s, recorded(tmp_path)[0]),
    ):
        with pytest.raises(InputError, match=r"sensor_2/compass is unknown.*dkf tune"):
            run(setup)


def intake_of(given):
    setup = load_scenario(given)
    healths = {each.index: SensorHealth(each.label) for each in setup.sensors}
    return Intake(node_config(setup, 0), Health(healths, {}, lambda key, text: None))


@contextmanager
def without_compass():
    """As in a process where its package is not installed."""
    del registry._types["compass"]
    registry.function_of.cache_clear()
    yield
    register_sensor_type(Compass)


def test_a_node_that_lacks_the_type_passes_its_records_on_and_says_so(caplog):
    prior = {"mean": [2, -1, 0, 0], "covariance": 1}
    given = compasses(prior=prior, graph={"type": "edges", "edges": [[0, 1], [1, 2]]})
    fix = {"nodes": [1], "type": "position", "R": 1}
    setup = load_scenario(given | {"sensors": [given["sensors"][0], fix]})
    first, last = dkf_ros.Node(setup, 0), dkf_ros.Node(setup, 2)
    with without_compass():
        middle = dkf_ros.Node(given | {"sensors": [fix]}, 1)
    for node in (first, middle, last):
        node.advance(0)
    first.add("sensor_0/compass", 0.1, [4 + 270])  # Due west of it, where y is 1
    for now in np.arange(1, 20) * 0.025:
        packets = first.advance(now) + last.advance(now)
        with without_compass():
            for packet in packets:
                middle.receive(packet, now)
            packets = middle.advance(now)
        for packet in packets:
            first.receive(packet, now)
            last.receive(packet, now)
    assert first.estimate(0.5).mean[1] > 0.5
    assert_allclose(last.estimate(0.5).mean, first.estimate(0.5).mean)
    assert_allclose(middle.estimate(0.5).mean, prior["mean"])
    assert "the sensor type compass is not installed here" in caplog.text


def test_a_damaged_record_is_refused_or_sound():
    integers, values = encode(intake_of(compasses()).record(Reading(0, 1, np.array([10.0]))))
    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        changed = list(integers)
        changed[random.integers(2, len(changed))] ^= 1 << int(random.integers(63))
        try:
            assert decode(Encoded(tuple(changed), values), 4, 1).observation.values.item() == 10
        except RefusedError:
            refused += 1
    assert 100 < refused < 300


@pytest.mark.parametrize("kind", ["position", "range_bearing"])
def test_what_a_node_takes_its_neighbours_take(kind):
    """Drivers mark an axis that they do not measure with the largest float."""
    keys = {"nodes": [0], "type": kind, "covariance_factor": 1000, "scale": [1e-6, 1], "R": 1}
    intake = intake_of(
        document(sensors=[keys | ({} if kind == "position" else {"position": [0, 0]})])
    )
    covariance = np.diag([sys.float_info.max, 1e-5])
    record = intake.record(Reading(0, 1, np.array([1.0, 2]), covariance))
    R = decode(encode(record), 4, 1).observation.R
    assert R[0, 0] > 1e20
    assert R[1, 1] == pytest.approx(0.01)
    for stamp, value in enumerate([1, 1e30, np.nan, np.inf]):
        reading = Reading(0, stamp + 2, np.array([value, 2.0]))
        refusal = intake.add(reading, None)
        assert (refusal and refusal.cause) == (None if value == 1 else "not_finite")


def test_a_moving_radar_gets_its_velocity_from_its_poses():
    radar = {"nodes": [0], "type": "range_rate", "R": 1}
    intake, velocity = intake_of(document(sensors=[radar])), np.array([2, -1, 0.5])

    def record(seconds):
        return intake.record(
            Reading(0, round(seconds * 1e9), np.ones(1), None, Pose(velocity * seconds, 1))
        )

    with pytest.raises(RefusedError, match="needs an earlier pose"):
        record(1.0)
    for seconds in (1.1, 1.11, 1.12, 1.5, 1.3):
        assert_allclose(record(seconds).observation.velocity[:, 0], velocity)
