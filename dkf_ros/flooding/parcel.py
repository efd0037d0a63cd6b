"""Records travel in parcels: some of one node's records of one step, packed once into bytes.

Other nodes pass those bytes on as they are, even with a record in them that they cannot use.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count, groupby
from math import ceil
from struct import pack
from typing import Any, NamedTuple

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Estimator
from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.models.steps import step_of
from dkf_ros.wire import pieces, rows
from dkf_ros.wire.pieces import ParcelContent, Piece, key_of

RECORDS_IN_A_PARCEL = 64
_KEPT_PARCELS = 2048
_Entry = tuple[Encoded, Any]  # A record, after its row


class Parcel(NamedTuple):
    key: int
    step: int
    data: bytes  # As it travels. Empty if it was joined from pieces, which travel in its place
    records: Mapping[bytes, Any]  # By `_order`
    refusals: tuple[RefusedError, ...] = ()  # One for each record that is left out
    piece: Piece | None = None  # Of a state, or of a record that is too large for one packet


class Parcels:
    """Makes parcels and reads them. The nodes of one process may share it."""

    def __init__(self, estimator: Estimator[Any], period: int) -> None:
        self._estimator, self._period = estimator, period
        self._numbers = count()
        # A parcel arrives from several neighbours, and again if a receipt is lost.
        self.read = lru_cache(maxsize=_KEPT_PARCELS)(self._read)

    def wrap(self, records: Sequence[Any], *, for_radio: bool = True) -> Iterator[Parcel]:
        """Records of any steps. Those `for_radio` are made small enough for a packet."""
        by_step: dict[int, list[_Entry]] = {}
        for record in records:
            row = self._estimator.encode(record)
            by_step.setdefault(step_of(row.integers[0], self._period), []).append((row, record))
        for step, entries in by_step.items():
            for start in range(0, len(entries), RECORDS_IN_A_PARCEL):
                yield from self._wrap(
                    step, entries[start : start + RECORDS_IN_A_PARCEL], for_radio=for_radio
                )

    def kept(self, records: Sequence[Record]) -> Iterator[Parcel]:
        """Parcels with no bytes, for a node that nobody hears. The records come by stamp.

        Those of one stamp and sensor sort by their values, as their rows would.
        """
        for step, group in groupby(records, key=lambda each: step_of(each.stamp, self._period)):
            ordered = {
                _order((each.stamp, each.source), each.observation.values.tobytes())
                + next(self._numbers).to_bytes(8, "big"): each
                for each in group
            }
            yield Parcel(next(self._numbers), step, b"", ordered)

    def _wrap(self, step: int, entries: list[_Entry], *, for_radio: bool) -> Iterator[Parcel]:
        data = rows.to_bytes([row for row, _ in entries], compress=for_radio)
        if len(data) <= pieces.WHOLE_BYTES or not for_radio:
            data = pieces.uncut(ParcelContent.RECORDS, step, data)
            yield Parcel(key_of(data), step, data, _in_order(entries))
        elif len(entries) == 1:
            yield from map(self.read, pieces.cut(ParcelContent.RECORDS, step, data))
        else:
            share = ceil(len(entries) / ceil(len(data) / pieces.WHOLE_BYTES))
            for start in range(0, len(entries), share):
                yield from self._wrap(step, entries[start : start + share], for_radio=for_radio)

    def _read(self, data: bytes) -> Parcel:
        """Raises RefusedError, but not for a record in it."""
        if whole := pieces.whole_records(data):
            step, deflated = whole
            return Parcel(key_of(data), step, data, *self._records(step, deflated))
        piece = pieces.read(data)
        return Parcel(key_of(data), piece.step, data, {}, piece=piece)

    def joined(self, piece: Piece, held: Iterable[Parcel]) -> Parcel | None:
        """The record that `piece` was cut from, once `held` has all its pieces."""
        data = pieces.joined(piece, (each.piece for each in held if each.piece))
        if data is None:
            return None
        return Parcel(key_of(data), piece.step, b"", *self._records(piece.step, data))

    def _records(self, step: int, data: bytes) -> tuple[dict[bytes, Any], tuple[RefusedError, ...]]:
        try:
            found = rows.from_bytes(data)
        except RefusedError as refusal:
            return {}, (refusal.with_traceback(None),)
        if len(found) > RECORDS_IN_A_PARCEL:
            return {}, (RefusedError("wrong_size", f"its parcel has {len(found)} records"),)
        records: dict[bytes, Any] = {}
        refusals = []
        for row in found:
            integers, values = row
            if not integers or step_of(integers[0], self._period) != step:
                refusals.append(RefusedError("malformed", "its stamp is not in its parcel's step"))
                continue
            try:
                records[_order(integers, values.tobytes())] = self._estimator.decode(row)
            except RefusedError as refusal:
                refusals.append(refusal.with_traceback(None))
        return records, tuple(refusals)


def _order(integers: tuple[int, ...], values: bytes = b"") -> bytes:
    """Bytes that sort records by stamp and then by source, and are equal only for one reading."""
    stamp, *rest = integers
    return pack(f">Q{len(rest)}q", stamp + 2**63, *rest) + values


def _in_order(entries: list[_Entry]) -> dict[bytes, Any]:
    return {_order(row.integers, row.values.tobytes()): record for row, record in entries}
