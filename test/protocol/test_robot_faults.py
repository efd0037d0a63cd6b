"""A team of robots through lost records, splits, newcomers, restarts and bad input."""

import numpy as np
import pytest
from swarms import (
    CAMERA,
    NAMES,
    WANDERER,
    Central,
    document,
    nees,
    pose_error,
    run,
    simulated,
    swarm,
)

from dkf_ros import Node, Tracker, load_scenario
from dkf_ros.errors import InputError, RefusedError
from dkf_ros.estimators.record import Encoded
from dkf_ros.estimators.team.records import Odometry
from dkf_ros.models.planar import between
from dkf_ros.simulation.stepping import SteppedNetwork

HONEST = 6  # NEES of one pose: chi-square of 18 for three values


def is_odometry_of(scenario, name, reading):
    return reading.sensor == scenario.team.robots[name].sensor


def zeroed_from(scenario, name, first):
    """An edit of the readings: from that step on, the robot's odometry counts from zero."""
    origin = []

    def edit(step, readings):
        for reading in readings:
            if step >= first and is_odometry_of(scenario, name, reading):
                origin[:] = origin or reading.values.tolist()
                yield reading._replace(values=np.array(between(origin, reading.values)))
            else:
                yield reading

    return lambda step, readings: list(edit(step, readings))


def test_lost_odometry_changes_nothing_once_a_later_total_arrives():
    scenario = swarm(starts="abc", odometry={"slip": 0.3, "scale": 1.1})
    whole, lossy = Central(scenario), Central(scenario)
    for step, _, readings in simulated(scenario, 30):
        expected = whole.step(step, readings).robots
        found = lossy.step(step, readings, lambda _, step=step: step % 10 == 0).robots
    np.testing.assert_allclose(found.means, expected.means, atol=1e-9)
    np.testing.assert_allclose(found.covariances, expected.covariances, atol=1e-9)


def test_a_silent_robot_stands_still_grows_uncertain_and_misleads_nobody():
    scenario = swarm(CAMERA, starts="abc")

    def edit(step, readings):
        return [each for each in readings if step < 10 or not is_odometry_of(scenario, "b", each)]

    _, history = run(scenario, 25, edit=edit)
    assert all(nees(*pose_error(*history[-1], name)) < HONEST for name in NAMES)
    assert np.hypot(*pose_error(*history[-1], "b")[0][:2]) > 3
    assert np.hypot(*pose_error(*history[-1], "a")[0][:2]) < 0.3


@pytest.mark.parametrize("name", ["a", "b"])
def test_odometry_that_restarts_is_a_new_frame_and_its_start_is_not_used_again(name):
    scenario = swarm(CAMERA, starts="abc")
    central, history = run(scenario, 24, edit=zeroed_from(scenario, name, 15))
    assert name not in history[14][0].robots.names
    assert np.hypot(*pose_error(*history[-1], name)[0][:2]) < 0.3
    (warning,) = central.warnings
    assert f"{name}/odometry: the odometry went back to zero" in warning


def test_a_jump_is_told_once_and_a_drive_through_the_origin_not_at_all():
    scenario = swarm(starts="abc", period=0.1)
    sensor, central = scenario.team.robots["a"].sensor, Central(scenario)
    for step, _, (template, *_) in simulated(scenario, 40):
        x = 3.0 * (step - 10) + 40 * (step >= 30)  # At 30 m/s
        tracks = central.step(step, [template._replace(sensor=sensor, values=np.array([x, 0, 0]))])
        assert ("a" in tracks.robots.names) == (step < 30)
    (warning,) = central.warnings
    assert "jumped by 43 m" in warning


def test_a_robot_that_sees_nothing_has_no_pose_and_says_why_once():
    central, history = run(swarm(CAMERA | {"reach": 0.01}), 30)
    assert history[-1][0].robots.names == ("a",)
    assert list(central.health.unjoined) == ["b", "c"]
    assert sorted(text[:13] for text in central.warnings) == ["b has no pose", "c has no pose"]
    assert "nothing has tied it" in central.warnings[0]


def test_a_given_pose_places_a_robot_at_once():
    scenario = swarm(starts="a")
    central = Central(scenario)
    for step, truth, readings in simulated(scenario, 8):
        tracks = central.step(step, readings)
        if step == 6:
            central.intake.set_pose("b", tuple(truth.robots.means[1]), 1e-4 * np.eye(3))
    assert np.abs(pose_error(tracks, truth, "b")[0]).max() < 0.1
    assert "b" not in central.health.unjoined
    with pytest.raises(InputError, match="not finite"):
        central.intake.set_pose("b", (np.nan, 0, 0), np.eye(3))


def test_a_name_that_nobody_has_is_told_once_and_changes_nothing():
    scenario = swarm(CAMERA)
    central, history = run(scenario, 6, edit=lambda _, r: [*r, r[-1]._replace(target="ghost")])
    (warning,) = central.warnings
    assert "'ghost', as no robot or landmark has that name" in warning
    np.testing.assert_array_equal(
        history[-1][0].robots.means, run(scenario, 6)[1][-1][0].robots.means
    )


def test_sightings_of_the_wrong_robot_do_little_harm():
    def edit(step, readings):
        last = readings[-1]
        return [*readings[:-1], last._replace(target="a" if step % 3 == 0 else last.target)]

    _, history = run(swarm(CAMERA), 30, edit=edit)
    assert max(nees(*pose_error(*history[-1], name)) for name in NAMES) < HONEST


