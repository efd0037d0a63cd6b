"""The outbox of a node whose every packet reaches whoever is in range.

Peers say whom they hear, so a node can tell whether passing a parcel on is its job. It is not if
the peer that lacks the parcel hears the node that it came from. Of several nodes that could bridge
the two, the one with the smallest key does. The others step in one by one if no receipt comes.
"""

from collections import deque
from dataclasses import dataclass

from dkf_ros.flooding.outbox import Copy
from dkf_ros.flooding.parcel import Parcel

# Rounds from sending a parcel until a prompt peer's receipt is in.
_LEAST_ROUND_TRIP = 2
_MOST_DOUBLINGS = 4


@dataclass
class _Waiting:
    copy: Copy
    on_air: int  # The last round in which anyone was heard to send it, or it was offered
    first_sent: int = 0


class BroadcastOutbox:
    """It has the methods of Outbox. Peers go by their keys."""

    def __init__(self, own_key: int, capacity: int) -> None:
        self._key, self._capacity = own_key, capacity
        self._waiting: dict[int, _Waiting] = {}
        self._receipts: set[int] = set()
        self._round = 0
        self._round_trips = deque([_LEAST_ROUND_TRIP], maxlen=16)
        self._heard_by: dict[int, frozenset[int]] = {}  # Whom each peer says it hears
        self._live: frozenset[int] = frozenset()
        self._listeners: frozenset[int] = frozenset()  # The live peers that hear this node
        self._duties: dict[int | None, frozenset[int]] | None = None  # By source; None if stale

    def note_peers(self, peer: int, heard: frozenset[int]) -> bool:
        """What a peer says it hears. Returns whether it has just begun to hear this node."""
        before = self._heard_by.get(peer, frozenset())
        if heard != before:
            self._heard_by[peer], self._duties = heard, None
        return self._key in heard and self._key not in before

    def forget(self, peer: int) -> None:
        self._heard_by.pop(peer, None)
        self._duties = None

    def offer(self, copy: Copy) -> None:
        copy.sends = 0
        self._waiting[copy.parcel.key] = _Waiting(copy, self._round)

    def withdraw(self, key: int) -> bool:
        """Robots that are apart for longer than the window are no fault, so this never says so."""
        self._waiting.pop(key, None)
        return False

    def note_receipt(self, sender: int, key: int) -> None:
        if (waiting := self._waiting.get(key)) is not None:
            copy = waiting.copy
            if copy.source is None and copy.sends and not copy.holders:
                self._round_trips.append(self._round + 1 - waiting.first_sent)
            copy.holders.add(sender)

    def acknowledge(self, sender: int, key: int) -> None:
        if (waiting := self._waiting.get(key)) is not None:
            waiting.on_air = self._round
        if len(self._receipts) < 2 * self._capacity:
            self._receipts.add(key)

    def next_round(self, live: set[int]) -> tuple[list[Parcel], list[int]]:
        """The parcels to send now, newest first, and the receipts that they do not imply."""
        self._round += 1
        if self._duties is None or live != self._live:
            self._live, self._duties = frozenset(live), {}
            self._listeners = frozenset(
                peer for peer in live if self._key in self._heard_by.get(peer, ())
            )
        round_trip = max(_LEAST_ROUND_TRIP, min(self._round_trips))
        chosen: list[Parcel] = []
        for key, waiting in reversed(list(self._waiting.items())):
            copy = waiting.copy
            # A node's own parcel goes out once in any case: someone may have just come in range.
            is_news = copy.source is None and not copy.last_sent
            if not is_news and self._listeners <= copy.holders:
                del self._waiting[key]
            elif len(chosen) < self._capacity and (is_news or self._due(waiting, round_trip)):
                if not copy.sends:
                    waiting.first_sent = self._round
                copy.sends += 1
                copy.last_sent = waiting.on_air = self._round
                chosen.append(copy.parcel)
        receipts = sorted(self._receipts.difference(parcel.key for parcel in chosen))
        self._receipts.clear()
        return chosen, receipts

    def _due(self, waiting: _Waiting, round_trip: int) -> bool:
        copy, waited = waiting.copy, self._round - waiting.on_air
        if not self._duty(copy.source) <= copy.holders:
            doublings = min(max(copy.sends - 3, 0), _MOST_DOUBLINGS)
            return not copy.sends or waited >= round_trip << doublings
        # The turn differs from node to node, and from parcel to parcel.
        turn = (copy.parcel.key ^ self._key) % (len(self._listeners) + 1)
        return waited >= round_trip * (2 + turn) << min(copy.sends, _MOST_DOUBLINGS)

    def _duty(self, source: int | None) -> frozenset[int]:
        """The peers to whom this node must pass what came from `source`."""
        assert self._duties is not None
        if source not in self._duties:
            self._duties[source] = frozenset(
                peer for peer in self._listeners if source is None or self._bridges(source, peer)
            )
        return self._duties[source]

    def _bridges(self, source: int, peer: int) -> bool:
        near_source, near_peer = self._heard_by.get(source, frozenset()), self._heard_by[peer]
        if source in self._live and source in near_peer and peer in near_source:
            return False
        return all(self._key < other for other in near_source & near_peer & self._live)
