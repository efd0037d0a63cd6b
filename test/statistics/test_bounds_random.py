"""The corrected bounds on seeded random systems, and Yang's lemmas against the real methods."""

from dataclasses import replace
from itertools import islice

import builders
import numpy as np
import pytest

from dkf_ros.analysis import continuous_bounds, fused_bounds
from dkf_ros.analysis.continuous import continuous_filter, error_covariance, nominal_index
from dkf_ros.analysis.round_bounds import cbdf_rounds_bound, dkf_rounds_bound
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.models.linalg import pseudo_invert
from dkf_ros.papers.yang import fused_estimates
from dkf_ros.scenario.load import load_scenario
from dkf_ros.simulation.monte_carlo import simulate


def random_document(random, kind, A, error=0.0):
    def wrong(matrix):
        return matrix + error * random.normal(size=matrix.shape)

    nodes, size = int(random.integers(2, 5)), len(A)
    return {
        "period": 0.01,
        "model": {"type": kind, "A": A, "Q": random.uniform(0.1, 1, size)},
        "true_model": {"A": wrong(A)},
        "prior": {"covariance": 1},
        "graph": {"type": "chain", "nodes": nodes},
        "sensors": [
            {"nodes": [node], "type": "linear", "C": C, "true_C": wrong(C), "R_density": 0.01}
            for node, C in enumerate(random.normal(size=(nodes, 1, size)))
        ],
    }


@pytest.mark.parametrize(
    ("name", "bound"), [("dkf", dkf_rounds_bound), ("cbdf", cbdf_rounds_bound)]
)
def test_the_bounds_on_the_rounds_never_fail(name, bound):
    random, unstable_below = np.random.default_rng(0), 0
    for _ in range(60):
        size = int(random.integers(1, 3))
        document = random_document(random, "linear", 2 * random.normal(size=(size, size)))
        scenario = load_scenario(document, name, 1)
        if (value := bound(scenario).value) is not None:
            least = value if name == "dkf" else int(value) + 1
            for rounds in (least, least + 1):
                assert steady_state(load_scenario(scenario, rounds=rounds)).stable
            unstable_below += not steady_state(scenario).stable
    assert unstable_below >= 10


def test_the_gain_threshold_never_fails():
    random, unstable_below = np.random.default_rng(1), 0
    for _ in range(100):
        document = random_document(random, "continuous", random.normal(size=(2, 2)))
        system = continuous_filter(load_scenario(document), gain=0.01)
        assert replace(system, gain=continuous_bounds.gain_threshold(system).value).stable
        unstable_below += not system.stable
    assert unstable_below >= 10


def test_the_trace_bounds_never_fail():
    random, bounded = np.random.default_rng(2), 0
    for _ in range(100):
        A = 0.5 * random.normal(size=(2, 2)) - 2 * np.eye(2)
        system = continuous_filter(load_scenario(random_document(random, "continuous", A, 0.1)), 50)
        Q, R = system.true.Q * random.uniform(0.5, 2), system.true.R * random.uniform(0.5, 2)
        if random.random() < 0.5:
            system = replace(system, true=system.true._replace(Q=Q, R=R))
        assert continuous_bounds.nominal_lower_bound(system).value <= nominal_index(system).trace()
        norms = continuous_bounds.error_norms(system)
        for known in (norms, norms._replace(F=None)):
            lower, upper, reason = continuous_bounds.trace_bounds(system, known)
            if reason is None:
                assert lower <= error_covariance(system).trace() <= upper
                bounded += 1
    assert bounded >= 160


@pytest.mark.parametrize("name", ["random20", "ring20", "directed5"])
def test_lemma_1_bounds_the_direct_method(name):
    scenario = load_scenario(name, "modified_ci", 2)
    exact, tightest = fused_bounds.fused_covariance(scenario), 0
    size = np.linalg.norm(exact, 2, axis=(1, 2))
    for step, (U,) in enumerate(islice(fused_estimates(scenario, "direct"), 80), 1):
        error = np.linalg.norm(U - exact, 2, axis=(1, 2))
        alpha = fused_bounds.direct_bound(scenario, step)
        assert (error <= alpha * size + 1e-11).all()
        assert alpha.max() <= fused_bounds.direct_spectral_bound(scenario, step) + 1e-13
        tightest = max(tightest, error.sum() / (alpha @ size))
    assert tightest > 0.5


def test_lemma_3_gives_the_stochastic_methods_errors():
    scenario, step = builders.scenario(filter={"rounds": 1}), 30  # R~ has the ranks 2, 3 and 4.
    exact = fused_bounds.fused_covariance(scenario)
    expected = fused_bounds.stochastic_errors(scenario, step)
    printed, safe = (
        next(
            islice(fused_estimates(scenario, "stochastic", 10_000, safe_start=safe), step - 1, None)
        )
        for safe in (False, True)
    )
    for errors, expectation in (
        (printed - exact, expected.covariance),
        (safe - exact, expected.covariance + expected.safe_start),
        (pseudo_invert(printed) - pseudo_invert(exact), expected.inverse),
    ):
        squares = (errors**2).sum(axis=(2, 3))
        assert (np.abs(squares.mean(axis=0) - expectation) < 4 * squares.std(axis=0) / 100).all()
    assert list(np.isfinite(fused_bounds.stochastic_errors(scenario, 6).inverse)) == [0, 0, 0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_modified_ci_is_best_and_honest_on_yangs_random_graphs(seed):
    document = load_scenario("random20").document
    for eta in (0, 0.9):
        lazy = {**document, "graph": {**document["graph"], "seed": seed, "lazy": eta}}
        names = ("cm", "ci", "hcmci", "modified_cm", "modified_ci")
        states = {name: steady_state(load_scenario(lazy, name)) for name in names}
        assert min(states, key=lambda name: states[name].mse) == "modified_ci"
        assert states["modified_ci"].variance_ratios.max() <= 1
        assert states["modified_cm"].variance_ratios == pytest.approx(1)
        assert (states["modified_cm"].mse_by_node < states["cm"].mse_by_node).all()


def test_the_safe_start_keeps_the_stochastic_method_honest():
    result = simulate(load_scenario("ring20", covariance="stochastic"), trials=3200, steps=40)
    assert result.step_nees.max() < 1
    assert result.step_mse[[9, 39]] == pytest.approx([0.405, 0.387], rel=0.03)
