"""Which parcels a node still has reason to send, and to whom it owes a receipt."""

from dataclasses import dataclass, field

from dkf_ros.flooding.parcel import Parcel

# Rounds from sending a record until a prompt neighbour's receipt is in.
_ROUND_TRIP = 2
# On a link that has lost something lately, a parcel goes out this often without waiting for that.
_EAGER_SENDS = 4
_EAGER_ROUNDS = 200


@dataclass
class Copy:
    """A node's own copy of a parcel, and how far it has been passed on."""

    parcel: Parcel
    holders: set[int] = field(default_factory=set)  # Neighbours known to have it
    source: int | None = None  # The neighbour that it first came from; None for its own
    sends: int = 0
    last_sent: int = 0


class Outbox:
    """Each parcel goes out once, and again only while a neighbour has given no receipt for it.

    A neighbour that cannot answer, because it is silent or its link is one-way, gets `repeats`.
    """

    def __init__(self, receivers: tuple[int, ...], repeats: int, capacity: int) -> None:
        self._receivers = set(receivers)
        self._repeats = repeats
        self._capacity = capacity
        self._waiting: dict[int, Copy] = {}
        self._receipts: set[int] = set()
        self._round = 0
        self._eager_until = 0

    def offer(self, copy: Copy) -> None:
        copy.sends = 0
        self._waiting[copy.parcel.key] = copy

    def withdraw(self, key: int) -> bool:
        """Whether it never went out, although a neighbour lacks it."""
        copy = self._waiting.pop(key, None)
        return copy is not None and not copy.last_sent and bool(self._receivers - copy.holders)

    def note_receipt(self, sender: int, key: int) -> None:
        if (copy := self._waiting.get(key)) is not None:
            copy.holders.add(sender)

    def acknowledge(self, sender: int, key: int) -> None:
        if sender in self._receivers and len(self._receipts) < 2 * self._capacity:
            self._receipts.add(key)

    def next_round(self, live: set[int]) -> tuple[list[Parcel], list[int]]:
        """The parcels to send now, newest first, and the receipts that they do not imply."""
        self._round += 1
        chosen: list[Copy] = []
        for copy in reversed(list(self._waiting.values())):
            lacking = self._receivers - copy.holders
            if not lacking.isdisjoint(live):
                due = self._due(copy) or (copy.sends < self._repeats and not lacking <= live)
            elif not (due := bool(lacking) and copy.sends < self._repeats):
                del self._waiting[copy.parcel.key]
            if due and len(chosen) < self._capacity:
                copy.sends, copy.last_sent = copy.sends + 1, self._round
                chosen.append(copy)
        receipts = sorted(self._receipts.difference(copy.parcel.key for copy in chosen))
        self._receipts.clear()
        return [copy.parcel for copy in chosen], receipts

    def _due(self, copy: Copy) -> bool:
        if not copy.sends:
            return True
        waited = self._round - copy.last_sent
        if copy.sends >= _EAGER_SENDS:
            # The link is slow or very bad, and flooding it would not help.
            return bool(waited >= _ROUND_TRIP << min(copy.sends - _EAGER_SENDS, 4))
        if waited >= _ROUND_TRIP or copy.sends >= _ROUND_TRIP:
            self._eager_until = self._round + _EAGER_ROUNDS
        return self._round < self._eager_until
