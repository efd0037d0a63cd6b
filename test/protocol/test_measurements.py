"""What a node does with the readings, and the clocks, that the field produces."""

import numpy as np
import pytest
from builders import real_data, scenario
from numpy.testing import assert_allclose
from trial import Trial

from dkf_ros import load_scenario, replay
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.messages import Estimate
from dkf_ros.scenario.nodes import node_config

SECOND, PERIOD = 10**9, 10**8
LONE = {"type": "ring", "nodes": 1}
POSITION = {"nodes": [0], "type": "position", "R": 0.25}


class Node:
    def __init__(self, sensor=POSITION, **changes):
        self.warnings = []
        config = node_config(scenario(graph=LONE, sensors=[sensor], **changes), 0)
        self.agent = Agent(config, lambda _, text: self.warnings.append(text))
        self.health = self.agent.health.sensors[0]
        self.now = None

    def at(self, seconds):
        self.now = round(seconds * SECOND)
        return [out for out in self.agent.advance(self.now) if isinstance(out, Estimate)]

    def hear(self, seconds, values, covariance=None):
        covariance = None if covariance is None else np.array(covariance, dtype=float)
        reading = Reading(0, round(seconds * SECOND), np.array(values, dtype=float), covariance)
        self.agent.on_reading(reading, self.now)


@pytest.mark.parametrize(
    ("values", "covariance", "cause"),
    [
        ([np.nan, 1], None, "not_finite"),
        ([np.inf, 1], None, "not_finite"),
        ([1e300, 1], None, "not_finite"),
        ([1], None, "wrong_size"),
        ([], None, "wrong_size"),
        ([1, 1], np.eye(3), "wrong_size"),
        ([1, 1], [[1, 2], [2, 1]], "bad_covariance"),
        ([1, 1], [[1, 1], [1, 1]], "bad_covariance"),
        ([1, 1], [[1, 0.5], [-0.5, 1]], "bad_covariance"),
        ([1, 1], [[1, 0], [0, -1]], "bad_covariance"),
        ([1, 1], [[1, 0], [0, np.nan]], "bad_covariance"),
        ([1, 1], [[1, 1e-9], [0, 1]], None),
        ([1, 1], [[1, 0], [0, 1.797e308]], None),
    ],
)
def test_a_reading_is_used_or_refused_by_name(values, covariance, cause):
    node = Node()
    node.at(0.95)
    node.hear(0.97, values, covariance)
    (estimate,) = node.at(1.05)
    assert node.health.refused == ({cause: 1} if cause else {})
    assert estimate.belief.mean[0, 0] == pytest.approx(0.1 if cause else 1, abs=0.05)
    assert ["sensor_0/position" in text for text in node.warnings] == [True] * bool(cause)


def test_each_reading_is_used_in_its_own_step_while_that_is_open():
    def track(order):
        node = Node()
        node.at(0.95)
        for seconds in order:
            node.hear(seconds, [seconds, 0])
        return node, [each.belief.mean for each in node.at(1.25)]

    (_, ordered), (node, shuffled) = track([1.0, 1.1, 1.2]), track([1.0, 1.2, 1.1])
    assert_allclose(shuffled, ordered, atol=0)
    node.hear(1.1, [50, 50])
    assert node.at(1.35)[0].belief.mean[0, 0] < 2
    assert (node.health.used, node.health.refused) == (3, {"late": 1})


@pytest.mark.parametrize("name", ["modified_ci", "flooding", "dkf", "smdkf", "cbdf"])
@pytest.mark.parametrize("spacing", [0.013, 0.1, 0.37])
def test_a_readings_offset_from_its_step_is_allowed_for_at_any_rate(name, spacing):
    node = Node(filter={"type": name}, prior={"mean": [0, 0, 30, 0], "covariance": 4})
    node.at(0.01)
    stamps = list(np.arange(0.031, 20, spacing))
    for step in range(1, 200):
        while stamps and stamps[0] <= step / 10:
            node.hear(stamps[0], [30 * stamps.pop(0), 0])
        (estimate,) = node.at(step / 10 + 0.05)
    # Taken as of its step's time, a reading would be up to 3 m off.
    assert_allclose(estimate.belief.mean[:, 0], [30 * 19.9, 0, 30, 0], atol=1e-3)


def test_a_fixed_gain_says_that_it_cannot_take_a_messages_covariance():
    node = Node(filter={"type": "dkf"})
    for _ in range(3):
        node.hear(1, [1, 1], np.eye(2))
    assert len(node.warnings) == 1
    assert "cannot take the messages' own covariances" in node.warnings[0]


