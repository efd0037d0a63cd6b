"""Lyu, Li, Shi and Shi: their three cases, and the systems on which their printed bounds fail."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from dkf_ros.analysis import continuous_bounds as bounds
from dkf_ros.analysis.continuous import (
    continuous_filter,
    covariances_over_time,
    error_covariance,
    nominal_index,
)
from dkf_ros.analysis.scope import with_options
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.errors import InputError
from dkf_ros.filters.kalman_bucy import bucy_design
from dkf_ros.models.riccati import steady_continuous_covariance
from dkf_ros.scenario.load import load_scenario


def case(number, gain=10):
    return continuous_filter(load_scenario(f"modelling_case{number}"), gain)


def at(system, seconds, initial=None):
    return next(islice(covariances_over_time(system, seconds, initial), 1, None))


@pytest.mark.parametrize(("number", "real", "nominal"), [(1, 3.2558, 5.6174), (3, 3.1745, 8.1718)])
def test_steady_traces_are_also_the_limits_over_time(number, real, nominal):
    system = case(number)
    steady = nominal_index(system), error_covariance(system)
    assert [np.trace(one) for one in steady] == pytest.approx([nominal, real], abs=5e-5)
    np.testing.assert_allclose(at(system, 300), steady, atol=1e-8)


def test_case_1_over_time_solves_the_papers_differential_equations():
    from scipy.integrate import solve_ivp

    system, (mean, P0) = case(1), case(1).prior
    M, F, A = system.dynamics, system.mismatch, system.on_each_node(system.true.A)
    Q = system.shared(system.true.Q)

    def slope(_, flat):
        E, S, X = flat.reshape(3, 24, 24)
        dE = M @ E + E @ M.T + F @ S.T + S @ F.T + system.forcing(system.true)
        return np.ravel([dE, M @ S + S @ A.T + F @ X + Q, A @ X + X @ A.T + Q])

    start = np.ravel([system.shared(one) for one in (P0, P0, P0 + mean @ mean.T)])
    end = solve_ivp(slope, (0, 2), start, rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(at(system, 2)[1], end.reshape(3, 24, 24)[0], atol=1e-8)


def test_case_2_diverges_as_theorem_2_says():
    system = case(2)
    mode = bounds.divergence(system)
    assert [*np.abs(mode.direction), mode.frequency, mode.rate] == pytest.approx(
        [1, 0, 0, 0, 0, 1.08]
    )
    assert error_covariance(system) is None
    (_, early), (_, late) = at(system, 50), at(system, 100)
    assert [np.trace(early) / 6, np.trace(late) / 6] == pytest.approx([61.6, 138.5], abs=0.05)
    stacked = np.tile(mode.direction, 6)
    assert stacked @ (late - early) @ stacked == pytest.approx(50 * mode.rate)
    assert bounds.divergence(case(3)) is None


def test_theorem_2_finds_an_undisturbed_oscillation():
    system = case(3)
    A = np.kron(np.eye(2), [[0, -3.0], [3, 0]])
    mode = bounds.divergence(
        replace(system, nominal=system.nominal._replace(A=A, Q=np.diag([0.0, 0, 1, 1])))
    )
    assert [mode.frequency, mode.rate] == pytest.approx([3, 1.08])
    assert np.abs(mode.direction) ** 2 == pytest.approx([0.5, 0.5, 0, 0])


def test_case_1_has_bounds_only_given_the_states_covariance():
    system = case(1, 2000)
    norms, state = bounds.error_norms(system), bounds.true_state_norm(system)
    assert "chi = -0.2" in bounds.trace_bounds(system, norms).reason
    assert state == pytest.approx(65.55, abs=0.005)  # The printed (25) claims at most 0.044.
    upper = bounds.trace_bounds(system, norms, state).upper
    assert upper - np.trace(nominal_index(system)) == pytest.approx(263, abs=0.5)
    assert bounds.trace_bounds(system, norms._replace(F=None), state).upper > upper


@pytest.mark.parametrize(("shift", "trace"), [(0.05, 3.66), (0.01, 169.8)])
def test_the_systems_on_which_the_printed_theorem_1_fails(shift, trace):
    system = case(1, 549)
    system = replace(system, true=system.true._replace(A=system.nominal.A - shift * np.eye(4)))
    real = np.trace(error_covariance(system))
    assert real == pytest.approx(trace, rel=2e-3)  # The printed upper bound is 2.32.
    norms = bounds.error_norms(system)
    assert bounds.trace_bounds(system, norms).upper is None
    lower, upper, _ = bounds.trace_bounds(system, norms, bounds.true_state_norm(system))
    assert lower <= real <= upper


def test_the_system_on_which_the_printed_gain_threshold_fails():
    system = continuous_filter(
        load_scenario(
            {
                "period": 0.001,
                "model": {"type": "continuous", "A": [[-2, 2], [0, 2]], "Q": [0.1, 0.01]},
                "prior": {"covariance": 1},
                "graph": {"type": "chain", "nodes": 2},
                "sensors": [
                    {"nodes": [0], "type": "linear", "C": [[-1, 1]], "R_density": 0.001},
                    {"nodes": [1], "type": "linear", "C": [[-2, 0]], "R_density": 0.001},
                ],
            }
        )
    )
    threshold = bounds.gain_threshold(system).value
    verdicts = [replace(system, gain=gain).stable for gain in (609, 1002, 1004, threshold)]
    assert verdicts == [False, False, True, True]  # The printed threshold is 608.


def test_the_gain_threshold_and_the_lower_bound_hold_but_are_loose():
    assert bounds.gain_threshold(case(1)).value == pytest.approx(25413, abs=0.5)
    assert all(case(1, gain).stable for gain in np.geomspace(1e-3, 1e4, 8))
    assert bounds.nominal_lower_bound(case(1)).value == pytest.approx(0.11, abs=0.005)


def test_theorem_3_gives_the_order_of_the_two_covariances():
    system = case(3)
    assert bounds.noise_verdict(system) == "conservative"
    for nominal, real in islice(covariances_over_time(system, 0.5, np.eye(24)), 20):
        assert np.linalg.eigvalsh(nominal - real)[0] > -1e-12
    nominal = system.nominal
    for true, verdict in (
        (nominal, "exact"),
        (nominal._replace(R=2 * nominal.R), "optimistic"),
        (nominal._replace(R=2 * nominal.R, Q=nominal.Q / 2), "indefinite"),
        (nominal._replace(C=2 * nominal.C), None),
    ):
        assert bounds.noise_verdict(replace(system, true=true)) == verdict


def test_the_bound_on_the_difference_holds_but_grows():
    system = case(3, 1079)
    nominal, real = at(system, 10, np.eye(24))
    assert np.linalg.norm(nominal - real, 2) == pytest.approx(0.52, abs=0.005)
    assert bounds.difference_bound(system, 10).value == pytest.approx(55, abs=0.5)


def without_modelling_errors(period, gain):
    document = load_scenario("modelling_case2").document
    right = {**document, "period": period, "model": {**document["model"], "Q": 0.03}}
    return load_scenario(right, rounds=1000, gain=gain)


@pytest.mark.parametrize(
    ("gain", "longest", "estimate"),
    [(10, 0.225, 0.181), (100, 0.0762, 0.0606), (1000, 0.00816, 0.00791)],
)
def test_the_rounds_needed_keep_euler_substeps_stable(gain, longest, estimate):
    scenario = without_modelling_errors(1, gain)
    modes = np.linalg.eigvals(continuous_filter(scenario).dynamics)
    assert (-2 * modes.real / np.abs(modes) ** 2).min() == pytest.approx(longest, rel=3e-3)
    assert bucy_design(scenario.setting).rounds_needed == np.ceil(2 / estimate)


def test_case_2_has_its_riccati_solution_in_any_coordinates():
    system = case(2)
    A, Q, C, R = system.nominal
    stacked = C.reshape(6, 6, 4).sum(axis=1)
    information = stacked.T @ np.linalg.solve(R, stacked)
    for turn, _ in map(np.linalg.qr, np.random.default_rng(0).normal(size=(100, 4, 4))):
        P = steady_continuous_covariance(*(turn @ one @ turn.T for one in (A, Q, information)))
        np.testing.assert_allclose(turn.T @ P @ turn, system.P, atol=1e-12)


@pytest.mark.parametrize("gain", [10, 100, 1000])
@pytest.mark.parametrize(("period", "tolerance"), [(0.01, 0.01), (0.1, 0.09)])
def test_sampled_nodes_are_near_the_continuous_filter(gain, period, tolerance):
    scenario = without_modelling_errors(period, gain)
    scenario = with_options(scenario, rounds=bucy_design(scenario.setting).rounds_needed)
    continuous = np.trace(error_covariance(continuous_filter(scenario))) / 6
    assert steady_state(scenario).mse == pytest.approx(continuous, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "cause"), [("chain30", "continuous"), ("directed5", "undirected")]
)
def test_a_scenario_outside_the_papers_assumptions_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        continuous_filter(load_scenario(name))
