"""The units that drivers and loggers use, as a scenario, a heading or a name spells them."""

import re
from math import log, pi
from typing import NamedTuple

LENGTH, ANGLE, SPEED, SQUARED, NUMBER = "length", "angle", "speed", "squared", "number"
DEGREE = pi / 180


class Unit(NamedTuple):
    quantity: str
    size: float  # In metres, radians and seconds


_SPELLINGS = {
    Unit(LENGTH, 1.0): "m metres meters",
    Unit(LENGTH, 1e-3): "mm",
    Unit(LENGTH, 1e-2): "cm",
    Unit(LENGTH, 1e3): "km",
    Unit(ANGLE, 1.0): "rad radians",
    Unit(ANGLE, DEGREE): "deg degrees °",
    Unit(SPEED, 1.0): "m/s",
    Unit(SPEED, 1e-3): "mm/s",
    Unit(SPEED, 1e-2): "cm/s",
    Unit(SPEED, 1 / 3.6): "km/h",
    Unit(SQUARED, 1.0): "m^2 m2 m² rad^2 rad² m^2/s^2",
    Unit(SQUARED, 1e-6): "mm^2 mm2 mm²",
    Unit(SQUARED, 1e-4): "cm^2 cm2 cm²",
    Unit(SQUARED, DEGREE**2): "deg^2 deg²",
    Unit(NUMBER, 1.0): "- db dbm",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SUFFIX = re.compile(r"(.+?)_(m|mm|cm|km|met(?:er|re)s|rad|radians|deg|degrees|dbm)(\[\d+\])?")


def split_unit(name: str) -> tuple[str, Unit | None]:
    """`range` and centimetres for `range_cm`; the name and None where it ends in no unit."""
    if match := _SUFFIX.fullmatch(name.lower()):
        return match[1] + (match[3] or ""), UNITS[match[2]]
    return name, None


def is_in_scale(unit: Unit, scale: float) -> bool:
    """Whether a sensor's `scale` already converts from the unit, as 1000 does from millimetres."""
    return unit.quantity == LENGTH and abs(log(scale * unit.size)) < abs(log(scale))
