"""Records as the kernel's rows, and its trace as innovations."""

from collections.abc import Sequence
from math import inf
from typing import Any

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


def row_of(record: Record, layout: Layout, begin: int) -> list[Any]:
    """The pieces of its row, the header first. Its time is counted from `begin`."""
    seen = record.observation
    size, body = len(seen.values), [seen.values, seen.R, seen.geometry]
    length = rows.VALUES + size + size * size + seen.geometry.size
    if seen.place_covariance is not None:
        body.append(seen.place_covariance)
        length += seen.place_covariance.size
    drift, place = layout.drift_columns(record), layout.place_columns(record)
    bound = gate_bound(record.gate, size) if record.gate else inf
    time, states = record.stamp - begin, (drift.start, place.start, len(place))
    return [(length, KINDS[seen.kind], size, time, bound, *states), *body]


def packed(records: Sequence[Record], layout: Layout, begin: int) -> tuple[Array, Array]:
    """Their rows, and an empty trace for them."""
    pieces = [piece for record in records for piece in row_of(record, layout, begin)]
    widest = max((len(record.observation.values) for record in records), default=0)
    joined = np.concatenate(pieces, axis=None) if pieces else np.zeros(0)
    return joined, np.zeros((len(records), rows.NORMALIZED + 2 * widest))


def innovation_of(trace: Array, size: int) -> Innovation:
    """Of the rows of a trace whose readings have this many values."""
    end = rows.NORMALIZED + 2 * size
    normalized, variances = (
        trace[:, rows.NORMALIZED : end : 2],
        trace[:, rows.NORMALIZED + 1 : end : 2],
    )
    return Innovation(normalized, variances, trace[:, rows.WEIGHT])
