"""What a parcel holds: some bytes of one step, whole or as a piece of more than a packet takes."""

from collections.abc import Iterable
from enum import IntEnum
from hashlib import blake2b
from math import ceil
from struct import Struct, error
from typing import NamedTuple

from dkf_ros.errors import RefusedError

# Any node can pass this on in one packet, however long its name.
LARGEST_PARCEL = 720
MOST_PIECES = 4096
_HEAD = Struct("<Bq")  # Content and step
_PLACE = Struct("<qHH")  # The whole's key, this piece's index, and how many there are
_IS_CUT = 0x80
WHOLE_BYTES = LARGEST_PARCEL - _HEAD.size
_PIECE_BYTES = WHOLE_BYTES - _PLACE.size
MOST_BYTES = MOST_PIECES * _PIECE_BYTES


class ParcelContent(IntEnum):
    RECORDS = 0
    STATE = 1


_WHOLE_RECORDS = int(ParcelContent.RECORDS)


class Piece(NamedTuple):
    content: ParcelContent
    step: int
    data: bytes
    whole: int = 0  # The key of all the pieces' data
    number: int = 0
    total: int = 1


def key_of(data: bytes) -> int:
    """A digest, so that what arrives by two routes counts once."""
    return int.from_bytes(blake2b(data, digest_size=8).digest(), "little", signed=True)


def uncut(content: ParcelContent, step: int, data: bytes) -> bytes:
    return _HEAD.pack(content, step) + data


def cut(content: ParcelContent, step: int, data: bytes) -> list[bytes]:
    """As few parcels as hold it. It has at most MOST_BYTES."""
    if len(data) <= WHOLE_BYTES:
        return [uncut(content, step, data)]
    head, whole = _HEAD.pack(content | _IS_CUT, step), key_of(data)
    total = ceil(len(data) / _PIECE_BYTES)
    return [
        head + _PLACE.pack(whole, number, total) + data[start : start + _PIECE_BYTES]
        for number, start in enumerate(range(0, len(data), _PIECE_BYTES))
    ]


def whole_records(parcel: bytes) -> tuple[int, bytes] | None:
    """The step and the data of the usual parcel, which `read` would take longer over."""
    if len(parcel) >= _HEAD.size and parcel[0] == _WHOLE_RECORDS:
        return _HEAD.unpack_from(parcel)[1], parcel[_HEAD.size :]
    return None


def read(parcel: bytes) -> Piece:
    """Raises RefusedError."""
    try:
        kind, step = _HEAD.unpack_from(parcel)
        content, rest = ParcelContent(kind & ~_IS_CUT), parcel[_HEAD.size :]
        if not kind & _IS_CUT:
            return Piece(content, step, rest)
        piece = Piece(content, step, rest[_PLACE.size :], *_PLACE.unpack_from(rest))
    except (error, ValueError):
        raise RefusedError("malformed", "it is a parcel of an unknown kind") from None
    if not (piece.number < piece.total <= MOST_PIECES and len(parcel) <= LARGEST_PARCEL):
        raise RefusedError("malformed", "it is a piece that no node could have cut")
    return piece


def joined(piece: Piece, held: Iterable[Piece]) -> bytes | None:
    """The whole that `piece` was cut from, or None while `held` lacks some of it."""
    parts = {each.number: each.data for each in held if each.whole == piece.whole}
    if len(parts) < piece.total:
        return None
    return b"".join(parts[number] for number in sorted(parts))
