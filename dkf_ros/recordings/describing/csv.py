"""A CSV file, or each in a folder, as a table."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.csv.blocks import Block
from dkf_ros.recordings.csv.folder import csv_files
from dkf_ros.recordings.csv.header import TITLE_LINES
from dkf_ros.recordings.csv.headings import column_name
from dkf_ros.recordings.csv.table import TUM_COLUMNS, Table
from dkf_ros.recordings.describing.csv_times import TIME_LIKE, choose_times
from dkf_ros.recordings.describing.names import is_id_name, words_of
from dkf_ros.recordings.describing.streams import Description, Field, Rows, Stream
from dkf_ros.scenario.encoding import detect_encoding
from dkf_ros.scenario.units import split_unit

_MOST_CELLS = 2_000_000  # That are examined of one file
_HEAD_BYTES = 20_000
_UNIT_LENGTH = 0.01  # How nearly a quaternion has it


def describe_csv(path: Path) -> Description:
    """Raises InputError for a file that cannot be read, unless it is one of several."""
    streams = []
    for file in csv_files(path) if path.is_dir() else [path]:
        try:
            streams.append(_stream(file))
        except InputError as error:
            if not path.is_dir():
                raise
            streams.append(Stream(file.name, problem=str(error).removeprefix(f"{file}: ")))
    return Description(path, False, streams)


def _stream(file: Path) -> Stream:
    stream, blocks = Stream(file.name), list[Block]()
    with closing(_open(file)) as table:
        for block in table.blocks():
            stream.count += len(block.rows)
            if stream.examined * len(table.names) < _MOST_CELLS:
                stream.examined += len(block.rows)
                blocks.append(block)
        if not blocks:
            raise InputError(f"{file}: has a header, and no rows")
        whole = Block(*map(np.concatenate, zip(*blocks, strict=True)))
        times = choose_times(table, whole, stream)
        fields = {name: _field(table, whole, name) for name in table.names if name}
    if np.isfinite(times).any():
        first, last = float(np.nanmin(times)), float(np.nanmax(times))
        stream.span = first, first + (last - first) * stream.count / stream.examined
    _name_if_tum(list(fields.values()))
    stream.tables = [Rows("", fields, times, np.full(len(times), "", dtype=object))]
    return stream


def _field(table: Table, block: Block, name: str) -> Field:
    cells: Array = block.cells[:, table.columns[name]]
    unit = split_unit(name)[1]
    with suppress(InputError):  # If the column is used, reading it says so.
        unit = table.stated_unit(name) or unit
    meaning = f"pixel {name}" if table.is_in_pixels(name) else ""
    if is_id := is_id_name(words_of(name)):
        cells = np.array(table.ids(block, name), dtype=object)
    # Ids such as 0E12 are numbers only by chance.
    if is_id and re.search("[0-9][eE][0-9]", " ".join(set(cells))):
        return Field(name, cells)
    try:
        return Field(name, table.numbers(block, name), unit, meaning)
    except InputError as error:
        return Field(name, cells, unit, meaning, str(error))


def _name_if_tum(fields: list[Field]) -> None:
    """A file with no header is known by its quaternion."""
    if len(fields) == len(TUM_COLUMNS) and fields[0].path == "column_1":
        length = np.linalg.norm([each.numbers for each in fields[4:]], axis=0)
        if np.median(np.abs(length - 1)) < _UNIT_LENGTH:
            for field, name in zip(fields, TUM_COLUMNS, strict=True):
                field.name = name


def _open(file: Path) -> Table:
    """The header is the first row with a name for the time, or failing that with any names."""
    try:
        return Table(file, ["time"], None)
    except InputError:
        for name in _possible_headings(file):
            with suppress(InputError):
                return Table(file, [name], None)
        raise


def _possible_headings(file: Path) -> Iterator[str]:
    with suppress(OSError), file.open("rb") as raw:
        head = raw.read(_HEAD_BYTES)
        lines = head.decode(detect_encoding(head), "replace").splitlines()[:TITLE_LINES]
        rows = [
            [column_name(cell.strip('\ufeff" ')) for cell in re.split(r"[,;\t|]", line)]
            for line in lines
        ]
        rows = [row for row in rows if any(row)]
        yield from dict.fromkeys(name for row in rows for name in row if TIME_LIKE.fullmatch(name))
        yield from (
            line.split()[0].lower() for line in lines if re.match(r"t\s", line, re.IGNORECASE)
        )
        named = [
            row for row in rows[:1] if len(row) > 1 and all(each[:1].isalpha() for each in row)
        ]
        yield named[0][0] if named else "column_1"
