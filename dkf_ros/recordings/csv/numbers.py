"""Numbers as people write them: with a decimal comma, with thousands apart, and in other units."""

import re
from math import nan, pi

from dkf_ros.scenario.wording import shown

_SI_UNITS = ("m", "metres", "meters", "m/s", "rad", "radians", "-", "")
_SQUARED_UNITS = ("m^2", "m2", "m²", "rad^2", "rad²", "m^2/s^2")
_DEGREES = ("deg", "degrees", "°")
UNIT_FACTORS = {
    **dict.fromkeys((*_SI_UNITS, *_SQUARED_UNITS), 1.0),
    **dict.fromkeys(_DEGREES, pi / 180),
    "mm": 1e-3,
    "cm": 1e-2,
    "km": 1e3,
    "mm/s": 1e-3,
    "cm/s": 1e-2,
    "km/h": 1 / 3.6,
}
MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none"))
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})"),
}
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’\u00a0\u202f]\d{3})+([.,]\d*)?")


def _plain_number(cell: str) -> tuple[str, str]:
    """The number as Python writes it, and the decimal mark that the cell implies."""
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+\d.,]", "", cell)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(cell):
            return cell.replace("," if mark == "." else ".", "").replace(",", "."), mark
    return cell.replace(",", "."), "," if "," in cell else "." if "." in cell else ""


def converted(value: float, unit: str, *, in_degrees: bool) -> float:
    """In metres, and in radians unless it is wanted `in_degrees`, as a latitude is."""
    if in_degrees and unit in _DEGREES:
        return value
    return value * UNIT_FACTORS.get(unit, 1) / (pi / 180 if in_degrees and "rad" in unit else 1)


class NumberParser:
    """For one file, whose numbers must all have the same decimal mark."""

    def __init__(self) -> None:
        self._first_marked: tuple[str, str, int] | None = None  # Its mark, its cell and its row

    def parse(self, cell: str, row: int, wanted: str) -> tuple[float, str]:
        """The number, or NaN where it is missing, and its digits as Python writes them.

        Raises ValueError, with what is wrong and the mend.
        """
        text, mark = cell, "." if "." in cell else ""
        value: float | None
        try:
            value = float(text)
        except ValueError:
            if text.lower() in MISSING:
                return nan, text
            text, mark = _plain_number(cell)
            try:
                value = float(text)
            except ValueError:
                value = None
        if value is None or "_" in text:  # Python alone takes 1_0 for ten.
            raise ValueError(f"is {shown(cell)}; write {wanted}")
        if mark:
            self._first_marked = self._first_marked or (mark, cell, row)
            usual, example, example_row = self._first_marked
            if mark != usual:
                raise ValueError(
                    f"is {shown(cell)}, but row {example_row} has {shown(example)}, so a point or "
                    "comma may separate thousands. Write every number with a decimal point"
                )
        return value, text
