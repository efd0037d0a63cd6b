"""Loss, delay, deaths, restarts and partitions, on a simulated clock."""

import numpy as np
import pytest
from builders import document, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from packets import parcels_in, parcels_of
from trial import VARIANTS, Trial, textbook_filter, variant_id

from dkf_ros import load_scenario
from dkf_ros.estimators.record import source_key
from dkf_ros.models.gaussian import Belief
from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.neighbour import SILENT_STEPS

# Far from the origin and fast, so that a stale prior or a weight that goes missing shows at once.
FAR = {"mean": [5e3, -8e3, 40, 30], "covariance": [25, 25, 4, 4]}
SIX = {"type": "ring", "nodes": 6}
DIRECTED = {"type": "ring", "nodes": 4, "directed": True}
ROUGH = Faults(loss=0.2, delay=0.005, jitter=0.04, duplication=0.2, burst=0.5)


@pytest.mark.parametrize("options", VARIANTS, ids=variant_id)
def test_every_filter_keeps_tracking_on_a_rough_network(options):
    trial = Trial(scenario(filter=options | {"rounds": 5}, prior=FAR), ROUGH)
    trial.run(50)
    errors = []
    for _ in range(60):
        assert len(trial.run()) == 4
        errors += [trial.error(node) for node in range(4)]
    assert np.sqrt(np.mean(np.square(errors))) < 2.5
    assert trial.agents[0].health.neighbours[1].refused["duplicate"] > 0


def test_one_loss_makes_one_round_late():
    trial = Trial(load_scenario("ring20"))
    trial.run(3)
    agent = trial.agents[7]
    deliver = agent.on_message
    agent.on_message = lambda sender, message, now: (
        [] if (sender, message.round) == (6, 1) else deliver(sender, message, now)
    )
    late = {node: each.late_rounds for node, each in trial.run().items() if each.late_rounds}
    assert late == {7: 1}


def test_a_dead_neighbour_is_waited_for_only_a_few_steps():
    trial = Trial(scenario())
    trial.run(5)
    del trial.agents[3]
    late = [trial.run()[0].late_rounds for _ in range(SILENT_STEPS + 3)]
    assert late == [3] * SILENT_STEPS + [0] * 3
    assert sorted(trial.estimates) == [0, 1, 2]


@pytest.mark.parametrize("graph", [SIX, DIRECTED], ids=["undirected", "directed"])
@pytest.mark.parametrize("name", ["modified_ci", "modified_cm", "ci", "smdkf", "cbdf", "flooding"])
def test_a_restarted_node_takes_up_the_estimate_and_spoils_nobodys(name, graph):
    trial = Trial(scenario(filter={"type": name, "rounds": 4}, prior=FAR, graph=graph))
    trial.run(100)
    del trial.agents[3]
    trial.run(3)
    trial.network.launch(3)  # Its prior is 500 m behind the target by now.
    for _ in range(8):
        trial.run()
        assert max(np.abs(trial.error(node)).max() for node in range(3)) < 8
    assert np.abs(trial.error(3)).max() < 8
    assert trial.agents[3].health.handovers == 1
    listener = trial.scenario.network.receivers_from(3)[-1]
    assert trial.agents[listener].health.neighbours[3].restarts == 1


def test_a_restarted_node_is_not_mistaken_for_its_old_self():
    trial, sent = Trial(scenario(filter={"type": "flooding"})), []
    deliver = trial.agents[1].on_message
    trial.agents[1].on_message = lambda *arrival: sent.append(arrival) or deliver(*arrival)
    trial.run(20)
    old = next(message for sender, message, _ in reversed(sent) if sender == 0)
    trial.network.launch(0)
    trial.run(3)
    deliver(0, old._replace(step=trial.step + 1), trial.network.now)
    assert trial.agents[1].health.neighbours[0].refused == {"old_self": 1}


def test_nodes_that_start_one_after_another_end_in_one_estimate():
    setup = scenario(prior=FAR, graph=SIX)
    trial, together = Trial(setup), Trial(setup)
    for node in range(1, 6):
        del trial.agents[node]
    for node in (3, 5, 2, 1, 4):
        trial.run(7)
        trial.network.launch(node)
    trial.run(115)
    together.run(150)
    for node in range(6):
        assert_allclose(trial.error(node), together.error(node), atol=1e-3)


@pytest.mark.parametrize("name", ["modified_ci", "ci", "flooding"])
def test_a_partition_stays_honest_and_heals(name):
    nees = []
    for seed in range(6):
        trial = Trial(scenario(filter={"type": name}, prior=FAR), seed=seed)
        trial.run(30)
        normal = trial.spread(0)
        trial.network.cut = {(0, 1), (1, 0), (2, 3), (3, 2)}
        for _ in range(40):
            trial.run()
            nees += [trial.nees(node) for node in range(4)]
        assert trial.spread(0) > 10 * normal
        trial.network.cut = set()
        trial.run(15)
        assert trial.spread(0) < 1.1 * normal
    assert np.mean(nees) < 1.3


