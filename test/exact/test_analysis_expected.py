"""Every row of the reference tables, which were computed apart from this package."""

import csv

import pytest
from builders import ROOT

from dkf_ros.analysis.limit import limit_by_node
from dkf_ros.analysis.stability import quick_instability
from dkf_ros.analysis.summary import analyze
from dkf_ros.scenario.load import load_scenario


def rows(name):
    with (ROOT / "test" / "expected" / f"{name}.csv").open() as file:
        return [
            pytest.param(row, id="-".join([*row.values()][:-2])) for row in csv.DictReader(file)
        ]


def assert_mse(scenario, expected):
    result = analyze(scenario)
    assert result["stable"] == (expected != "unstable")
    assert result["mse"] == (pytest.approx(float(expected), rel=1e-4) if result["stable"] else None)
    assert quick_instability(scenario) == result["reason"]
    return result


@pytest.mark.parametrize("row", rows("ring20"))
def test_ring20(row):
    name, *flags = row["filter"].split()
    scenario = load_scenario("ring20", name, int(row["rounds"] or 0), **dict.fromkeys(flags, True))
    result = assert_mse(scenario, row["mse"])
    assert result["nees"] == (pytest.approx(float(row["nees"]), rel=1e-4) if row["nees"] else None)
    assert not result["stable"] or result["mse"] >= result["limit_mse"] * (1 - 1e-9)
    if name == "flooding":
        other = load_scenario(scenario, "cm")
        assert limit_by_node(other).mean() == pytest.approx(float(row["mse"]), rel=1e-4)


@pytest.mark.parametrize("row", rows("chain30"))
def test_chain30(row):
    document = load_scenario(
        "chain30_unstable" if row["system"] == "unstable" else "chain30"
    ).document
    if row["weights"] == "metropolis":
        document = {**document, "graph": {**document["graph"], "weights": "metropolis"}}
    assert_mse(load_scenario(document, row["filter"], int(row["rounds"] or 0)), row["mse"])
