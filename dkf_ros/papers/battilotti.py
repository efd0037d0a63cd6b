"""Section 7 of Battilotti, Cacace and d'Angelo."""

from math import inf
from typing import Any

from dkf_ros.analysis.round_bounds import dkf_rounds_bound
from dkf_ros.analysis.stability import stable_rounds
from dkf_ros.analysis.steady_state import steady_state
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

_TRIALS = 100
_STEPS = {"random10": 250, "chain30": 250, "chain30_unstable": 150}
_ROUNDS = {"random10": (1, 2, 20), "chain30": (1, 10, 1000), "chain30_unstable": (1, 10, 1000)}
_PRINTED_CENTRALIZED = {"random10": 0.0276, "chain30": 0.0214, "chain30_unstable": 0.0292}
_PRINTED_GAMMA_0 = {"random10": 1, "chain30": 31, "chain30_unstable": 71}
# Table 1, whose columns are the systems and rounds above.
_COLUMNS = [(system, rounds) for system, counts in _ROUNDS.items() for rounds in counts]
_PRINTED_MSE: dict[str, tuple[float, ...]] = {
    "dkf": (0.076, 0.040, 0.028, inf, inf, 0.022, inf, inf, 0.029),
    "smdkf": (0.036, 0.030, 0.028, 2.2, 0.070, 0.022, 246, 0.17, 0.029),
    "ci": (0.045, 0.040, 0.038, 9.2, 0.17, 0.047, 6.5e4, 0.61, 0.059),
    "icf": (0.036, 0.030, 0.028, 2.2, 0.070, 0.022, 708, 0.17, 0.029),
    "hcmci-1": (0.037, 0.031, 0.029, 7.7, 0.097, 0.028, 3.8e4, 0.30, 0.037),
    "hcmci": (0.035, 0.030, 0.028, 5.6, 0.065, 0.022, 1.4e4, 0.16, 0.029),
}
_PRINTED_SPREAD: dict[str, tuple[float, ...]] = {
    "dkf": (1.8e-2, 8.5e-2, 4.1e-6, inf, inf, 3.0e-7, inf, inf, 7.5e-7),
    "smdkf": (5.3e-3, 1.6e-3, 1.4e-6, 3.7, 4.6e-2, 2.0e-7, 636, 0.18, 6.0e-7),
    "ci": (1.0e-2, 3.6e-3, 2.0e-6, 15, 0.16, 1.6e-4, 1.9e5, 0.90, 2.4e-4),
    "icf": (5.2e-3, 2.3e-3, 1.4e-6, 3.6, 4.6e-2, 2.0e-7, 1.9e3, 0.18, 6.0e-7),
    "hcmci-1": (2.6e-3, 2.6e-3, 5.3e-7, 13, 9.2e-2, 6.8e-5, 1.1e5, 0.43, 9.8e-5),
    "hcmci": (6.6e-3, 2.6e-3, 1.8e-6, 9.7, 5.1e-2, 2.4e-6, 4.1e4, 0.20, 2.9e-6),
}
_CURVE_ROUNDS = (1, 2, 3, 4, 6, 10, 20, 31, 32, 43, 71, 72, 103, 200, 400, 1000)


def _scenario(system: str, name: str, rounds: int) -> Scenario:
    base = shipped(system)
    if name in ("ci", "hcmci-1", "hcmci"):
        base = with_graph(base, weights="metropolis")
    if name == "hcmci-1":
        return load_scenario(base, "hcmci", rounds, omega="consensus")
    return load_scenario(base, name, rounds)


def _table_row(system: str, name: str, rounds: int) -> dict[str, Any]:
    def printed(values: dict[str, tuple[float, ...]]) -> float | None:
        return dict(zip(_COLUMNS, map(float, values[name]), strict=True)).get((system, rounds))

    scenario = _scenario(system, name, rounds)
    state, simulated = steady_state(scenario), None
    if state.stable:
        simulated = simulate(scenario, trials=_TRIALS, steps=_STEPS[system]).mse
    return {
        "system": system,
        "filter": name,
        "rounds": rounds,
        "stable": state.stable,
        "printed": printed(_PRINTED_MSE),
        "exact": state.mse,
        "simulated": simulated,
        "printed_spread": printed(_PRINTED_SPREAD),
        "exact_spread": float(state.mse_by_node.std(ddof=1)) if state.stable else inf,
    }


