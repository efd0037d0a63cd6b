"""The columns of a CSV file, as numbers, names and times in the units that it gives."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from math import isfinite
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.csv.blocks import Block, BlockReader
from dkf_ros.recordings.csv.header import find_header
from dkf_ros.recordings.csv.headings import column_names, name_and_unit, plain_names
from dkf_ros.recordings.csv.ids import plain_id
from dkf_ros.recordings.csv.lines import Lines
from dkf_ros.recordings.csv.numbers import MISSING, PLAIN_NUMBER, NumberParser
from dkf_ros.recordings.csv.times import (
    TIME_OF_DAY,
    UNIT_SPELLINGS,
    TimeColumn,
    UnclearTimeError,
    nanosecond_columns,
    unit_in_name,
)
from dkf_ros.scenario.units import UNITS, Unit, split_unit
from dkf_ros.scenario.wording import shown

TUM_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
NO_TIME = np.iinfo(np.int64).min

_ZONES = ("utc", "gmt")


class Table:
    """The rows under a header, whose columns are found by name in any case and order.

    Attributes:
        columns: The index of each that is required or used. `time` may go by another usual name.
        names: Of all the header's columns.
        row: The line that an error speaks of, from 1.
        is_rostopic: Whether `rostopic echo -p` wrote it, whose times are nanoseconds.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        used: Collection[str] | None,
        implied: Sequence[str] = (),
    ) -> None:
        """Finds the header, which may be under a title.

        Args:
            path: The file.
            required: The header is the first row that has these columns. The first is the time.
                If that is the only one, the row needs a column of `used` too.
            used: The other columns that will be read; the rest may hold anything. None means
                all of them, and then a repeated name or an unknown unit is no error.
            implied: The columns of a file with no header, whose first row has a number for each.
                Such a file's columns are also column_1 and so on, if the time is asked for so.
        """
        self._lines, self._numbers = Lines(path), NumberParser()
        self._units: dict[str, str] = {}
        self._unit_errors: dict[str, InputError] = {}  # Raised if the column is read
        self._clocks: dict[tuple[str, str, str], TimeColumn] = {}
        try:
            header = find_header(self._lines, required, used or (), implied)
            self._header, self.is_rostopic = header.cells, header.is_rostopic
            self.names, self.row = column_names(header.cells), self._lines.count
            self._is_strict = used is not None
            self.columns = self._index({*required, *(self.names if used is None else used)})
        except BaseException:
            self.close()
            raise
        self.time_index = self.columns[required[0]]
        last_needed = max(self.columns.get(name, 0) for name in (*required, "sensor"))
        self._reader = BlockReader(self._lines, header, self.time_index, last_needed)

    def close(self) -> None:
        self._lines.close()

    def error(self, problem: str, row: int = 0) -> InputError:
        return self._lines.error(problem, row or self.row)

    def _index(self, used: Collection[str]) -> dict[str, int]:
        columns: dict[str, int] = {}
        plain = {index: name for name, index in plain_names(self.names).items()}
        for index, (cell, alias) in enumerate(zip(self._header, self.names, strict=True)):
            own, unit = name_and_unit(cell)
            for name in {own, alias, plain.get(index, own)}.intersection(used):
                if name in columns and self._is_strict:
                    raise self.error(f"the header has two columns {name}; keep one")
                columns.setdefault(name, index)
                self._set_unit(name, unit or unit_in_name(own))
        return columns

    def _set_unit(self, column: str, unit: str) -> None:
        if not unit or unit in UNITS or unit in UNIT_SPELLINGS or unit in _ZONES:
            self._units[column] = unit
        else:
            problem = f"{column} is in {shown(unit)}. Use seconds, metres and radians"
            self._unit_errors[column] = self.error(f"{problem}, or set the sensor's `units`")

    def stated_unit(self, column: str) -> Unit | None:
        """That in brackets or in a row of units. Raises InputError for one that is unknown."""
        if column in self._unit_errors:
            raise self._unit_errors[column]
        return UNITS.get(self._units.get(column, ""))

    def own_name(self, column: str) -> str:
        """As the header has it: `range_cm` for the column that was asked for as `range`."""
        return name_and_unit(self._header[self.columns[column]])[0]

    def factor(self, column: str) -> float:
        """What takes its numbers to metres and radians."""
        unit = self.stated_unit(column) or split_unit(self.own_name(column))[1]
        return unit.size if unit else 1.0

    def _take_units_row(self, cells: list[str]) -> bool:
        """Whether it is one."""
        words = [cell.lower().strip("()[] ") for cell in cells]
        if self.lacks_time(cells):  # A date has no unit.
            if not {*words} & UNITS.keys() - MISSING or any(map(PLAIN_NUMBER.fullmatch, words)):
                return False
        elif words[self.time_index] not in (*UNIT_SPELLINGS, "min", "h"):
            return False
        for name, index in self.columns.items():
            unit = "" if words[index] in MISSING else words[index]
            if unit and name not in ("sensor", "target", "a", "b"):
                self._set_unit(name, unit)
        return True

    def blocks(self) -> Iterator[Block]:
        """All the rows, but for a first one that gives the units."""
        blocks = iter(self._reader)
        for first in islice(blocks, 1):
            if not any(map(self._take_units_row, self.rows_of(first))):
                yield first
        yield from blocks

    def rows_of(self, block: Block) -> Iterator[list[str]]:
        """One by one, so that an error names its row."""
        for self.row, cells in zip(block.rows.tolist(), block.cells.tolist(), strict=True):
            yield cells

    def numbers(self, block: Block, column: str) -> Array:
        """As they are written, in the column's own unit. NaN where they are missing."""
        index = self.columns[column]
        if (values := self._numbers.parse_plain(block.cells[:, index], block.rows)) is not None:
            return values
        return np.array([self._parse(cells[index], column)[0] for cells in self.rows_of(block)])

    def ids(self, block: Block, column: str) -> list[str]:
        """As `name` gives them."""
        cells = block.cells[:, self.columns[column]].tolist()
        if "\ufffd" in "".join(cells):
            return [self.name(row, column) for row in self.rows_of(block)]
        return list(map({cell: plain_id(cell) for cell in set(cells)}.__getitem__, cells))

    def stamps(
        self, block: Block, column: str = "time", unit: str = "", date_order: str = ""
    ) -> Array:
        """As `stamp` gives them, with NO_TIME for None."""
        clock, cells = self._clock(column, unit, date_order), block.cells[:, self.columns[column]]
        if not any(name in self.names for name in nanosecond_columns(self.own_name(column))):
            values = self._numbers.parse_plain(cells, block.rows)
            if values is not None and (stamps := clock.of_numbers(values, cells)) is not None:
                return stamps
        found = (self.stamp(row, column, unit, date_order) for row in self.rows_of(block))
        return np.array([NO_TIME if stamp is None else stamp for stamp in found], dtype=np.int64)

    def name(self, cells: list[str], column: str) -> str:
        """Of a target or a sensor. Two with letters that could not be decoded would look alike."""
        cell = cells[self.columns[column]]
        if "\ufffd" in cell:
            raise self.error(
                f"{column} is {shown(cell)}, which is not UTF-8. Save the file in that"
            )
        return plain_id(cell)

    def lacks_time(self, cells: list[str]) -> bool:
        return cells[self.time_index].lower() in (*MISSING, "nan")

    def stamp(
        self, cells: list[str], column: str = "time", unit: str = "", date_order: str = ""
    ) -> int | None:
        """The time in nanoseconds, which a float would round. None where it is missing.

        `unit` comes before any that the header gives.
        """
        clock = self._clock(column, unit, date_order)
        cell = cells[self.columns[column]]
        if "date" in self.names and TIME_OF_DAY.match(cell):
            cell = f"{cells[self.names.index('date')]} {cell}"
        try:
            if (":" in cell or cell.count("-") > 2) and (stamp := clock.of_date(cell)) is not None:
                return stamp
            value, text = self._parse(cell, column, "seconds, or a date with a time of day")
            if not isfinite(value):
                return None
            return clock.of_number(value, text) + self._nanoseconds(cells, column)
        except UnclearTimeError as error:
            raise UnclearTimeError(str(self.error(f"{column} {error}")), error.key) from None
        except InputError:
            raise
        except ValueError as error:
            raise self.error(f"{column} {error}") from None

    def _clock(self, column: str, unit: str, date_order: str) -> TimeColumn:
        if (key := (column, unit, date_order)) not in self._clocks:
            self.stated_unit(column)
            is_stamp = self.is_rostopic and (column == "time" or column.endswith("stamp"))
            declared = UNIT_SPELLINGS.get(self._units.get(column, ""), "ns" if is_stamp else "")
            self._clocks[key] = TimeColumn(unit or declared, date_order)
        return self._clocks[key]

    def _nanoseconds(self, cells: list[str], column: str) -> int:
        """Of a ROS time that is in two columns, such as `stamp.sec` and `stamp.nanosec`."""
        for name in nanosecond_columns(self.own_name(column)):
            if name in self.names:
                part = self._parse(cells[self.names.index(name)], name)[0]
                if not 0 <= part < 1e9:
                    raise self.error(f"{name} is not from 0 to 999999999, as nanoseconds are")
                return round(part)
        return 0

    def is_taken_as_seconds(self, column: str) -> bool:
        return self._clock(column, "", "").is_taken_as_seconds

    def is_in_pixels(self, column: str) -> bool:
        return name_and_unit(self._header[self.columns[column]])[1] in ("px", "pixel", "pixels")

    def check_not_days(self) -> None:
        """Raises InputError if the times, now that all are read, were dates as numbers."""
        if any(clock.has_days for clock in self._clocks.values()):
            raise InputError(
                f"{self._lines.path}: its times look like a spreadsheet's dates, which count days. "
                "Save them as dates with a time of day. If they are seconds, write `time (s)`"
            )

    def whole_gap(self) -> float:
        """The mean gap between times so far, if they were whole numbers of no stated unit."""
        return max((clock.whole_gap() for clock in self._clocks.values()), default=0)

    def _parse(self, cell: str, column: str, wanted: str = "a plain number") -> tuple[float, str]:
        try:
            return self._numbers.parse(cell, self.row, wanted)
        except ValueError as error:
            raise self.error(f"{column} {error}") from None
