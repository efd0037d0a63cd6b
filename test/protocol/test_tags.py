"""Tagged targets: each comes out as it does alone, in one message a round."""

import numpy as np
import pytest
from builders import document

from dkf_ros import InputError, load_scenario
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.faults import Faults
from dkf_ros.simulation.stepping import SteppedNetwork

PERIOD = 100_000_000
ANCHORS = np.array([[0, 0], [10, 0], [10, 10], [0, 10]])
TAGS = {"crate 7": ([2, 3], [1, 0.5], 1), "Ünal's trolley": ([8, 6], [-1, 0], 8)}


def hall(name, tagged=True, **targets):
    """Four anchors on a ring with a relay."""
    return load_scenario(
        document(
            prior={"mean": [5, 5, 0, 0], "covariance": [25, 25, 4, 4]},
            graph={"type": "ring", "nodes": 5},
            filter={"type": name, "rounds": 3},
            gate=0.999,
            targets={"type": "tagged", **targets} if tagged else None,
            sensors=[
                {"nodes": [node], "type": "range", "position": place, "R": 0.01}
                for node, place in enumerate(ANCHORS)
            ],
        )
    )


def place(tag, step):
    start, velocity, _ = TAGS[tag]
    return np.array(start) + np.array(velocity) * step / 10


def readings(tag, step):
    if step < TAGS[tag][2]:
        return []
    noise = np.random.default_rng([step, len(tag)]).normal(0, 0.1, 4)
    ranges = np.linalg.norm(ANCHORS - place(tag, step), axis=1) + noise
    return [
        Reading(sensor, step * PERIOD - sensor * 7_000_000, ranges[[sensor]], target=tag)
        for sensor in range(4)
    ]


def both(step):
    return [reading for tag in TAGS for reading in readings(tag, step)]


def names(estimates):
    return [set(estimate.belief.names) for estimate in estimates]


@pytest.mark.parametrize("name", ["flooding", "modified_ci", "modified_cm", "hcmci"])
def test_two_tags_at_once_each_come_out_as_one_target_does(name):
    together = SteppedNetwork(hall(name))
    alone = {tag: SteppedNetwork(hall(name, tagged=False)) for tag in TAGS}
    for step in range(1, 13):
        estimates = together.step(step, both(step))
        started = [tag for tag in TAGS if readings(tag, step)]
        assert names(estimates) == [set(started)] * 5
        for tag in started:
            singles = alone[tag].step(step, readings(tag, step))
            for (_, tracks, _), (_, single, _) in zip(estimates, singles, strict=True):
                row = tracks.names.index(tag)
                np.testing.assert_allclose(tracks.means[row], single.mean[:, 0], atol=1e-9)
                np.testing.assert_allclose(tracks.covariances[row], single.covariance, atol=1e-9)


@pytest.mark.parametrize("name", ["modified_ci", "cm"])
def test_a_first_reading_counts_once_although_the_neighbours_do_not_know_its_tag(name):
    tagged, single = (
        SteppedNetwork(load_scenario(document(targets=targets), name))
        for targets in ({"type": "tagged"}, None)
    )
    first = [Reading(0, PERIOD, np.array([3.0]), target="a")]
    for ours, theirs in zip(tagged.step(1, first), single.step(1, first), strict=True):
        np.testing.assert_allclose(ours.belief.means[0], theirs.belief.mean[:, 0], atol=1e-9)
        np.testing.assert_allclose(ours.belief.covariances[0], theirs.belief.covariance, atol=1e-9)


@pytest.mark.parametrize("name", ["flooding", "modified_ci"])
def test_a_round_is_one_message_and_a_silent_tag_ends_everywhere_at_once(name):
    nodes, sent = SteppedNetwork(hall(name, silence=0.5)), []
    for step in range(1, 11):
        nodes.step(step, both(step))
    nodes.network.tap = lambda sender, message: sent.append(message)
    for step in range(11, 25):
        expected = set(TAGS) if step <= 15 else {"crate 7"}
        assert names(nodes.step(step, readings("crate 7", step))) == [expected] * 5
    assert len(sent) == 14 * 5 * 3
    assert names(nodes.step(25, both(25))) == [set(TAGS)] * 5


