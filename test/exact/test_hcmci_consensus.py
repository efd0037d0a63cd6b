"""HCMCI-1: `hcmci` with `omega: consensus`."""

import pytest
from builders import scenario

from dkf_ros import InputError, analyze, load_scenario, simulate


@pytest.mark.parametrize(
    ("system", "rounds", "mse"),
    [
        ("chain30", 1, 7.369),
        ("chain30", 10, 0.1025),
        ("chain30", 1000, 0.02749),
        ("chain30_unstable", 1, 2572),
        ("chain30_unstable", 10, 0.3098),
        ("chain30_unstable", 1000, 0.03714),
    ],
)
def test_the_exact_values_that_were_computed_apart_from_this_package(system, rounds, mse):
    document = load_scenario(system).document
    document = {**document, "graph": {**document["graph"], "weights": "metropolis"}}
    result = analyze(load_scenario(document, "hcmci", rounds, omega="consensus"))
    assert float(f"{result['mse']:.4g}") == mse
    assert not result["overconfident_nodes"]


def test_it_stays_cautious_under_loss():
    setup = load_scenario("ring20", "hcmci", omega="consensus")
    assert simulate(setup, steps=100, loss=0.5).node_nees.max() < 1


@pytest.mark.parametrize(("given", "read"), [(" Consensus", "consensus"), ("1e1", 10), (3, 3)])
def test_omega_is_a_number_or_the_word(given, read):
    assert scenario(filter={"type": "hcmci", "omega": given}).filter.omega == read


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "hcmci", "omega": "concensus"}, "a number or consensus, not 'concensus'"),
        ({"type": "hcmci", "omega": 0}, "too small"),
        ({"type": "ci", "omega": "consensus"}, "does not apply to ci"),
    ],
)
def test_any_other_omega_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        scenario(filter=options)
