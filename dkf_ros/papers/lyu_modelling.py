"""Section 4 of Lyu, Li, Shi and Shi. Traces are divided by N, to stand beside a simulated MSE."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from dkf_ros.analysis import continuous_bounds as bounds
from dkf_ros.analysis.continuous import (
    ContinuousFilter,
    continuous_filter,
    covariances_over_time,
    error_covariance,
    nominal_index,
)
from dkf_ros.analysis.scope import with_options
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.filters.kalman_bucy import bucy_design
from dkf_ros.models.linalg import Array
from dkf_ros.papers.paper import Findings, Paper, PaperTable, Selection, shipped
from dkf_ros.report.figures.canvas import new_figure
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.monte_carlo import simulate

_PERIOD = 0.05
# The true state of case 1 takes about half of its run to reach its steady covariance.
_SECONDS_AND_TRIALS = {1: (80, 200), 2: (100, 500), 3: (10, 2000)}
_SIMULATED_GAINS = (1.0, 10.0, 100.0, 1000.0)


def _sampled(case: int, gain: float = 10) -> Scenario:
    """The case with a short period, and the fewest rounds that the gain allows."""
    scenario = shipped(f"modelling_case{case}", period=_PERIOD)
    needed = bucy_design(with_options(scenario, gain=gain).setting).rounds_needed
    return load_scenario(scenario, rounds=needed, gain=gain)


def _simulated(scenario: Scenario, case: int) -> Array:
    seconds, trials = _SECONDS_AND_TRIALS[case]
    return simulate(scenario, trials=trials, steps=round(seconds / _PERIOD)).step_mse


def _mse(system: ContinuousFilter, covariance: Array | None) -> float:
    return np.inf if covariance is None else float(np.trace(covariance)) / system.nodes


def _steady_row(system: ContinuousFilter) -> dict[str, Any]:
    norms, state = bounds.error_norms(system), bounds.true_state_norm(system)
    upper = bounds.trace_bounds(system, norms, state).upper
    lower = bounds.nominal_lower_bound(system).value
    return {
        "gain": system.gain,
        "upper_bound": upper and upper / system.nodes,
        "nominal_index": _mse(system, nominal_index(system)),
        "its_lower_bound": lower and lower / system.nodes,
        "real_error": _mse(system, error_covariance(system)),
    }


def case_1(_: Selection) -> Findings:
    system, rows = continuous_filter(_sampled(1)), []
    for gain in _SIMULATED_GAINS:
        scenario = _sampled(1, gain)
        errors = _simulated(scenario, 1)
        rows.append(
            _steady_row(replace(system, gain=gain))
            | {
                "sampled": steady_state(scenario).mse,
                "simulated": float(errors[len(errors) // 2 :].mean()),
            }
        )
    gains, figure = np.geomspace(1, 1e4, 17), new_figure(8, 4.5)
    curves, axes = [_steady_row(replace(system, gain=gain)) for gain in gains], figure.subplots()
    for key in list(curves[0])[1:]:
        axes.loglog(gains, [row[key] for row in curves], label=key.replace("_", " "))
    axes.loglog(_SIMULATED_GAINS, [row["simulated"] for row in rows], "kx", label="simulated")
    axes.set(xlabel="gain", ylabel="MSE", title="Figure 2: case 1, with A, C, Q and R wrong")
    axes.grid(alpha=0.3)
    axes.legend()
    title = (
        "Case 1: steady MSE in continuous time, then on sampled nodes, exact and simulated. The "
        f"upper bound is given the true ||X|| = {bounds.true_state_norm(system):.4g}, and "
        f"exists only where s > 0. The corrected gain threshold is "
        f"{bounds.gain_threshold(system).value:.0f}"
    )
    return Findings([PaperTable("case_1", title, rows)], {"figure_2": figure})


def _over_time(scenario: Scenario, number: int, topic: str, remark: str) -> Findings:
    """From one start for all nodes, as in the simulation."""
    system, simulated = continuous_filter(scenario), _simulated(scenario, number)
    times = _PERIOD * np.arange(1, len(simulated) + 1)
    pairs = islice(covariances_over_time(system, _PERIOD), 1, len(times) + 1)
    nominal, real = np.array([[_mse(system, one) for one in pair] for pair in pairs]).T
    curves = {"nominal_index": nominal, "real_error": real, "simulated": simulated}
    figure = new_figure()
    axes = figure.subplots()
    for (key, curve), width in zip(curves.items(), (2, 2, 0.7), strict=True):
        axes.plot(times, curve, linewidth=width, label=key.replace("_", " "))
    axes.set(xlabel="seconds", ylabel="MSE", title=f"Figure {number + 1}: case {number}, {topic}")
    axes.grid(alpha=0.3)
    axes.legend()
    rows = [
        {"seconds": float(times[step])} | {key: float(curve[step]) for key, curve in curves.items()}
        for step in (len(times) // 10 - 1, len(times) // 2 - 1, len(times) - 1)
    ]
    table = PaperTable(f"case_{number}", f"Case {number}: MSE over time. {remark}", rows)
    return Findings([table], {f"figure_{number + 1}": figure})


def case_2(_: Selection) -> Findings:
    scenario = _sampled(2)
    mode = bounds.divergence(continuous_filter(scenario))
    assert mode is not None
    direction = ", ".join(f"{abs(entry):g}" for entry in mode.direction)
    remark = (
        f"Theorem 2 finds r = {mode.frequency:g} and e = [{direction}] (printed: r = 0 and "
        f"e = [1, 0, 0, 0]); its quadratic form grows by {mode.rate:.4g} a second"
    )
    return _over_time(scenario, 2, "with no nominal noise on vx", remark)


def case_3(_: Selection) -> Findings:
    scenario = load_scenario({**_sampled(3).document, "prior": {"covariance": 1}})
    system = continuous_filter(scenario)
    remark = (
        f"By Theorem 3 the nominal noise is {bounds.noise_verdict(system)}, as printed. The "
        f"nominal index settles at {_mse(system, nominal_index(system)):.5g} and the real error at "
        f"{_mse(system, error_covariance(system)):.5g}"
    )
    return _over_time(scenario, 3, "with too large a nominal Q and R", remark)


PAPER = Paper(
    'Lyu, Li, Shi and Shi, "On the Effects of Modeling Errors on Distributed Continuous-time '
    'Filtering"',
    (
        (
            "The paper's graph is unknown, and a ring of six stands in (modelling_case1 to 3). "
            "The paper has figures and no table. An MSE here is one of its traces divided by 6."
        ),
        (
            f"Simulations run kalman_bucy on nodes that sample every {_PERIOD} s. In case 3, whose "
            "gain the paper does not give, the gain is 10 and all nodes start with one error of "
            "unit covariance."
        ),
        (
            "The paper's upper bounds rest on a false inequality. The corrected one is drawn; "
            "with a marginally stable nominal A it needs a bound on the true state's covariance."
        ),
    ),
    ("kalman_bucy",),
    0,
    (case_1, case_2, case_3),
)