def test_a_link_that_fails_one_way_still_carries_the_other():
    trial = Trial(scenario(graph={"type": "chain", "nodes": 4}))
    trial.run(10)
    trial.network.cut = {(1, 0)}
    trial.network.launch(0)  # It is junior, and can never be handed the estimate.
    trial.run(80)
    assert trial.estimates[3].belief.covariance[0, 0] < 0.5  # Only node 0 sees x.
    assert trial.estimates[0].belief.covariance[1, 1] > 25


@pytest.mark.parametrize("name", ["modified_ci", "flooding", "dkf"])
@pytest.mark.parametrize("graph", [SIX, DIRECTED], ids=["undirected", "directed"])
def test_a_state_set_for_the_network_reaches_every_node(name, graph):
    trial = Trial(scenario(filter={"type": name, "learn": name != "dkf"}, graph=graph))
    trial.run(80)
    state = np.array([[500.0], [300], [0], [0]])
    trial.agents[1].set_state(Belief(state, 0.01 * np.eye(4)), network=True)
    for estimate in trial.run(6, alter=lambda _: []).values():
        assert_allclose(estimate.belief.mean, state, atol=1e-6)


def test_a_node_that_is_reset_alone_rejoins_without_dragging_the_others():
    trial = Trial(scenario(prior=FAR))
    trial.run(100)
    trial.agents[3].reset(network=False)
    trial.run()
    assert np.abs(trial.error(3)).max() > 100 > 3 > np.abs(trial.error(0)).max()
    trial.run(2)
    assert np.abs(trial.error(3)).max() < 3


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    faults=st.builds(
        Faults,
        loss=st.floats(0, 0.7),
        delay=st.floats(0, 0.2),
        jitter=st.floats(0, 0.3),
        duplication=st.floats(0, 0.5),
        burst=st.floats(0, 0.8),
    ),
    graph=st.sampled_from([SIX, DIRECTED, {"type": "chain", "nodes": 4, "directed": True}]),
    rounds=st.integers(1, 4),
    seed=st.integers(0, 1000),
)
def test_flooding_is_the_centralized_filter_on_the_records_received(faults, graph, rounds, seed):
    setup = scenario(filter={"type": "flooding", "rounds": rounds, "window": 30}, graph=graph)
    trial, steps = Trial(setup, faults, seed), 25
    received = {node: set() for node in trial.agents}
    at_estimate = {}
    parcels = parcels_of(setup)

    def watch(node, agent, method):
        def watched(*arguments):
            if method == "on_message":
                message = arguments[1]
                received[node] |= {
                    (record.source, parcel.step)
                    for parcel in parcels_in(message, parcels)
                    for record in parcel.records.values()
                }
            outputs = original(*arguments)
            if any(hasattr(output, "belief") for output in outputs):
                at_estimate[node] = set(received[node])
            return outputs

        original = getattr(agent, method)
        setattr(agent, method, watched)

    for node, agent in trial.agents.items():
        watch(node, agent, "on_message")
        watch(node, agent, "advance")
    for node, estimate in trial.run(steps).items():
        known = {
            step: [
                reading
                for reading in readings
                if (sensor := setup.sensors[reading.sensor]).node == node
                or (source_key(sensor.label), step) in at_estimate[node]
            ]
            for step, readings in trial.readings.items()
        }
        x, P = textbook_filter(setup, known, steps)
        assert_allclose(estimate.belief.mean, x, atol=1e-8)
        assert_allclose(estimate.belief.covariance, P, atol=1e-8)


def test_flooding_sends_a_record_again_only_while_there_is_reason_to():
    trial = Trial(load_scenario("ring20", "flooding"))
    parcels, sent = parcels_of(trial.scenario), []
    trial.network.tap = lambda _, message: sent.extend(parcels_in(message, parcels))

    def parcels_per_node_and_step(steps):
        sent.clear()
        trial.run(steps)
        return len(sent) / steps / 20

    trial.run(5)
    clean = parcels_per_node_and_step(5)
    assert clean <= 15  # Each parcel of a step, once
    trial.network.cut = {(3, 4), (12, 11)}
    assert parcels_per_node_and_step(3) > 1.05 * clean
    trial.network.cut = set()
    trial.run(70)
    assert parcels_per_node_and_step(5) == clean


def test_flooding_uses_a_late_measurement_in_its_own_step():
    sensors = [each | {"nodes": [0]} for each in document()["sensors"]]
    trial = Trial(scenario(filter={"type": "flooding"}, sensors=sensors))
    trial.run(10)
    held = []
    trial.run(1, alter=lambda readings: held.extend(readings) or [])
    trial.run(3)
    for reading in held:
        trial.network.deliver(reading)
    estimate = trial.run()[2]
    x, _ = textbook_filter(trial.scenario, trial.readings | {11: held}, 15)
    assert_allclose(estimate.belief.mean, x, atol=1e-10)
