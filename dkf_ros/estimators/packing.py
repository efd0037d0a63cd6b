"""Records as the kernel's rows, and its trace as innovations."""

from collections import OrderedDict
from collections.abc import Iterable
from math import inf
from struct import Struct

import numpy as np

from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record
from dkf_ros.kernel import rows
from dkf_ros.models.linalg import Array
from dkf_ros.models.weighing import Innovation, gate_bound

KINDS = {
    "linear": rows.LINEAR,
    "range": rows.RANGE,
    "bearing": rows.BEARING,
    "range_bearing": rows.RANGE_BEARING,
}
HEADER = Struct(f"{rows.VALUES}d")
_MOST_KEPT = 512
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


class Packer:
    """Keeps the rows of recent records, since a log runs each step several times."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        # By id. The record is kept too, so that no other can get that id.
        self._kept: OrderedDict[int, tuple[Record, int, bytes]] = OrderedDict()

    def rows(self, records: Iterable[Record], layout: Layout, begin: int) -> Array:
        kept, parts = self._kept, []
        for record in records:
            if (known := kept.get(id(record))) is None or known[1] != begin:
                known = record, begin, row_of(record, layout, begin, self._interval)
                if record.drift is None and record.position_deviation is None:
                    kept[id(record)] = known  # Its row is the same in any layout.
                    if len(kept) > _MOST_KEPT:
                        kept.popitem(last=False)
            parts.append(known[2])
        return np.frombuffer(b"".join(parts))


def innovation_of(trace: Array, size: int) -> Innovation:
    """Of the rows of a trace whose readings have this many values."""
    end = rows.NORMALIZED + 2 * size
    normalized, variances = (
        trace[:, rows.NORMALIZED : end : 2],
        trace[:, rows.NORMALIZED + 1 : end : 2],
    )
    return Innovation(normalized, variances, trace[:, rows.WEIGHT])
