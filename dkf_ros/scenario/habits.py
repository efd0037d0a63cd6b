"""The keys for a driver's habits: `units`, `angles` and `invalid`.

Each takes one setting for all of a sensor's values that it suits, or a mapping from their names.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.feed import (
    OWN_VELOCITY_FIELDS,
    PLACE_FIELDS,
    POSE_FIELDS,
    TILT_FIELDS,
    Habit,
    pose_fields,
    value_fields,
)
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.units import ANGLE, LENGTH, NUMBER, SPEED, UNITS, Unit
from dkf_ros.scenario.wording import shown

HABIT_KEYS = ("units", "angles", "invalid", "skip_repeats")
DIRECTIONS = ("counterclockwise", "clockwise", "compass")
IN_DEGREES = PLACE_FIELDS[:2]
_POSE_UNITS = {
    **dict(zip(POSE_FIELDS, ("m", "m", "m", "rad"), strict=True)),
    **dict.fromkeys(TILT_FIELDS, "rad"),
    **dict.fromkeys(OWN_VELOCITY_FIELDS, "m/s"),
}


def units_of(sensor: Sensor) -> dict[str, Unit]:
    """The unit that is wanted of each value which the sensor's messages or rows may hold."""
    words = dict(zip(sensor.components, sensor.units, strict=True))
    if sensor.is_odometry:
        words = dict(zip(sensor.components, ("m", "m", "rad"), strict=True))
    if sensor.type.is_vector:
        words = dict.fromkeys(value_fields(sensor), "m" if sensor.type.is_point else "m/s")
    if sensor.type.is_point:
        words |= zip(PLACE_FIELDS, ("deg", "deg", "m"), strict=True)
    words |= {name: _POSE_UNITS[name] for name in pose_fields(sensor)}
    return {name: UNITS.get(word, UNITS["-"]) for name, word in words.items()}


def read_habits(section: Section, sensor: Sensor) -> dict[str, Habit]:
    """By the name of the value, for those that have any."""
    wanted = units_of(sensor)
    factors = dict(_factors(section, wanted))
    directions = dict(_directions(section, wanted))
    invalid = dict(_invalid(section, wanted))
    return {
        name: Habit(factors.get(name), directions.get(name, DIRECTIONS[0]), invalid.get(name, ()))
        for name in {*factors, *directions, *invalid}
    }


def _by_name(section: Section, key: str, names: Collection[str]) -> Section | None:
    return section.section(key, names) if isinstance(section.values.get(key), Mapping) else None


def _factors(section: Section, wanted: Mapping[str, Unit]) -> Iterator[tuple[str, float]]:
    if given := _by_name(section, "units", wanted):
        for name, value in given.values.items():
            unit = _unit(given, name, value)
            if NUMBER not in (unit.quantity, wanted[name].quantity) and not _suits(
                unit, wanted[name].quantity
            ):
                raise given.error(name, f"{shown(value)} is no unit of {wanted[name].quantity}")
            yield name, unit.size / wanted[name].size
    elif "units" in section:
        for value in section.items("units"):
            unit = _unit(section, "units", value)
            suited = [name for name, own in wanted.items() if _suits(unit, own.quantity)]
            if not suited:
                raise section.error(
                    "units",
                    f"{shown(value)} suits none of {', '.join(wanted)}. Write a unit such as "
                    "mm or 0.01 deg, or a mapping from those names",
                )
            yield from ((name, unit.size / wanted[name].size) for name in suited)


def _suits(unit: Unit, quantity: str) -> bool:
    return unit.quantity == quantity or (unit.quantity, quantity) == (LENGTH, SPEED)


def _unit(section: Section, key: str, value: Any) -> Unit:
    """A unit, a multiple of one as in `1e-7 deg`, or a plain factor."""
    *multiple, word = str(value).lower().split(maxsplit=1) or [""]
    if word not in UNITS:
        if multiple or not any(letter.isdigit() for letter in word):
            problem = f"{shown(value)} is unknown. Write m, cm, mm, km, rad, deg, m/s or km/h"
            raise section.error(key, f"{problem}, or a multiple such as 0.3048 m")
        multiple, word = [word], "-"
    if not (count := section.to_number(key, multiple[0]) if multiple else 1):
        raise section.error(key, "cannot be zero")
    return Unit(UNITS[word].quantity, count * UNITS[word].size)


def _directions(section: Section, wanted: Mapping[str, Unit]) -> Iterator[tuple[str, str]]:
    angles = [name for name, unit in wanted.items() if unit.quantity == ANGLE]
    angles = [name for name in angles if name not in (*IN_DEGREES, *TILT_FIELDS, "elevation")]
    if "angles" in section and not angles:
        raise section.error("angles", "is for a bearing or a heading, and this sensor has neither")
    if given := _by_name(section, "angles", angles):
        yield from ((name, given.choice(name, DIRECTIONS)) for name in given.values)
    elif "angles" in section:
        yield from ((name, section.choice("angles", DIRECTIONS)) for name in angles)


def _invalid(
    section: Section, wanted: Mapping[str, Unit]
) -> Iterator[tuple[str, tuple[float, ...]]]:
    def numbers(value: Any) -> tuple[float, ...]:
        items = listed(value)
        try:  # Not `to_number`, since drivers send the largest float too.
            return tuple(map(float, [value] if items is None else items))
        except (TypeError, ValueError, OverflowError):
            problem = f"expected numbers such as [0, 65535], not {shown(value)}"
            raise section.error("invalid", problem) from None

    if given := _by_name(section, "invalid", wanted):
        yield from ((name, numbers(value)) for name, value in given.values.items())
    elif "invalid" in section:
        values = numbers(section.get("invalid"))
        yield from ((name, values) for name in wanted if name not in _POSE_UNITS)
