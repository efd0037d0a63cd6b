"""The rows under a header, as cells of text, many at a time."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.recordings.csv.header import Header
from dkf_ros.recordings.csv.lines import LINE_LENGTH, Lines

_BLOCK_LENGTH = 32_000  # Characters
_NOT_PLAIN = re.compile(r'[^\t\n -~]|["#`]')
# A row may start with a spreadsheet's error, such as #REF!, which is no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)")


class Block(NamedTuple):
    """Many rows of a table."""

    rows: Array  # Their numbers in the file
    cells: Array  # (rows, columns) of text

    def take(self, chosen: Array | list[int]) -> "Block":
        return Block(self.rows[chosen], self.cells[chosen])


class BlockReader:
    """Plain text is split at once. Any other goes through Python's reader, a row at a time."""

    def __init__(self, lines: Lines, header: Header, time_index: int, last_needed: int) -> None:
        """A last row that is cut off at the column `last_needed` or before is left out."""
        self._lines, self._delimiter = lines, header.delimiter
        self._header = [cell.strip() for cell in header.cells]
        self._time_index, self._least_cells = time_index, min(len(self._header), last_needed + 2)

    def __iter__(self) -> Iterator[Block]:
        """The first row comes as a block of its own."""
        lines, rows, text = self._lines, self._rows(), ""
        while True:
            if text and (block := self._plain_block(text)):
                yield block
            else:
                lines.unread.extend(io.StringIO(text))
                numbers, cells = [], []
                for row in rows:
                    numbers.append(lines.count)
                    cells.append(row)
                    if not lines.unread:
                        break
                if not cells:
                    return
                yield Block(np.array(numbers), np.array(cells, dtype=object))
            text = lines.read_text(_BLOCK_LENGTH)

    def _rows(self) -> Iterator[list[str]]:
        """Each row's cells, trimmed, and as many as the header has."""
        lines, width = self._lines, len(self._header)
        # A comment becomes a blank line, so that a quotation mark in it opens no cell.
        texts = ("\n" if _COMMENT.match(line) else line for line in lines)
        reader = csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True)
        while True:
            first_row = lines.count + 1
            try:
                raw = next(reader, None)
                unclosed = lines.count > first_row and any(map(self._holds_rows, raw or ()))
            except csv.Error:
                unclosed = True
            if unclosed:
                raise lines.error("a quotation mark is not closed; close or remove it", first_row)
            if raw is None:
                return
            cells = [cell.strip() for cell in raw]
            if not any(cells) or cells == self._header:
                continue
            if any(cells[width:]):
                raise lines.error(
                    f"has {len(cells)} cells, and the header has {width}. Name every column; "
                    "with decimal commas, separate the cells with semicolons"
                )
            if lines.is_ended or len(cells) >= self._least_cells:
                yield cells[:width] + [""] * (width - len(cells))
            else:
                logging.getLogger(__name__).warning(lines.error("is cut off, and is left out"))

    def _holds_rows(self, cell: str) -> bool:
        """Whether a quoted cell is not a note of several lines, but has swallowed what follows."""
        least = max(len(self._header) - 1, 1)
        later = cell.split("\n")[1:]
        return cell.endswith("\n") or any(line.count(self._delimiter) >= least for line in later)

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
        times = flat[self._time_index :: width]
        if "" in (flat if delimiter == " " else times) or self._header[self._time_index] in times:
            return None
        first = self._lines.count + 1
        self._lines.count += len(lines)
        cells = np.array(flat, dtype=object).reshape(-1, width)
        return Block(np.arange(first, first + len(lines)), cells)
