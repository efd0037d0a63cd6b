"""Telling the author of a sensor type what is wrong with it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import Parameters, SensorState, SensorType, TargetState
from dkf_ros.models.sensors.evaluation import evaluate, in_words
from dkf_ros.models.sensors.function import SensorFunction, parameters_text
from dkf_ros.models.sensors.probing import probes
from dkf_ros.models.sensors.registry import instance_of
from dkf_ros.models.sensors.tangent import LEAST_STEP

# Tried in turn for each parameter that is needed and not given.
_STAND_INS = (1.5, [1.5, -0.5, 0.25], [1.5, -0.5])
_MOST_STAND_INS = 30
_ROUGH = 0.1  # The share by which the slopes over a short and a longer step may differ


def check_sensor_type(cls: type[SensorType], parameters: Parameters | None = None) -> None:
    """Tries a sensor type on targets from 0.3 to 300 m away, and says all that is wrong with it.

    Call it in your package's tests::

        check_sensor_type(Brightness, {"candela": 800})

    Args:
        cls: A subclass of `SensorType`. It need not be registered, and this does not register it.
        parameters: As in a scenario. Made-up numbers stand in for any that are left out.

    Raises:
        InputError: If it is not sound. The text names each fault.
    """
    sensor_type = instance_of(cls)
    if sensor_type.is_linear and not sensor_type.values:
        return
    function = _with_stand_ins(sensor_type, dict(parameters or {}))
    if faults := list(_faults(function)):
        made_up = sorted(function.parameters.keys() - {*(parameters or ())})
        hint = f" (tried with no values given for {', '.join(made_up)})" if made_up else ""
        raise InputError(f"{cls.__name__}: {'; '.join(faults)}{hint}")


def _with_stand_ins(sensor_type: SensorType, given: dict[str, Any]) -> SensorFunction:
    """The first choice of them with which it predicts anything."""
    required = [name for name, value in (sensor_type.defaults or {}).items() if value is None]
    choices, tried = [given], list[SensorFunction]()
    while choices and len(tried) < _MOST_STAND_INS:
        chosen = choices.pop()
        if missing := [name for name in required if name not in chosen]:
            choices += [chosen | {missing[0]: each} for each in reversed(_STAND_INS)]
            continue
        function = SensorFunction(sensor_type, parameters_text(chosen))
        if (failure := function.failure_everywhere()) is None:
            return function
        name = failure.args[0] if isinstance(failure, KeyError) and failure.args else None
        if isinstance(name, str) and name not in chosen and sensor_type.defaults is None:
            choices += [chosen | {name: each} for each in reversed(_STAND_INS)]
        else:
            tried.append(function)
    return tried[0]


def _faults(function: SensorFunction) -> Iterator[str]:
    target, sensor = probes()

    def at(shift: Array | float) -> Array:
        return function.predict(TargetState(*(each + shift for each in target)), sensor)

    values, failure = evaluate(function.type, function.parameters, target, sensor)
    if failure is not None:
        failed = np.flatnonzero(np.isnan(values).any(axis=1))
        sight = (target.position - sensor.position)[failed[0]].round(2).tolist()
        where = f", as for a target at {sight} from the sensor" * (len(failed) < len(values))
        yield f"predict {in_words(failure)}{where}"
        return
    if not np.array_equal(at(0), values):
        yield "predict gives other values when it is called again. Leave the noise to R"
        return
    if function.type.vectorized and not np.allclose(_singly(function), values, equal_nan=False):
        yield "it is `vectorized`, but predict gives other values for one target than for many"
    direction = np.array([0.6, -0.48, 0.64])
    far = function.wrapped(at(direction) - values)
    short, longer = (
        function.wrapped(at(step * direction) - at(-step * direction)) / step
        for step in (LEAST_STEP, 10 * LEAST_STEP)
    )
    is_smooth = (np.abs(short - longer) <= _ROUGH * np.abs(longer)) & (short != 0)
    for name, varies, smooth in zip(function.values, far.T, is_smooth.T, strict=True):
        if not varies.any() and not smooth.any():
            yield f"{name} does not depend on the target's position or velocity"
        elif not smooth.any():
            yield f"{name} changes in steps, and so has no slope. Leave any rounding to R"


def _singly(function: SensorFunction) -> Array:
    target, sensor = probes()
    targets = (TargetState(*each) for each in zip(*target, strict=True))
    sensors = (SensorState(*each) for each in zip(*sensor, strict=True))
    return np.array([function.predict(*each) for each in zip(targets, sensors, strict=True)])
