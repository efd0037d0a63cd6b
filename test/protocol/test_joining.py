"""Nodes that meet: information decides whose estimate is kept, and nothing counts twice."""

import numpy as np
import pytest
from builders import scenario
from field import anchored, circle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trial import Trial, textbook_filter

from dkf_ros.estimators.record import Record
from dkf_ros.flooding.log import Log, Runs
from dkf_ros.flooding.outbox import Copy
from dkf_ros.flooding.parcel import Parcels
from dkf_ros.protocol.config import PROTOCOL
from dkf_ros.protocol.estimation import estimator_of
from dkf_ros.protocol.faults import Faults

FIX = [{"nodes": [0], "type": "position", "R": 0.25}]
FAST = {"mean": [0, 0, 40, 30], "covariance": [25, 25, 4, 4]}


def chain(name, nodes, **changes):
    graph, options = {"type": "chain", "nodes": nodes}, changes.pop("options", {})
    return scenario(graph=graph, sensors=FIX, filter={"type": name, **options}, **changes)


def every(trial, steps):
    return lambda readings: readings if trial.step % steps == 0 else []


def both_ways(a, b):
    return {(a, b), (b, a)}


MEETING = [
    *((name, {}) for name in ("flooding", "modified_ci", "ci", "modified_cm", "smdkf", "cbdf")),
    ("dkf", {"learn": False}),
]


@pytest.mark.parametrize(("name", "options"), MEETING)
@pytest.mark.parametrize("relay", ["never informed", "informed long ago", "cut off"])
def test_no_node_gets_worse_by_meeting_a_relay_that_knows_less(name, options, relay):
    def run(meets):
        trial = Trial(chain(name, 3, options=options))
        if relay != "never informed":
            trial.run(20)
        trial.network.cut = both_ways(1, 2)
        if relay == "cut off":
            trial.run(300)
        else:
            del trial.agents[0], trial.agents[1]
            trial.run(300)
            trial.world.state = trial.scenario.prior.mean + np.c_[[3, -2, 0.5, 0]]
            trial.network.launch(0), trial.network.launch(1)
        trial.run(40, every(trial, 1 if trial.scenario.traits.fixed_gain else 10))
        trial.network.cut = set() if meets else trial.network.cut
        errors = []
        for _ in range(8):
            trial.run(alter=lambda _: [])
            errors.append([np.linalg.norm(trial.error(node)[:2]) for node in range(3)])
        return np.array(errors), [trial.spread(node) for node in range(3)]

    (alone, spread_alone), (met, spread_met) = run(meets=False), run(meets=True)
    assert (met[:, :2] < alone[:, :2] + 0.2).all()
    assert max(np.divide(spread_met, spread_alone)[:2]) < 1.1
    assert met[-1, 2] < alone[-1, 1] + 0.2 < alone[-1, 2]


@pytest.mark.parametrize("name", ["modified_ci", "modified_cm", "flooding"])
def test_a_handover_is_carried_forward_to_the_present_step(name):
    trial = Trial(chain(name, 2, prior=FAST), Faults(delay=0.004))
    trial.run(100)
    trial.network.launch(1)
    trial.run(5, lambda _: [])
    assert_allclose(trial.error(1), trial.error(0), atol=0.05)  # A step is 5 m.


def test_after_a_long_cut_the_far_half_gets_the_estimate_with_no_new_reading():
    trial = Trial(chain("flooding", 6))
    trial.run(100, every(trial, 100))
    trial.network.cut = both_ways(2, 3)
    trial.run(380, every(trial, 100))
    assert trial.spread(5) > 10 * trial.spread(0)
    trial.network.cut = set()
    for estimate in trial.run(3, lambda _: []).values():
        for theirs, ours in zip(estimate.belief, trial.estimates[0].belief, strict=True):
            assert_allclose(theirs, ours, rtol=1e-12)


def test_a_neighbour_that_returns_is_sent_the_readings_that_it_missed():
    trial = Trial(chain("flooding", 2))
    trial.run(10)
    trial.network.cut = both_ways(0, 1)
    trial.run(20)
    trial.network.cut = set()
    x, P = textbook_filter(trial.scenario, trial.readings, 33)
    mean, covariance = trial.run(3, lambda _: [])[1].belief
    assert_allclose(mean, x, atol=1e-10)
    assert_allclose(covariance, P, atol=1e-10)