@pytest.mark.parametrize("name", ["flooding", "modified_ci"])
def test_a_restarted_node_gets_every_tag_back_over_lossy_links(name):
    nodes = SteppedNetwork(hall(name), Faults(loss=0.3))
    for step in range(1, 31):
        if step == 18:
            nodes.network.launch(4)
        estimates = nodes.step(step, both(step))
    assert names(estimates) == [set(TAGS)] * 5
    for _, tracks, _ in estimates:
        truth = [place(tag, step) for tag in tracks.names]
        assert np.abs(tracks.means[:, :2] - truth).max() < 0.4


@pytest.mark.parametrize("name", ["flooding", "modified_ci"])
def test_a_reset_of_the_network_forgets_every_tag(name):
    nodes = SteppedNetwork(hall(name))
    for step in range(1, 11):
        nodes.step(step, both(step))
    nodes.network.agents[2].reset(network=True)
    for step in range(11, 15):
        estimates = nodes.step(step, readings("crate 7", step))
    assert names(estimates) == [{"crate 7"}] * 5


@pytest.mark.parametrize("name", ["flooding", "modified_ci"])
def test_tags_beyond_the_limit_are_refused_and_the_others_go_on(name, caplog):
    nodes = SteppedNetwork(hall(name, max_tracks=2))
    for step in range(1, 15):
        # One anchor has the limit's worth already, and another has heard none of them.
        heard = [each for each in both(step) if each.sensor != 3]
        strays = [Reading(s, step * PERIOD, np.ones(1), target="a stray") for s in (0, 3)]
        estimates = nodes.step(step, heard + strays * (step > 10))
    assert names(estimates) == [set(TAGS)] * 5
    assert nodes.refusals() == {f"sensor_{s}/range": {"too_many_tracks": 4} for s in (0, 3)}
    assert "targets.max_tracks" in caplog.text


@pytest.mark.parametrize("target", ["", "x" * 61, "two\nlines", "\ud800"])
def test_a_reading_needs_a_name(target):
    nodes = SteppedNetwork(hall("flooding"))
    assert names(nodes.step(1, [Reading(0, PERIOD, np.ones(1), target=target)])) == [set()] * 5
    assert nodes.refusals() == {"sensor_0/range": {"no_target": 1}}


@pytest.mark.parametrize("name", ["flooding", "modified_ci"])
def test_a_damaged_message_never_stops_a_node(name):
    nodes, sent, random = SteppedNetwork(hall(name), quiet=True), [], np.random.default_rng(0)
    nodes.step(9, both(9))
    nodes.network.tap = lambda sender, message: sent.append(message) if sender == 1 else None
    nodes.step(10, both(10))
    agent, good = nodes.network.agents[0], sent[0]
    for number in range(1, 300):
        tags, handover = list(good.tags), good.handover.copy()
        target = handover if len(handover) and number % 2 else tags
        target[random.integers(len(target))] = int(random.choice([-1, 0, 3, 2**40, -(2**62)]))
        values = good.values[: None if number % 5 else -3]
        born = good.born + number
        damaged = good._replace(tags=tuple(tags), values=values, handover=handover, born=born)
        agent.on_message(1, damaged, nodes.network.now)
    assert {"malformed", "wrong_size"} <= set(agent.health.neighbours[1].refused)
    assert all(set(TAGS) <= found for found in names(nodes.step(11, both(11))))


def test_a_fixed_gain_refuses_tags_by_name():
    with pytest.raises(InputError, match=r"dkf .* cannot follow tagged targets\. modified_ci"):
        load_scenario(document(targets={"type": "tagged"}), "dkf")
