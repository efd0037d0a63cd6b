"""Lost packets in trials, and each node's bytes a second in their results."""

import json

import pytest
from builders import ROOT, scenario, scenario_file

from dkf_ros import load_scenario, replay, simulate
from dkf_ros.cli.main import main

CASE = ROOT / "test/cases/ceiling-anchors"


def rates(result):
    return [node["bytes_per_second"] for node in result["nodes"]]


def test_a_replays_shortcut_gives_the_bytes_that_real_packets_take_and_loss_costs_more():
    setup = load_scenario(CASE / "scenario.yaml", "flooding")
    shortcut, real, lossy = (
        replay(setup, CASE / "data.csv", steps=40, **faults)
        for faults in ({}, {"delay": 1e-9}, {"packet_loss": 0.2})
    )
    assert rates(shortcut) == pytest.approx(rates(real), rel=0.12)
    assert sum(rates(lossy)) > 1.05 * sum(rates(real))


def test_lost_packets_cost_a_large_payload_more_than_lost_messages_do(caplog):
    setup = scenario(targets={"type": "tagged", "simulated": {"count": 20}})
    by_message, by_packet = (
        simulate(setup, trials=1, steps=6, **{key: 0.1}) for key in ("loss", "packet_loss")
    )
    assert by_packet.late_rounds > 2 * by_message.late_rounds
    assert by_packet.node_bytes_per_second.min() > 30 * 1500
    assert "fragments" in caplog.text


def test_the_command_takes_packet_loss_and_gives_bytes(tmp_path, capsys):
    file = scenario_file(tmp_path, filter={"type": "flooding"})
    assert main(f"simulate {file} --trials 2 --steps 10 --packet-loss 0.3 --json".split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["late_rounds"] > 0.2
    assert all(3000 < rate < 20_000 for rate in rates(result))
