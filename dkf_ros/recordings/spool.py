"""Sorting by time in a temporary file, so that memory does not grow with a recording's length."""

import heapq
import os
import pickle
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice, pairwise
from math import prod
from operator import itemgetter
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading

Item = Reading | Refusal
_Shape = tuple[int, ...] | None

_RUN = 5000  # Entries that are sorted in memory at a time
_CHUNK = 100  # Of each run, while the runs are merged
_KEY = itemgetter(0)


class Spool:
    """Objects in order of a key; equal keys keep the order in which they were added."""

    def __init__(self) -> None:
        self._held: list[tuple[int, Any]] = []
        self._file: IO[bytes] | None = None
        self._runs: list[list[tuple[int, int]]] = []  # The offset and size of each chunk
        self._last_key = 0

    def extend(self, entries: Iterable[tuple[int, Any]]) -> None:
        source = iter(entries)
        while True:
            self._held += islice(source, _RUN - len(self._held))
            if len(self._held) < _RUN:
                return
            try:
                self._write_run()
            except OSError as error:
                raise InputError(
                    f"cannot sort the recording in the temporary folder ({error.strerror}). "
                    "Set TMPDIR to a folder with room"
                ) from None

    def _write_run(self) -> None:
        entries, self._held = sorted(self._held, key=_KEY), []
        if self._file is None:
            self._file = TemporaryFile()  # noqa: SIM115  It lasts as long as the spool.
            weakref.finalize(self, self._file.close)
        if not self._runs or entries[0][0] < self._last_key:  # Else the last run goes on.
            self._runs.append([])
        for start in range(0, len(entries), _CHUNK):
            keys, objects = zip(*entries[start : start + _CHUNK], strict=True)
            data = pickle.dumps((keys, self._packed(objects)), pickle.HIGHEST_PROTOCOL)
            self._runs[-1].append((self._file.tell(), self._file.write(data)))
        self._file.flush()
        self._last_key = entries[-1][0]

    def _read_run(self, chunks: list[tuple[int, int]]) -> Iterator[tuple[int, Any]]:
        assert self._file is not None
        for offset, size in chunks:
            # Nothing but this process wrote the file, which has no name.
            keys, packed = pickle.loads(os.pread(self._file.fileno(), size, offset))
            yield from zip(keys, self._unpacked(packed), strict=True)

    def _packed(self, objects: Sequence[Any]) -> Any:
        return objects

    def _unpacked(self, packed: Any) -> Iterable[Any]:
        return list(packed)

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        held = sorted(self._held, key=_KEY)
        return iter(heapq.merge(*map(self._read_run, self._runs), held, key=_KEY))

    def close(self) -> None:
        self._held = []
        if self._file is not None:
            self._file.close()


class ReadingSpool(Spool):
    """Stores readings by columns, since pickling a small array costs more than filtering it."""

    def _packed(self, objects: Sequence[Item]) -> Any:
        refusals = [(i, each) for i, each in enumerate(objects) if isinstance(each, Refusal)]
        readings = [each for each in objects if not isinstance(each, Refusal)]
        if not readings:
            return refusals, None
        sensors, stamps, values, covariances, *others = zip(*readings, strict=True)
        return refusals, (sensors, stamps, _joined(values), _joined(covariances), others)

    def _unpacked(self, packed: Any) -> list[Item]:
        refusals, columns = packed
        items: list[Item] = []
        if columns:
            sensors, stamps, values, covariances, others = columns
            items += map(Reading, sensors, stamps, _split(*values), _split(*covariances), *others)
        for index, refusal in refusals:
            items.insert(index, refusal)
        return items


def _joined(arrays: Sequence[Array | None]) -> tuple[list[_Shape], Array]:
    """The shape of each, and all their numbers."""
    given = [each for each in arrays if each is not None]
    shapes = [None if each is None else each.shape for each in arrays]
    return shapes, np.concatenate(given, axis=None) if given else np.zeros(0)


def _split(shapes: list[_Shape], numbers: Array) -> list[Any]:
    if len(set(shapes)) == 1:
        count, shape = len(shapes), shapes[0]
        return [None] * count if shape is None else list(numbers.reshape(count, *shape))
    ends = accumulate((0 if shape is None else prod(shape) for shape in shapes), initial=0)
    return [
        None if shape is None else numbers[start:end].reshape(shape)
        for shape, (start, end) in zip(shapes, pairwise(ends), strict=True)
    ]
