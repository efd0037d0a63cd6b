"""A reading that describes itself, so that a node which never heard of its sensor can use it."""

import re
from functools import lru_cache
from hashlib import blake2b
from itertools import accumulate
from math import hypot, inf
from struct import pack as pack_words
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array, covariance_fault, pack, unpack
from dkf_ros.models.sensors import Observation, SensorFunction, UnknownTypeError
from dkf_ros.models.sensors.evaluation import LARGEST_VALUE
from dkf_ros.models.sensors.function import LONGEST_PARAMETERS
from dkf_ros.models.sensors.registry import MOST_VALUES, NAME, function_of

# An encoded record may have a gate, a drift, and its sensor's place covariance, attitude,
# velocity and position deviation, in that order. One bit of its layout says whether it has each.
_OPTIONAL_PARTS = 6
_ARGUMENTS = "stamp", "source", "observation", "gate", "drift", "target", "position_deviation"
_TYPE_TEXT = re.compile(rf"({NAME})(\{{.{{0,{LONGEST_PARAMETERS}}}\}})?")


class Record:
    """It never changes. One from a `Template` holds its values as bytes, and makes its observation
    only when asked: the kernel needs just its row.

    Attributes:
        stamp: Nanoseconds.
        source: Which sensor took it: see `source_key`.
        kind, is_linear, size: Its observation's.
        position_deviation: (3,): how well a fixed sensor's position is known.
        example, data: If it is from a template: a record that differs only in its stamp, target
            and values, and its own values as doubles.
        row: For the kernel, timed from the start of its own step. Empty if it has none ready.
    """

    __slots__ = (
        *("stamp", "source", "kind", "is_linear", "gate", "drift", "target", "position_deviation"),
        *("size", "example", "data", "row", "_observation"),
    )

    def __init__(
        self,
        stamp: int,
        source: int,
        observation: Observation,
        gate: float | None = None,
        drift: Drift | None = None,
        target: str = "",
        position_deviation: Array | None = None,
    ) -> None:
        self.stamp, self.source, self.kind = stamp, source, observation.kind
        self.is_linear, self.size = observation.is_linear, observation.size
        self.gate, self.drift, self.target = gate, drift, target
        self.position_deviation = position_deviation
        self.example: Record | None = None
        self.data = self.row = b""
        self._observation: Observation | None = observation

    def repeated(self, stamp: int, target: str, data: bytes, row: bytes) -> "Record":
        """Another of the same sensor, with this one as its example."""
        new = object.__new__(Record)
        new.stamp, new.source, new.kind = stamp, self.source, self.kind
        new.is_linear, new.size = self.is_linear, self.size
        new.gate, new.drift, new.target = self.gate, self.drift, target
        new.position_deviation, new._observation = self.position_deviation, None
        new.example, new.data, new.row = self, data, row
        return new

    @property
    def observation(self) -> Observation:
        if self._observation is None:
            assert self.example is not None
            kind, values, *rest = self.example.observation
            own: Array = np.ndarray(values.shape, float, self.data)
            self._observation = Observation(kind, own, *rest)  # type: ignore[arg-type]
        return self._observation

    def replace(self, **changes: Any) -> "Record":
        """A copy with other arguments."""
        return Record(**{name: getattr(self, name) for name in _ARGUMENTS} | changes)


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
    return record.replace(observation=record.observation._replace(R=R), drift=None)


def check_values(*arrays: Array) -> None:
    """The one limit on every number of a record."""
    for array in arrays:
        # Their norm mostly settles it, in a fraction of the time.
        norm = hypot(*array.ravel().tolist())
        if not (norm < LARGEST_VALUE or np.abs(array).max() < LARGEST_VALUE):
            raise RefusedError("not_finite", f"a value is not finite, or beyond {LARGEST_VALUE:g}")


def check_record(record: Record) -> None:
    """Raises RefusedError. What passes this at its own node passes it at every other."""
    check_values(np.concatenate([part for part in _parts(record) if part is not None]))
    _check_noise(record)


def _check_noise(record: Record) -> None:
    R, place, drift = record.observation.R, record.observation.place_covariance, record.drift
    if not (R.size == 1 and R.item() > 0) and (fault := covariance_fault(R)):
        raise RefusedError("bad_covariance", f"its covariance {fault}")
    if place is not None and (fault := covariance_fault(place, singular_ok=True)):
        raise RefusedError("bad_covariance", f"the covariance of the sensor's pose {fault}")
    if record.gate is not None and not 0 < record.gate < 1:
        raise RefusedError("malformed", "its gate is no probability")
    if drift is not None and not (drift.deviations.min() >= 0 and drift.time > 0):
        raise RefusedError("malformed", "its drift is impossible")
    if record.position_deviation is not None and record.position_deviation.min() < 0:
        raise RefusedError("malformed", "the deviation of its sensor's position is negative")


