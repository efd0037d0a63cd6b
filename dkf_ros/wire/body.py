"""What a packet of `flooding` carries in the field `tags`, whose 64-bit words hold these bytes.

They are four counts, the peers that the sender hears, its receipts, the parcels' lengths, and then
the parcels. No packet relies on another.
"""

from array import array
from collections.abc import Iterator, Sequence
from functools import lru_cache
from struct import Struct, error
from typing import NamedTuple

from dkf_ros.errors import RefusedError

_COUNTS = Struct("<4H")  # Of the words about peers, of receipts, of parcels, and of fresh ones
_WORD, _LENGTH = 8, 4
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
    parcels: Sequence[bytes]
    fresh: int  # So many, the first, are crossing the network for the first time


@lru_cache(maxsize=256)
def _head(keys: int, parcels: int) -> Struct:
    return Struct(f"<4H{keys}q{parcels}I")


def to_words(
    heard: Heard | None, receipts: Sequence[int], parcels: Sequence[bytes], fresh: int
) -> Sequence[int]:
    if not (parcels or receipts or heard):
        return ()
    peers = (heard.start, heard.end, *sorted(heard.peers)) if heard else ()
    counts = len(peers), len(receipts), len(parcels), fresh
    head = _head(len(peers) + len(receipts), len(parcels))
    data = head.pack(*counts, *peers, *receipts, *map(len, parcels)) + b"".join(parcels)
    return array("q", data + bytes(-len(data) % _WORD))


def from_words(words: Sequence[int]) -> Body:
    """Raises RefusedError."""
    return _from_bytes(array("q", words).tobytes())


@lru_cache(maxsize=32)  # The nodes of one process get the same packet one after the other.
def _from_bytes(data: bytes) -> Body:
    if not data:
        return Body(None, (), (), 0)
    try:
        peers, receipts, count, fresh = _COUNTS.unpack_from(data)
        head = _head(peers + receipts, count)
        numbers = head.unpack_from(data)[4:]
        heard = Heard(numbers[0], numbers[1], frozenset(numbers[2:peers])) if peers else None
    except (error, IndexError):
        raise RefusedError("wrong_size", "it is shorter than it says") from None
    parcels, end = [], head.size
    for length in numbers[peers + receipts :]:
        parcels.append(data[end : end + length])
        end += length
    if not 0 <= len(data) - end < _WORD:
        raise RefusedError("wrong_size", "it is not as long as it says")
    return Body(heard, numbers[peers : peers + receipts], parcels, fresh)


def size_of(parcels: Sequence[bytes]) -> int:
    """The bytes that they take in a body."""
    return sum(map(len, parcels)) + _LENGTH * len(parcels)


def packed(
    peers: set[int] | None, receipts: Sequence[int], parcels: Sequence[bytes], fresh: int, room: int
) -> list[Sequence[int]]:
    """The words of one body or more, each of at most `room` bytes."""
    space = room - _COUNTS.size - _WORD
    if peers is None and _WORD * len(receipts) + size_of(parcels) <= space:
        return [to_words(None, receipts, parcels, fresh)]
    drafts = [_Draft(heard, space) for heard in _ranges(sorted(peers))] if peers is not None else []

    def draft_for(size: int) -> _Draft:
        if not drafts or size > drafts[-1].space:
            drafts.append(_Draft(None, space))
        drafts[-1].space -= size
        return drafts[-1]

    for key in receipts:
        draft_for(_WORD).receipts.append(key)
    for number, parcel in enumerate(parcels):
        draft = draft_for(_LENGTH + len(parcel))
        draft.parcels.append(parcel)
        draft.fresh += number < fresh
    return [to_words(each.heard, each.receipts, each.parcels, each.fresh) for each in drafts]


class _Draft:
    def __init__(self, heard: Heard | None, space: int) -> None:
        self.heard, self.fresh = heard, 0
        self.space = space - (_WORD * (2 + len(heard.peers)) if heard else 0)
        self.receipts: list[int] = []
        self.parcels: list[bytes] = []


def _ranges(peers: list[int]) -> Iterator[Heard]:
    bounds = [_LEAST_KEY, *peers[_PEERS_IN_A_PACKET::_PEERS_IN_A_PACKET], _KEY_END]
    for number in range(len(bounds) - 1):
        some = peers[number * _PEERS_IN_A_PACKET : (number + 1) * _PEERS_IN_A_PACKET]
        yield Heard(bounds[number], bounds[number + 1], frozenset(some))
