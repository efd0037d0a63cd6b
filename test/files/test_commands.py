"""Bad command lines get one message, before anything starts."""

import pytest

from dkf_ros import load_scenario
from dkf_ros.analysis.weaknesses import warn_of_weaknesses
from dkf_ros.cli.main import main
from dkf_ros.ros.parameters import coerce, select_nodes
from dkf_ros.ros.processes.plan import RunOptions, plan


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("", "required: COMMAND"),
        ("run ring21", "no such scenario"),
        ("run ring20 --filter modified_cj", "Did you mean"),
        ("run ring20 --rounds 0", "the least is 1"),
        ("run ring20 --rounds 2.5", "whole number"),
        ("run ring20 --duration nan", "expected a number"),
        ("run ring20 --loss 30", "from 0 to 1"),
        ("run ring20 --nodes 18-25", "has no node 25"),
        ("run ring20 --truth x.csv", "give the input too"),
        ("run ring20 --input nowhere.csv", "nowhere.csv"),
        ("run ring20 --no-simulator --speed 2", "neither is running"),
        ("run ring20 --record .", "exists already"),
        ("run mrclam7", "cannot be simulated"),
        ("simulate mrclam7", "cannot be simulated"),
        ("simulate uwb8 --filter dkf", "modified_ci would fit"),
        ("simulate ring20 --trials 0", "expected a number from 1"),
        ("simulate ring20 --trails 5", "unrecognized"),
    ],
)
def test_bad_input_gets_one_line_and_status_two(capsys, words, complaint):
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert complaint in err


@pytest.mark.parametrize("given", [10, 10.0, "10", "1e1"])
def test_a_parameter_is_a_number_however_it_is_written(given):
    assert [type(coerce("rounds", given, default)) for default in (0, 0.0)] == [int, float]
    assert coerce("rounds", given, 0) == 10


def test_a_share_of_nodes_is_chosen_by_ids_spans_or_namespaces():
    assert select_nodes(load_scenario("ring20"), "[7, 2-4 sensor_9]") == [2, 3, 4, 7, 9]


def test_the_plan_deals_neighbours_into_the_same_process():
    _, processes = plan(RunOptions("ring20", nodes="0-4", processes=3))
    assert [each.executable for each in processes][-1] == "simulator"
    shares = [each.parameters.get("nodes", each.parameters.get("node")) for each in processes[:-1]]
    assert shares == ["0", "1,2", "3,4"]


def test_an_unstable_set_up_is_warned_of(caplog):
    warn_of_weaknesses(load_scenario("ring20"), 0)
    assert not caplog.text
    warn_of_weaknesses(load_scenario("chain30", "dkf"), 0.5)
    assert "unstable" in caplog.text
    assert "Only flooding" in caplog.text
