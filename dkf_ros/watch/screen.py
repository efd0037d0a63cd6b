"""An overview as the text of `dkf status`."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

_MOST_SUBJECTS = 6
_LEAST_ROWS = 3

Row = dict[str, Any]


def _number(key: str, form: str, scale: float = 1) -> Callable[[Row], str]:
    return lambda row: "-" if row[key] is None else form.format(scale * row[key])


def _neighbours(row: Row) -> str:
    expected = "" if row["expected_neighbours"] is None else f"/{row['expected_neighbours']}"
    return f"{len(row['neighbours'])}{expected}" if row["reports"] else "-"


def _state(row: Row) -> str:
    return "STOPPED" if row.get("reports") is False else row["level"].replace("OK", "ok")


_NODE_COLUMNS: dict[str, Callable[[Row], str]] = {
    "node": lambda row: row["node"],
    "state": _state,
    "rate": _number("rate_hz", "{:.1f} Hz"),
    "late": _number("late", "{:.0%}"),
    "neighbours": _neighbours,
    "loss": _number("loss", "{:.0%}"),
    "clock": _number("clock_offset_s", "{:+.0f} ms", 1000),
    "deviation": _number("deviation_m", "{:.3f} m"),
    "from others": _number("apart_m", "{:.3f} m"),
}
_SENSOR_COLUMNS: dict[str, Callable[[Row], str]] = {
    "sensor": lambda row: row["sensor"],
    "state": _state,
    "rate": _number("rate_hz", "{:.1f} Hz"),
    "used": _number("used", "{:.0f}"),
    "refused": _number("refused", "{:.0f}"),
    "innovation ratio": _number("innovation_ratio", "{:.3g}"),
}


def screen(overview: dict[str, Any], width: int, height: int | None) -> str:
    """Problems first. With a `height`, sound rows make way until it fits."""
    nodes, sensors = overview["nodes"], overview["sensors"]
    lines = [_heading(overview), "", *_problems(overview["problems"], width)]
    tables = [(nodes, _NODE_COLUMNS), *([(sensors, _SENSOR_COLUMNS)] if sensors else [])]
    total = len(nodes) + len(sensors)
    room = total if height is None else height - len(lines) - 3 * len(tables)
    for rows, columns in tables:
        lines += ["", *_table(rows, columns, max(len(rows) * room // total, _LEAST_ROWS))]
    # Names and texts come from the network, and must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _heading(overview: dict[str, Any]) -> str:
    nodes, place = overview["nodes"], overview["namespace"]
    running = sum(node["reports"] for node in nodes)
    count = f"{running} of {len(nodes)}" if running < len(nodes) else str(running)
    return (
        f"{count} node{'s' * (len(nodes) != 1)}{f' under {place}' * (place != '/')}: "
        f"{overview['filter']}, every {overview['period']:g} s, in {overview['frame']}"
    )


def _problems(problems: Sequence[Row], width: int) -> Iterator[str]:
    if not problems:
        yield "All is well."
    for each in problems:
        subjects = ", ".join(each["subjects"][:_MOST_SUBJECTS])
        if (more := len(each["subjects"]) - _MOST_SUBJECTS) > 0:
            subjects += f" and {more} more"
        yield from textwrap.wrap(
            f"{subjects}: {each['text']}.",
            max(width, 40),
            initial_indent=f"{each['level']:7}",
            subsequent_indent=" " * 7,
            break_long_words=False,
            break_on_hyphens=False,
        )


def _table(rows: list[Row], columns: dict[str, Callable[[Row], str]], most: int) -> Iterator[str]:
    faulty_first = sorted(range(len(rows)), key=lambda index: rows[index]["level"] == "OK")
    shown = sorted(faulty_first[:most])
    cells = [list(columns), *([cell(rows[i]) for cell in columns.values()] for i in shown)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        names = map(str.ljust, row[:2], widths[:2])
        yield "  ".join([*names, *map(str.rjust, row[2:], widths[2:])])
    if len(shown) < len(rows):
        yield f"... and {len(rows) - len(shown)} more"
