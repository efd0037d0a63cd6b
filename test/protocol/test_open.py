"""An open graph: strangers that join, thrift, limits, and robots with one name."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from builders import scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from packets import parcels_in, parcels_of
from trial import VARIANTS, Trial, textbook_filter, variant_id

from dkf_ros import InputError, analyze
from dkf_ros.estimators.record import Record
from dkf_ros.flooding.audience import OpenAudience
from dkf_ros.flooding.outbox import Copy, Outbox
from dkf_ros.flooding.parcel import Parcel
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.messages import Message
from dkf_ros.protocol.peers import FORGET_SECONDS, MOST_PEERS
from dkf_ros.protocol.status import StatusWatch
from dkf_ros.scenario.nodes import node_config
from dkf_ros.wire.body import Heard

SECOND, PERIOD = 10**9, 10**8
FLOODING = {"type": "flooding", "rounds": 2}
FITTING = [
    FLOODING,
    {"type": "ci"},
    {"type": "modified_ci"},
    {"type": "modified_ci", "send_converged": False},
    {"type": "modified_cm"},
    {"type": "hcmci", "omega": "consensus"},
]


def fleet(nodes, sensing=None, options=FLOODING, **changes):
    sensing = nodes if sensing is None else sensing
    sensors = [{"nodes": sensing, "type": "position", "R": 0.25}] if sensing else None
    graph = {"type": "open", "nodes": nodes}
    return scenario(**{"graph": graph, "filter": options, "sensors": sensors} | changes)


def allow_only(trial, *groups):
    """Nodes hear each other within each group."""
    linked = {pair for group in groups for pair in product(group, repeat=2)}
    trial.network.cut = set(product(range(len(trial.scenario.network)), repeat=2)) - linked


def count_sends(trial):
    """By parcel, as they go out."""
    parcels, sends = parcels_of(trial.scenario), Counter()

    def count(_, message):
        sends.update(parcel.key for parcel in parcels_in(message, parcels))

    trial.network.tap = count
    return sends


def test_a_file_needs_no_list_of_nodes_and_no_sensor_that_observes_the_target():
    sensors = [{"Nodes": "scout", "type": "range", "position": [0, 0], "R": 1}]
    robots = {"robots": {7: {"path": [0, 0]}}}
    setup = scenario(graph={"type": "open"}, sensors=sensors, simulation=robots)
    assert setup.namespaces == ("sensor_7", "scout")
    with pytest.raises(InputError, match=r"graph\.nodes: is missing"):
        scenario(graph={"type": "open"}, sensors=None)
    with pytest.raises(InputError, match="needs a fixed graph"):
        analyze(fleet([0, 1]))


@pytest.mark.parametrize("options", VARIANTS, ids=variant_id)
def test_a_filter_that_must_know_the_network_is_refused_by_name(options):
    name = options["type"]
    if (
        name in ("flooding", "ci")
        or "omega" in options
        or (name.startswith("modified") and "covariance" not in options)
    ):
        fleet([0, 1], options=options)
    else:
        with pytest.raises(InputError, match=f"filter: {name} .*cannot run on an open graph"):
            fleet([0, 1], options=options)


@pytest.mark.parametrize("options", FITTING, ids=variant_id)
def test_a_stranger_carries_the_estimate_to_a_node_that_never_hears_its_source(options, caplog):
    trial = Trial(fleet(["seer", "spare", "far"], ["seer"], options))
    allow_only(trial)
    trial.run(20)
    trial.network.launch(1, node_config(fleet(["mule"], [], options), 0))
    allow_only(trial, (0, 1))
    trial.run(20)
    allow_only(trial)
    trial.run(60)  # Longer than the window of flooding
    carried, blind = trial.spread(1), trial.spread(2)
    assert blind > 5 * carried
    allow_only(trial, (1, 2))
    trial.run(5)
    assert trial.spread(2) == pytest.approx(trial.spread(1), rel=0.01)
    assert carried < trial.spread(2) < 1.4 * carried
    assert [each.name for each in trial.agents[2].health.neighbours.values()] == ["mule"]
    assert not caplog.records


@pytest.mark.parametrize("options", FITTING, ids=variant_id)
def test_nothing_counts_twice_however_the_meetings_loop(options):
    trial = Trial(fleet([0, 1, 2, 3], [0, 1], options), Faults(loss=0.2, duplication=0.2))
    random = np.random.default_rng(0)
    for _ in range(25):
        allow_only(trial, *(pair for pair in combinations(range(4), 2) if random.random() < 0.4))
        seeing = random.random() < 0.5
        trial.run(random.integers(1, 8), lambda readings, seeing=seeing: readings * seeing)
        _, best = textbook_filter(trial.scenario, trial.readings, trial.step)
        for estimate in trial.estimates.values():
            assert np.linalg.eigvalsh(estimate.belief.covariance - best).min() > -1e-9


def test_where_all_hear_all_each_record_is_sent_once_also_when_one_joins():
    trial = Trial(fleet(list(range(8))))
    allow_only(trial, range(7))
    trial.run(3)
    sends = count_sends(trial)
    trial.run(20)
    assert sends.total() == len(sends) == 160
    allow_only(trial, range(8))
    trial.run(20)
    # Those of the window go out once more, for the one that was away.
    assert sends.total() < 1.6 * len(sends)
    mean, _ = textbook_filter(trial.scenario, trial.readings, trial.step)
    for estimate in trial.estimates.values():
        np.testing.assert_allclose(estimate.belief.mean, mean)


def test_of_several_nodes_that_could_relay_one_does_at_once():
    trial = Trial(fleet(list(range(7)), [0]))
    allow_only(trial, range(6), range(1, 7))
    trial.run(10)
    sends = count_sends(trial)
    trial.run(20)
    assert set(sends.values()) == {2}
    assert trial.spread(6) == trial.spread(0)


@pytest.mark.parametrize("receipt", [False, True])
def test_a_node_steps_in_when_the_one_whose_job_it_is_does_not_relay(receipt):
    source, chosen, own, far = 1, 2, 3, 4
    audience = OpenAudience(own, MOST_PEERS)
    outbox = Outbox(audience, 3)
    for peer, heard in {
        source: {chosen, own},
        chosen: {source, own, far},
        far: {chosen, own},
    }.items():
        audience.note_peers(peer, Heard(0, 10, frozenset(heard)))
    outbox.offer(Copy(Parcel(77, 1, b"parcel", {}), frozenset({source, chosen}), source))
    sent = [sum(map(len, outbox.next_round({source, chosen, far}))) for _ in range(3)]
    if receipt:
        outbox.note_receipts(far, [77])
    assert sent == [0, 0, 0]
    assert any(outbox.next_round({source, chosen, far})[1] for _ in range(8)) != receipt


@pytest.mark.parametrize("faults", [Faults(loss=0.3), Faults(delay=0.15, jitter=0.1)], ids=str)
def test_every_record_gets_down_a_bad_chain(faults):
    trial = Trial(fleet(list(range(5)), [0, 4]), faults)
    allow_only(trial, (0, 1), (1, 2, 3), (3, 4))
    trial.run(15)
    trial.run(30, lambda _: [])  # Within the window, so the settled belief plays no part.
    mean, _ = textbook_filter(trial.scenario, trial.readings, trial.step)
    for estimate in trial.estimates.values():
        np.testing.assert_allclose(estimate.belief.mean, mean)


def test_a_node_that_cannot_be_heard_still_gains_and_is_sent_nothing_twice():
    trial = Trial(fleet([0, 1], [0]))
    trial.network.cut = {(1, 0)}
    sends = count_sends(trial)
    trial.run(20)
    assert trial.spread(1) == pytest.approx(trial.spread(0), rel=0.3)
    assert set(sends.values()) == {1}


def test_a_peer_that_drives_off_is_no_fault():
    trial = Trial(fleet([0, 1]))
    watch = StatusWatch(trial.agents[0])
    trial.run(10)
    watch.status(trial.network.now)
    allow_only(trial)
    trial.run(10)
    assert not watch.status(trial.network.now).problems
    assert trial.agents[0].health.late_rounds == 0


class Robot:
    """An agent with a file of its own, whose messages a test passes on by hand."""

    def __init__(self, name, options=FLOODING, born=100 * SECOND, **changes):
        self.warnings = []
        config = node_config(fleet([name], options=options, **changes), 0)
        self.agent = Agent(config, lambda _, text: self.warnings.append(text))
        self.agent.advance(born)

    def step(self, step, x=0.0):
        timing = self.agent.config.timing
        self.now = timing.begin(step + 1) - 1
        if x is not None:
            self.agent.on_reading(Reading(0, step * timing.period, np.array([x, 0])), None)
        outputs = self.agent.advance(timing.begin(step)) + self.agent.advance(self.now)
        return [output for output in outputs if isinstance(output, Message)]

    def hear(self, messages):
        for message in messages:
            self.agent.on_message(0, message, self.now)

    @property
    def peers(self):
        return {each.name for each in self.agent.health.neighbours.values()}


@pytest.mark.parametrize("born", [100 * SECOND, 100 * SECOND - 5])
def test_two_robots_with_one_name_say_so_and_an_echo_is_no_twin(born):
    one, other = Robot("scout"), Robot("scout", born=born)
    for step in range(1000, 1005):
        one.hear(one.step(step))
        other.step(step)
    assert not one.warnings
    assert not one.peers
    one.step(1005)
    one.hear(other.step(1005, x=1))
    assert "two robots have the name scout" in one.warnings[0]


def test_a_third_robot_tells_twins_from_a_restart():
    third, old = Robot("mast"), Robot("scout")
    third.step(1000)
    delayed = old.step(1000)
    new = Robot("scout", born=100 * SECOND + PERIOD // 2)
    third.step(1001)
    third.hear([*new.step(1001), *delayed])
    assert not third.warnings
    third.step(1002)
    third.hear([*new.step(1002), *old.step(1002)])
    assert "two robots have the name scout" in third.warnings[0]


def test_peers_beyond_the_limit_are_refused_until_others_have_left():
    host, model = Robot("host"), Robot("model")
    host.step(1000)
    message = model.step(1000)[0]
    host.hear(message._replace(sender=f"robot_{number}") for number in range(MOST_PEERS + 1))
    assert len(host.peers) == MOST_PEERS
    (warning,) = host.warnings
    assert f"robot_{MOST_PEERS} would be one more than the limit of {MOST_PEERS}" in warning
    for step in range(1001, 1010):
        host.step(step)
        messages = model.step(step)
    host.hear(messages)
    assert host.peers == {"model"}


@pytest.mark.parametrize("options", [FLOODING, FITTING[3]], ids=variant_id)
def test_robots_that_pass_through_leave_nothing_behind(options):
    host, model = (Robot(name, options, period=5) for name in ("host", "model"))
    watch, counts = StatusWatch(host.agent), {}
    for step in range(20, 321):
        answers = host.step(step)
        messages = model.step(step, None if step % 2 else 0.0)  # So that its matrices change
        model.hear(answers)
        host.hear(each._replace(sender=f"robot_{step}") for each in messages)
        watch.status(host.now)
        if step in (240, 320):
            counts[step] = held_keys(watch)
    assert len(host.peers) == pytest.approx(FORGET_SECONDS / 5, abs=2)
    assert counts[320] == counts[240] > 0


def held_keys(root):
    """Entries of the dictionaries and sets that the node's protocol holds, however deep."""
    total, waiting, seen = 0, [root], set()
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, dict | set | list):
            total += len(item)
            waiting += item.values() if isinstance(item, dict) else item
        elif type(item).__module__.startswith(("dkf_ros.protocol", "dkf_ros.flooding.audience")):
            # The node's own last messages are kept in a queue of a fixed length.
            waiting += [v for k, v in getattr(item, "__dict__", {}).items() if k != "_sent"]
    return total


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([FLOODING, FITTING[2]]),
    st.sampled_from(["peer", "host", "", "a b", "x" * 200]),
    st.lists(st.sampled_from([-(2**63), -2, -1, 0, 1, 2, 3, 300, 2**63 - 1]), max_size=5),
    st.booleans(),
)
def test_no_name_and_no_list_of_peers_raises_or_spoils_the_estimate(options, name, head, keep):
    host, peer = Robot("host", options), Robot("peer", options)
    host.step(1000)
    for message in peer.step(1000):
        host.hear([message._replace(sender=name, tags=(*head, *message.tags[1:] * keep))])
    host.step(1001)
    assert host.agent.health.failed_steps == 0
    assert host.peers <= {"peer"}


