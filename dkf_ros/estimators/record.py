"""A reading that describes itself, so that a node which never heard of its sensor can use it."""

from hashlib import blake2b
from math import inf
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array, covariance_fault, pack, unpack
from dkf_ros.models.observation import KINDS, Observation

_LARGEST_VALUE = 1e32
MOST_VALUES = 64
_GATED, _DRIFTS, _PLACE_UNCERTAIN = 1, 2, 4


class Record(NamedTuple):
    stamp: int  # Nanoseconds
    source: int  # Which sensor took it: see `source_key`
    observation: Observation
    gate: float | None = None
    drift: Drift | None = None
    target: str = ""


class Encoded(NamedTuple):
    """Anything as numbers, to be sent."""

    integers: tuple[int, ...]
    values: Array


def source_key(label: str) -> int:
    """A number for a sensor that every node works out alike, with no list of sensors."""
    return int.from_bytes(blake2b(label.encode(), digest_size=6).digest(), "little")


def with_drift_as_noise(record: Record, interval: float = inf) -> Record:
    """For whatever has no states for a sensor's drift, and uses its readings of every `interval`
    seconds. By default it uses only this one."""
    if record.drift is None:
        return record
    R = record.observation.R + record.drift.as_noise(interval)
    return record._replace(observation=record.observation._replace(R=R), drift=None)


def encode(record: Record) -> Encoded:
    observation, flags = record.observation, 0
    parts = [observation.values.ravel(), pack(observation.R), observation.geometry.ravel()]
    if record.gate:
        flags |= _GATED
        parts.append(np.array([record.gate]))
    if record.drift is not None:
        flags |= _DRIFTS
        parts.append(np.append(*record.drift))
    if observation.place_covariance is not None:
        flags |= _PLACE_UNCERTAIN
        parts.append(pack(observation.place_covariance))
    layout = (observation.size * len(KINDS) + KINDS.index(observation.kind)) * 8 + flags
    return Encoded((record.stamp, record.source, layout), np.concatenate(parts))


def decode(encoded: Encoded, states: int, trials: int) -> Record:
    """Raises RefusedError unless it is a record that some sensor could have made."""
    if len(encoded.integers) != 3:
        raise RefusedError("malformed", "it has a record of an unknown kind")
    stamp, source, layout = encoded.integers
    (size, kind_index), flags = divmod(layout // 8, len(KINDS)), layout % 8
    kind = KINDS[kind_index]
    if size > MOST_VALUES:
        raise RefusedError(
            "wrong_size", f"it has a record beyond the limit of {MOST_VALUES} values"
        )
    if not (size > 0 if kind == "linear" else size == kind.count("_") + 1):
        raise RefusedError("malformed", "it has a record that no sensor could have made")
    shape = (size, states) if kind == "linear" else (3, 1)
    lengths = (
        *(size * trials, size * (size + 1) // 2, shape[0] * shape[1]),
        *(flags & _GATED, bool(flags & _DRIFTS) * (size + 1), bool(flags & _PLACE_UNCERTAIN) * 10),
    )
    if sum(lengths) != len(encoded.values):
        raise RefusedError("wrong_size", f"it has a record of {len(encoded.values)} values")
    if not np.abs(encoded.values).max() < _LARGEST_VALUE:
        raise RefusedError("not_finite", "it has a record whose values are not finite")
    parts, start = [], 0
    for length in lengths:
        parts.append(encoded.values[start : start + length])
        start += length
    values, noise, geometry, gate, drift, place = parts
    record = Record(
        stamp,
        source,
        Observation(
            kind,
            values.reshape(size, trials),
            unpack(noise, size),
            geometry.reshape(shape),
            unpack(place, 4) if len(place) else None,
        ),
        float(gate[0]) if len(gate) else None,
        Drift(drift[:-1], drift[-1]) if len(drift) else None,
    )
    if not _is_possible(record):
        raise RefusedError("malformed", "it has a record whose noise is impossible")
    return record


def _is_possible(record: Record) -> bool:
    R, place = record.observation.R, record.observation.place_covariance
    return bool(
        (R.item() > 0 if R.size == 1 else not covariance_fault(R))
        and (place is None or not covariance_fault(place, singular_ok=True))
        and (record.gate is None or 0 < record.gate < 1)
        and (record.drift is None or (record.drift.deviations.min() >= 0 and record.drift.time > 0))
    )
