"""Sensors with a scale and a drift: the simulator, the filters that carry them, and the others."""

import numpy as np
import pytest
from builders import scenario

from dkf_ros import InputError, analyze, simulate
from dkf_ros.estimators import layout
from dkf_ros.estimators.record import Record
from dkf_ros.models.drift import Drift
from dkf_ros.protocol.estimation import estimator_of
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator

DRIFT = {"deviation": 0.5, "time": 2}
PAIR = {"type": "chain", "nodes": 2}


def drifting(name, **keys):
    sensor = {"nodes": [0, 1], "type": "position", "R": 0.01, "drift": DRIFT} | keys
    return scenario(graph=PAIR, filter={"type": name, "rounds": 2}, sensors=[sensor])


def test_the_simulator_gives_scale_offset_and_a_drift_that_forgets():
    sensors = [
        {"nodes": [0], "type": "range_bearing", "position": [90, 0], "R": 1e-8}
        | {"scale": 1.1, "offset": [0.2, 0], "drift": {"deviation": [0.5, 0], "time": 2}}
    ]
    world = World(scenario(sensors=sensors), random_generator(1), 20_000)
    errors = []
    for _ in range(21):
        world.move()
        true_range = np.hypot(world.state[0] - 90, world.state[1])
        errors.append(world.read(0)[0].values[0] - 1.1 * true_range - 0.2)
    assert np.mean(errors[-1]) == pytest.approx(0, abs=0.01)
    assert np.cov(errors[0], errors[-1]) == pytest.approx(
        0.25 * np.array([[1, np.exp(-1)], [np.exp(-1), 1]]), abs=0.01
    )


def test_centralized_is_the_kalman_filter_with_the_drifts_in_its_state():
    setup = drifting("centralized", scale=[1.1, 0.9], offset=[1, 2])
    kept, model = np.exp(-0.1 / 2), setup.model
    A, Q, P = np.eye(8) * kept, np.eye(8) * 0.25 * (1 - kept**2), np.eye(8) * 0.25
    A[:4, :4], Q[:4, :4], P[:4, :4] = model.A, model.Q, setup.prior.covariance
    x = np.pad(setup.prior.mean, ((0, 4), (0, 0)))
    C = np.hstack([np.tile(np.diag([1.1, 0.9]) @ np.eye(2, 4), (2, 1)), np.eye(4)])
    world, network = World(setup, random_generator(2)), SteppedNetwork(setup.pooled())
    for step in range(1, 40):
        world.move()
        readings = world.read(step * setup.period_ns)
        y = np.vstack([reading.values - [[1], [2]] for reading in readings])
        x, P = A @ x, A @ P @ A.T + Q
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + 0.01 * np.eye(4))
        x, P = x + K @ (y - C @ x), P - K @ C @ P
        mean, covariance = network.step(step, readings)[0].belief
    assert mean == pytest.approx(x[:4], abs=1e-8)
    assert covariance == pytest.approx(P[:4, :4], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "least"), [("flooding", 0.85), ("modified_ci", 0.3), ("hcmci", 0.2), ("smdkf", 0.3)]
)
def test_no_filter_is_overconfident(name, least):
    assert least < simulate(drifting(name, scale=1.2), trials=200, steps=80).nees < 1.15


def test_scaled_ranges_that_drift_give_an_honest_covariance():
    sensors = [
        {"nodes": [0], "type": "range", "position": place, "R": 0.01, "scale": 2, "drift": DRIFT}
        for place in ([-60, 0], [60, 0], [0, 60])
    ]
    setup = scenario(graph=PAIR, filter={"type": "centralized"}, sensors=sensors)
    assert 0.7 < simulate(setup, trials=20, steps=40).nees < 1.4


@pytest.mark.parametrize(("deviation", "flat"), [(0, False), (0.1, True)])
def test_a_drift_hides_that_anchors_are_slightly_out_of_line(deviation, flat):
    sensors = [
        {"nodes": [0], "type": "range", "position": place, "R": 1e-6}
        | {"drift": {"deviation": deviation, "time": 1}}
        for place in ([0, 0], [10, 0.1], [20, 0])
    ]
    assert scenario(graph=PAIR, sensors=sensors).mirror.always_ambiguous == flat


