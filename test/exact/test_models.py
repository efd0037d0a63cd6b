"""Motion models, sensor models, graphs and weights."""

import numpy as np
import pytest
from builders import scenario
from numpy.testing import assert_allclose
from scipy.linalg import expm

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.motion import discretize, kinematic
from dkf_ros.models.observation import linearize
from dkf_ros.models.sensors import Pose
from dkf_ros.models.steps import step_of

GRAPHS = [
    *({"type": kind} for kind in ("ring", "chain", "star", "grid", "complete")),
    {"type": "random_geometric", "seed": 3},
    {"type": "small_world", "neighbours": 4, "rewiring": 0.3},
    {"type": "ring", "directed": True},
    {
        "type": "edges",
        "directed": True,
        "edges": [[0, 5, 2.5], *([i, (i + 1) % 11] for i in range(11))],
    },
]


@pytest.mark.parametrize("order", [2, 3])
def test_kinematic_models_are_their_rates_integrated(order):
    model = kinematic(order, np.diag([1.0, 3.0]), 0.4)
    A, Q = discretize(model.rates, 0.4)
    assert_allclose(model.A, A, atol=1e-14)
    assert_allclose(model.Q, Q, atol=1e-14)
    assert_allclose(model.rewind(10**8).A, expm(-0.1 * model.rates.A), atol=1e-14)


def test_a_fast_stable_mode_is_discretized_without_overflow():
    model = {"type": "continuous", "A": [[-1e4]], "Q": 2, "dimensions": 1}
    sensors = [{"nodes": [0], "type": "position", "R": 1}]
    made = scenario(model=model, prior={"covariance": 1}, sensors=sensors).model
    assert_allclose(made.Q, [[1e-4]])


def test_coasting_is_repeated_prediction():
    setup = scenario()
    belief = setup.prior
    for _ in range(13):
        belief = setup.model.predict(belief)
    for quick, slow in zip(setup.model.coast(setup.prior, 13), belief, strict=True):
        assert_allclose(quick, slow, rtol=1e-13)


@pytest.mark.parametrize("kind", ["range", "bearing", "range_bearing"])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_riding_sensor_is_linearized_consistently(kind, dimensions):
    size = kind.count("_") + 1
    sensors = [
        {
            "nodes": [0],
            "type": kind,
            "R": 0.01,
            "mount": [1, 0, 0.5],
            "heading": 0.2,
            "offset": [0.1] * size,
        },
        {"nodes": [1], "type": "position", "R": 1},
    ]
    model = {"type": "constant_velocity", "dimensions": dimensions, "acceleration_noise": 1}
    sensor = scenario(model=model, prior={"covariance": 1}, sensors=sensors).sensors[0].model
    robot = Pose(np.array([2.0, 1.0, 0.0]), np.pi / 2)  # It puts the sensor at (2, 2, 0.5).
    state = np.zeros((2 * dimensions, 1))
    state[:2, 0] = 2.1, -2
    expected = {
        "range": np.sqrt(0.01 + 16 + 0.25) + 0.1,
        "bearing": np.arctan2(-4, 0.1) - np.pi / 2 - 0.2 + 2 * np.pi + 0.1,
    }
    values = sensor.measure(state, robot)
    assert_allclose(values[:, 0], [expected[name] for name in sensor.components])
    # Near the truth, and with the bearing a full turn off, the truth still satisfies y = C x.
    turned = values - 2 * np.pi * np.array([[name == "bearing"] for name in sensor.components])
    near = Belief(state + 1e-4, 1e-8 * np.eye(len(state)))
    C, y, _ = linearize(sensor.observe(turned, sensor.R, robot), near, sensor.selector)
    assert_allclose(y, C @ state, atol=1e-7)
    assert np.abs(C).max() > 0.1


@pytest.mark.parametrize("weights", [None, "laplacian", "doubly_stochastic"])
@pytest.mark.parametrize("graph", GRAPHS, ids=lambda graph: graph["type"])
def test_weights_are_doubly_stochastic_and_mix(graph, weights):
    network = scenario(graph=graph | {"nodes": 11, "weights": weights, "lazy": 0.1}).network
    W = network.weight_matrix()
    assert W.min() >= 0
    assert_allclose([W.sum(axis=0), W.sum(axis=1)], 1, atol=1e-12)
    assert_allclose(np.linalg.matrix_power(W, 5000), 1 / 11, atol=1e-9)
    for node in range(11):
        assert set(np.flatnonzero(W[node])) == {node, *network.senders_to(node)}


def test_an_edge_sends_from_its_first_node_to_its_second():
    network = scenario(graph={"type": "ring", "nodes": 4, "directed": True}).network
    assert (network.senders_to(1), network.receivers_from(1)) == ((0,), (2,))


def test_a_stamp_belongs_to_the_step_that_ends_at_or_after_it():
    second, period = 1_700_000_000 * 10**9, 10**8
    steps = [step_of(second + extra, period) - 17_000_000_000 for extra in (-1, 0, 1, 3 * period)]
    assert steps == [0, 0, 1, 3]
