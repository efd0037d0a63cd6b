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
_DOUBLE = np.dtype("<f8")
_USUAL_BYTES, _MOST_BYTES = 400, 2**25
_MOST_GROWTH = 1032  # Of any deflated stream
# A bare stream with a small window and table, since setting up a large one takes most of the time.
_WINDOW_BITS, _MEMORY_LEVEL = -11, 3


def to_bytes(rows: Iterable[Encoded], *, compress: bool = True) -> bytes:
    parts = []
    for integers, values in rows:
        parts += [pack(f"<II{len(integers)}q", len(integers), len(values), *integers)]
        parts += [values.astype(_DOUBLE, copy=False).tobytes()]
    level = zlib.Z_DEFAULT_COMPRESSION if compress else zlib.Z_NO_COMPRESSION
    stream = zlib.compressobj(level, zlib.DEFLATED, _WINDOW_BITS, _MEMORY_LEVEL)
    return stream.compress(b"".join(parts)) + stream.flush()


def from_bytes(deflated: bytes) -> list[Encoded]:
    """Raises RefusedError."""
    data = _inflated(deflated)
    rows, end, length = [], 0, len(data)
    while end + _COUNTS.size <= length:
        integers, values = _COUNTS.unpack_from(data, end)
        start = end + _COUNTS.size
        middle = start + 8 * integers
        if (end := middle + 8 * values) <= length:
            numbers = unpack_from(f"<{integers}q", data, start)
            rows.append(Encoded(numbers, np.frombuffer(data, _DOUBLE, values, middle)))
    if end != length:
        raise RefusedError("wrong_size", "its numbers are not as many as it says")
    return rows


def _inflated(deflated: bytes) -> bytes:
    try:
        if len(deflated) * _MOST_GROWTH <= _MOST_BYTES:  # The quicker way, which takes no limit
            return zlib.decompress(deflated, _WINDOW_BITS, _USUAL_BYTES)
        stream = zlib.decompressobj(_WINDOW_BITS)
        data = stream.decompress(deflated, _MOST_BYTES)
    except zlib.error:
        raise RefusedError("malformed", "its numbers cannot be unpacked") from None
    if not stream.eof:
        raise RefusedError("wrong_size", "its numbers are cut short, or too many")
    return data
