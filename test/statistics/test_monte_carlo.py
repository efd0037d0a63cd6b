"""Monte Carlo against the exact analysis, with and without faults."""

import os
import tracemalloc

import numpy as np
import pytest
from builders import document, scenario
from trial import VARIANTS, variant_id

from dkf_ros import load_scenario, simulate
from dkf_ros.analysis.steady_state import steady_state

SIX = {"type": "ring", "nodes": 6}


@pytest.mark.parametrize("options", [{"type": "centralized"}, *VARIANTS], ids=variant_id)
def test_monte_carlo_agrees_with_the_analysis(options):
    setup = scenario(filter=options, graph=SIX)
    steps = 1000 if options["type"] == "kalman_bucy" else 300  # Its low gain settles slowly.
    exact, sampled = steady_state(setup), simulate(setup, trials=1000, steps=steps)
    # Sampling error is under 0.5%. The stochastic method is still tightening its estimate.
    tolerance = 0.03 if options.get("covariance") == "stochastic" else 0.015
    assert sampled.mse == pytest.approx(exact.mse, rel=tolerance)
    if setup.traits.has_covariance and options.get("covariance") != "stochastic":
        assert sampled.nees == pytest.approx(exact.nees, rel=tolerance)


@pytest.mark.parametrize("options", VARIANTS, ids=variant_id)
def test_all_but_ci_and_luenberger_reach_the_centralized_error(options):
    period = 0.01 if options["type"] == "kalman_bucy" else 0.1  # It is a filter of continuous time.
    setup = scenario(filter=options | {"rounds": 300}, period=period)
    ratio = steady_state(setup).mse / steady_state(setup.pooled()).mse
    if options["type"] in ("ci", "luenberger") or "omega" in options:
        assert ratio > 1.02
    else:
        assert ratio == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("name", ["centralized", "modified_ci", "dkf", "flooding"])
def test_the_simulator_follows_the_true_model(name):
    sensors = [each | {"true_R": 3 * each["R"]} for each in document()["sensors"]]
    right = scenario(filter={"type": name})
    wrong = scenario(filter={"type": name}, true_model={"acceleration_noise": 0.5}, sensors=sensors)
    mse = simulate(wrong, trials=1000).mse
    assert mse == pytest.approx(steady_state(wrong).mse, rel=0.015)
    assert mse > 1.2 * steady_state(right).mse


def test_an_unstable_target_does_not_outgrow_the_arithmetic():
    model = {"type": "linear", "A": scenario().model.A + 0.2 * np.eye(4), "Q": 0.1, "dimensions": 2}
    setup = scenario(model=model)
    assert simulate(setup, trials=200, steps=1000).mse == pytest.approx(
        steady_state(setup).mse, rel=0.02
    )


@pytest.mark.parametrize(("name", "kind", "rounds"), [("chain30", "dkf", 10), ("ring20", "cm", 1)])
def test_an_unbounded_error_is_reported_as_such(name, kind, rounds):
    assert simulate(load_scenario(name, kind, rounds), trials=5).mse == np.inf


def test_ranges_are_simulated_with_a_covariance_for_each_trial():
    setup = load_scenario(load_scenario("uwb8").document | {"prior": {"covariance": 0.01}})
    result = simulate(setup, trials=200, steps=40)
    assert result.centralized_mse < result.mse < 1.5 * result.centralized_mse
    assert 0.8 < result.nees < 1.05


def test_flooding_attains_the_limit_with_an_exact_covariance():
    result = simulate(load_scenario("ring20", "flooding"), trials=400)
    assert result.mse == pytest.approx(0.270101, rel=0.02)
    assert result.nees == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("name", "most", "steps"), [("flooding", 1.6, 80), ("modified_ci", 2.1, 150)]
)
def test_thirty_percent_loss_on_ring20(name, most, steps):
    result = simulate(load_scenario("ring20", name), trials=1000, steps=steps, loss=0.3)
    assert 1.3 < result.mse / result.centralized_mse < most
    assert result.node_nees.max() < 1.05
    assert result.late_rounds == pytest.approx(1 - 0.7**2, abs=0.02)


@pytest.mark.parametrize("faults", [{"loss": 0.4}, {"delay": 0.06}, {"loss": 0.3, "delay": 0.06}])
def test_the_exact_fused_covariance_stays_exact_under_faults(faults):
    setup = scenario(filter={"type": "modified_cm", "rounds": 4})
    result = simulate(setup, trials=2000, steps=100, **faults)
    assert result.late_rounds > 0.5
    assert result.node_nees == pytest.approx(1, abs=0.03)


def test_the_seed_decides_everything():
    first, again, other = (
        simulate(scenario(), trials=7, steps=20, loss=0.2, seed=s) for s in (1, 1, 2)
    )
    assert first.mse == again.mse != other.mse


def test_memory_does_not_grow_with_trials_times_steps(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)  # No workers

    def peak(trials, steps):
        tracemalloc.start()
        simulate(load_scenario("ring20"), trials=trials, steps=steps)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(30_000, 15) < 1.3 * peak(10_000, 3)


def test_a_seed_gives_the_same_trials_whatever_the_last_bit_of_rounding():
    """Processors differ in that bit."""
    models = [
        {"type": "constant_velocity", "acceleration_noise": 1 + bits * 2.3e-16}
        for bits in range(12)
    ]
    errors = [simulate(scenario(model=model), trials=2, steps=10).mse for model in models]
    assert errors == pytest.approx([errors[0]] * 12, rel=1e-9)
