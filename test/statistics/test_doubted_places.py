"""Sensors whose places are known only so well."""

import numpy as np
import pytest
from builders import scenario

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.estimators import layout as layouts
from dkf_ros.estimators.kalman import Kalman
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.single import SingleTarget
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.mirror import Mirror
from dkf_ros.models.motion import kinematic
from dkf_ros.models.observation import Observation

STEP, DEVIATION = 10**8, 0.3
TYPED = np.array([[9, 3, 2.5], [2, 8, 0], [-3, 1, 3], [4, -4, 0.5], [8, -2, 4], [0, 6, 5]])


def ranges(step, target, places, random, dimensions=2):
    flat = np.arange(3) < dimensions
    return [
        Record(
            step * STEP,
            source,
            Observation(
                "range",
                np.array([[np.linalg.norm((target - place) * flat) + 0.05 * random.normal()]]),
                np.array([[0.05**2]]),
                (TYPED[source] * flat)[:, None],
            ),
            gate=0.999,
            position_deviation=DEVIATION * flat,
        )
        for source, place in enumerate(places)
    ]


def follow(seed, steps, dimensions=2):
    """From no prior. Gives the estimator, its last state, and the target's true position."""
    random, model = np.random.default_rng(seed), kinematic(2, np.eye(dimensions), 0.1)
    vague = Belief(np.zeros((model.size, 1)), np.diag(np.repeat([1e14, 4], dimensions)))
    estimator = SingleTarget(model, vague, 10**9, Mirror())
    state, places = estimator.start(), TYPED + DEVIATION * random.normal(size=TYPED.shape)
    for step in range(1, steps + 1):
        target = [3, 2, 2] + [4, 4, 1] * np.sin(np.array([0.031, 0.043, 0.05]) * step + [2, 0, 1])
        state = estimator.advance(state, step, ranges(step, target, places, random, dimensions))
    return estimator, state, target[:dimensions]


def test_the_covariance_holds_what_the_places_errors_leave():
    squares = []
    for seed in range(40):
        estimator, state, target = follow(seed, 25)
        mean, covariance = estimator.belief(state)
        error = mean[:2, 0] - target
        squares.append(error @ np.linalg.solve(covariance[:2, :2], error) / 2)
    assert 0.65 < np.mean(squares) < 1.4


@pytest.mark.parametrize("dimensions", [2, 3])
def test_ranges_reveal_the_shape_and_never_the_shift_or_the_turn(dimensions):
    _, state, _ = follow(0, 600, dimensions)
    covariance = state.belief.covariance[2 * dimensions :, 2 * dimensions :]
    left = np.linalg.eigvalsh(covariance)[::-1] / DEVIATION**2
    rigid = dimensions * (dimensions + 1) // 2
    assert left[:rigid] == pytest.approx(1, abs=0.1)
    assert left[rigid] < 0.2


def test_places_travel_in_a_handover_and_merge():
    estimator, state, _ = follow(1, 20)
    packed = estimator.pack(state)
    received = estimator.unpack(packed)
    assert received.layout.hidden == pytest.approx(state.layout.hidden)
    assert received.belief.mean == pytest.approx(state.belief.mean)
    merged = estimator.merge(estimator.start(), received)
    assert merged.belief.covariance == pytest.approx(state.belief.covariance)
    for length in range(len(state.layout.pack())):
        with pytest.raises(RefusedError):
            Layout.unpack(4, state.layout.pack()[:length])


def test_a_type_written_in_python_moves_its_place_as_the_kernel_does():
    setup = scenario(
        filter={"type": "centralized"},
        sensors=[
            {"nodes": [0], "type": "position", "R": 1},
            {"nodes": [1], "type": "bearing_elevation", "position": [9, 3], "R": 1e-4},
            {"nodes": [2], "type": "bearing", "position": [9, 3], "R": 1e-4},
        ],
    )
    found = []
    for sensor in (each.model for each in setup.sensors[1:]):
        seen = sensor.observe(sensor.measure(np.array([[1.1], [-2.2], [0], [0]])), sensor.R)
        records = [Record(STEP, 0, seen, position_deviation=np.array([0.05, 0.05, 0]))]
        layout = Layout(4).serving(records, STEP)
        belief = layout.convert(Belief(np.c_[[1.0, -2, 0, 0]], 1e-3 * np.eye(4)), Layout(4))
        belief.mean[4:, 0] = 0.04, -0.03
        found.append(Kalman(setup.model).run(belief, layout, records, 0).belief)
    assert abs(found[0].mean[5, 0] + 0.03) > 0.01
    assert found[0].mean == pytest.approx(found[1].mean, abs=1e-3)
    assert found[0].covariance == pytest.approx(found[1].covariance, abs=1e-5)


def test_a_place_with_no_room_counts_as_noise_until_a_silent_one_gives_way(monkeypatch):
    monkeypatch.setattr(layouts, "MOST_HIDDEN_STATES", 2)
    first, second = ranges(1, np.zeros(3), TYPED[:2], np.random.default_rng(0))
    layout = Layout(4).serving([first, second], 0)
    assert list(layout.carried) == [("place", 0)]
    assert layout.provided_for(second, 0.1).observation.place_covariance[0, 0] > 100 * DEVIATION**2
    assert layout.serving([], 10**12) is layout
    assert list(layout.serving([second], 10**12).carried) == [("place", 1)]


def test_the_transition_between_layouts_is_the_conversion():
    random = np.random.default_rng(0)
    records = ranges(1, np.zeros(3), TYPED[:3], random)
    drifting = records[2].replace(drift=Drift(np.array([0.2]), np.array(3.0)))
    old, new = Layout(4).serving(records[:2], 0), Layout(4).serving([records[1], drifting], 0)
    root = random.normal(size=(old.size, old.size))
    belief = Belief(random.normal(size=(old.size, 1)), root @ root.T)
    moved, converted = new.transition_from(old).apply(belief), new.convert(belief, old)
    assert moved.mean[5:7] == pytest.approx(belief.mean[6:8])
    assert moved.mean == pytest.approx(converted.mean)
    assert moved.covariance == pytest.approx(converted.covariance)


def test_a_consensus_filter_refuses_it_by_name():
    sensors = [
        {"nodes": [node], "type": "range", "position": place, "R": 1, "position_deviation": 0.2}
        for node, place in enumerate(TYPED[:4, :2].tolist())
    ]
    with pytest.raises(InputError, match=r"position_deviation, and modified_ci .* flooding would"):
        scenario(sensors=sensors)
