"""Which column of a CSV file has its times, and what they mean."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.times import YEAR_2001, nanoseconds
from dkf_ros.models.linalg import Array
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.csv.blocks import Block
from dkf_ros.recordings.csv.columns import ROSTOPIC_STAMPS
from dkf_ros.recordings.csv.table import NO_TIME, Table
from dkf_ros.recordings.csv.times import ODD_GAP_SECONDS, UnclearTimeError
from dkf_ros.recordings.describing.streams import Stream

TIME_LIKE = re.compile(
    r"[\w./]*(time|stamp|date|epoch|millis|micros|utc|unix|elapsed)[\w./]*|(t|ts|secs?|seconds)(_\w+)?"
)
_NO_CLOCK = re.compile(
    r"delta|diff|duration|flight|zone|offset|latency|delay|runtime|update|nsec|nanosec"
)
# The unit of whole numbers that are at least so far apart
_UNITS_BY_GAP = ((5e6, "ns"), (5e3, "us"), (ODD_GAP_SECONDS, "ms"))
_LEAST_TIMES = 5  # For their usual gap to show
_SKIPPED_SECONDS = 40  # From 59 to 100, when a time of day is written as one number


class _Clock(NamedTuple):
    column: str
    seconds: Array
    keys: dict[str, str]
    doubt: str = ""

    @property
    def is_unix(self) -> bool:
        return not self.doubt and bool(np.nanmedian(self.seconds) > YEAR_2001)

    @property
    def is_whole(self) -> bool:
        return not np.nansum(self.seconds % 1)


def choose_times(table: Table, block: Block, stream: Stream) -> Array:
    """Each row's seconds. Notes in the stream what a sensor needs to read them so."""
    stamps = [name for name in ROSTOPIC_STAMPS if table.is_rostopic and name in table.columns]
    names = [
        name for name in table.names if TIME_LIKE.fullmatch(name) and not _NO_CLOCK.search(name)
    ]
    names.sort(key=lambda name: name != "time")
    clocks, errors = [], []
    if not names and "column_1" in table.names:
        names = ["column_1"]
    for name in names:
        try:
            clocks.append(_clock(table, block, name))
        except InputError as error:
            errors.append(error)
    clocks = [each for each in clocks if len(np.unique(each.seconds)) > 1] or clocks
    # A second column may stand in for one that cannot be read only if it is beyond doubt.
    if errors and not any(each.is_unix or each.column == names[0] for each in clocks):
        raise errors[0]
    table.check_not_days()
    if not clocks:
        stream.problem = "no column has a name for the time, such as time or timestamp"
        return np.full(len(block.rows), np.nan)
    clock = clocks[0]
    if clock.doubt or clock.is_whole:
        better = [each for each in clocks if each.is_unix and (clock.doubt or not each.is_whole)]
        if better:
            stream.doubts.append(f"its times are taken from {better[0].column}, not {clock.column}")
            clock = better[0]
    stream.time = table.own_name(stamps[0] if stamps else clock.column)
    if clock.column != "time":
        stream.keys["fields"] = {"time": clock.column}
    stream.keys |= clock.keys
    stream.doubts += filter(None, [clock.doubt])
    return clock.seconds


def _seconds(table: Table, block: Block, column: str, **keys: str) -> Array:
    stamps = table.stamps(block, column, keys.get("time_unit", ""), keys.get("date_order", ""))
    if (stamps == NO_TIME).all():
        raise table.error(f"{column} is empty in every row")
    return np.where(stamps == NO_TIME, np.nan, stamps / SECOND)


def _clock(table: Table, block: Block, column: str) -> _Clock:
    """Where the times are ambiguous, by the likelier reading, with a doubt that says so."""

    def guess(doubt: str, **keys: str) -> _Clock:
        return _Clock(column, _seconds(table, block, column, **keys), keys, doubt)

    try:
        plain = guess("")
    except UnclearTimeError as error:
        if error.key != "date_order":
            return guess("are its times in microseconds? If not, change time_unit", time_unit="us")
        with suppress(InputError):  # A later row may show that the month is first.
            doubt = "is the day first in its dates? If not, set date_order: month_first"
            return guess(doubt, date_order="day_first")
        return guess("", date_order="month_first")
    if not table.is_taken_as_seconds(column):
        return plain
    numbers = np.unique(plain.seconds[np.isfinite(plain.seconds)])
    for unit, per_second in (("hhmmss", 1), ("hhmmssmmm", 1000)):
        if _is_time_of_day(numbers / per_second):
            return guess(f"its times look like times of day, as {unit}. Are they?", time_unit=unit)
    if plain.is_whole and not plain.is_unix and len(numbers) >= _LEAST_TIMES:
        gap = float(np.median(np.diff(numbers)))
        for least, unit in _UNITS_BY_GAP:
            if gap >= least:
                doubt = f"its times are whole numbers about {gap:.0f} apart. Is their unit {unit}?"
                return guess(doubt, time_unit=unit)
    return plain


def _is_time_of_day(numbers: Array) -> bool:
    """Whether all are valid as hhmmss, and they skip from 59 to 00 as a clock does."""
    gaps = np.diff(numbers)
    turns = np.diff(numbers // 100) > 0
    if not turns.any() or turns.all() or np.median(gaps[~turns]) > _SKIPPED_SECONDS / 4:
        return False
    is_valid = (numbers % 100 < 60).all() and nanoseconds(str(numbers[-1]), "hhmmss") is not None
    return bool(is_valid and numbers[0] >= 100)
