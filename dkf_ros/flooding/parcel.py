"""Records travel in parcels: some of one node's records of one step, relayed as they are.

Packed, a parcel is its counts of integers and of values, and then the same for each record,
followed by that record's integers. Receipts come before the parcels.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from hashlib import blake2b
from struct import pack
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Estimator
from dkf_ros.estimators.record import Encoded
from dkf_ros.models.linalg import Array
from dkf_ros.models.steps import step_of

RECORDS_IN_A_PARCEL = 64
_NO_VALUES = np.zeros(0)
# A record's integers and values. They sort by stamp, and are equal only for the same reading.
Order = tuple[tuple[int, ...], bytes]


class Parcel(NamedTuple):
    key: int  # A digest of the content, so equal parcels are one
    step: int
    integers: tuple[int, ...]
    values: Array
    records: dict[Order, Any]


class Parcels:
    """Makes, packs and unpacks parcels. The nodes of one process may share it."""

    def __init__(self, estimator: Estimator[Any], period: int) -> None:
        self._estimator, self._period = estimator, period
        # A parcel arrives from several neighbours, and again if a receipt is lost.
        self._decode = lru_cache(maxsize=512)(self._decode_anew)
        # The nodes of one process get the same packet one after the other, and most are empty.
        self._unpack = lru_cache(maxsize=32)(self._unpack_anew)

    def wrap(self, records: Sequence[Any]) -> Iterator[Parcel]:
        """Records of any steps."""
        by_step: dict[int, list[tuple[Encoded, Any]]] = {}
        for record in records:
            encoded = self._estimator.encode(record)
            step = step_of(encoded.integers[0], self._period)
            by_step.setdefault(step, []).append((encoded, record))
        for step, entries in by_step.items():
            for start in range(0, len(entries), RECORDS_IN_A_PARCEL):
                yield _parcel(step, entries[start : start + RECORDS_IN_A_PARCEL])

    def pack(self, parcels: Sequence[Parcel], receipts: Sequence[int]) -> Encoded:
        if not parcels and not receipts:
            return Encoded((), _NO_VALUES)
        integers = [len(receipts), *receipts]
        for parcel in parcels:
            integers += (len(parcel.integers), len(parcel.values), *parcel.integers)
        values = np.concatenate([parcel.values for parcel in parcels]) if parcels else _NO_VALUES
        return Encoded(tuple(integers), values)

    def unpack(self, packed: Encoded) -> tuple[list[Parcel], tuple[int, ...]]:
        """The parcels and the receipts. Raises RefusedError."""
        return self._unpack(packed.integers or (0,), packed.values.tobytes())

    def _unpack_anew(
        self, integers: tuple[int, ...], values: bytes
    ) -> tuple[list[Parcel], tuple[int, ...]]:
        if not 0 <= integers[0] < len(integers):
            raise RefusedError("wrong_size", "it has fewer receipts than it says")
        end = 1 + integers[0]
        pieces = _split(Encoded(integers[end:], np.frombuffer(values)))
        parcels = [self._decode(each.integers, each.values.tobytes()) for each in pieces]
        return parcels, integers[1:end]

    def _decode_anew(self, integers: tuple[int, ...], values: bytes) -> Parcel:
        pieces = list(_split(Encoded(integers, np.frombuffer(values))))
        steps = {step_of(piece.integers[0], self._period) for piece in pieces}
        if len(steps) != 1 or len(pieces) > RECORDS_IN_A_PARCEL:
            raise RefusedError("malformed", "it has a parcel that no node could have made")
        return _parcel(steps.pop(), [(piece, self._estimator.decode(piece)) for piece in pieces])


def _parcel(step: int, entries: list[tuple[Encoded, Any]]) -> Parcel:
    integers: list[int] = []
    for encoded, _ in entries:
        integers += (len(encoded.integers), len(encoded.values), *encoded.integers)
    values = np.concatenate([encoded.values for encoded, _ in entries])
    digest = blake2b(pack(f"<{len(integers)}q", *integers) + values.tobytes(), digest_size=8)
    key = int.from_bytes(digest.digest(), "little", signed=True)
    records = {(encoded.integers, encoded.values.tobytes()): record for encoded, record in entries}
    return Parcel(key, step, tuple(integers), values, records)


def _split(packed: Encoded) -> Iterator[Encoded]:
    integers, values = packed
    place = start = 0
    while place + 2 < len(integers):
        end, stop = place + 2 + integers[place], start + integers[place + 1]
        if not (place + 2 < end <= len(integers) and start <= stop <= len(values)):
            break
        yield Encoded(integers[place + 2 : end], values[start:stop])
        place, start = end, stop
    if place != len(integers) or start != len(values):
        raise RefusedError("wrong_size", "its records are not as long as it says")
