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


def packed(records: Sequence[Record], layout: Layout, begin: int) -> tuple[Array, Array]:
    """Their rows, with times counted from `begin`, and an empty trace for them."""
    parts: list[Any] = []
    widest = 0
    for record in records:
        seen = record.observation
        size, body = len(seen.values), [seen.values, seen.R, seen.geometry]
        length = rows.VALUES + size + size * size + seen.geometry.size
        if seen.place_covariance is not None:
            body.append(seen.place_covariance)
            length += seen.place_covariance.size
        drift, place = layout.drift_columns(record), layout.place_columns(record)
        bound = gate_bound(record.gate, size) if record.gate else inf
        parts.append(
            (
                length,
                KINDS[seen.kind],
                size,
                record.stamp - begin,
                bound,
                drift.start,
                place.start,
                float(len(place)),
            )
        )
        parts += body
        widest = max(widest, size)
    joined = np.concatenate(parts, axis=None) if parts else np.zeros(0)
    return joined, np.zeros((len(records), rows.NORMALIZED + 2 * widest))


def innovation_of(trace: Array, size: int) -> Innovation:
    """Of the rows of a trace whose readings have this many values."""
    end = rows.NORMALIZED + 2 * size
    normalized, variances = (
        trace[:, rows.NORMALIZED : end : 2],
        trace[:, rows.NORMALIZED + 1 : end : 2],
    )
    return Innovation(normalized, variances, trace[:, rows.WEIGHT])
