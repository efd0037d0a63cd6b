"""Rows of numbers as bytes. A row is a record or a state, as its estimator encodes it.

They are deflated, which loses nothing. A sensor's description is the same in each of its records,
so it costs only a few bytes after the first.
"""

import zlib
from collections.abc import Iterable
from struct import Struct, pack, unpack_from

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.record import Encoded

_COUNTS = Struct("<II")  # Of a row's integers and values, which follow
_MOST_BYTES = 2**25
# A bare stream with a small window and table, since setting up a large one takes most of the time.
_WINDOW_BITS, _MEMORY_LEVEL = -11, 3


def to_bytes(rows: Iterable[Encoded], *, compress: bool = True) -> bytes:
    parts = []
    for integers, values in rows:
        parts += [pack(f"<II{len(integers)}q", len(integers), len(values), *integers)]
        parts += [values.astype("<f8", copy=False).tobytes()]
    level = zlib.Z_DEFAULT_COMPRESSION if compress else zlib.Z_NO_COMPRESSION
    stream = zlib.compressobj(level, zlib.DEFLATED, _WINDOW_BITS, _MEMORY_LEVEL)
    return stream.compress(b"".join(parts)) + stream.flush()


def from_bytes(deflated: bytes) -> list[Encoded]:
    """Raises RefusedError."""
    stream = zlib.decompressobj(_WINDOW_BITS)
    try:
        data = stream.decompress(deflated, _MOST_BYTES)
    except zlib.error:
        raise RefusedError("malformed", "its numbers cannot be unpacked") from None
    rows, place = [], 0
    while place + _COUNTS.size <= len(data):
        integers, values = _COUNTS.unpack_from(data, place)
        start = place + _COUNTS.size
        middle = start + 8 * integers
        if (end := middle + 8 * values) > len(data):
            break
        whole_numbers = unpack_from(f"<{integers}q", data, start)
        rows.append(Encoded(whole_numbers, np.frombuffer(data, "<f8", values, middle)))
        place = end
    if place != len(data) or not stream.eof:
        raise RefusedError("wrong_size", "its numbers are not as many as it says")
    return rows
