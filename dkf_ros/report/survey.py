"""What `dkf tune` surveyed, as text with a sketch."""

from collections.abc import Mapping, Sequence
from string import ascii_letters
from textwrap import fill
from typing import Any

import numpy as np

from dkf_ros.report.tables import table

_COLUMNS, _ROWS = 72, 20
_CELL_ASPECT = 2  # A character is about twice as high as it is wide.


def survey_text(survey: Mapping[str, Any]) -> list[str]:
    """Paragraphs, from the result key `survey`."""
    parts = []
    if frames := survey.get("frames"):
        rows = [
            [
                each["frame"],
                _point(each["translation"]),
                f"{each['deviation']:g}",
                *(f"{each[key]:g}" for key in ("yaw", "yaw_deviation")),
            ]
            for each in frames
        ]
        parts.append(table(["frame", "translation", "deviation", "yaw", "deviation"], rows))
    if places := survey.get("places"):
        marks = [
            ascii_letters.swapcase()[index % len(ascii_letters)] for index in range(len(places))
        ]
        rows = [_place_row(mark, each) for mark, each in zip(marks, places, strict=True)]
        parts.append(table(["sensor", "typed", "found", "moved", "deviation"], rows))
        if "path" in survey:
            parts.append(_sketch(survey["path"], [each["after"] for each in places], marks))
    if "convention" in survey:
        parts.append(
            fill(f"Nothing fixes the frame, so by convention {survey['convention']}.", 100)
        )
    return parts


def _point(values: Sequence[float]) -> str:
    return "[" + ", ".join(f"{round(each, 3) + 0.0:.3f}" for each in values) + "]"


def _place_row(mark: str, place: Mapping[str, Any]) -> list[Any]:
    is_fitted, is_typed = place["status"] == "fitted", place["before"] is not None
    return [
        f"{mark} {place['sensor']}",
        _point(place["before"]) if is_typed else "unknown",
        _point(place["after"]) if is_fitted else place["status"],
        f"{place['moved']:.3f}" if is_fitted and is_typed else None,
        f"{place['deviation']:g}",
    ]


def _sketch(
    path: Sequence[Sequence[float]], places: Sequence[Sequence[float]], marks: Sequence[str]
) -> str:
    """From above, with x to the right and y up. Dots are the target's path."""
    points = np.array([[*each, 0][:2] for each in (*path, *places)], dtype=float)
    points = (points - points.min(axis=0)) / [1, _CELL_ASPECT]
    metres = max(float((points.max(axis=0) / [_COLUMNS, _ROWS]).max()), 1e-9)
    cells = np.round(points / metres).astype(int)
    canvas = np.full(cells.max(axis=0)[::-1] + 1, " ")
    for (column, row), mark in zip(cells, ["."] * len(path) + list(marks), strict=True):
        canvas[row, column] = mark
    legend = f"x to the right and y up, {canvas.shape[1] * metres:.3g} m across. Dots are the path."
    return "\n".join([*("".join(row).rstrip() for row in canvas[::-1]), legend])
