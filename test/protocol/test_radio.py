"""Small packets, the budget of bytes, and what is too large for one packet."""

import numpy as np
import pytest
from builders import scenario
from meeting import MEETING, RATE, Meeting
from numpy.testing import assert_allclose
from packets import parcels_in, parcels_of, tags_with
from trial import Trial, textbook_filter

from dkf_ros import InputError
from dkf_ros.estimators.record import Record, encode
from dkf_ros.flooding.parcel import Parcel
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.faults import Faults, FaultyLink
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.wire import datagram, pieces, rows
from dkf_ros.wire.message import Message

PERIOD = 10**8
CHAIN = {"type": "chain", "nodes": 3}


def on_air(message):
    return datagram.size(message) + datagram.TRANSPORT_HEADERS


def test_a_meeting_over_a_lossy_radio_is_paced_and_soon_as_good_as_centralized():
    meeting = Meeting(MEETING + 3 * RATE)
    messages = [each for node in meeting.sent.values() for step in node.values() for each in step]
    assert 1000 < max(map(on_air, messages)) <= 1200
    assert meeting.busiest_second(on_air) <= 30_000
    assert meeting.ratios[MEETING] > 1.5
    assert max(ratio for step, ratio in meeting.ratios.items() if step >= MEETING + 2 * RATE) < 1.2
    assert not any(health.over_budget for health in meeting.healths)


@pytest.mark.parametrize(("budget", "too_small"), [(2300, True), (6000, False)])
def test_a_budget_holds_and_one_that_is_too_small_is_told(budget, too_small, caplog):
    options = {"type": "flooding", "rounds": 1, "bytes_per_second": budget}
    trial = Trial(scenario(filter=options), Faults(packet_loss=0.1))
    for _ in range(8):
        trial.run(10)
        _, best = textbook_filter(trial.scenario, trial.readings, trial.step)
        for node, estimate in trial.estimates.items():
            assert np.linalg.eigvalsh(estimate.belief.covariance - best).min() > -1e-9
            assert trial.nees(node) < 5
    assert max(agent.health.bytes_sent for agent in trial.agents.values()) < 8.7 * budget
    assert ("too small for the fresh readings" in caplog.text) == too_small
    assert "window" not in caplog.text


def test_only_flooding_takes_a_budget_and_neighbours_need_not_share_it():
    with pytest.raises(InputError, match="bytes_per_second: does not apply to modified_ci"):
        scenario(filter={"bytes_per_second": 9000})
    setups = {
        Trial(scenario(filter={"type": "flooding", **options})).agents[0].config.setup
        for options in ({}, {"bytes_per_second": 9000})
    }
    assert len(setups) == 1


def lossy_chain(targets, **options):
    setup = scenario(
        graph=CHAIN,
        prior={"covariance": 1},
        filter={"type": "flooding", **options},
        targets=targets,
        sensors=[{"nodes": [0], "type": "position", "R": 0.01}],
    )
    nodes, sizes = SteppedNetwork(setup, Faults(packet_loss=0.2), quiet=True), []
    nodes.step(0, [])
    nodes.network.tap = lambda _, message: sizes.append(on_air(message))
    return nodes, sizes


def test_a_scan_that_fills_many_packets_crosses_two_lossy_links():
    nodes, sizes = lossy_chain({"type": "anonymous", "confirmation": 0})
    points = np.random.default_rng(0).uniform(0, 900, (250, 2))
    for step in range(1, 12):
        readings = [Reading(0, step * PERIOD, each) for each in points] if step < 4 else []
        near, _, far = nodes.step(step, readings)
    assert len(near.belief.names) > 200
    assert far.belief.names == near.belief.names
    assert_allclose(far.belief.means, near.belief.means)
    assert max(sizes) <= 1200


