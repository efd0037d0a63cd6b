"""A column of times, as loggers write them: numbers in some unit, or dates with a time of day."""

import re
from datetime import datetime, timezone
from functools import lru_cache
from math import inf

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.times import LATEST_TIME, evident_unit, nanoseconds
from dkf_ros.models.linalg import Array
from dkf_ros.models.steps import SECOND
from dkf_ros.scenario.feed import TIME_UNITS
from dkf_ros.scenario.wording import shown

UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us µs μs usec micros microsecond microseconds",
        "ns": "ns nsec nanos nanosecond nanoseconds",
    }.items()
    for spelling in spellings.split()
}
_STEMS = ("time", "timestamp", "time_stamp", "stamp", "header.stamp", "datetime", "date_time")
# What the time's column may be called where the scenario does not say, in order of preference.
TIME_NAMES = (
    *_STEMS,
    "__time",
    *(f"{stem}_{unit}" for stem in (*_STEMS[:4], "t") for unit in UNIT_SPELLINGS),
    *(f"{stem}{unit}" for stem in ("header.stamp.", "stamp.", "") for unit in ("sec", "secs")),
    *("millis", "micros"),
)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )??([0-9]{1,4}|[a-z]{3,9})([-/. ]) ?([0-9]{1,2}|[a-z]{3,9})[-/.,]? ?"
    r"([0-9]{1,4})[t _,-]+"
    r"([0-9]{1,2})[:-]([0-9]{2})(?:[:-]([0-9]{2})(?:[.,]([0-9]+))?)?\s?([ap]m)?"
    r" ?(?:z|utc|gmt)? ?(?:([-+])([0-9]{2}):?([0-9]{2})?)?"
)
ODD_GAP_SECONDS = 5  # Whole numbers this far apart are more likely milliseconds than seconds.
_SPREADSHEET_DAYS = 36_526, 55_153  # The years 2000 to 2050
_EXACT_IN_FLOAT = 1e15  # Nanoseconds
TIME_OF_DAY = re.compile(r"[0-9]{1,2}:[0-9]{2}")


def unit_in_name(column: str) -> str:
    """`ms` for `time_ms` or `millis`; empty if the name does not say."""
    return UNIT_SPELLINGS.get(re.split(r"[_./]", column)[-1], "")


@lru_cache(maxsize=64)
def nanosecond_columns(column: str) -> tuple[str, ...]:
    """What the column would be called that has the nanoseconds to this one's seconds."""
    match = re.fullmatch(r"(.*[_./]|)secs?", column)
    return tuple(match[1] + end for end in ("nanosec", "nsec", "nsecs")) if match else ()


class UnclearTimeError(InputError):
    """A time that can be read once the sensor's `key` is set."""

    def __init__(self, text: str, key: str) -> None:
        super().__init__(text)
        self.key = key


