"""Which of a driver's habits its raw values show, as a sensor's keys."""

from math import inf, tau
from typing import Any

import numpy as np

from dkf_ros.inputs.habits import PLACEHOLDERS
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.drafting.candidate import extent_of
from dkf_ros.recordings.drafting.identities import usual_step
from dkf_ros.recordings.drafting.shapes import Shape
from dkf_ros.scenario.units import DEGREE, UNITS

_ROUND_PLACEHOLDERS = (-1.0, -999.0, -9999.0, 255.0, 999.0, 9999.0, 99999.0, 999.9, 9999.9)
_APART = 2  # Times beyond every other value, for such a number to be no reading
_FARTHEST_RANGE = 150.0  # Metres: whole numbers usually beyond this are in a smaller unit
_FARTHEST_IN_CM = 1500.0
_FASTEST = 100.0  # Metres a second: a position that usually moves faster is in millimetres
_JUMP = 10  # Usual steps, from the origin to the nearest other position
_LEAST_RUNS = 5
_ANGLES = ("bearing", "elevation")
_BEYOND_RADIANS = 1.1 * tau
_REACHES_IN_CM, _REACHES_IN_MM = 20, 200  # A usual range of so many times the anchors' extent


class RawHabits:
    """For the chosen rows of one shape.

    Attributes:
        keys: `units`, `invalid` and `skip_repeats`, where there is a reason for them.
        doubts: A question for each, since the values cannot prove them.
        values: (rows, m) in metres and radians, or degrees of a fix; NaN where there is no reading.
    """

    def __init__(self, shape: Shape, rows: Array, times: Array, reach: float) -> None:
        """`reach` is the distance across the known anchors, or zero."""
        self.keys: dict[str, Any] = {}
        self.doubts: list[str] = []
        raw = np.column_stack([each.raw[rows] for each in shape.values.values()])
        raw[self._invalid(raw, shape)] = np.nan
        units = [None if shape.is_fix else each.unit for each in shape.values.values()]
        self.values = raw * [unit.size if unit else 1 for unit in units]
        for index, (name, each) in enumerate(shape.values.items()):
            known = np.abs(raw[np.isfinite(raw[:, index]), index])
            if each.unit is None and len(known):
                self._find_unit(name, known, index, times, reach)
        self._find_repeats(raw[np.isfinite(raw[:, 0]), :2])

    def _invalid(self, raw: Array, shape: Shape) -> Array:
        """A mask of the rows that seem to mean "no reading"."""
        found, is_zero = [], ~np.nan_to_num(raw).any(axis=1) & np.isfinite(raw[:, 0])
        for number in (*PLACEHOLDERS, *_ROUND_PLACEHOLDERS):
            hits = np.isclose(raw[:, 0], number, rtol=1e-7, atol=0)
            others = raw[~hits & np.isfinite(raw[:, 0]), 0]
            if len(others):
                is_impossible = number < 0 and next(iter(shape.values)) == "range"
                is_placeholder = is_impossible or abs(number) > _APART * np.abs(others).max()
            else:
                is_placeholder = number in PLACEHOLDERS
            if is_placeholder and hits.sum() > 1:
                found.append(number)
        others = raw[~is_zero & np.isfinite(raw[:, 0])]
        if "x" in shape.values and is_zero.sum() > 1 and len(others) > 1:
            nearest = np.linalg.norm(np.nan_to_num(others), axis=1).min()
            if nearest > _JUMP * usual_step(others):
                found.append(0.0)
        if found:
            self.keys["invalid"] = [int(each) if each.is_integer() else each for each in found]
            self.doubts.append(f'does {self.keys["invalid"][0]} mean "no reading"? It is taken so')
        is_listed = np.isclose(raw[:, :1], [each for each in found if each], rtol=1e-7, atol=0)
        has_no_zero = 0 in found or shape.is_fix
        is_empty = raw[:, 0] == 0 if "range" in shape.values else is_zero & has_no_zero
        return is_listed.any(axis=1) | is_empty

    def _find_unit(self, name: str, known: Array, index: int, times: Array, reach: float) -> None:
        usual, is_whole = float(np.median(known)), not (known % 1).any()
        if name in _ANGLES and np.percentile(known, 90) > _BEYOND_RADIANS:
            doubt = f"its {name} goes beyond 2 pi. Is it in degrees?"
            self._set_unit("deg", DEGREE, [index], doubt)
        elif name == "latitude" and usual > 90 and is_whole:
            self._set_unit("1e-7 deg", 1e-7, [0, 1], "is its latitude in 1e-7 degrees?")
        elif name == "range" and (unit := _range_unit(usual, reach, is_whole=is_whole)):
            doubt = f"its ranges are about {usual:.0f}. Are they in {unit}?"
            self._set_unit(unit, UNITS[unit].size, [index], doubt)
        elif name == "x" and _speed(self.values, times) > _FASTEST:
            doubt = f"in metres it would move at {_speed(self.values, times):.0f} m/s. Is it in mm?"
            self._set_unit("mm", 1e-3, list(range(self.values.shape[1])), doubt)

    def _set_unit(self, unit: str, size: float, columns: list[int], doubt: str) -> None:
        self.values[:, columns] *= size
        units = list(dict.fromkeys([*np.atleast_1d(self.keys.get("units", [])).tolist(), unit]))
        self.keys["units"] = units if len(units) > 1 else unit
        self.doubts.append(doubt)

    def _find_repeats(self, raw: Array) -> None:
        """A logger that runs faster than its receiver writes each reading several times."""
        runs = np.diff(np.flatnonzero(np.diff(raw, axis=0).any(axis=1)))
        if len(runs) >= _LEAST_RUNS and np.median(runs) >= 2:
            self.keys["skip_repeats"] = True
            self.doubts.append(
                f"each reading comes about {np.median(runs):.0f} times, and counts once"
            )


def _range_unit(usual: float, reach: float, *, is_whole: bool) -> str:
    """Empty for metres. With no anchors to compare with, only whole numbers are doubted."""
    if reach:
        in_cm, in_mm = _REACHES_IN_CM * reach, _REACHES_IN_MM * reach
    else:
        in_cm, in_mm = (_FARTHEST_RANGE, _FARTHEST_IN_CM) if is_whole else (inf, inf)
    return "mm" if usual > in_mm else "cm" if usual > in_cm else ""


def _speed(positions: Array, times: Array) -> float:
    """The usual distance covered in a second. Zero where several things are mixed."""
    known = np.isfinite(positions[:, 0] + times)
    positions, times = positions[known, :2], times[known]
    if len(times) < _LEAST_RUNS or _JUMP * usual_step(positions) > extent_of(positions):
        return 0.0
    order = np.argsort(times)
    seconds = np.linspace(times.min(), times.max(), min(int(np.ptp(times)), len(times)) + 2)
    track = np.column_stack([np.interp(seconds, times[order], each[order]) for each in positions.T])
    return usual_step(track) / (seconds[1] - seconds[0]) if np.ptp(times) else 0.0