def test_halves_that_each_saw_one_axis_come_to_know_both():
    sensors = [FIX[0] | {"nodes": [node], "axes": [axis]} for node, axis in enumerate("xy")]
    graph, options = {"type": "chain", "nodes": 2}, {"type": "flooding", "window": 3}
    trial = Trial(scenario(graph=graph, sensors=sensors, filter=options))
    trial.network.cut = both_ways(0, 1)
    trial.run(100)
    trial.run(6, lambda _: [])
    trial.network.cut = set()
    trial.run(2, lambda _: [])
    _, best = textbook_filter(trial.scenario, trial.readings, 108)
    for _, (_, covariance), _ in (each[:3] for each in trial.estimates.values()):
        assert np.linalg.eigvalsh(covariance - best).min() > -1e-9
        assert (covariance.diagonal() < 2.1 * best.diagonal()).all()


def test_the_default_window_holds_seconds_of_delay(caplog):
    trial = Trial(chain("flooding", 10), Faults(delay=0.2))
    trial.run(90)
    assert trial.estimates[9].belief.covariance[0, 0] ** 0.5 < 5
    assert not any(agent.health.expired for agent in trial.agents.values())
    assert "window" not in caplog.text


@pytest.mark.parametrize(("delay", "rounds"), [(0.2, 3), (0, 1)])
def test_what_expires_is_counted_and_warned_of_and_the_settled_belief_covers_it(
    delay, rounds, caplog
):
    setup = chain("flooding", 10, options={"window_seconds": 0.6, "rounds": rounds})
    trial = Trial(setup, Faults(delay=delay))
    trial.run(100)
    assert sum(agent.health.expired for agent in trial.agents.values()) > 50
    assert "window_seconds" in caplog.text
    assert trial.estimates[9].belief.covariance[0, 0] ** 0.5 < 8  # With nothing, it is 27 m.


def test_a_payload_that_missed_its_round_stands_in_for_the_next_one():
    def spread(slow_round):
        trial = Trial(chain("modified_cm", 2, options={"rounds": 2}))
        agent, held = trial.agents[1], []
        deliver, advance = agent.on_message, agent.advance
        agent.on_message = lambda sender, message, now: (
            held.append((sender, message)) or [] if message.round == slow_round else []
        )

        def late(now):
            outputs = advance(now)
            while held and any(getattr(each, "round", None) == 1 for each in outputs):
                outputs += deliver(*held.pop(), now)
            return outputs

        agent.advance = late
        trial.run(4)
        return trial.spread(1)

    assert spread(slow_round=0) < spread(slow_round=None) / 4


def test_a_node_of_the_first_release_is_refused_by_name(caplog):
    trial = Trial(scenario())
    deliver = trial.agents[1].on_message
    trial.agents[1].on_message = lambda sender, message, now: deliver(
        sender, message._replace(setup=message.setup.replace(f" {PROTOCOL}", "")), now
    )
    trial.run(3)
    assert trial.agents[1].health.neighbours[0].refused == {"mismatch": 9}
    assert "it runs dkf_ros 0.1" in caplog.text


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 1000), kind=st.sampled_from(["range", "bearing"]))
def test_nodes_with_the_same_records_agree_exactly_whatever_their_order(seed, kind):
    setup, random = (
        anchored(circle(3, 10), "flooding", kind, gate=0.99),
        np.random.default_rng(seed),
    )
    records = []
    for stamp in random.integers(1, 40, size=40) * 25_000_000:
        sensor = setup.sensors[random.integers(3)]
        values = sensor.model.measure(np.c_[[2, 3, 0, 0]]) + 0.1 * random.standard_t(2)
        observation = sensor.model.observe(values, sensor.model.R)
        records.append(Record(int(stamp), sensor.index, observation, 0.99))

    def estimate(in_a_parcel):
        estimator = estimator_of(setup.setting)
        log, parcels = Log(Runs(estimator), 20, 0), Parcels(estimator, setup.period_ns)
        for _ in range(10):
            log.next_step()
        order = [records[index] for index in random.permutation(len(records))]
        for start in range(0, len(order), in_a_parcel):
            for parcel in parcels.wrap(order[start : start + in_a_parcel]):
                log.add(Copy(parcels.read(parcel.data)))
            log.state(int(random.integers(11)))
        return estimator.belief(log.state(10))

    for one, other in zip(estimate(8), estimate(40), strict=True):
        assert np.array_equal(one, other)
