"""`dkf analyze`, its warnings, its target table and its plot."""

import json

import builders
import pytest

from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.analysis.summary import analyze
from dkf_ros.cli.main import main
from dkf_ros.errors import InputError
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.scenario.load import load_scenario
from dkf_ros.simulation.monte_carlo import simulate


def test_an_unstable_set_up_is_a_result():
    result = builders.dkf_json("analyze", "chain30", "--filter", "dkf", "--rounds", 32)
    assert (result["stable"], result["mse"], result["nees"]) == (False, None, None)
    assert "spectral radius of a step is 1.267" in result["reason"]
    assert (result["stable_from_rounds"], result["paper_bound"]["rounds"]) == (43, 1240)
    assert [node["id"] for node in result["nodes"]] == list(range(30))
    assert result["limit_mse"] == pytest.approx(0.0214295, rel=1e-4)  # 32 rounds cross the chain.


@pytest.mark.parametrize(
    ("name", "warns"),
    [("cm", True), ("dkf", True), ("ci", False), ("modified_cm", False), ("flooding", False)],
)
def test_overconfidence_is_warned_of(name, warns, caplog):
    result = analyze(load_scenario("ring20", name))
    assert result["overconfident_nodes"] == (list(range(20)) if warns else [])
    assert ("overconfident at 20 of 20 nodes" in caplog.text) == warns


def test_the_target_table_gives_the_fewest_rounds():
    scenario = builders.scenario()
    result = analyze(scenario, target=1.05)
    rows = {row["filter"]: row for row in result["filters"]}
    assert set(rows) == set(FILTERS) - {"centralized", "icf"}
    assert {name for name, row in rows.items() if row["note"]} == {"ci", "luenberger"}
    for name, row in rows.items():
        if row["rounds"]:
            assert row["mse"] == steady_state(load_scenario(scenario, name, row["rounds"])).mse
            assert row["mse"] <= 1.05 * result["centralized_mse"]
        if row["rounds"] and row["rounds"] > 1:
            fewer = steady_state(load_scenario(scenario, name, row["rounds"] - 1))
            assert fewer.mse > 1.05 * result["centralized_mse"]


def test_a_filter_that_does_not_fit_is_listed_with_the_reason_and_left_out_of_the_plot(
    tmp_path, capsys
):
    plot = tmp_path / "tradeoff.svg"
    assert main(["analyze", "directed5", "--target", "1.5", "--plot", str(plot)]) == 0
    text = capsys.readouterr().out
    assert "kalman_bucy needs an undirected graph" in text
    assert "50 (Theorem 1" in text
    assert "flooding" in plot.read_text()
    assert "kalman_bucy" not in plot.read_text()


def test_modelling_errors_are_part_of_the_result(capsys):
    assert main(["analyze", "modelling_case1", "--json"]) == 0
    part = json.loads(capsys.readouterr().out)["modelling_errors"]
    assert [6 * part["mse"], 6 * part["nominal_mse"]] == pytest.approx([3.2558, 5.6174], abs=5e-5)
    assert main(["analyze", "modelling_case2"]) == 0
    assert "yes, by 1.08 a second" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["uwb8"], "dkf replay"),
        (["ring20", "--target", "0.5"], "from 1"),
        (["ring20", "--plot", "plot.txt"], ".png"),
        (["modelling_case2", "--target", "2"], "no centralized error"),
    ],
)
def test_bad_input(words, message, capsys):
    assert main(["analyze", *words]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("window", "warns"), [(4, True), (5, False), (None, False)])
def test_a_window_that_readings_outrun_is_warned_of(window, warns, caplog):
    # Ten hops take five steps of two rounds.
    assert analyze(load_scenario("ring20", "flooding", 2, window=window))["stable"]
    assert ("through the settled belief" in caplog.text) == warns


def test_nodes_that_live_on_the_settled_belief_are_not_called_unstable(caplog):
    scenario = load_scenario("ring20", "flooding", 1, window=1)
    with pytest.raises(InputError, match=r"settled belief.*use dkf simulate"):
        analyze(scenario)
    result = simulate(scenario, trials=1, steps=40)
    assert result.centralized_mse < result.mse < 10 * result.centralized_mse
    assert "unstable" not in caplog.text
