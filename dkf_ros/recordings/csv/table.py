"""CSV files as people and spreadsheets save them."""

import csv
import io
import logging
import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from math import isfinite
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.csv.headings import column_name, column_names, name_and_unit, plain_names
from dkf_ros.recordings.csv.ids import plain_id
from dkf_ros.recordings.csv.numbers import MISSING, NumberParser
from dkf_ros.recordings.csv.times import (
    TIME_NAMES,
    TIME_OF_DAY,
    UNIT_SPELLINGS,
    TimeColumn,
    UnclearTimeError,
    nanosecond_columns,
    unit_in_name,
)
from dkf_ros.scenario.encoding import detect_encoding
from dkf_ros.scenario.units import UNITS, Unit, split_unit
from dkf_ros.scenario.wording import shown

LINE_LENGTH = 100_000
TITLE_LINES = 100
TUM_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
NO_TIME = np.iinfo(np.int64).min

_BLOCK_LENGTH = 32_000  # Characters
_NOT_PLAIN = re.compile(r'[^\t\n -~]|["#`]')
_NUMBERED = re.compile(r"column_[0-9]+")
_DELIMITERS = (",", ";", "\t", "|", " ")
_ZONES = ("utc", "gmt")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# A row may start with a spreadsheet's error, such as #REF!, which is no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)")
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\x00": None, "−": "-"})
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
}


class Block(NamedTuple):
    """Many rows of a table."""

    rows: Array  # Their numbers in the file
    cells: Array  # (rows, columns) of text

    def take(self, chosen: Array | list[int]) -> "Block":
        return Block(self.rows[chosen], self.cells[chosen])


