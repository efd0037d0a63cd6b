"""The predicted traffic is that of real packets."""

import builders
import pytest
from trial import Trial

from dkf_ros.analysis.traffic import traffic
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.protocol.sharing.converged import refresh_steps

CHAIN = {"type": "chain", "nodes": 5}
DIRECTED = {"type": "ring", "nodes": 5, "directed": True}
TRIANGLE = {"type": "edges", "edges": [[0, 1], [1, 2], [2, 0], [2, 3], [3, 4]]}


def measured(scenario, settling, counted):
    trial = Trial(scenario)
    trial.run(settling)
    before = trial.network.numbers_sent
    trial.run(counted)
    return (trial.network.numbers_sent - before) / counted / len(scenario.network.links.senders)


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        *((CHAIN, {"type": name}) for name in FILTERS if name not in ("centralized", "smdkf")),
        (CHAIN, {"type": "smdkf", "send_converged": True}),
        (CHAIN, {"type": "dkf", "learn": False}),
        (CHAIN, {"type": "modified_ci", "covariance": "direct"}),
        (CHAIN, {"type": "modified_ci", "covariance": "stochastic"}),
        (DIRECTED, {"type": "modified_cm"}),
        (DIRECTED, {"type": "flooding"}),
        (TRIANGLE, {"type": "flooding", "rounds": 1}),
    ],
)
def test_full_packets(graph, options):
    scenario = builders.scenario(graph=graph, filter={"rounds": 3} | options)
    padding = 1 if options["type"] == "flooding" else 0  # Parcels of several steps share a word.
    assert traffic(scenario).numbers == pytest.approx(measured(scenario, 8, 2), abs=padding + 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"type": "smdkf"},
        {"type": "modified_ci", "send_converged": False},
        {"type": "modified_cm", "covariance": "direct", "send_converged": False},
        {"type": "modified_cm", "covariance": "stochastic", "send_converged": False},
        {"type": "modified_ci", "covariance": "stochastic", "send_converged": False},
    ],
)
def test_packets_without_what_has_converged(options):
    scenario = builders.scenario(period=1, graph=CHAIN, filter={"rounds": 4} | options)
    assert traffic(scenario).numbers == pytest.approx(
        measured(scenario, 70, refresh_steps(one_way=False))
    )


def test_the_centralized_filter_uses_no_link():
    assert traffic(builders.scenario(filter={"type": "centralized"})) is None