def on_network(scenario, steps, links=None, before=None, edit=lambda _, r: r):
    nodes = SteppedNetwork(scenario, quiet=True, links=links)
    for step, truth, readings in simulated(scenario, steps):
        if before and step > 1:
            before(step, nodes.network)
        yield [each.belief for each in nodes.step(step, edit(step, readings))], truth


def test_nodes_that_lose_messages_come_to_the_centralized_estimate():
    scenario = swarm(CAMERA)
    random = np.random.default_rng(0)

    def linked(sender, receiver, time):
        return time > 7e9 or random.random() < 0.5

    *_, (estimates, _) = on_network(scenario, 20, links=linked)
    central = run(scenario, 20)[1][-1][0].robots
    for tracks in estimates:
        np.testing.assert_allclose(tracks.robots.means, central.means, atol=1e-9)


def test_after_a_split_longer_than_the_window_a_lone_robot_gains_from_the_others():
    landmarks = {"p": [9, 9], "q": [-5, 3]}
    scenario = swarm(
        CAMERA | {"nodes": ["a", "b"], "target": "p"},
        CAMERA | {"nodes": ["a"], "target": "c", "name": "second"},
        starts="abc",
        landmarks=landmarks,
        odometry={"noise": {}},
        filter={"type": "flooding", "rounds": 2, "window_seconds": 2},
    )

    def linked(sender, receiver, time):
        return "c" not in (sender, receiver) or not 2e9 < time < 20e9

    history = list(on_network(scenario, 52, links=linked))
    (apart, then), (together, now) = history[38], history[-1]
    assert (
        pose_error(together[2], now, "c")[1].trace()
        < pose_error(apart[2], then, "c")[1].trace() / 5
    )
    assert all(nees(*pose_error(tracks, now, n)) < HONEST for tracks in together for n in NAMES)


@pytest.mark.parametrize("alone", [0, 12])
@pytest.mark.parametrize("starts", ["abc", ""])
def test_a_node_that_reboots_with_its_odometry_at_zero_rejoins_the_old_frame(starts, alone):
    """It believes its `start`, or that it founds the frame, until it hears the others."""
    scenario = swarm(CAMERA, starts=starts, filter={"type": "flooding", "rounds": 2, "window": 4})

    def linked(sender, receiver, time):
        return "a" not in (sender, receiver) or not 0 <= time / 0.5e9 - 13 < alone

    def reboot(step, network):
        if step == 14:
            network.launch(0)

    edit = zeroed_from(scenario, "a", 14)
    *_, (estimates, truth) = on_network(scenario, 28 + alone, linked, reboot, edit)
    for tracks in estimates:
        assert max(np.hypot(*pose_error(tracks, truth, name)[0][:2]) for name in NAMES) < 0.5


def test_a_node_that_stalls_still_uses_the_readings_of_the_steps_that_it_skipped():
    scenario = load_scenario(document(CAMERA), "centralized")
    node = Node(scenario, "a")
    node.advance(0.1)
    for step, _, readings in simulated(scenario, 30):
        for each in readings:
            label = scenario.sensors[each.sensor].label
            node.add(label, each.stamp / 1e9, each.values, target=each.target or None)
        if step % 10 == 0:
            node.advance(step * scenario.period + 0.4)
    expected = run(scenario, 30)[1][-1][0].robots
    found = node.tracks(15.0)
    np.testing.assert_allclose([found[name].mean for name in NAMES], expected.means, atol=1e-9)


def test_a_tracker_takes_a_team_in_any_order():
    scenario = swarm(CAMERA | {"lifetime": 2}, model=WANDERER)
    readings = [each for _, _, read in simulated(scenario, 12) for each in read]
    found = []
    for order in (range(len(readings)), np.random.default_rng(0).permutation(len(readings))):
        tracker = Tracker(scenario)
        for count, each in enumerate(readings[index] for index in order):
            label = scenario.sensors[each.sensor].label
            tracker.add(label, each.stamp / 1e9, each.values, target=each.target or None)
            if count == 60:
                tracker.tracks(6.0)
        found.append(tracker.tracks(6.1))
    assert set(found[0]) == {"target", *NAMES}
    for name, estimate in found[0].items():
        np.testing.assert_allclose(found[1][name].mean, estimate.mean, atol=1e-9)


def test_records_and_states_survive_the_wire_and_damaged_ones_are_refused():
    scenario = swarm(
        CAMERA, model=WANDERER, landmarks={"p": "unknown"}, simulation={"landmarks": {"p": [8, 7]}}
    )
    central, history = run(scenario, 8)
    estimator, random = central.estimator, np.random.default_rng(0)
    packed = estimator.pack(central.state)
    again = estimator.unpack(packed)
    np.testing.assert_array_equal(estimator.pack(again), packed)
    np.testing.assert_allclose(estimator.belief(again).robots.means, history[-1][0].robots.means)
    assert estimator.merge(central.state, again) is central.state
    assert estimator.merge(estimator.start(), again) is again
    assert {type(each) is Odometry for each in central.records} == {True, False}
    refused = 0
    for record in central.records:
        integers, values = encoded = estimator.encode(record)
        np.testing.assert_array_equal(estimator.encode(estimator.decode(encoded)).values, values)
        for _ in range(20):
            wrong, numbers = list(integers), values.copy()
            wrong[random.integers(2, len(wrong))] = int(random.choice([-1, 0, 1, 7, 2**40]))
            numbers[random.integers(len(numbers))] = random.choice([np.nan, -1, 1e40, 0])
            try:
                estimator.decode(Encoded(tuple(wrong), numbers))
            except RefusedError:
                refused += 1
    assert refused > 10 * len(central.records)
    for cut in range(0, len(packed), 7):
        with pytest.raises(RefusedError):
            estimator.unpack(packed[:cut])