def table_1(selection: Selection) -> Findings:
    centralized = [
        {"system": system, "printed": printed, "exact": steady_state(shipped(system).pooled()).mse}
        for system, printed in _PRINTED_CENTRALIZED.items()
    ]
    rows = [
        _table_row(system, name, rounds)
        for system, counts in _ROUNDS.items()
        for name in selection.filters(_PRINTED_MSE)
        for rounds in selection.rounds(counts)
    ]
    title = (
        f"Table 1: MSE, exact in the steady state and simulated over {_TRIALS} trials, and its "
        "standard deviation across the nodes"
    )
    return Findings(
        [
            PaperTable("centralized", "Table 1: the centralized filter's tr(P)", centralized),
            PaperTable("table_1", title, rows),
        ],
        {},
    )


def figure_3(selection: Selection) -> Findings:
    figure = new_figure(12, 4)
    for axes, (system, counts) in zip(figure.subplots(1, 3), _ROUNDS.items(), strict=True):
        rounds = selection.rounds(count for count in _CURVE_ROUNDS if count <= counts[-1])
        for name in selection.filters(_PRINTED_MSE):
            scenario = _scenario(system, name, 1)
            errors = [steady_state(load_scenario(scenario, rounds=count)).mse for count in rounds]
            colour = f"C{list(_PRINTED_MSE).index(name)}"
            axes.plot(rounds, errors, "x:" if name == "icf" else ".-", color=colour, label=name)
        draw_reference(axes, steady_state(shipped(system).pooled()).mse)
        scale = "linear" if system == "random10" else "log"
        axes.set_xlim(0.8 * rounds[0], 1.25 * rounds[-1])
        axes.set(title=system, xlabel="rounds", xscale="log", ylabel="MSE", yscale=scale)
    figure.axes[0].legend()
    figure.suptitle("Figure 3: steady-state MSE. A gap in dkf's line is where it is unstable")
    return Findings([], {"figure_3": figure})


def stability(selection: Selection) -> Findings:
    if not selection.filters(["dkf"]):
        return Findings([], {})
    rows = []
    for system, printed in _PRINTED_GAMMA_0.items():
        scenario = _scenario(system, "dkf", 1)
        rows.append(
            {
                "system": system,
                "printed": printed,
                "stable_from": stable_rounds(scenario).fewest,
                "corrected_proposition_4": dkf_rounds_bound(scenario).value,
            }
        )
    title = "gamma_0, the rounds from which dkf stays stable. The printed ones are the first stable"
    return Findings([PaperTable("stability", f"{title} counts", rows)], {})


PAPER = Paper(
    "Battilotti, Cacace and d'Angelo, \"A stability with optimality analysis of consensus-based "
    'distributed filters for discrete-time linear systems"',
    (
        (
            "The paper's graph of 10 nodes is unknown, and ours (random10) stands in: there, only "
            "the centralized filter and 20 rounds can be expected to match. There the graph "
            "hardly matters, yet ci's printed value is a tenth below ours. The chain is the "
            "paper's."
        ),
        (
            "The paper does not give its weights. On the chain, I - L/2 matches its dkf, smdkf "
            "and icf, and Metropolis weights match its CIKF (ci), HCMCI-1 (hcmci-1, which is hcmci "
            "with omega: consensus) and HCMCI-2 (hcmci)."
        ),
        (
            "With one round on chain30_unstable the printed values are a transient, which depends "
            "on an initial covariance that the paper does not give. The simulation starts from "
            "0.1 I."
        ),
    ),
    tuple(_PRINTED_MSE),
    10_000,
    (table_1, stability, figure_3),
)