@pytest.mark.parametrize(
    ("name", "sensor"),
    [
        *((name, POSITION) for name in ("modified_ci", "centralized", "ci", "modified_cm")),
        ("flooding", POSITION),
        *(
            (name, {"nodes": [0], "type": "linear", "C": [[1, 1, 0, 0], [1, -2, 0, 0]]})
            for name in ("centralized", "modified_ci")
        ),
    ],
)
def test_a_vague_prior_and_a_near_perfect_sensor_keep_the_covariance_proper(name, sensor):
    node = Node(
        sensor | {"R": 1e-12}, prior={"covariance": 1e6}, filter={"type": name, "rounds": 1}
    )
    node.at(0.01)
    covariances = []
    for step in range(1, 1001):
        node.hear(step / 10, [1, 1])
        (estimate,) = node.at(step / 10 + 0.05)
        covariances.append(estimate.belief.covariance)
    assert np.array_equal(covariances, np.swapaxes(covariances, 1, 2))
    assert np.linalg.cholesky(covariances).diagonal(axis1=1, axis2=2).min() > 0
    assert estimate.belief.covariance[0, 0] < 2e-12
    assert node.agent.health.failed_steps == 0
    # Each follows from the one before alone, so once one recurs, no number of steps brings more.
    assert any(np.array_equal(covariances[-1], each) for each in covariances[:-1])


def test_a_near_perfect_range_leaves_the_other_direction_at_its_prediction():
    sensor = {"nodes": [0], "type": "range", "position": [60, 0], "R": 1e-12}
    node = Node(sensor, prior={"mean": [30, 40, 0, 0], "covariance": 1e6})
    node.at(0.01)
    node.hear(0.1, [55])
    mean, covariance = node.at(0.15)[0].belief
    assert_allclose(mean[:2, 0], [27, 44], atol=np.sqrt(covariance[0, 0]))
    assert np.linalg.cholesky(covariance).diagonal().min() > 0


def test_a_first_clock_far_from_zero_starts_the_filter_there():
    node = Node()
    assert node.at(1.7e9) == []
    assert [each.step for each in node.at(1.7e9 + 0.15)] == [17 * 10**9, 17 * 10**9 + 1]


def test_a_clock_that_jumps_restarts_or_coasts():
    node = Node()
    node.at(100)
    node.hear(100.1, [7, 7])
    _, y, _, vy = node.at(100.15)[-1].belief.mean[:, 0]
    assert y == pytest.approx(7, abs=0.1)
    (ahead,) = node.at(160.05)
    assert (ahead.step, ahead.belief.mean[1, 0]) == (1600, pytest.approx(y + 59.9 * vy))
    for jump in (130.0, 1.7e9):
        node.at(jump)
        assert_allclose(node.at(jump + 0.05)[0].belief.mean[:, 0], [0.1, 0, 1, 0])
    assert node.agent.health.restarts == 2


def test_readings_that_nobody_collects_do_not_pile_up():
    node = Node()
    for number in range(10_050):
        node.hear(number, [1, 1])
    assert node.health.refused == {"overflow": 50}
    node.at(5.0)
    node.hear(500, [1, 1])
    assert node.health.refused["future"] == 1


@pytest.mark.parametrize("name", ["modified_ci", "flooding"])
def test_the_gate_rejects_outliers(name):
    def spoil(readings):
        return [
            each._replace(values=each.values + 100 * (trial.step % 10 < 3)) for each in readings
        ]

    trial = Trial(scenario(gate=0.999, filter={"type": name}))
    trial.run(24)
    for _ in range(100):
        trial.run(alter=spoil)
        assert np.abs(trial.error(3)).max() < 4
    assert 30 <= trial.agents[0].health.sensors[0].refused["outlier"] <= 32


@pytest.mark.parametrize("name", ["modified_ci", "flooding", "centralized"])
@pytest.mark.parametrize("fault", ["wrong prior", "gap"])
def test_the_gate_cannot_lock_the_filter_out(name, fault):
    trial = Trial(scenario(gate=0.99, filter={"type": name}))
    if fault == "gap":
        trial.run(50)
        trial.run(30, alter=lambda _: [])
    trial.world.state += [[500], [-300], [5], [0]]
    trial.run(5)
    if name == "modified_ci":
        assert np.abs(trial.error(3)).max() > 250
    else:  # No patience protects an estimate that no sensor has lately backed.
        assert np.abs(trial.error(3)[:2]).max() < 2
    trial.run(100)
    assert np.abs(trial.error(3)).max() < 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes", "most"),
    [
        ("uwb8", {}, 0.165),
        ("uwb8", {"offset": 0.166}, 0.11),
        ("mrclam7", {}, 0.80),
        ("mrclam7", {"gate": 0.9}, 0.80),
    ],
    ids=str,
)
def test_real_recordings_replay_to_their_known_accuracy(name, changes, most):
    folder, original = real_data(name), load_scenario(name).document
    setup = load_scenario(original | {"sensors": [each | changes for each in original["sensors"]]})
    result = replay(setup, folder / "measurements.csv", truth=folder / "truth.csv")
    assert result["position_rmse"] <= most
    assert not result["refused"]  # Even a narrow gate only weighs their readings down.


@pytest.mark.parametrize("name", ["centralized", "modified_ci"])
def test_a_decaying_state_with_no_noise_does_not_underflow(name):
    model = {"type": "linear", "A": [[1, 0], [0, 0.5]], "Q": [1, 0]}
    sensors = [{"nodes": [0], "type": "linear", "C": [[1, 1]], "R": 1}]
    trial = Trial(
        scenario(
            model=model,
            prior={"covariance": 1},
            sensors=sensors,
            graph=LONE,
            filter={"type": name, "rounds": 1},
        )
    )
    assert trial.run(700)[0].belief.covariance[0, 0] == pytest.approx((5**0.5 - 1) / 2)
