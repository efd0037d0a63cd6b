"""Finding a table's header, which may be under a title, and with it the delimiter."""

import csv
import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

from dkf_ros.errors import InputError
from dkf_ros.recordings.csv.headings import column_name, column_names, name_and_unit, plain_names
from dkf_ros.recordings.csv.lines import Lines
from dkf_ros.recordings.csv.numbers import PLAIN_NUMBER
from dkf_ros.recordings.csv.times import TIME_NAMES

TITLE_LINES = 100
_DELIMITERS = (",", ";", "\t", "|", " ")
_NUMBERED = re.compile(r"column_[0-9]+")


class Header(NamedTuple):
    delimiter: str
    cells: list[str]
    is_rostopic: bool = False


def find_header(
    lines: Lines, required: Sequence[str], used: Collection[str], implied: Sequence[str]
) -> Header:
    """The arguments are those of a `Table`. The next of the lines is then the first row."""
    others = [name for name in dict.fromkeys(used) if name not in required]
    best_likeness, best_row, best_names = 0, 0, list[str]()  # Of the row most like a header
    for line in islice(lines, TITLE_LINES + 1):
        for delimiter in _DELIMITERS:
            cells = _cells(line, delimiter)
            if header := _implied_header(cells, required[0], implied):
                lines.put_back(line)
                return Header(delimiter, header)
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
                return Header(delimiter, cells, line.startswith("%time,field"))
            likeness = found + bool(others and has_other)
            if delimiter != " " and likeness > best_likeness:
                best_likeness, best_row, best_names = likeness, lines.count, names
    raise _no_header(lines, required, others, best_row, best_names)


def _cells(line: str, delimiter: str) -> list[str]:
    text = line.lstrip("#% ").rstrip("\n")
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return cells[:-1] if delimiter == " " and cells[-1:] == [""] else cells


def _implied_header(cells: list[str], time: str, implied: Sequence[str]) -> list[str]:
    """Empty unless these cells are the first row of a file that may have no header."""
    numbers = [bool(PLAIN_NUMBER.fullmatch(cell.strip())) for cell in cells]
    if implied and len(cells) == len(implied) and all(numbers):
        return list(implied)
    names = [f"column_{place}" for place in range(1, len(cells) + 1)]
    return names if _NUMBERED.fullmatch(time) and time in names and sum(numbers) > 1 else []


def _no_header(
    lines: Lines, required: Sequence[str], others: Sequence[str], row: int, names: list[str]
) -> InputError:
    example = ",".join(required)
    if "sensor" in others and len(required) == 1:
        example += ",sensor"
    if not row:
        problem = "has no header" if lines.count else "is empty"
        return InputError(f"{lines.path}: {problem}. A CSV file starts with a row {example},...")
    missing = ", ".join(name for name in required if name not in names)
    missing = missing or next(iter(others), "but that")
    mend = ", or name yours in each sensor's `fields`" if len(required) == 1 else ""
    return lines.error(
        f"the header has no column {missing}; it has {', '.join(names)[:400]}. "
        f"Name the columns {example},...{mend}",
        row,
    )
