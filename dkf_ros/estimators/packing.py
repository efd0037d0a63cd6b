"""Records as the kernel's rows, and its trace as innovations."""

from collections.abc import Sequence
from math import hypot, inf
from struct import Struct

import numpy as np

from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record, check_values
from dkf_ros.kernel import rows
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.evaluation import LARGEST_VALUE
from dkf_ros.models.sensors.registry import BUILT_IN
from dkf_ros.models.weighing import Innovation, gate_bound

KINDS = {name: each.kernel_kind for name, each in BUILT_IN.items() if each.kernel_kind is not None}
HEADER = Struct(f"{rows.VALUES}d")
_pack_number = Struct("d").pack
_NO_STATES = Layout(0)
_FLOAT = np.dtype(float)


def row_of(record: Record, layout: Layout, begin: int, interval: float = inf) -> bytes:
    """Of a record of one of the KINDS. Its time is counted from `begin`. `interval` is for
    `Layout.provided_for`."""
    states = 0, 0, 0
    if record.drift is not None or record.position_deviation is not None:
        record = layout.provided_for(record, interval)
        place = layout.place_columns(record)
        states = layout.drift_columns(record).start, place.start, len(place)
    seen, gate = record.observation, record.gate
    values, R, geometry, pose = seen.values, seen.R, seen.geometry, seen.place_covariance
    if not values.dtype is R.dtype is geometry.dtype is _FLOAT:
        values, R, geometry = values.astype(float), R.astype(float), geometry.astype(float)
    size, body = len(values), values.tobytes() + R.tobytes() + geometry.tobytes()
    if pose is not None:
        body += pose.astype(float).tobytes()
    length, bound = rows.VALUES + len(body) // 8, gate_bound(gate, size) if gate else inf
    return HEADER.pack(length, KINDS[seen.kind], size, record.stamp - begin, bound, *states) + body


class Template:
    """All of a record but its stamp, values and target. A fixed sensor repeats that in each, so it
    is checked and packed once, and a reading only fills it in."""

    def __init__(self, example: Record, period: int) -> None:
        self.example, self._period, seen = example, period, example.observation
        self._numbers = Struct(f"{seen.values.size}d").unpack
        self._head = b""  # Of its kernel rows, which it has unless they depend on the state
        has_states = example.drift is not None or example.position_deviation is not None
        if seen.kind in KINDS and seen.values.shape[-1] == 1 and not has_states:
            row, time = row_of(example, _NO_STATES, 0), 8 * rows.TIME
            self._head, self._middle = row[:time], row[time + 8 : HEADER.size]
            self._tail = row[HEADER.size + seen.values.nbytes :]

    def record(self, stamp: int, data: bytes, target: str) -> Record:
        """`data` are the values, as doubles. Raises RefusedError."""
        if not hypot(*self._numbers(data)) < LARGEST_VALUE:
            check_values(np.frombuffer(data))
        row = b""
        if self._head:
            time = _pack_number((stamp - 1) % self._period + 1)
            row = b"".join((self._head, time, self._middle, data, self._tail))
        return self.example.repeated(stamp, target, data, row)


def rows_of(records: Sequence[Record], layout: Layout, begin: int, period: int) -> Array:
    """Of records in the order of time, which is counted from `begin`."""
    in_one_step = records and begin < records[0].stamp and records[-1].stamp <= begin + period
    if not (in_one_step and begin % period == 0):
        parts = [row_of(each, layout, begin, period / 1e9) for each in records]
    else:
        parts = [each.row or row_of(each, layout, begin, period / 1e9) for each in records]
    return np.frombuffer(b"".join(parts))


def innovation_of(trace: Array, size: int) -> Innovation:
    """Of the rows of a trace whose readings have this many values."""
    end = rows.NORMALIZED + 2 * size
    normalized, variances = (
        trace[:, rows.NORMALIZED : end : 2],
        trace[:, rows.NORMALIZED + 1 : end : 2],
    )
    return Innovation(normalized, variances, trace[:, rows.WEIGHT])