class Table:
    """The rows under a header, whose columns are found by name in any case and order.

    Attributes:
        columns: The index of each that is required or used. `time` may go by another usual name.
        names: Of all the header's columns.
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
        self._path = path
        self.row = 0  # The line that an error speaks of, from 1
        self._line_count = 0
        self._ended = True  # Whether the last line has its line end
        self._numbers = NumberParser()
        self._units: dict[str, str] = {}
        self._unit_errors: dict[str, InputError] = {}  # Raised if the column is read
        self._clocks: dict[tuple[str, str, str], TimeColumn] = {}
        self._unread: deque[str] = deque()
        self.is_rostopic = False
        try:
            raw = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        head = raw.peek(400)
        # Notes in a legacy code page may pass. `name` refuses the cells where that would matter.
        self._file = io.TextIOWrapper(raw, detect_encoding(head), errors="replace")
        try:
            for magic, kind in _NOT_TEXT.items():
                if head.startswith(magic):
                    raise InputError(f"{path}: is {kind}. Save it as a plain CSV file")
            self._delimiter, self._header = self._find_header(required, used, implied)
            self.names = column_names(self._header)
            self._is_strict = used is not None
            self.columns = self._index({*required, *(self.names if used is None else used)})
            self.time_index = self.columns[required[0]]
            self._last_required = max(self.columns.get(name, 0) for name in (*required, "sensor"))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def error(self, problem: str, row: int = 0) -> InputError:
        return InputError(f"{self._path}: row {row or self.row}: {problem}")

    def _lines(self) -> Iterator[str]:
        while (
            line := self._unread.popleft() if self._unread else self._file.readline(LINE_LENGTH + 1)
        ):
            self.row = self._line_count = self._line_count + 1
            if len(line) > LINE_LENGTH:
                raise self.error(f"is longer than the limit of {LINE_LENGTH} characters")
            self._ended = line.endswith("\n")
            if not (line.isascii() and line[:-1].isprintable() and self._ended):
                line = line.translate(_INVISIBLE)
            yield line

    def _find_header(
        self, required: Sequence[str], used: Collection[str] | None, implied: Sequence[str]
    ) -> tuple[str, list[str]]:
        # The row that is most like a header, for the error: its likeness, number and names
        nearest: tuple[int, int, list[str]] = (0, 0, [])
        others = [name for name in dict.fromkeys(used or ()) if name not in required]
        for line in islice(self._lines(), TITLE_LINES + 1):
            for delimiter in _DELIMITERS:
                text = line.lstrip("#% ").rstrip("\n")
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
                cells = cells[:-1] if delimiter == " " and cells[-1:] == [""] else cells
                if header := _implied_header(cells, required[0], implied):
                    self._unread.append(line)
                    self._line_count -= 1
                    return delimiter, header
                cells[:1] = [cell.lstrip("#% ") for cell in cells[:1]]
                names = column_names(cells)
                known = {*names, *plain_names(names), *(name_and_unit(cell)[0] for cell in cells)}
                found = sum(name in known for name in required)
                # One word alone may be the start of a note above the header.
                has_other = not known.isdisjoint(others) if others else len(names) > 1
                is_header = found == len(required) and (found > 1 or has_other)
                if is_header and delimiter == " ":
                    # A title is words between spaces too, so the row must start as a header does.
                    is_header = column_name(cells[0]) in (*required, *TIME_NAMES, "sensor")
                if is_header:
                    self.is_rostopic = line.startswith("%time,field")
                    return delimiter, cells
                likeness = found + bool(others and has_other)
                if delimiter != " " and likeness > nearest[0]:
                    nearest = likeness, self.row, names
        raise self._no_header(required, others, *nearest[1:])

    def _no_header(
        self, required: Sequence[str], others: Sequence[str], row: int, names: list[str]
    ) -> InputError:
        example = ",".join(required)
        if "sensor" in others and len(required) == 1:
            example += ",sensor"
        if not row:
            problem = "has no header" if self.row else "is empty"
            return InputError(
                f"{self._path}: {problem}. A CSV file starts with a row {example},..."
            )
        missing = ", ".join(name for name in required if name not in names)
        missing = missing or next(iter(others), "but that")
        mend = ", or name yours in each sensor's `fields`" if len(required) == 1 else ""
        return InputError(
            f"{self._path}: row {row}: the header has no column {missing}; "
            f"it has {', '.join(names)[:400]}. Name the columns {example},...{mend}"
        )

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

    def _is_units_row(self, cells: list[str]) -> bool:
        words = [cell.lower().strip("()[] ") for cell in cells]
        if self.lacks_time(cells):  # A date has no unit.
            if not {*words} & UNITS.keys() - MISSING or any(map(_NUMBER.fullmatch, words)):
                return False
        elif words[self.time_index] not in (*UNIT_SPELLINGS, "min", "h"):
            return False
        for name, index in self.columns.items():
            unit = "" if words[index] in MISSING else words[index]
            if unit and name not in ("sensor", "target", "a", "b"):
                self._set_unit(name, unit)
        return True

    def rows(self) -> Iterator[list[str]]:
        """Each row's cells, trimmed, and at least as many as the header has."""
        width, header = len(self._header), [cell.strip() for cell in self._header]
        # A comment becomes a blank line, so that a quotation mark in it opens no cell.
        lines = ("\n" if _COMMENT.match(line) else line for line in self._lines())
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        first = True
        while True:
            first_row = self._line_count + 1
            try:
                raw = next(reader, None)
                unclosed = self.row > first_row and any(map(self._holds_rows, raw or ()))
            except csv.Error:
                unclosed = True
            if unclosed:
                self.row = first_row
                raise self.error("a quotation mark is not closed; close or remove it")
            if raw is None:
                return
            cells = [cell.strip() for cell in raw]
            if not any(cells) or cells == header:
                continue
            if any(cells[width:]):
                raise self.error(
                    f"has {len(cells)} cells, and the header has {width}. Name every column; "
                    "with decimal commas, separate the cells with semicolons"
                )
            if not self._ended and len(cells) < min(width, self._last_required + 2):
                logging.getLogger(__name__).warning(self.error("is cut off, and is left out"))
                continue
            cells += [""] * (width - len(cells))
            if not (first and self._is_units_row(cells)):
                yield cells
            first = False

    def _holds_rows(self, cell: str) -> bool:
        """Whether a quoted cell is not a note of several lines, but has swallowed what follows."""
        least = max(len(self._header) - 1, 1)
        later = cell.split("\n")[1:]
        return cell.endswith("\n") or any(line.count(self._delimiter) >= least for line in later)

    def blocks(self) -> Iterator[Block]:
        """What `rows` gives, many at a time, and far quicker where the text is plain."""
        rows, text = self.rows(), ""
        while True:
            if text and (block := self._plain_block(text)):
                yield block
            else:
                self._unread.extend(io.StringIO(text))
                numbers, cells = [], []
                for row in rows:
                    numbers.append(self.row)
                    cells.append(row)
                    if not self._unread:
                        break
                if not cells:
                    return
                width = len(self._header)
                yield Block(
                    np.array(numbers), np.array([row[:width] for row in cells], dtype=object)
                )
            text = self._file.read(_BLOCK_LENGTH) + self._file.readline(LINE_LENGTH + 1)

    def _plain_block(self, text: str) -> Block | None:
        """None unless every line is a row with all its cells, and nothing that needs care."""
        delimiter, width = self._delimiter, len(self._header)
        lines = text.split("\n")
        if lines.pop() or len(text) > LINE_LENGTH or _NOT_PLAIN.search(text):
            return None
        if set(map(methodcaller("count", delimiter), lines)) != {width - 1}:
            return None
        flat = delimiter.join(lines).split(delimiter)
        if any(space in text for space in " \t" if space != delimiter):
            flat = list(map(str.strip, flat))
        times = flat[self.time_index :: width]
        if (
            "" in (flat if delimiter == " " else times)
            or self._header[self.time_index].strip() in times
        ):
            return None
        first, self._line_count = self._line_count + 1, self._line_count + len(lines)
        cells = np.array(flat, dtype=object).reshape(-1, width)
        return Block(np.arange(first, first + len(lines)), cells)

    def _each_row(self, block: Block) -> Iterator[list[str]]:
        """So that an error names its row."""
        for self.row, cells in zip(block.rows.tolist(), block.cells.tolist(), strict=True):
            yield cells

    def number(self, cells: list[str], column: str) -> float:
        """In metres and radians. NaN where the cell is empty or marked as missing."""
        return self._parse(cells[self.columns[column]], column)[0] * self.factor(column)

    def numbers(self, block: Block, column: str) -> Array:
        """As they are written, in the column's own unit. NaN where they are missing."""
        index = self.columns[column]
        if (values := self._numbers.parse_plain(block.cells[:, index], block.rows)) is not None:
            return values
        return np.array([self._parse(cells[index], column)[0] for cells in self._each_row(block)])

    def ids(self, block: Block, column: str) -> list[str]:
        """As `name` gives them."""
        cells = block.cells[:, self.columns[column]].tolist()
        if "\ufffd" in "".join(cells):
            return [self.name(row, column) for row in self._each_row(block)]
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
        found = (self.stamp(row, column, unit, date_order) for row in self._each_row(block))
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
                f"{self._path}: its times look like a spreadsheet's dates, which count days. Save "
                "them as dates with a time of day. If they are seconds, write `time (s)`"
            )

    def whole_gap(self) -> float:
        """The mean gap between times so far, if they were whole numbers of no stated unit."""
        return max((clock.whole_gap() for clock in self._clocks.values()), default=0)

    def _parse(self, cell: str, column: str, wanted: str = "a plain number") -> tuple[float, str]:
        try:
            return self._numbers.parse(cell, self.row, wanted)
        except ValueError as error:
            raise self.error(f"{column} {error}") from None


def _implied_header(cells: list[str], time: str, implied: Sequence[str]) -> list[str]:
    """Empty unless these cells are the first row of a file that may have no header."""
    numbers = [bool(_NUMBER.fullmatch(cell.strip())) for cell in cells]
    if implied and len(cells) == len(implied) and all(numbers):
        return list(implied)
    names = [f"column_{place}" for place in range(1, len(cells) + 1)]
    return names if _NUMBERED.fullmatch(time) and time in names and sum(numbers) > 1 else []
