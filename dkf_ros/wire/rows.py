"""Records as bytes. A row is a stamp, a description, and the values that were read.

The stamps and the values of some rows travel as they are. All else is their *form*, which travels
deflated. A fixed sensor's form is the same from step to step, so each end works on it only once.
"""

import zlib
from collections.abc import Iterable
from functools import lru_cache
from struct import Struct, error, pack, unpack_from

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.record import Encoded

Row = tuple[int, bytes, bytes]
MOST_ROWS = 64

_HEAD = Struct("<BI")  # The count of different stamps, and the length of the deflated form
_ENTRY = Struct("<BII")  # Which stamp a row has, and the lengths of its values and description
_COUNT = Struct("<H")
_MOST_BYTES = 2**25
# A bare stream with a small window and table, since setting up a large one takes most of the time.
_WINDOW_BITS, _MEMORY_LEVEL = -11, 3


def description_of(encoded: Encoded, read: int) -> bytes:
    """All but its stamp and the first `read` of its values. These bytes sort by the source."""
    _, *integers = encoded.integers
    numbers = encoded.values[read:].astype("<f8").tobytes()
    return pack(f">{len(integers)}q", *integers) + numbers + _COUNT.pack(len(integers))


def encoded_of(stamp: int, description: bytes, values: bytes) -> Encoded:
    """Raises RefusedError."""
    try:
        (count,) = _COUNT.unpack(description[-_COUNT.size :])
        integers = unpack_from(f">{count}q", description)
        numbers = np.frombuffer(values + description[8 * count : -_COUNT.size], "<f8")
    except (error, ValueError):
        raise RefusedError("wrong_size", "its numbers are not as many as it says") from None
    return Encoded((stamp, *integers), numbers)


def to_bytes(rows: Iterable[Row]) -> bytes:
    """Of at most MOST_ROWS."""
    stamps: dict[int, int] = {}
    entries, parts = [], []
    for stamp, description, values in rows:
        entries.append((stamps.setdefault(stamp, len(stamps)), len(values), description))
        parts.append(values)
    form = _packed_form(tuple(entries))
    return pack(f"<BI{len(stamps)}q", len(stamps), len(form), *stamps) + form + b"".join(parts)


def from_bytes(data: bytes) -> list[Row]:
    """Raises RefusedError."""
    try:
        count, length = _HEAD.unpack_from(data)
        stamps, start = unpack_from(f"<{count}q", data, _HEAD.size), _HEAD.size + 8 * count
        end, rows = start + length, []
        for index, size, description in _read_form(data[start:end]):
            rows.append((stamps[index], description, data[end : end + size]))
            end += size
    except (error, IndexError):
        end = -1
    if end != len(data):
        raise RefusedError("wrong_size", "its numbers are not as many as it says")
    return rows


@lru_cache(maxsize=256)
def _packed_form(entries: tuple[tuple[int, int, bytes], ...]) -> bytes:
    return deflate(b"".join(_ENTRY.pack(i, size, len(each)) + each for i, size, each in entries))


@lru_cache(maxsize=1024)
def _read_form(deflated: bytes) -> list[tuple[int, int, bytes]]:
    form, end = inflate(deflated), 0
    entries: list[tuple[int, int, bytes]] = []
    while end < len(form) and len(entries) < MOST_ROWS:
        index, size, length = _ENTRY.unpack_from(form, end)
        end += _ENTRY.size + length
        entries.append((index, size, form[end - length : end]))
    if end != len(form):
        raise RefusedError("wrong_size", f"it has no 1 to {MOST_ROWS} whole records")
    return entries


def deflate(data: bytes) -> bytes:
    stream = zlib.compressobj(wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL)
    return stream.compress(data) + stream.flush()


def inflate(deflated: bytes) -> bytes:
    """Raises RefusedError."""
    stream = zlib.decompressobj(_WINDOW_BITS)
    try:
        data = stream.decompress(deflated, _MOST_BYTES)
    except zlib.error:
        raise RefusedError("malformed", "its numbers cannot be unpacked") from None
    if not stream.eof:
        raise RefusedError("wrong_size", "its numbers are cut short, or too many")
    return data
