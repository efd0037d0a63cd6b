"""Tables of scores, and any table as plain text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Row = Mapping[str, Any]  # Scores by their keys, and a `name`


class Column(NamedTuple):
    heading: str
    spec: str = ""  # As `format` takes it. With none, a number gets four digits


class Cells(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


def filled(columns: Mapping[str, Column], rows: Sequence[Row]) -> dict[str, Column]:
    """Those in which any row has a score."""
    return {key: each for key, each in columns.items() if any(r.get(key) is not None for r in rows)}


def score_cells(noun: str, columns: Mapping[str, Column], rows: Iterable[Row]) -> Cells:
    """The first column has the rows' names, under the noun."""

    def shown(value: Any, column: Column) -> Any:
        return format(value, column.spec) if column.spec and value is not None else value

    return Cells(
        [noun, *(column.heading for column in columns.values())],
        [[row["name"], *(shown(row.get(k), each) for k, each in columns.items())] for row in rows],
    )


def cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else "unbounded"
    return str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """The first column is aligned left and the others right."""
    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            text.rjust(width) if column else text.ljust(width)
            for column, (text, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