def _parts(record: Record) -> tuple[Array | None, ...]:
    _, values, R, geometry, place, attitude, velocity, _ = record.observation
    return (
        *(values.ravel(), R.ravel() if R.size == 1 else pack(R), geometry.ravel()),
        np.array([record.gate]) if record.gate else None,
        None if record.drift is None else np.append(*record.drift),
        None if place is None else pack(place),
        None if attitude is None else attitude.ravel(),
        None if velocity is None else velocity.ravel(),
        record.position_deviation,
    )


def encode(record: Record) -> Encoded:
    """Its integers are the stamp, the source, the layout, and then its type's name and parameters
    as text. So a new type renumbers nothing, and a node that lacks it can say which it lacks."""
    observation, parts = record.observation, _parts(record)
    layout = observation.size
    for part in parts[-_OPTIONAL_PARTS:]:
        layout = 2 * layout + (part is not None)
    words = _words(observation.kind + observation.parameters)
    values = np.concatenate([part for part in parts if part is not None])
    return Encoded((record.stamp, record.source, layout, *words), values)


@lru_cache(maxsize=4096)
def _words(text: str) -> tuple[int, ...]:
    data = text.encode("ascii")
    return tuple(np.frombuffer(data + bytes(-len(data) % 8), "<i8").tolist())


@lru_cache(maxsize=4096)
def _type_text(words: tuple[int, ...]) -> tuple[str, str]:
    text = pack_words(f"<{len(words)}q", *words).rstrip(b"\0").decode("latin-1")
    if not (text.isascii() and (found := _TYPE_TEXT.fullmatch(text))):
        raise RefusedError("malformed", "it has a record that names no type")
    return found[1], found[2] or ""


def _function(words: tuple[int, ...], size: int) -> SensorFunction:
    name, parameters = _type_text(words)
    try:
        function = function_of(name, parameters)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise RefusedError("malformed", "it has a record with impossible parameters") from None
    if function.values and (function.type.is_linear or size != len(function.values)):
        raise UnknownTypeError(name, f"the sensor type {name} is not the same here as at its node")
    return function


@lru_cache(maxsize=512)
def _slices(layout: int, geometry: int, trials: int) -> tuple[tuple[slice | None, ...], int]:
    """Where each part is among the values, and how many those are."""
    size = layout >> _OPTIONAL_PARTS
    lengths = [size * trials, size * (size + 1) // 2, geometry]
    for bit, length in zip(
        reversed(range(_OPTIONAL_PARTS)), (1, size + 1, 10, 3, 3, 3), strict=True
    ):
        lengths.append(length if layout >> bit & 1 else 0)
    ends = list(accumulate(lengths))
    slices = (slice(end - n, end) if n else None for n, end in zip(lengths, ends, strict=True))
    return tuple(slices), ends[-1]


def decode(encoded: Encoded, states: int, trials: int) -> Record:
    """Raises RefusedError unless it is a record that some sensor could have made, and
    UnknownTypeError if this process lacks its type."""
    integers, numbers = encoded
    if len(integers) < 4:
        raise RefusedError("malformed", "it has a record that names no type")
    stamp, source, layout = integers[:3]
    if not 0 < (size := layout >> _OPTIONAL_PARTS) <= MOST_VALUES:
        raise RefusedError("wrong_size", f"a record has 1 to {MOST_VALUES} values, and not {size}")
    function = _function(integers[3:], size)
    shape = (size, states) if function.type.is_linear else (3, 1)
    if len(numbers) != _slices(layout, shape[0] * shape[1], trials)[1]:
        raise RefusedError("wrong_size", f"it has a record of {len(numbers)} values")
    values, description = numbers[: size * trials], numbers[size * trials :]
    check_values(values)
    blank = _blank(function, layout, shape, description.tobytes())
    seen = Observation(function.name, values.reshape(size, trials), *blank.observation[2:])
    return Record(stamp, source, seen, blank.gate, blank.drift, "", blank.position_deviation)


@lru_cache(maxsize=1024)
def _blank(function: SensorFunction, layout: int, shape: tuple[int, int], data: bytes) -> Record:
    """A record with no stamp, source or values. A fixed sensor repeats the rest in each."""
    numbers, size = np.frombuffer(data), layout >> _OPTIONAL_PARTS
    check_values(numbers)
    slices, _ = _slices(layout, shape[0] * shape[1], 0)
    parts: list[Any] = [each and numbers[each] for each in slices]
    _, noise, geometry, gate, drift, place, attitude, velocity, deviation = parts
    record = Record(
        0,
        0,
        Observation(
            function.name,
            np.zeros((size, 0)),
            noise.reshape(1, 1) if size == 1 else unpack(noise, size),
            geometry.reshape(shape),
            None if place is None else unpack(place, 4),
            None if attitude is None else attitude[:, None],
            None if velocity is None else velocity[:, None],
            function.text,
        ),
        None if gate is None else float(gate[0]),
        None if drift is None else Drift(drift[:-1], drift[-1]),
        position_deviation=deviation,
    )
    _check_noise(record)
    return record
