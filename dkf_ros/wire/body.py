"""What a packet of `flooding` carries in the field `tags`, whose 64-bit words hold these bytes.

They are four counts, the peers that the sender hears, its receipts, and then each parcel after its
length. No packet relies on another.
"""

from collections.abc import Iterator, Sequence
from struct import Struct, error, pack, unpack, unpack_from
from typing import NamedTuple

from dkf_ros.errors import RefusedError

_COUNTS = Struct("<4H")  # Of the words about peers, of receipts, of fresh parcels, and of the rest
_LENGTH = Struct("<I")
_WORD = 8
_PEERS_IN_A_PACKET = 64
_LEAST_KEY, _KEY_END = -(2**63), 2**63 - 1


class Heard(NamedTuple):
    """Of all the peers whose keys lie from `start` up to `end`, the sender hears just these."""

    start: int
    end: int
    peers: frozenset[int]


class Body(NamedTuple):
    heard: Heard | None
    receipts: Sequence[int]
    fresh: Sequence[bytes]  # Parcels that are crossing the network for the first time
    backlog: Sequence[bytes]  # Parcels for a neighbour that was away


EMPTY = Body(None, (), (), ())


def to_words(body: Body) -> tuple[int, ...]:
    heard, receipts, fresh, backlog = body
    if not (heard or receipts or fresh or backlog):
        return ()
    peers = (heard.start, heard.end, *sorted(heard.peers)) if heard else ()
    counts = len(peers), len(receipts), len(fresh), len(backlog)
    parts = [pack(f"<4H{len(peers) + len(receipts)}q", *counts, *peers, *receipts)]
    for parcel in (*fresh, *backlog):
        parts += _LENGTH.pack(len(parcel)), parcel
    data = b"".join(parts)
    data += bytes(-len(data) % _WORD)
    return unpack(f"<{len(data) // _WORD}q", data)


def from_words(words: tuple[int, ...]) -> Body:
    """Raises RefusedError."""
    if not words:
        return EMPTY
    parcels = []
    try:
        data = pack(f"<{len(words)}q", *words)
        peers, receipts, fresh, backlog = _COUNTS.unpack_from(data)
        keys = unpack_from(f"<{peers + receipts}q", data, _COUNTS.size)
        heard = Heard(keys[0], keys[1], frozenset(keys[2:peers])) if peers else None
        end = _COUNTS.size + _WORD * len(keys)
        for _ in range(fresh + backlog):
            start = end + _LENGTH.size
            end = start + _LENGTH.unpack_from(data, end)[0]
            parcels.append(data[start:end])
    except (error, IndexError):
        raise RefusedError("wrong_size", "it is shorter than it says") from None
    if not 0 <= len(data) - end < _WORD:
        raise RefusedError("wrong_size", "it is not as long as it says")
    return Body(heard, keys[peers:], parcels[:fresh], parcels[fresh:])


def size_of(parcels: Sequence[bytes]) -> int:
    """The bytes that they take in a body."""
    return sum(map(len, parcels)) + _LENGTH.size * len(parcels)


def packed(
    peers: set[int] | None,
    receipts: Sequence[int],
    fresh: Sequence[bytes],
    backlog: Sequence[bytes],
    room: int,
) -> list[tuple[int, ...]]:
    """The words of one body or more, each of at most `room` bytes."""
    space = room - _COUNTS.size - _WORD
    if peers is None and _WORD * len(receipts) + size_of([*fresh, *backlog]) <= space:
        return [to_words(Body(None, receipts, fresh, backlog))]
    return [to_words(each) for each in _split(peers, receipts, fresh, backlog, space)]


def _split(
    peers: set[int] | None,
    receipts: Sequence[int],
    fresh: Sequence[bytes],
    backlog: Sequence[bytes],
    space: int,
) -> list[Body]:
    drafts = [_Draft(heard, space) for heard in _ranges(sorted(peers))] if peers is not None else []

    def draft_for(size: int) -> _Draft:
        if not drafts or size > drafts[-1].space:
            drafts.append(_Draft(None, space))
        drafts[-1].space -= size
        return drafts[-1]

    for key in receipts:
        draft_for(_WORD).receipts.append(key)
    for parcel in fresh:
        draft_for(_LENGTH.size + len(parcel)).fresh.append(parcel)
    for parcel in backlog:
        draft_for(_LENGTH.size + len(parcel)).backlog.append(parcel)
    return [Body(each.heard, each.receipts, each.fresh, each.backlog) for each in drafts]


class _Draft:
    def __init__(self, heard: Heard | None, space: int) -> None:
        self.heard = heard
        self.space = space - (_WORD * (2 + len(heard.peers)) if heard else 0)
        self.receipts: list[int] = []
        self.fresh: list[bytes] = []
        self.backlog: list[bytes] = []


def _ranges(peers: list[int]) -> Iterator[Heard]:
    bounds = [_LEAST_KEY, *peers[_PEERS_IN_A_PACKET::_PEERS_IN_A_PACKET], _KEY_END]
    for number in range(len(bounds) - 1):
        some = peers[number * _PEERS_IN_A_PACKET : (number + 1) * _PEERS_IN_A_PACKET]
        yield Heard(bounds[number], bounds[number + 1], frozenset(some))