def test_a_settled_belief_that_fills_many_packets_reaches_a_latecomer():
    nodes, sizes = lossy_chain({"type": "tagged", "silence": 60}, window=15)
    points = np.random.default_rng(0).uniform(0, 900, (60, 2))
    nodes.network.cut = {(0, 1), (1, 0)}
    for step in range(1, 50):
        if step == 25:  # The readings have left the window.
            nodes.network.cut = set()
        tags = enumerate(points) if step < 3 else ()
        near, _, far = nodes.step(
            step, [Reading(0, step * PERIOD, y, target=f"t{i}") for i, y in tags]
        )
    assert len(far.belief.names) == 60
    assert_allclose(far.belief.means, near.belief.means)
    assert max(sizes) <= 1200


def test_a_long_backlog_is_run_in_batches_and_none_of_it_is_lost():
    sensors = [{"nodes": [0, 1], "type": "position", "R": 0.25}]
    options = {"type": "flooding", "rounds": 1, "window": 400, "bytes_per_second": 9000}
    model = {"type": "constant_velocity", "acceleration_noise": 1e-6}  # Old readings still count.
    trial = Trial(
        scenario(graph={"type": "chain", "nodes": 2}, filter=options, sensors=sensors, model=model)
    )
    trial.network.cut = {(0, 1), (1, 0)}
    trial.run(250)
    trial.network.cut = set()
    mean, _ = textbook_filter(trial.scenario, trial.run(70) and trial.readings, trial.step)
    assert_allclose(trial.estimates[0].belief.mean, mean, atol=1e-8)


def test_a_bad_record_is_left_out_alone_and_passed_on(caplog):
    sensors = [{"nodes": [0], "type": "position", "R": 0.25}]
    trial = Trial(scenario(graph=CHAIN, filter={"type": "flooding"}, sensors=sensors))
    sensor, parcels = trial.scenario.sensors[0].model, parcels_of(trial.scenario)
    good = encode(Record(2 * PERIOD, 7, sensor.observe(np.array([[3.0], [-2.0]]), sensor.R / 1e6)))
    row = 2 * PERIOD, rows.description_of(good, 2), good.values[:2].tobytes()
    bad = [(*row[:2], np.array([3, np.nan]).tobytes()), (row[0], b"\xff" * 9, row[2])]
    data = pieces.uncut(pieces.ParcelContent.RECORDS, 2, rows.to_bytes([bad[0], row, bad[1]]))
    tags = tags_with([Parcel(0, 2, b"no parcel", {}), Parcel(0, 2, data, {})])
    deliver, relayed = trial.agents[1].on_message, []
    trial.agents[1].on_message = lambda sender, message, now: deliver(
        sender, message._replace(tags=tags) if message[:3] == ("sensor_0", 2, 0) else message, now
    )
    trial.network.tap = lambda _, message: relayed.extend(parcels_in(message, parcels))
    far = trial.run(2, lambda _: [])[2]
    assert_allclose(far.belief.mean[:2, 0], [3, -2], atol=1e-3)
    assert [parcel.data for parcel in relayed] == [data]
    assert [agent.health.records_left_out for agent in trial.agents.values()][1:] == [3, 2]
    assert "passed on a reading that came through sensor_0, but left it out" in caplog.text


def test_a_message_is_lost_with_any_of_its_packets():
    def delivered(values):
        message = Message("a", 0, 0, 0, 0, "", 0, 0, np.zeros(values), (), 0, np.zeros(0))
        link = FaultyLink(Faults(packet_loss=0.1), 0, 0, 1)
        return np.mean([len(link.arrivals(0, message)) for _ in range(2000)])

    assert delivered(10) == pytest.approx(0.9, abs=0.03)
    assert delivered(1700) == pytest.approx(0.9**10, abs=0.03)


@pytest.mark.parametrize(("name", "warned"), [("modified_ci", True), ("flooding", False)])
def test_a_payload_that_will_be_fragmented_gets_a_warning(name, warned, caplog):
    sensors = [{"nodes": [0], "type": "position", "R": 0.01}]
    setup = scenario(filter={"type": name}, targets={"type": "tagged"}, sensors=sensors)
    readings = [Reading(0, PERIOD, np.array([i, 1.0]), target=f"t{i}") for i in range(12)]
    SteppedNetwork(setup).step(1, readings)
    assert ("fragments" in caplog.text) == warned
