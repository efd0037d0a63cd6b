"""Battilotti, Cacace and d'Angelo's Proposition 4, and CBDF's error equations and Theorem 1."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from dkf_ros.analysis import round_bounds
from dkf_ros.analysis.linear_step import linear_step, transition_by_rounds
from dkf_ros.analysis.lyapunov import spectral_radius
from dkf_ros.analysis.stability import stable_rounds
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.scenario.load import load_scenario

CHORD = {"type": "edges", "edges": [[1, 2], [2, 3], [3, 4], [4, 5], [5, 1], [1, 3]]}


def changed(name, **graph):
    document = load_scenario(name).document
    return {**document, "graph": {**document["graph"], **graph}}


def test_the_scalar_system_on_which_the_printed_proposition_4_fails():
    scenario = load_scenario(
        {
            "period": 1,
            "model": {"type": "linear", "A": [[4]], "Q": 1},
            "prior": {"covariance": 1},
            "graph": {"type": "chain", "nodes": 2, "weights": {"laplacian": 4}},
            "filter": {"type": "dkf", "rounds": 3},  # The printed bound
            "sensors": [{"nodes": [0], "type": "linear", "C": [[1]], "R": 1}],
        }
    )
    assert spectral_radius(linear_step(scenario).F) == pytest.approx(1.467, abs=5e-4)
    assert round_bounds.dkf_rounds_bound(scenario).value == stable_rounds(scenario).fewest == 5


@pytest.mark.parametrize(
    ("system", "delta", "first", "stays", "bound"),
    [
        ("chain30", 2, 31, 43, 1240),
        ("chain30", 3, 16, 16, 1862),
        ("chain30", 4, 22, 22, 2484),
        ("chain30_unstable", 2, 71, 103, 1442),
        ("chain30_unstable", 3, 117, 117, 2164),
        ("chain30_unstable", 4, 155, 155, 2886),
    ],
)
def test_dkf_on_the_chain(system, delta, first, stays, bound):
    scenario = load_scenario(changed(system, weights={"laplacian": delta}), "dkf")
    transition = transition_by_rounds(scenario)
    assert spectral_radius(transition(first)) < 1 < spectral_radius(transition(first - 1))
    assert stable_rounds(scenario).fewest == stays
    assert round_bounds.dkf_rounds_bound(scenario).value == bound


@pytest.mark.parametrize(
    ("system", "rounds", "radius"), [("chain30", 32, 1.267), ("chain30_unstable", 72, 1.046)]
)
def test_the_count_after_the_printed_gamma_0_is_unstable(system, rounds, radius):
    step = linear_step(load_scenario(system, "dkf", rounds))
    assert spectral_radius(step.F) == pytest.approx(radius, abs=5e-4)


def test_proposition_4_counts_negative_eigenvalues():
    bound = round_bounds.dkf_rounds_bound(
        load_scenario(changed("ring20", weights={"laplacian": 2}))
    )
    assert bound.value is None
    assert "theta" in bound.reason


def test_a_delta_just_above_the_largest_eigenvalue_does_not_give_the_printed_table():
    scenario = load_scenario(changed("chain30", weights={"laplacian": 4}), "smdkf", 1)
    assert steady_state(scenario).mse == pytest.approx(10.6, abs=0.05)


def test_luenberger_has_the_chosen_poles_and_otherwise_zeros():
    poles = [0.2, 0.3, 0.4, 0.5]
    step = linear_step(load_scenario("ring20", "luenberger", 2000, poles=poles))
    assert np.sort(np.abs(np.linalg.eigvals(step.F))) == pytest.approx([0] * 76 + poles, abs=1e-6)


@pytest.mark.parametrize(
    ("rounds", "printed", "corrected"), [(1, 18.04, 59.91), (3, 3.259, 9.203), (10, 1.091, 1.755)]
)
def test_cbdf_follows_equation_9_with_a_plus(rounds, printed, corrected):
    scenario = load_scenario("directed5", rounds=rounds)
    A, Q, C = scenario.model.A, scenario.model.Q, np.vstack(scenario.setting.rows)
    K, nodes, ones = steady_state(scenario.pooled()).reported[0] @ C.T, np.eye(5), np.ones((5, 1))
    hears = np.roll(nodes, 1, axis=0)
    B = np.repeat(hears, 2, axis=1).ravel()
    G = np.eye(50) - (np.kron(nodes - hears, np.eye(10)) + np.diag(B)) / (2 + B[:, None])
    left = np.kron(nodes, K) @ np.linalg.matrix_power(G, rounds)
    F = np.kron(nodes, A - K @ C @ A) + left @ np.kron(nodes, C @ A)
    D = np.kron(ones, K) - left @ np.kron(ones, np.eye(10))

    def mse(sign):
        driven = np.kron(ones, np.eye(4) - K @ C) + sign * left @ np.kron(ones, C)
        return np.trace(solve_discrete_lyapunov(F, driven @ Q @ driven.T + D @ D.T)) / 5

    assert [mse(-1), mse(+1)] == pytest.approx([printed, corrected], rel=5e-4)
    assert steady_state(scenario).mse == pytest.approx(mse(+1), rel=1e-9)


def test_theorem_1_is_defined_on_the_ring_and_not_with_a_chord():
    ring, chord = load_scenario("directed5"), load_scenario(changed("directed5", **CHORD))
    assert round_bounds.cbdf_rounds_bound(ring).value == pytest.approx(49.6, abs=0.05)
    assert round_bounds.cbdf_rounds_bound(chord) == (None, "||G|| is 1.007, not below 1")
    assert stable_rounds(ring) == stable_rounds(chord) == (1, 300)


def test_theorem_1_is_undefined_with_the_printed_q():
    ring, T = load_scenario("directed5"), 0.25
    Q = np.kron([[1, 0.5], [0.5, 1]], [[T**3 / 3, T**2 / 2], [T**2 / 2, T]])
    model = {"type": "linear", "A": ring.model.A, "Q": Q, "dimensions": 2}
    printed = load_scenario({**ring.document, "model": model})
    assert round_bounds.cbdf_rounds_bound(printed) == (None, "||A - KCA|| is 1.02, not below 1")
    assert steady_state(printed.pooled()).mse == pytest.approx(0.7389, abs=5e-5)


def test_the_radius_of_g_is_not_its_norm_on_an_undirected_ring():
    scenario = load_scenario(changed("directed5", directed=False))
    assert round_bounds.cbdf_consensus_radius(scenario) == pytest.approx(0.900, abs=5e-4)
    assert round_bounds.cbdf_consensus_norm(scenario) == pytest.approx(0.911, abs=5e-4)


@pytest.mark.parametrize(
    ("graph", "own", "gaps", "ratio", "radius_squared"),
    [
        ({}, False, "58.8 8.06 2.95 0.616 0.0925 0.0044", 0.860, 0.868),
        ({}, True, "14.3 2.11 0.730 0.0947 0.0043 0.000013", 0.748, 0.750),
        (CHORD, False, "51.4 6.91 2.48 0.537 0.0829 0.0054", 0.874, 0.909),
        (CHORD, True, "13.6 1.93 0.663 0.105 0.0082 0.00017", 0.825, 0.844),
    ],
)
def test_the_gap_to_the_centralized_filter(graph, own, gaps, ratio, radius_squared):
    scenario = load_scenario(changed("directed5", **graph), own_measurement=own)
    *ours, at_25, at_35 = round_bounds.centralized_gap(scenario, [1, 3, 5, 10, 20, 40, 25, 35])
    for gap, digits in zip(ours, gaps.split(), strict=True):
        assert f"{gap:.{len(digits.partition('.')[2])}f}" == digits
    assert (at_35 / at_25) ** 0.1 == pytest.approx(ratio, abs=5e-4)
    radius = round_bounds.cbdf_consensus_radius(scenario)
    assert radius**2 == pytest.approx(radius_squared, abs=5e-4)


@pytest.mark.parametrize(
    ("system", "trace"),
    [("random10", 0.01244), ("chain30", 0.00912), ("chain30_unstable", 0.01414)],
)
def test_the_usual_q_with_tau_in_its_last_block_is_not_the_papers(system, trace):
    scenario = load_scenario(system)
    Q = scenario.model.Q * np.kron([[1, 1], [1, scenario.period]], np.ones((2, 2)))
    usual = load_scenario({**scenario.document, "model": {**scenario.document["model"], "Q": Q}})
    assert steady_state(usual.pooled()).mse == pytest.approx(trace, abs=5e-6)
