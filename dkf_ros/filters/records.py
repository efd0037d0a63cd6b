"""The records that `flooding` passes on, and which of them a node still has reason to send."""

from dataclasses import dataclass, field

from dkf_ros.models.linalg import Array

# A record's tag packs, from the top: origin, the origin's life, serial, rows, step.
_STEP_BITS, _ROW_BITS, _SERIAL_BITS, _LIFE_BITS = 22, 7, 4, 16
SERIALS = 1 << _SERIAL_BITS
_STEPS = 1 << _STEP_BITS

# Rounds from sending a record until a prompt neighbour's receipt is in.
_ROUND_TRIP = 2
# On a link that has lost something lately, a record goes out this often without waiting for that.
_EAGER_SENDS = 4
_EAGER_ROUNDS = 200


def make_tag(origin: int, life: int, serial: int, rows: int, step: int) -> int:
    tag = (origin << _LIFE_BITS) | life % (1 << _LIFE_BITS)
    tag = (((tag << _SERIAL_BITS) | serial) << _ROW_BITS) | rows
    return (tag << _STEP_BITS) | step % _STEPS


def origin_of(tag: int) -> int:
    return tag >> (_LIFE_BITS + _SERIAL_BITS + _ROW_BITS + _STEP_BITS)


def rows_of(tag: int) -> int:
    return (tag >> _STEP_BITS) % (1 << _ROW_BITS)


def step_of(tag: int, latest: int) -> int:
    """The record's step, given that it is no later than `latest`."""
    return latest - (latest - tag) % _STEPS


@dataclass
class Record:
    """Whitened measurements of one origin for one step: `block` is [R^-1/2 C, R^-1/2 y]."""

    tag: int
    block: Array
    holders: set[int] = field(default_factory=set)  # Neighbours known to have it
    sends: int = 0
    last_sent: int = 0


class Outbox:
    """Each record goes out once, and again only while a neighbour has given no receipt for it.

    A neighbour that cannot answer, because it is silent or its link is one-way, gets `repeats`.
    """

    def __init__(self, receivers: tuple[int, ...], repeats: int, capacity: int) -> None:
        self._receivers = set(receivers)
        self._repeats = repeats
        self._capacity = capacity
        self._waiting: dict[int, Record] = {}
        self._receipts: set[int] = set()
        self._round = 0
        self._eager_until = 0

    def offer(self, record: Record) -> None:
        record.sends = 0
        self._waiting[record.tag] = record

    def withdraw(self, tag: int) -> None:
        self._waiting.pop(tag, None)

    def acknowledge(self, sender: int, tag: int) -> None:
        if sender in self._receivers and len(self._receipts) < 2 * self._capacity:
            self._receipts.add(tag)

    def next_round(self, live: set[int]) -> tuple[list[Record], list[int]]:
        """The records to send now, newest first, and the receipts that they do not imply."""
        self._round += 1
        chosen: list[Record] = []
        for record in reversed(list(self._waiting.values())):
            lacking = self._receivers - record.holders
            if not lacking.isdisjoint(live):
                due = self._due(record) or (record.sends < self._repeats and not lacking <= live)
            elif not (due := bool(lacking) and record.sends < self._repeats):
                del self._waiting[record.tag]
            if due and len(chosen) < self._capacity:
                record.sends, record.last_sent = record.sends + 1, self._round
                chosen.append(record)
        receipts = sorted(self._receipts.difference(record.tag for record in chosen))
        self._receipts.clear()
        return chosen, receipts

    def _due(self, record: Record) -> bool:
        if not record.sends:
            return True
        waited = self._round - record.last_sent
        if record.sends >= _EAGER_SENDS:
            # The link is slow or very bad, and flooding it would not help.
            return bool(waited >= _ROUND_TRIP << min(record.sends - _EAGER_SENDS, 4))
        if waited >= _ROUND_TRIP or record.sends >= _ROUND_TRIP:
            self._eager_until = self._round + _EAGER_ROUNDS
        return self._round < self._eager_until
