"""Records travel in parcels: some of one node's records of one step, packed once into bytes.

Other nodes pass those bytes on as they are, even with a record in them that they cannot use.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, groupby
from math import ceil
from typing import Any

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Estimator
from dkf_ros.estimators.packing import Template
from dkf_ros.estimators.record import Record
from dkf_ros.models.steps import step_of
from dkf_ros.wire import pieces, rows
from dkf_ros.wire.pieces import ParcelContent, Piece, key_of
from dkf_ros.wire.rows import MOST_ROWS, Row

_LEAST_KEPT, _KEPT_TEMPLATES = 128, 1024


@dataclass(slots=True)
class Parcel:
    key: int
    step: int
    data: bytes  # As it travels. Empty if it was joined from pieces, which travel in its place
    records: Mapping[Row, Any]  # Rows sort by stamp and source, and are equal only for one reading
    refusals: tuple[RefusedError, ...] = ()  # One for each record that is left out
    piece: Piece | None = None  # Of a state, or of a record that is too large for one packet


class Parcels:
    """Makes parcels and reads them. The nodes of one process may share it."""

    def __init__(self, estimator: Estimator[Any], period: int, under_way: int = 0) -> None:
        """About so many parcels may be `under_way` at a time."""
        self._estimator, self._period = estimator, period
        self._numbers = count()
        # A parcel arrives from several neighbours, and again if a receipt is lost.
        self.read = lru_cache(maxsize=max(under_way, _LEAST_KEPT))(self._read)
        self._description = lru_cache(maxsize=_KEPT_TEMPLATES)(self._describe)
        self._template = lru_cache(maxsize=_KEPT_TEMPLATES)(self._read_template)

    def wrap(self, records: Sequence[Any], *, for_radio: bool = True) -> list[Parcel]:
        """Records of any steps. Those `for_radio` are made small enough for a packet."""
        by_step: dict[int, dict[Row, Any]] = {}
        for record in records:
            by_step.setdefault(step_of(record.stamp, self._period), {})[self._row(record)] = record
        parcels = []
        for step, by_row in by_step.items():
            parcels += self._wrap(step, by_row, for_radio=for_radio)
        return parcels

    def kept(self, records: Sequence[Record]) -> Iterator[Parcel]:
        """Parcels with no bytes, for a node that nobody hears. The records come by stamp.

        Those of one stamp and sensor sort by their values, as their rows would.
        """
        for step, group in groupby(records, key=lambda each: step_of(each.stamp, self._period)):
            ordered: dict[Any, Record] = {
                (each.stamp, each.source, each.data, number): each
                for each, number in zip(group, self._numbers, strict=False)
            }
            yield Parcel(next(self._numbers), step, b"", ordered)

    def _row(self, record: Any) -> Row:
        if isinstance(record, Record) and record.example:
            return record.stamp, self._description(record.example, record.target), record.data
        return record.stamp, rows.description_of(self._estimator.encode(record), 0), b""

    def _describe(self, example: Record, target: str) -> bytes:
        encoded = self._estimator.encode(example.replace(target=target))
        return rows.description_of(encoded, example.observation.values.size)

    def _wrap(self, step: int, records: dict[Row, Any], *, for_radio: bool) -> list[Parcel]:
        share = MOST_ROWS
        if len(records) <= MOST_ROWS:
            data = rows.to_bytes(records)
            if len(data) <= pieces.WHOLE_BYTES or not for_radio:
                data = pieces.uncut(ParcelContent.RECORDS, step, data)
                return [Parcel(key_of(data), step, data, records)]
            if len(records) == 1:
                return list(map(self.read, pieces.cut(ParcelContent.RECORDS, step, data)))
            share = ceil(len(records) / ceil(len(data) / pieces.WHOLE_BYTES))
        entries = list(records.items())
        return [
            parcel
            for start in range(0, len(entries), share)
            for parcel in self._wrap(
                step, dict(entries[start : start + share]), for_radio=for_radio
            )
        ]

    def _read(self, data: bytes) -> Parcel:
        """Raises RefusedError, but not for a record in it."""
        if whole := pieces.whole_records(data):
            return Parcel(key_of(data), whole[0], data, *self._records(*whole))
        piece = pieces.read(data)
        return Parcel(key_of(data), piece.step, data, {}, piece=piece)

    def joined(self, piece: Piece, held: Iterable[Parcel]) -> Parcel | None:
        """The record that `piece` was cut from, once `held` has all its pieces."""
        data = pieces.joined(piece, (each.piece for each in held if each.piece))
        if data is None:
            return None
        return Parcel(key_of(data), piece.step, b"", *self._records(piece.step, data))

    def _records(self, step: int, data: bytes) -> tuple[dict[Row, Any], tuple[RefusedError, ...]]:
        try:
            found = rows.from_bytes(data)
        except RefusedError as refusal:
            return {}, (refusal.with_traceback(None),)
        records, end = {}, step * self._period
        refusals: tuple[RefusedError, ...] = ()
        for row in found:
            stamp, description, values = row
            try:
                if not 0 <= end - stamp < self._period:
                    raise RefusedError("malformed", "its stamp is not in its parcel's step")
                if values:
                    template = self._template(description, len(values))
                    records[row] = template.record(stamp, values, template.example.target)
                else:
                    records[row] = self._estimator.decode(rows.encoded_of(*row))
            except RefusedError as refusal:
                refusals += (refusal.with_traceback(None),)
        return records, refusals

    def _read_template(self, description: bytes, length: int) -> Template:
        """Of the records with this many bytes of values. Raises RefusedError."""
        example = self._estimator.decode(rows.encoded_of(0, description, bytes(length)))
        if not (isinstance(example, Record) and example.observation.values.nbytes == length):
            raise RefusedError("wrong_size", "it has a record whose values are not where it says")
        return Template(example, self._period)