class TimeColumn:
    """Its methods raise ValueError, with what is wrong and the mend."""

    def __init__(self, unit: str = "", date_order: str = "") -> None:
        self._unit, self._is_declared, self._order = unit, bool(unit), date_order
        self._first = ""
        self._wholes, self._last_whole, self._travel = 0, 0.0, 0.0
        self._has_fractions = False
        self._least, self._most = inf, -inf

    def of_number(self, value: float, text: str) -> int:
        if not self._is_declared:
            unit = evident_unit(value)
            if unit is None or unit != (self._unit or unit):
                unlike = f", unlike {shown(self._first)} before it" if self._first else ""
                raise UnclearTimeError(
                    f"{shown(text)} is in no evident unit{unlike}. Give times in seconds, or say "
                    "their unit: in the header, as in `time (us)`, or with the sensor's time_unit",
                    "time_unit",
                )
            self._unit, self._first = unit, self._first or text
            self._least, self._most = min(self._least, value), max(self._most, value)
            self._watch(value, text)
        if (stamp := nanoseconds(text, self._unit)) is None:
            raise ValueError(f"{shown(text)} is no time on ROS's clock if it is in {self._unit}")
        return stamp

    def of_numbers(self, values: Array, texts: Array) -> Array | None:
        """A column at once. None if its unit is not known yet, or any cell needs `of_number`."""
        if self._unit not in TIME_UNITS or not len(values):
            return None
        power, sizes, text = TIME_UNITS[self._unit], np.abs(values), "".join(texts)
        largest = float(sizes.max()) * 10**power
        if not largest <= LATEST_TIME * SECOND:
            return None
        if largest >= _EXACT_IN_FLOAT and "e" in text.lower():
            return None
        if not self._is_declared:
            if {evident_unit(sizes.min()), evident_unit(sizes.max())} != {self._unit}:
                return None
            self._least, self._most = min(self._least, values.min()), max(self._most, values.max())
            self._has_fractions |= "." in text
            for value in () if self._has_fractions else values.tolist():
                self._watch(value, "")
        if largest < _EXACT_IN_FLOAT:
            return np.rint(values * 10**power).astype(np.int64)
        parts = (each.partition(".") for each in texts)
        return np.array([int(whole + part.ljust(power, "0")[:power]) for whole, _, part in parts])

    def _watch(self, value: float, text: str) -> None:
        if "." in text or self._unit != "s":
            self._has_fractions = True
        elif not self._wholes or value != self._last_whole:
            self._travel += abs(value - self._last_whole) if self._wholes else 0
            self._wholes, self._last_whole = self._wholes + 1, value

    @property
    def is_taken_as_seconds(self) -> bool:
        """Whether it has had plain numbers, whose unit nothing but their size has said."""
        return self._unit == "s" and not self._is_declared

    @property
    def has_days(self) -> bool:
        """Whether its times so far are a spreadsheet's dates, and as seconds would span none."""
        first, last = _SPREADSHEET_DAYS
        return first < self._least < self._most < min(self._least + 1, last)

    def whole_gap(self) -> float:
        """The mean gap, if the times were whole numbers that were only assumed to be seconds."""
        return 0 if self._has_fractions or self._wholes < 5 else self._travel / (self._wholes - 1)

    def of_date(self, cell: str) -> int | None:
        """None if it is no date with a time of day. One that names no time zone is in UTC."""
        if not (match := _DATE.fullmatch(cell.lower())):
            return None
        first, mark, second, third, hour, minute, whole, fraction, half, sign, *zone = (
            match.groups()
        )
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        year, month, day = self._day(cell, first, mark, second, third)
        try:
            time = datetime(year, month, day, hours, int(minute), int(whole or 0), 0, timezone.utc)
        except ValueError as error:
            raise ValueError(f"{shown(cell)} is no date: {error}") from None
        ahead = 3600 * int(zone[0] or 0) + 60 * int(zone[1] or 0)
        seconds = int(time.timestamp()) - (-ahead if sign == "-" else ahead)
        if abs(seconds) > LATEST_TIME:
            raise ValueError(f"{shown(cell)} is beyond ROS's clock")
        return seconds * SECOND + int((fraction or "").ljust(9, "0")[:9])

    def _day(self, cell: str, first: str, mark: str, second: str, third: str) -> tuple[int, ...]:
        """Year, month and day."""
        if len(first) == 4 and first.isdigit():
            return int(first), _month(cell, second), int(third)
        if len(third) != 4 and not (self._order and len(third) == 2):
            raise _ambiguous(cell, "has no year of four digits")
        order = self._order
        if not (first + second).isdigit():
            order = "day_first" if first.isdigit() else "month_first"
        elif not order:
            if int(first) > 12 or mark == ".":  # Nobody writes the month first between points.
                self._order = "day_first"
            elif int(second) > 12:
                self._order = "month_first"
            elif int(first) != int(second):
                raise _ambiguous(cell, "may have its day or its month first")
            order = self._order
        day, month = (first, second) if order == "day_first" else (second, first)
        if not day.isdigit():
            raise ValueError(f"{shown(cell)} is no date")
        return int(third) + 2000 * (len(third) == 2), _month(cell, month), int(day)


def _ambiguous(cell: str, why: str) -> UnclearTimeError:
    return UnclearTimeError(
        f"{shown(cell)} is ambiguous: it {why}. Write dates as 2026-12-31, or set the sensor's "
        "date_order to day_first or month_first",
        "date_order",
    )


def _month(cell: str, text: str) -> int:
    if not text.isdigit() and text[:3] not in _MONTHS:
        raise ValueError(f"{shown(cell)} is no date: {text} is no month in English")
    return int(text) if text.isdigit() else _MONTHS.index(text[:3]) + 1
