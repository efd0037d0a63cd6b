"""Calling a type's `predict`, which may be anyone's code, at many points."""

from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import Parameters, SensorState, SensorType, TargetState

# No number of a reading, and so of a record, may be as large.
LARGEST_VALUE = 1e30


class PredictionError(ValueError):
    """`predict` gave something that is no reading."""


def evaluate(
    sensor_type: SensorType, parameters: Parameters, target: TargetState, sensor: SensorState
) -> tuple[Array, Exception | None]:
    """The values (..., m) for states whose leading axes broadcast. They are NaN wherever `predict`
    fails, and one of its failures comes with them."""
    vectors = (*target, sensor.position, sensor.velocity)
    batch = np.broadcast(*vectors, sensor.rotation[..., 0]).shape[:-1]
    size, failure = len(sensor_type.values), None
    values = np.full((*batch, size), np.nan)
    with np.errstate(all="ignore"):
        if sensor_type.vectorized:
            try:
                _fill(values, sensor_type.predict(target, sensor, parameters))
            except Exception as error:  # noqa: BLE001
                values[...], failure = np.nan, error
        else:
            # Copies, since `predict` may write to what it is given.
            inputs: list[Array] = [
                np.broadcast_to(each, (*batch, 3)).reshape(-1, 3).copy() for each in vectors
            ]
            inputs.append(np.broadcast_to(sensor.rotation, (*batch, 3, 3)).reshape(-1, 3, 3).copy())
            for row, position, velocity, *own in zip(
                values.reshape(-1, size), *inputs, strict=True
            ):
                try:
                    states = TargetState(position, velocity), SensorState(*own)
                    row[:] = _as_reading(sensor_type.predict(*states, parameters), size)
                except Exception as error:  # noqa: BLE001
                    failure = error
        if not np.abs(values).max(initial=0) < LARGEST_VALUE:
            values[~(np.abs(values) < LARGEST_VALUE).all(axis=-1)] = np.nan
            failure = failure or PredictionError("gives a value that is not finite")
    return values, failure


def _fill(values: Array, given: Any) -> None:
    _check_count(len(given), values.shape[-1])
    for index, value in enumerate(given):
        values[..., index] = value


def _as_reading(given: Any, size: int) -> Array | list[float]:
    if type(given) is list and len(given) == size and isinstance(given[0], float):
        return given
    values = np.asarray(given)
    if values.dtype.kind not in "fiub":
        raise PredictionError(f"gives {given!r:.60}, and not numbers")
    _check_count(values.size, size)
    return values.ravel()


def _check_count(count: int, size: int) -> None:
    if count != size:
        raise PredictionError(f"gives {count} values, and `values` names {size}")


def in_words(failure: Exception) -> str:
    """To follow "its predict"."""
    if isinstance(failure, PredictionError):
        return str(failure)
    return f"raises {type(failure).__name__}: {failure!s:.200}"
