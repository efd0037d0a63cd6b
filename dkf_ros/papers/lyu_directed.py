"""Section V of Lyu, Wen, Lv, Duan and Shi."""

from itertools import islice
from time import process_time

import numpy as np

from dkf_ros.analysis import round_bounds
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
from dkf_ros.simulation.monte_carlo import simulate
from dkf_ros.simulation.trials import Batch, array_trials

_TRIALS, _STEPS = 1000, 200
_PRINTED_SECONDS = {"cbdf": 5.21, "cm": 14.49, "ci": 41.69, "centralized": 1.07}


def example_1(selection: Selection) -> Findings:
    if not selection.filters(["cbdf"]):
        return Findings([], {})
    scenario, rounds = shipped("directed5"), selection.rounds(range(1, 41))
    states = {count: steady_state(load_scenario(scenario, rounds=count)) for count in rounds}
    centralized, figure = steady_state(scenario.pooled()).mse, new_figure(11, 4.2)
    by_node, by_gap = figure.subplots(1, 2)
    for node, node_id in enumerate(scenario.network.ids):
        errors = [state.mse_by_node[node] for state in states.values()]
        by_node.semilogy(rounds, errors, ".-", label=f"node {node_id}")
    draw_reference(by_node, centralized)
    by_node.set(xlabel="rounds", ylabel="MSE")
    gaps = {}
    for own, label in ((False, "as in the paper"), (True, "own_measurement")):
        variant = load_scenario(scenario, own_measurement=own)
        gaps[own] = dict(zip(rounds, round_bounds.centralized_gap(variant, rounds), strict=True))
        by_gap.semilogy(rounds, list(gaps[own].values()), ".-", label=label)
        decay = round_bounds.cbdf_consensus_radius(variant) ** (2 * (np.array(rounds) - rounds[-1]))
        slope = None if own else "slope of ρ(G) to the power 2l"
        by_gap.semilogy(rounds, gaps[own][rounds[-1]] * decay, "k:", label=slope)
    by_gap.set(xlabel="rounds", ylabel="MSE less the centralized MSE")
    by_gap.grid(alpha=0.3)
    by_node.legend()
    by_gap.legend()
    figure.suptitle("Figure 3: cbdf's steady state on a directed ring")
    rows = [
        {
            "rounds": count,
            "exact": states[count].mse,
            "simulated": simulate(
                load_scenario(scenario, rounds=count), trials=_TRIALS, steps=_STEPS
            ).mse,
            "gap": float(gaps[False][count]),
            "gap_with_own_measurement": float(gaps[True][count]),
        }
        for count in selection.rounds((1, 3, 5, 10, 20, 40))
    ]
    title = f"Example 1: cbdf's MSE, and its gap to the centralized filter's {centralized:.5g}"
    return Findings([PaperTable("example_1", title, rows)], {"figure_3": figure})


def theorem_1(selection: Selection) -> Findings:
    if not selection.filters(["cbdf"]):
        return Findings([], {})
    ring = shipped("directed5")
    edges = [[node, node % 5 + 1] for node in ring.network.ids if isinstance(node, int)]
    block = np.array([[ring.period**3 / 3, ring.period**2 / 2], [ring.period**2 / 2, ring.period]])
    printed_Q = np.kron([[1, 0.5], [0.5, 1]], block)
    variants = {
        "ring": ring,
        "ring and 1 to 3": with_graph(ring, type="edges", edges=[*edges, [1, 3]]),
        "ring, Q as printed": shipped(
            "directed5",
            model={"type": "linear", "dimensions": 2, "A": ring.model.A, "Q": printed_Q},
        ),
    }
    rows = []
    for name, scenario in variants.items():
        bound = round_bounds.cbdf_rounds_bound(scenario)
        rows.append(
            {
                "variant": name,
                "centralized_mse": steady_state(scenario.pooled()).mse,
                "stable_from": stable_rounds(scenario).fewest,
                "l0": bound.value,
                "undefined_since": bound.reason,
            }
        )
    title = "Theorem 1: the rounds from which cbdf stays stable, beside the bound l0"
    return Findings([PaperTable("theorem_1", title, rows)], {})


def example_2(selection: Selection) -> Findings:
    undirected, rounds = with_graph(shipped("directed5"), directed=False), selection.rounds([10])[0]
    rows, samples = [], {}
    for name in (*selection.filters(PAPER.filters), "centralized"):
        scenario = load_scenario(undirected, name, rounds)
        scenario = scenario.pooled() if scenario.is_centralized else scenario
        start = process_time()
        last = next(islice(array_trials(scenario, Batch(1, _TRIALS, 0), 0.0), _STEPS - 1, None))
        seconds = process_time() - start
        samples[name] = (last.nodes.mean[0] ** 2).sum(axis=0)
        rows.append(
            {
                "filter": name,
                "exact": float(steady_state(scenario).mse_by_node[0]),
                "simulated": float(samples[name].mean()),
                "median": float(np.median(samples[name])),
                "printed_seconds": _PRINTED_SECONDS[name] if rounds == 10 else None,
                "seconds": seconds,
            }
        )
    figure = new_figure()
    axes = figure.subplots()
    axes.boxplot(list(samples.values()), showmeans=True, meanline=True)
    axes.set_xticks(range(1, len(samples) + 1), list(samples))
    axes.set(ylabel="squared error", title="Figure 4: node 1's steady-state error (dashed: mean)")
    title = (
        f"Example 2 and Table I: node 1's squared error on the undirected ring with rounds "
        f"{rounds}, at the end of {_TRIALS} trials of {_STEPS} steps, and the time that they take"
    )
    return Findings([PaperTable("example_2", title, rows)], {"figure_4": figure})


PAPER = Paper(
    'Lyu, Wen, Lv, Duan and Shi, "Distributed State Estimation for Discrete-Time Linear Systems '
    'over Directed Graphs: A Measurement Perspective"',
    (
        (
            "The paper's graph is unknown, and a directed ring (directed5) stands in. Q is "
            "reordered to match A and C. The paper's CIDF is ci here, and its CMDF is cm."
        ),
        (
            "The only printed values are Table I's, of MATLAB's time and memory on the authors' "
            "computer. We run all trials as one array and average in one product, so the times do "
            "not compare; memory is left out."
        ),
    ),
    ("cbdf", "cm", "ci"),
    100,
    (example_1, theorem_1, example_2),
)
