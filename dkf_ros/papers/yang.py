"""Section V of Yang, Qian, Duan and Sun."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dkf_ros.analysis import fused_bounds
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.filters.base import Payload
from dkf_ros.filters.modified import METHODS
from dkf_ros.models.gaussian import Evidence
from dkf_ros.models.linalg import Array, gram, pseudo_invert
from dkf_ros.network.mixing import mix, repeated
from dkf_ros.papers.paper import (
    Findings,
    Paper,
    PaperTable,
    Selection,
    draw_reference,
    shipped,
    with_graph,
)
from dkf_ros.report.figures.canvas import new_figure
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.monte_carlo import simulate

_TRIALS, _STEPS = 1000, 200
_DRAWS = 60  # Of the stochastic method's samples, for figure 3
_MODIFIED = ("modified_cm", "modified_ci")
_LAZINESS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)
_PRINTED_TABLE = {
    "cm": (0.395, 0.406, 0.437, 0.491, 0.626, 2.480),
    "ci": (0.629, 0.637, 0.659, 0.700, 0.797, 1.247),
    "hcmci": (0.380, 0.388, 0.410, 0.443, 0.503, 0.706),
    "modified_cm": (0.353, 0.357, 0.364, 0.374, 0.385, 0.395),
    "modified_ci": (0.348, 0.351, 0.358, 0.367, 0.378, 0.390),
}
_TABLE_ROUNDS = 4
_CURVE_ROUNDS = (1, 2, 3, 4, 5, 6, 8, 10, 14, 20)
_OTHER_GRAPHS = {"line": "chain", "circle": "ring", "small world": "small_world"}


def _exact(scenario: Scenario, name: str, rounds: int) -> float:
    return steady_state(load_scenario(scenario, name, rounds)).mse


def _simulated(scenario: Scenario, name: str, rounds: int, method: str) -> float:
    variant = load_scenario(scenario, name, rounds, covariance=method)
    return float(simulate(variant, trials=_TRIALS, steps=_STEPS).step_mse[_STEPS // 2 :].mean())


def figure_2(selection: Selection) -> Findings:
    if not (names := selection.filters(_MODIFIED)):
        return Findings([], {})
    scenario, figure = shipped("random20"), new_figure(5.5 * len(names), 4)
    rounds, simulated_rounds = selection.rounds(_CURVE_ROUNDS), selection.rounds((4, 8, 20))
    rows: list[dict[str, Any]] = []
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        exact = {count: _exact(scenario, name, count) for count in rounds}
        axes.plot(rounds, list(exact.values()), ".-", label="exact")
        own = [
            {"filter": name, "rounds": count, "exact": exact[count]} for count in simulated_rounds
        ]
        for method, marker in (("direct", "o"), ("stochastic", "x")):
            errors = [_simulated(scenario, name, count, method) for count in simulated_rounds]
            axes.plot(simulated_rounds, errors, marker, fillstyle="none", label=method)
            own = [row | {method: error} for row, error in zip(own, errors, strict=True)]
        rows += own
        draw_reference(axes, steady_state(scenario.pooled()).mse)
        axes.set(title=name, xlabel="rounds", xticks=rounds, ylabel="MSE")
        axes.legend()
    figure.suptitle("Figure 2: exact and simulated steady-state MSE")
    title = f"Figure 2: MSE, exact and over the second half of {_TRIALS} trials of {_STEPS} steps"
    return Findings([PaperTable("figure_2", title, rows)], {"figure_2": figure})


def fused_estimates(
    scenario: Scenario, method: str, draws: int = 1, *, safe_start: bool = True
) -> Iterator[Array]:
    """Step after step, the nodes' estimates (draws, N, n, n) of the fused covariance.

    Without its safe start, the stochastic method is the printed one.
    """
    setting, count = scenario.setting, len(scenario.network)
    nodes = np.tile(np.arange(count), draws)
    estimator = METHODS[method](setting, nodes, 0)
    mixing = repeated(scenario.network, scenario.filter.rounds, draws)
    rows, nothing = setting.padded_rows[nodes], np.zeros((len(nodes), 0))
    averaged = mix(mixing, gram(rows)) * safe_start
    while True:
        sent = estimator.extend(Payload(nothing, nothing), Evidence(rows, nothing))
        estimate = estimator.estimate(Payload(nothing, mix(mixing, sent.matrices)), averaged)
        yield estimate.reshape(draws, count, *estimate.shape[1:])


def _fused_errors(scenario: Scenario, steps: range) -> dict[str, list[float]]:
    """Means over the nodes: spectral norms for the direct method, and squared Frobenius norms."""
    exact = fused_bounds.fused_covariance(scenario)
    inverse, size = pseudo_invert(exact), np.linalg.norm(exact, 2, axis=(1, 2))
    direct = fused_estimates(scenario, "direct")
    stochastic = fused_estimates(scenario, "stochastic", _DRAWS, safe_start=False)
    safe = fused_estimates(scenario, "stochastic", _DRAWS)
    curves: dict[str, list[float]] = {}
    for step, U, Upsilon, ours in zip(steps, direct, stochastic, safe, strict=False):
        expected = fused_bounds.stochastic_errors(scenario, step)
        with np.errstate(invalid="ignore"):
            bound = np.where(size > 0, fused_bounds.direct_bound(scenario, step) * size, 0)
        by_node = {
            "direct": np.linalg.norm(U - exact, 2, axis=(2, 3)),
            "lemma_1": bound,
            "direct_inverse": np.linalg.norm(pseudo_invert(U) - inverse, 2, axis=(2, 3)),
            "stochastic": ((Upsilon - exact) ** 2).sum(axis=(2, 3)),
            "lemma_3": expected.covariance,
            "safe_start": ((ours - exact) ** 2).sum(axis=(2, 3)),
            "safe_start_inverse": ((pseudo_invert(ours) - inverse) ** 2).sum(axis=(2, 3)),
            "stochastic_inverse": ((pseudo_invert(Upsilon) - inverse) ** 2).sum(axis=(2, 3)),
            "lemma_3_inverse": expected.inverse,
        }
        for key, values in by_node.items():
            curves.setdefault(key, []).append(float(values.mean()))
    return curves


def figure_3(selection: Selection) -> Findings:
    if not selection.filters(_MODIFIED):
        return Findings([], {})
    scenario = load_scenario(shipped("random20"), rounds=selection.rounds([5])[0])
    steps, figure = range(1, _STEPS + 1), new_figure(11, 7)
    curves = _fused_errors(scenario, steps)
    panels = {
        "‖U − R̃‖₂": ("direct", "lemma_1"),
        "E ‖Υ − R̃‖²": ("stochastic", "lemma_3", "safe_start"),
        "‖U⁺ − R̃⁺‖₂": ("direct_inverse",),
        "E ‖Υ⁺ − R̃⁺‖²": ("stochastic_inverse", "lemma_3_inverse", "safe_start_inverse"),
    }
    for axes, (label, keys) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for key, style in zip(keys, ("-", "--", ":"), strict=False):
            axes.semilogy(
                steps, curves[key], style, label=key.removesuffix("_inverse").replace("_", " ")
            )
        axes.set(xlabel="step", ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend()
    # Near step rank(R~) the printed estimate is all but singular, and its inverse off any scale.
    figure.axes[-1].set_ylim(
        0.3 * curves["lemma_3_inverse"][-1], 1e3 * curves["lemma_3_inverse"][-1]
    )
    figure.suptitle("Figure 3: error in the fused covariance, mean over the nodes")
    shown = ("direct", "lemma_1", "stochastic", "lemma_3", "safe_start")
    rows = [{"step": k} | {key: curves[key][k - 1] for key in shown} for k in (1, 10, 50, 100)]
    title = (
        "Figure 3: the direct method's error beside Lemma 1's bound, and the stochastic method's "
        "squared error beside Lemma 3's expectation, and with our safe start"
    )
    return Findings([PaperTable("figure_3", title, rows)], {"figure_3": figure})


def figure_5(selection: Selection) -> Findings:
    graphs = {"random": shipped("random20")}
    # Spread out, as sensors side by side on a line would leave its far end blind.
    x, y = graphs["random"].document["sensors"]
    sensors = [{**x, "nodes": [1, 8, 15]}, {**y, "nodes": [4, 11, 18]}]
    for title, kind in _OTHER_GRAPHS.items():
        graphs[title] = shipped("random20", graph={"type": kind, "nodes": 20}, sensors=sensors)
    figure, rounds = new_figure(11, 7), selection.rounds(_CURVE_ROUNDS)
    centralized = steady_state(graphs["random"].pooled()).mse
    for axes, (title, scenario) in zip(figure.subplots(2, 2).flat, graphs.items(), strict=True):
        for name in selection.filters(_PRINTED_TABLE):
            axes.plot(rounds, [_exact(scenario, name, count) for count in rounds], ".-", label=name)
        draw_reference(axes, centralized)
        axes.set(title=title, xlabel="rounds", xticks=rounds, ylabel="MSE")
        axes.set_ylim(0.9 * centralized, min(axes.get_ylim()[1], 5 * centralized))
    figure.axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle("Figure 5: steady-state MSE. A line starts where its filter becomes stable")
    return Findings([], {"figure_5": figure})


def table_1(selection: Selection) -> Findings:
    rounds, rows = selection.rounds([_TABLE_ROUNDS])[0], []
    scenarios = [with_graph(shipped("random20"), lazy=eta) for eta in _LAZINESS]
    for name in selection.filters(_PRINTED_TABLE):
        printed, errors = _PRINTED_TABLE[name], [_exact(one, name, rounds) for one in scenarios]
        rows += [
            {
                "filter": name,
                "eta": eta,
                "printed": theirs if rounds == _TABLE_ROUNDS else None,
                "exact": ours,
                "printed_ratio": theirs / printed[0] if rounds == _TABLE_ROUNDS else None,
                "exact_ratio": ours / errors[0],
            }
            for eta, theirs, ours in zip(_LAZINESS, printed, errors, strict=True)
        ]
    title = (
        f"Table I: MSE with the weights eta I + (1 - eta) W and rounds {rounds}, and its ratio to "
        f"that at eta = 0. The centralized filter has {steady_state(scenarios[0].pooled()).mse:.4g}"
    )
    return Findings([PaperTable("table_1", title, rows)], {})


PAPER = Paper(
    'Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately Accurate Fused '
    'Measurement Covariance"',
    (
        (
            "The paper's random and small-world graphs are unknown, as is which nodes have "
            "sensors. Ours stand in (random20), with three sensors of x and three of y: compare "
            "the order of the filters and the trends, not the digits. Only Table I has printed "
            "values."
        ),
        (
            "In figure 2 the stochastic method has our safe start, so it begins too cautious "
            "where the printed one begins singular."
        ),
    ),
    tuple(_PRINTED_TABLE),
    10_000,
    (table_1, figure_2, figure_3, figure_5),
)
