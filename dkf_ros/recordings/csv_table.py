"""CSV files as people and spreadsheets save them."""

import csv
import io
import logging
import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from itertools import islice
from math import isfinite, nan
from pathlib import Path

from dkf_ros.errors import InputError
from dkf_ros.scenario.encoding import detect_encoding
from dkf_ros.scenario.section import shown

LINE_LENGTH = 100_000
TITLE_LINES = 100
LATEST_TIME = 2**31 - 1  # Seconds: what a ROS stamp holds

_DELIMITERS = (",", ";", "\t", "|", " ")
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SI_UNITS = ("s", "sec", "seconds", "m", "metres", "meters", "m/s", "rad", "radians", "-", "")
_TIME_UNITS = ("s", "sec", "seconds", "ms", "us", "ns", "min", "h")
_TIME_COLUMNS = ("time", "start", "end")
# A row may start with a spreadsheet's error, such as #REF!, which is no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)")
_MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none"))
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})"),
}
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’\u00a0\u202f]\d{3})+([.,]\d*)?")
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\x00": None, "−": "-"})
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
}


class Table:
    """The rows under a header, whose columns are found by name in any case and order."""

    def __init__(self, path: Path, required: Collection[str], used: Collection[str]) -> None:
        """`required` columns mark the header. Columns that are not `used` may hold anything."""
        self._path = path
        self.row = 0  # The line last read, from 1
        self._ended = True  # Whether that line has its line end
        self._decimal_mark: tuple[str, str, int] | None = None  # Mark, first number, its row
        try:
            raw = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        head = raw.peek(400)
        # Whatever is read is ASCII, so notes in a legacy code page may pass.
        self._file = io.TextIOWrapper(raw, detect_encoding(head), errors="replace")
        try:
            for magic, kind in _NOT_TEXT.items():
                if head.startswith(magic):
                    raise InputError(f"{path}: is {kind}. Save it as a plain CSV file")
            self._delimiter, self._header = self._find_header(required)
            self.columns = self._index({*required, *used})
            self._last_required = max(self.columns[name] for name in required)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}: row {self.row}: {problem}")

    def _lines(self) -> Iterator[str]:
        while line := self._file.readline(LINE_LENGTH + 1):
            self.row += 1
            if len(line) > LINE_LENGTH:
                raise self.error(f"is longer than the limit of {LINE_LENGTH} characters")
            self._ended = line.endswith("\n")
            if not (line.isascii() and line[:-1].isprintable() and self._ended):
                line = line.translate(_INVISIBLE)
            yield line

    def _find_header(self, required: Collection[str]) -> tuple[str, list[str]]:
        nearest: tuple[int, int, list[str]] = (0, 0, [])
        for line in islice(self._lines(), TITLE_LINES + 1):
            for delimiter in _DELIMITERS:
                text = line.lstrip("#% ").rstrip("\n")
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
                names = [_column(cell)[0] for cell in cells]
                found = sum(name in names for name in required)
                # A title is words between spaces too, so such a header must start as one does.
                if found == len(required) and (delimiter != " " or names[0] in required):
                    return delimiter, cells
                if found > nearest[0]:
                    nearest = found, self.row, names
        _, row, names = nearest
        example = ",".join(required)
        if row:
            missing = ", ".join(name for name in required if name not in names)
            raise InputError(
                f"{self._path}: row {row}: the header has no column {missing}; "
                f"it has {shown(','.join(names))}. Name the columns {example},..."
            )
        problem = "has no header" if self.row else "is empty"
        raise InputError(f"{self._path}: {problem}. A CSV file starts with a row {example},...")

    def _index(self, used: Collection[str]) -> dict[str, int]:
        columns: dict[str, int] = {}
        for index, cell in enumerate(self._header):
            name, unit = _column(cell)
            if name not in used:
                continue
            if name in columns:
                raise self.error(f"the header has two columns {name}; keep one")
            self._check_unit(name, unit)
            columns[name] = index
        return columns

    def _check_unit(self, column: str, unit: str) -> None:
        if unit not in _SI_UNITS:
            raise self.error(f"{column} is in {shown(unit)}. Use seconds, metres and radians")

    def _is_units_row(self, cells: list[str]) -> bool:
        units = {name: cells[index].lower().strip("()[] ") for name, index in self.columns.items()}
        if units.get("time", units.get("start")) not in _TIME_UNITS:
            return False
        for name, unit in units.items():
            if name != "sensor":
                self._check_unit(name, unit)
        return True

    def rows(self) -> Iterator[list[str]]:
        """Each row's cells, trimmed, and at least as many as the header has."""
        width, header = len(self._header), [cell.strip() for cell in self._header]
        # A comment becomes a blank line, so that a quotation mark in it opens no cell.
        lines = ("\n" if _COMMENT.match(line) else line for line in self._lines())
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        first = True
        while True:
            first_row = self.row + 1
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

    def number(self, cells: list[str], column: str) -> float:
        """NaN where the cell is empty or marked as missing."""
        return self._parse(cells[self.columns[column]], column)[0]

    def stamp(self, cells: list[str], column: str = "time") -> int | None:
        """The time in nanoseconds, which a float would round. None where it is missing."""
        seconds, text = self._parse(cells[self.columns[column]], column)
        if not isfinite(seconds):
            return None
        if abs(seconds) > LATEST_TIME:
            raise self.error(f"{column} {shown(text)} is beyond ROS's clock. Give times in seconds")
        return round(Decimal(text).scaleb(9)) if abs(seconds) > 1e-10 else 0

    def _parse(self, cell: str, column: str) -> tuple[float, str]:
        text, mark = cell, "." if "." in cell else ""
        try:
            value = float(text)
        except ValueError:
            if text.lower() in _MISSING:
                return nan, text
            text, mark = _plain_number(cell)
            try:
                value = float(text)
            except ValueError:
                text = "_"
        if "_" in text:
            wanted = "seconds, such as 12.5" if column in _TIME_COLUMNS else "a plain number"
            raise self.error(f"{column} is {shown(cell)}; write {wanted}")
        if mark:
            self._decimal_mark = self._decimal_mark or (mark, cell, self.row)
            usual, example, row = self._decimal_mark
            if mark != usual:
                raise self.error(
                    f"{column} is {shown(cell)}, but row {row} has {shown(example)}, so a point or "
                    "comma may separate thousands. Write every number with a decimal point"
                )
        return value, text


def _column(cell: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `Sensor X (m)`."""
    name, unit = cell.strip().lower()[:200], ""
    if match := _UNIT.fullmatch(name):
        name, unit = match.groups()
    return re.sub(r"[\s-]+", "_", name), unit.strip()


def _plain_number(cell: str) -> tuple[str, str]:
    """The number as Python writes it, and the decimal mark that the cell implies."""
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+\d.,]", "", cell)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(cell):
            return cell.replace("," if mark == "." else ".", "").replace(",", "."), mark
    return cell.replace(",", "."), "," if "," in cell else "." if "." in cell else ""
