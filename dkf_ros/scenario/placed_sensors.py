"""The keys of a sensor that reads from a place of its own: that place, and its parameters."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import PlacedSensor, Pose, SensorFunction, SensorType
from dkf_ros.models.sensors.evaluation import in_words
from dkf_ros.models.sensors.function import LONGEST_PARAMETERS, parameters_text
from dkf_ros.models.sensors.registry import function_of
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.wording import shown

PLACED_KEYS = ("position", "position_deviation", "heading", "pitch", "roll", "mount", "parameters")
_MOST_DEVIATION = 1e6


def read_placed(
    section: Section, sensor_type: SensorType, model: MotionModel, R: Array | None
) -> PlacedSensor:
    function, dimensions = _read_function(section, sensor_type), len(model.positions)
    has_position = "position" in section
    for key in ("mount", "pose_topic"):
        if has_position and key in section:
            raise section.error(key, "is for a sensor on a robot, and position is for a fixed one")
    for key in ("pitch", "roll"):
        if key in section and not function.uses_tilt:
            raise section.error(key, f"makes no difference to a {function.name} sensor; remove it")
    is_unknown = has_position and str(section.get("position")).strip().lower() == "unknown"
    place = np.zeros(3)
    if not is_unknown:
        given = section.vector("position" if has_position else "mount", range(dimensions, 4), place)
        place[: len(given)] = given
    heading, pitch, roll = (section.number(key, 0) for key in ("heading", "pitch", "roll"))
    return PlacedSensor(
        function.values,
        R,
        np.zeros((len(function.values), 1)),
        selector=model.kinematic_rows,
        mount=Pose(place, heading, None, pitch, roll),
        fixed=has_position or not function.uses_place,
        function=function,
        position_deviation=_read_deviation(section, dimensions),
        position_unknown=is_unknown,
    )


def _read_deviation(section: Section, dimensions: int) -> Array | None:
    """One number stands for each axis of the model."""
    key = "position_deviation"
    if key not in section:
        return None
    if "position" not in section:
        raise section.error(key, "is for a fixed sensor, and this one has no position")
    given = section.vector(key, sorted({1, dimensions, 3}))
    if not (given.min() >= 0 and given.max() <= _MOST_DEVIATION):
        raise section.error(key, f"must be from 0 to {_MOST_DEVIATION:g} metres")
    deviation = np.zeros(3)
    deviation[: dimensions if len(given) == 1 else len(given)] = given
    return deviation if deviation.any() else None


def _read_function(section: Section, sensor_type: SensorType) -> SensorFunction:
    name, text = sensor_type.name.lower(), parameters_text(_read_parameters(section, sensor_type))
    if len(text) > LONGEST_PARAMETERS:
        limit = f"the limit of {LONGEST_PARAMETERS} characters, since every record carries them"
        raise section.error("parameters", f"are longer than {limit}")
    function = function_of(name, text)
    failure = function.failure_everywhere()
    if isinstance(failure, KeyError) and failure.args:
        raise section.error(f"parameters.{failure.args[0]}", f"is missing; a {name} needs it")
    if failure is not None:
        key = "parameters" if text else "type"
        raise section.error(key, f"the predict of the sensor type {name} {in_words(failure)}")
    return function


def _read_parameters(section: Section, sensor_type: SensorType) -> dict[str, Any]:
    given, defaults = section.get("parameters", {}), sensor_type.defaults
    if not isinstance(given, Mapping):
        raise section.error("parameters", f"expected names and numbers, not {shown(given)}")
    if defaults is not None:
        if given and not defaults:
            raise section.error("parameters", f"a {sensor_type.name} sensor has none; remove them")
        declared = section.section("parameters", defaults, {})
        for name in (name for name, default in defaults.items() if default is None):
            declared.get(name)
        given = declared.values
    return {
        str(name): _read_numbers(section, f"parameters.{name}", value)
        for name, value in given.items()
        if value is not None
    }


def _read_numbers(section: Section, key: str, value: Any) -> Any:
    """A number or a flag, or a list or table of numbers. A whole number stays one."""
    if isinstance(value, bool):
        return value
    if (items := listed(value)) is None:
        number = section.to_number(key, value)
        return int(value) if isinstance(value, Integral) else number
    if not items or listed(items[0]) is None:
        return [section.to_number(key, item) for item in items]
    rows = [listed(item) or [] for item in items]
    if len({len(row) for row in rows}) > 1:
        raise section.error(key, "its rows differ in length")
    return [[section.to_number(key, item) for item in row] for row in rows]