def follow(setup, sources_by_step):
    estimator, sensor = estimator_of(setup.setting), setup.sensors[0].model
    state = estimator.start()
    for step, sources in enumerate(sources_by_step, 1):
        seen = sensor.observe(np.full((2, 1), 0.1 * step), sensor.R)
        records = [Record(step * setup.period_ns, s, seen, None, sensor.drift) for s in sources]
        state = estimator.advance(state, step, records)
    return estimator, state


def sources(state):
    return [source for _, source in state.layout.carried]


def test_states_come_with_a_sensor_and_go_after_its_silence():
    setup = drifting("flooding")
    assert sources(follow(setup, [[7]] * 5 + [[3]] * 5)[1]) == [3, 7]
    assert sources(follow(setup, [[7]] * 5 + [[3]] * 90)[1]) == [3]


def test_states_with_different_sensors_travel_and_merge():
    setup = drifting("flooding")
    (estimator, own), (_, theirs) = follow(setup, [[1]] * 9), follow(setup, [[2, 3]] * 9)
    received = estimator.unpack(estimator.pack(theirs))
    assert received.layout.columns == theirs.layout.columns
    assert received.belief.covariance == pytest.approx(theirs.belief.covariance)
    merged = estimator.merge(own, received)
    variance = estimator.belief(merged).covariance[0, 0]
    both = estimator.belief(follow(setup, [[1, 2, 3]] * 9)[1]).covariance[0, 0]
    assert both < variance < estimator.belief(own).covariance[0, 0]
    assert sources(merged) == [1, 2, 3]


def test_a_drift_for_which_there_is_no_room_is_still_allowed_for(monkeypatch):
    setup = drifting("flooding")
    estimator, carried = follow(setup, [[1]] * 30)
    monkeypatch.setattr(layout, "MOST_HIDDEN_STATES", 0)
    _, crowded = follow(setup, [[1]] * 30)
    assert not crowded.layout.carried
    assert crowded.belief.covariance[0, 0] > estimator.belief(carried).covariance[0, 0]


@pytest.mark.parametrize("interval", [0.01, 1, 50])
def test_the_noise_that_stands_for_a_drift_bounds_it(interval):
    times = interval * np.arange(300)
    covariance = 4 * np.exp(-np.abs(times - times[:, None]) / 0.3)
    bound = Drift(np.array([2.0]), np.array(0.3)).as_noise(interval).item()
    assert 0.9 * bound < np.linalg.eigvalsh(covariance)[-1] <= bound * (1 + 1e-12)


def test_the_analysis_takes_a_scale_and_refuses_a_drift():
    plain = analyze(drifting("modified_ci", drift=None, R=0.01))
    scaled = analyze(drifting("modified_ci", drift=None, R=0.04, scale=2))
    assert scaled["mse"] == pytest.approx(plain["mse"])
    with pytest.raises(InputError, match="sensor_0/position has a drift"):
        analyze(drifting("modified_ci"))


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"scale": 0}, r"sensors\[0\].scale: must be from"),
        ({"scale": [1, 1, 1]}, "scale: has 3 numbers"),
        (
            {"type": "bearing", "position": [0, 0], "scale": 1.1},
            "a bearing or other angle has none",
        ),
        ({"drift": 0.1}, r"drift: expected keys \(deviation, time\)"),
        ({"drift": {"deviation": 0.1}}, "drift.time: is missing"),
        ({"drift": {"deviation": -1, "time": 1}}, "drift.deviation: cannot be negative"),
        ({"drift": {"deviation": 1, "time": 0}}, "drift.time: 0 is too small"),
    ],
)
def test_impossible_numbers_are_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        drifting("flooding", **keys)


@pytest.mark.parametrize("name", ["flooding", "modified_ci"])
def test_an_added_covariance_is_published_and_changes_nothing_else(name):
    model = {"type": "constant_velocity", "acceleration_noise": 1}
    added, beliefs = [0.09, 0.04, 0, 0], []
    for each in (model, model | {"added_covariance": added}):
        setup = scenario(model=each, filter={"type": name})
        world, network = World(setup, random_generator(3)), SteppedNetwork(setup)
        for step in range(1, 6):
            world.move()
            estimates = network.step(step, world.read(step * setup.period_ns))
        beliefs.append((*estimates[0].belief, simulate(setup, trials=3, steps=5).nees))
    (mean, covariance, nees), (same_mean, wider, same_nees) = beliefs
    assert (same_mean.tolist(), same_nees) == (mean.tolist(), nees)
    assert wider == pytest.approx(covariance + np.diag(added))
