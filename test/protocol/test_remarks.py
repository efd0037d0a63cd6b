"""What neighbours tell each other of their scenarios and their clocks."""

import pytest
from builders import document, scenario
from trial import Trial

from dkf_ros.protocol.remarks import read_remarks
from dkf_ros.scenario.agreement import setup_of
from dkf_ros.scenario.nodes import node_config
from dkf_ros.wire import datagram

FLOODING = {"type": "flooding"}
NOISY = {"model": document()["model"] | {"acceleration_noise": 2.5}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (NOISY, "model.acceleration_noise is 2.5 and ours is 1"),
        ({"filter": FLOODING | {"window": 7}}, "filter.window is 7 and ours is not set"),
        ({"targets": {"type": "tagged"}}, "targets.silence is 5 and ours is not set"),
        ({"graph": {"type": "ring", "nodes": 5}}, "graph.nodes is [0, 1, 2, 3, 4] and ours is"),
    ],
)
def test_a_latecomer_with_another_scenario_and_its_neighbours_name_the_key(changes, words, caplog):
    trial = Trial(scenario(filter=FLOODING))
    trial.run(15)
    trial.network.launch(1, node_config(scenario(**{"filter": FLOODING} | changes), 1))
    trial.run(3, lambda _: [])
    assert f"its {words}" in trial.agents[0].health.neighbours[1].disagreement
    key = words.partition(" ")[0]
    assert f"its {key} is" in trial.agents[1].health.neighbours[0].disagreement
    assert f"from sensor_0: its {key}" in caplog.text or key.startswith("targets")


def test_the_terms_are_rarely_sent_and_survive_the_wire():
    trial, sent = Trial(scenario(filter=FLOODING)), []
    trial.network.tap = lambda node, message: sent.append(message) if node == 0 else None
    trial.run(40)
    (told,) = [message for message in sent if message.remarks]
    arrived = datagram.from_bytes(datagram.to_bytes(told))
    assert arrived.setup == told.setup
    assert read_remarks(arrived.remarks)[0]["model.acceleration_noise"] == "1"


def test_one_model_written_in_two_ways_is_one_set_up():
    matrix = {"type": "constant_velocity", "acceleration_noise": [[1, 0], [0, 1]]}
    assert setup_of(scenario(model=matrix)) == setup_of(scenario()) != setup_of(scenario(**NOISY))


def test_a_node_of_the_last_release_is_refused_by_its_protocol():
    trial = Trial(scenario())
    deliver = trial.agents[1].on_message
    trial.agents[1].on_message = lambda sender, message, now: deliver(
        sender, message._replace(setup="modified_ci (protocol 2)|9a7d8c8b|0.1|3|map"), now
    )
    trial.run()
    said = trial.agents[1].health.neighbours[0].disagreement
    assert "(protocol 2) is not ours (protocol 3)" in said


def test_a_node_is_told_while_its_clock_is_ahead():
    trial, lead = Trial(scenario()), 30_000_000
    deliver = trial.agents[1].on_message
    trial.agents[1].on_message = lambda sender, message, now: deliver(
        sender, message._replace(sent=message.sent + lead * (sender == 0)), now
    )
    trial.run(12)
    assert trial.agents[0].health.neighbours[1].echoed_lead == lead
    assert trial.agents[2].health.neighbours[1].echoed_lead is None
    lead = 0
    trial.run(80)
    assert trial.agents[0].health.neighbours[1].echoed_lead is None


@pytest.mark.parametrize(
    "text", ["", "[", "[1]", '{"terms":3,"of":"x","leads":{"a":1.5}}', "[" * 999]
)
def test_nonsense_is_no_remark(text):
    assert read_remarks(text) == ({}, 0, {})