def test_robots_of_another_team_are_refused_and_told_why():
    host, other = Robot("host"), Robot("other", frame="odom")
    host.step(1000)
    host.hear(other.step(1000))
    assert "refused a message from other: its frame is 'odom'" in host.warnings[0]


def test_a_record_beyond_the_limit_on_its_size_is_refused():
    setup = fleet(["host"])
    parcels, sensor = parcels_of(setup), setup.sensors[0].model

    def sent_and_unpacked(size):
        wide = sensor.observe(np.zeros((2, 1)), sensor.R)._replace(
            values=np.zeros((size, 1)), R=np.eye(size), geometry=np.ones((size, 4))
        )
        (parcel,) = parcels.wrap([Record(PERIOD, 1, wide)])
        return parcels.read(parcel.data)

    assert len(sent_and_unpacked(64).records) == 1
    assert not sent_and_unpacked(65).records
    assert "1 to 64 values" in str(sent_and_unpacked(65).refusals[0])


@pytest.mark.parametrize("options", [FLOODING, FITTING[2]], ids=variant_id)
def test_tagged_targets_reach_a_stranger(options):
    host, guest = (Robot(name, options, targets={"type": "tagged"}) for name in ("host", "guest"))
    for step in range(1000, 1012):
        host.agent.on_reading(Reading(0, step * PERIOD, np.array([7.0, 0]), target="cart"), None)
        begin = host.now = guest.now = host.agent.config.timing.begin(step)
        waiting = host.agent.advance(begin) + guest.agent.advance(begin)
        estimates = []
        while waiting:
            if isinstance(output := waiting.pop(0), Message):
                for robot in (host, guest):
                    waiting += robot.agent.on_message(0, output, begin)
            else:
                estimates.append(output.belief)
    assert [each.names for each in estimates] == [("cart",)] * 2
    assert [each.means[0].flat[0] for each in estimates] == pytest.approx([7, 7], abs=0.1)
    assert not host.warnings + guest.warnings
