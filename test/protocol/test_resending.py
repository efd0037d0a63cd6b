"""Small rules of flooding and of short packets, each on its own part."""

from collections import Counter

import numpy as np
import pytest
from builders import scenario

from dkf_ros import Node
from dkf_ros.errors import RefusedError
from dkf_ros.flooding.audience import FixedAudience, OpenAudience
from dkf_ros.flooding.outbox import Copy, Outbox
from dkf_ros.flooding.parcel import Parcel
from dkf_ros.models.gaussian import Belief
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sharing.base import NEVER_RESET, Packet
from dkf_ros.protocol.sharing.converged import ConvergedMatrices
from dkf_ros.protocol.sharing.flooding import FloodingNode
from dkf_ros.wire import body
from dkf_ros.wire.body import Heard
from dkf_ros.wire.datagram import from_bytes
from dkf_ros.wire.message import Message

OWN, PEER = 5, 1


def open_audience():
    audience = OpenAudience(OWN, 256)
    audience.note_peers(PEER, Heard(0, 9, frozenset({OWN})))
    return audience


@pytest.mark.parametrize("audience", [lambda: FixedAudience((PEER,)), open_audience])
def test_resending_backs_off_while_no_receipt_comes(audience):
    outbox, sent_in = Outbox(audience(), 3), []
    outbox.offer(Copy(Parcel(77, 1, b"parcel", {})))
    for round_ in range(150):
        fresh, others = outbox.next_round({PEER})
        outbox.send(fresh + others)
        sent_in += [round_] * len(fresh + others)
    assert np.diff(sent_in)[3:].tolist() == [2, 4, 8, 16, 32, 32, 32]
    outbox.note_receipts(PEER, [77])
    assert not any(any(outbox.next_round({PEER})) for _ in range(40))


def test_a_parcel_that_is_passed_on_gets_a_receipt_only_if_it_comes_again():
    outbox = Outbox(FixedAudience((PEER, 2)), 3)
    outbox.offer(Copy(Parcel(77, 1, b"parcel", {})))
    assert not outbox.note_echo(PEER, 77)  # Nobody can know yet that this node has it.
    outbox.send(outbox.next_round({PEER, 2})[0])
    assert [outbox.note_echo(sender, 77) for sender in (PEER, PEER, 2)] == [True, False, True]
    assert not any(any(outbox.next_round({PEER, 2})) for _ in range(10))


@pytest.mark.parametrize(("fate", "repeats"), [("on time", 1), ("late", 1), ("lost", 2)])
def test_only_a_lost_message_makes_a_node_repeat_itself_without_waiting(fate, repeats):
    """Otherwise a machine that stalls once has twice the work, and never catches up."""
    setup = scenario(
        graph={"type": "chain", "nodes": 2},
        filter={"type": "flooding", "rounds": 2},
        sensors=[{"nodes": [0], "type": "position", "R": 1}],
    )
    nodes, sent = [Node(setup, each) for each in (0, 1)], Counter()
    held = []
    for tick in range(1, 200):
        now = tick / 100
        if tick % 10 == 5:
            nodes[0].add(nodes[0].sensors[0], now, [now, -2 * now])
        for packet in nodes[0].advance(now):
            nodes[1].receive(packet, now)
            sent.update(body.from_words(from_bytes(packet).tags).parcels if tick > 150 else ())
        held += nodes[1].advance(now)
        if fate == "on time" or not 50 <= tick < 70:
            for packet in held:
                nodes[0].receive(packet, now)
            held = []
        elif fate == "lost":
            held = []
    assert max(sent.values()) == repeats


@pytest.mark.parametrize(("offered_at", "is_taken"), [(2, False), (4, True)])
def test_an_offer_from_before_set_state_does_not_undo_it(offered_at, is_taken):
    setting = scenario(filter={"type": "flooding", "window": 10}).setting
    node = FloodingNode(setting, 0, 0, NEVER_RESET, Health({}, {}, lambda *_: None))
    for _ in range(3):
        node.begin([], set())
    mine = Belief(np.array([[3.0], [-4], [0], [0]]), 9 * np.eye(4))
    node.replace(mine, "node")
    for _ in range(2):
        node.begin([], set())
    estimator = node.log.estimator
    theirs = estimator.start(Belief(np.array([[4.0], [-3], [0], [0]]), 1e-4 * np.eye(4)))
    packet = Packet(NEVER_RESET, offered_at + 1, np.zeros(0), (), 0, estimator.pack(theirs))
    node.absorb(1, node.accept(1, Message("", 5, 0, 0, 0, "", *packet)))
    expected = [4, -3] if is_taken else [3, -4]
    assert node.finish().mean[:2, 0] == pytest.approx(expected, abs=0.01)


def test_matrices_are_filled_in_only_from_the_packet_that_a_short_one_names():
    sender, receiver = (ConvergedMatrices(2, one_way=False) for _ in range(2))

    def sent(step, matrices):
        packet = Packet(0, 0, np.array([step, -step, *matrices]), (), step, np.zeros(1))
        return sender.shorten(0, packet)

    packets = [sent(step, [1.0, 2.0]) for step in range(1, 5)]
    receiver.keep(PEER, 0, packets[0])
    assert receiver.restore(PEER, 0, packets[-1]).values.tolist() == [4, -4, 1, 2]
    *_lost, short = [sent(step, [7.0, 8.0]) for step in range(5, 9)]
    assert len(short.values) == 2
    with pytest.raises(RefusedError, match="relies on matrices in a message that was lost"):
        receiver.restore(PEER, 0, short)


def test_the_most_peers_are_told_in_packets_that_are_each_of_use_alone():
    peers = set(np.random.default_rng(0).integers(2**48, size=256).tolist())
    words = body.packed(peers, list(range(300)), [b"a" * 700] * 3 + [b"b" * 9], 3, 760)
    assert 8 * max(map(len, words)) <= 760
    found = [body.from_words(each) for each in words]
    assert [key for each in found for key in each.receipts] == list(range(300))
    assert [len(data) for each in found for data in each.parcels] == [700] * 3 + [9]
    assert [each.fresh for each in found if each.parcels] == [1, 1, 1]
    audience = OpenAudience(max(peers), 256)
    news = [audience.note_peers(PEER, each.heard) for each in found * 2 if each.heard]
    assert news == [False] * 3 + [True] + [False] * 4
