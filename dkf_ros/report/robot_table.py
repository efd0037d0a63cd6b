"""The table of the result key `robots`."""

from typing import Any

_HEADINGS = {
    "position_rmse": "position RMSE",
    "heading_rmse": "heading RMSE",
    "nees": "NEES",
    "joined": "joined, s",
}


def robot_table(robots: dict[str, dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows."""
    shown = {
        name: scores | {"joined": "never" if scores["joined"] is None else f"{scores['joined']:g}"}
        for name, scores in robots.items()
    }
    keys = [key for key in _HEADINGS if any(each[key] is not None for each in shown.values())]
    rows = [[name, *(scores[key] for key in keys)] for name, scores in shown.items()]
    return ["robot", *(_HEADINGS[key] for key in keys)], rows
