"""A network as arrays costs what its links do, and its sparse forms equal the dense ones."""

import tracemalloc

import numpy as np
import pytest
from builders import document, scenario
from numpy.testing import assert_allclose
from trial import variant_id

from dkf_ros import simulate
from dkf_ros.filters import smdkf_limit
from dkf_ros.models.linalg import gram
from dkf_ros.network.mixing import merged, mix, repeated, round_matrix
from dkf_ros.network.squared_weights import SquaredWeights


def two_hubs(nodes):
    """Each hub has a few more than half the nodes, and some of those are linked to each other."""
    edges = [[0, node] for node in range(1, nodes // 2 + 9)]
    edges += [[1, node] for node in range(nodes // 2, nodes)]
    edges += [[node, node + 1] for node in range(2, nodes - 1, 3)]
    return {"type": "edges", "nodes": nodes, "edges": edges}


GRAPHS = {
    "star": {"type": "star", "nodes": 320},
    "two hubs": two_hubs(320),
    "grid": {"type": "grid", "nodes": 320},
    "chain": {"type": "chain", "nodes": 320},
}


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("rounds", [1, 2, 7])
@pytest.mark.parametrize("graph", GRAPHS)
def test_weights_and_their_squares_are_those_of_the_dense_product(graph, rounds, loss):
    network, random = scenario(graph=GRAPHS[graph]).network, np.random.default_rng(0)
    heard = random.random((rounds, 2, len(network.link_weights))) >= loss
    matrices = [round_matrix(network, each) for each in heard]
    mixing = merged(network, matrices) if loss else repeated(network, rounds, copies=2)
    dense = np.eye(2 * len(network))
    for matrix in matrices:
        dense = matrix @ dense
    values = random.random((len(dense), 3)) * (random.random((len(dense), 1)) < 0.2)
    assert_allclose(mix(mixing, values), dense @ values, rtol=1e-11)
    assert_allclose(SquaredWeights(network, mixing).sums(values), dense**2 @ values, rtol=1e-11)


@pytest.mark.parametrize("graph", GRAPHS)
def test_the_laplacians_radius_is_that_of_the_dense_matrix(graph):
    links = scenario(graph=GRAPHS[graph]).network.links
    for added in (np.zeros(links.nodes), np.arange(links.nodes) % 7 == 0):
        dense = np.linalg.eigvalsh(links.laplacian() + np.diag(added))[-1]
        assert links.laplacian_radius(added) == pytest.approx(dense, rel=1e-11)


def test_smdkf_finds_its_limit_on_a_star_in_few_steps(monkeypatch):
    setting = scenario(graph=GRAPHS["star"], filter={"type": "smdkf"}).setting
    steps = []
    monkeypatch.setattr(smdkf_limit, "mix", lambda *given: steps.append(1) or mix(*given))
    found = smdkf_limit.smdkf_predicted_information(setting)
    assert len(steps) < 400  # Plain iteration takes 2,100.
    L = np.linalg.matrix_power(setting.network.weight_matrix(), 3)
    fused = np.einsum("ij,jab->iab", L, found + len(L) * gram(setting.padded_rows))
    A, Q = setting.model.A, setting.model.Q
    assert_allclose(np.linalg.inv(A @ np.linalg.inv(fused) @ A.T + Q), found, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize(
    "options",
    [
        {"type": "cm"},
        {"type": "dkf"},
        {"type": "cbdf", "gain_design": "unified"},
        {"type": "kalman_bucy"},
        {"type": "modified_ci"},
        {"type": "modified_cm", "covariance": "direct"},
        {"type": "modified_cm", "covariance": "stochastic"},
    ],
    ids=variant_id,
)
def test_a_star_takes_less_memory_than_a_number_for_each_pair_of_nodes(options, loss):
    nodes, sensors = 1500, document()["sensors"]
    if options == {"type": "modified_ci"}:  # Its weights are then needed for most pairs.
        sensors = [each | {"nodes": list(range(each["nodes"][0], nodes, 4))} for each in sensors]
    simulate(scenario(filter=options), trials=1, steps=1)  # What is done once in a process
    tracemalloc.start()
    star = {"type": "star", "nodes": nodes}
    setup = scenario(graph=star, filter=options, sensors=sensors, period=1e-6)
    result = simulate(setup, trials=1, steps=2, loss=loss)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.isfinite(result.mse)
    assert peak < 8 * nodes**2
