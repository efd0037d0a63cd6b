"""The result of `dkf tune` as text."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

from dkf_ros.report.survey import survey_text
from dkf_ros.report.tables import table


def tuning_text(result: Mapping[str, Any]) -> str:
    names = [number["name"] for number in result["numbers"]]
    held = [number["name"] for number in result["numbers"] if number["status"] == "held"]
    rows = _rows([number for number in result["numbers"] if number["status"] != "held"])
    tables = [table(["number", "before", "after", "95% interval"], rows)] if rows else []
    parts = [f"Held: {_briefly(held, names)}."] if held else []
    for each in result["undetermined"]:
        parts.append(
            f"Not determined: {_briefly(each['names'], names)}. The reason: {each['reason']}. "
            f"Record {each['record']}."
        )
    if any(result["added_covariance"] or ()):
        parts.append(
            "To allow for what is not determined, every published covariance grows by "
            f"model.added_covariance: {result['added_covariance']}."
        )
    if result["gate"]:
        parts.append(f"The recording has outliers, so the scenario gains gate: {result['gate']}.")
    parts = [fill(paragraph, 100, break_on_hyphens=False) for paragraph in parts]
    if result["after"]:
        before = result["before"] or {}
        scores = [[key, before.get(key), value] for key, value in result["after"].items()]
        parts.append(table(["against the truth", "before", "after"], scores))
    used = f"{result['readings']} readings in {result['seconds']:.0f} s"
    return "\n\n".join(
        [used, *survey_text(result["survey"] or {}), *tables, *parts, f"Wrote {result['output']}"]
    )


def _rows(numbers: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """Under a line for the model and for each sensor."""
    groups: dict[str, list[list[Any]]] = {}
    for number in numbers:
        owner, _, key = number["name"].partition(".")
        interval = number["interval"]
        groups.setdefault(f"{owner} {number['sensor'] or ''}", []).append(
            [
                f"  {key}",
                *(None if number[k] is None else f"{number[k]:.12g}" for k in ("before", "after")),
                "{:.12g} to {:.12g}".format(*interval) if interval else number["status"],
            ]
        )
    return [row for owner, rows in groups.items() for row in ([owner, "", "", ""], *rows)]


def _key(name: str) -> str:
    return ".".join(name.split(".")[:2])


def _briefly(names: Sequence[str], everything: Sequence[str]) -> str:
    """`offset, scale of sensors[0], sensors[1]` where those have the same keys.

    A key's values are named only where some of them are not among `names`.
    """
    others = {_key(name) for name in everything if name not in names}
    keys: dict[str, dict[str, None]] = {}
    for name in names:
        owner, _, key = (name if _key(name) in others else _key(name)).partition(".")
        keys.setdefault(owner, {})[key] = None
    owners: dict[str, list[str]] = {}
    for owner, own in keys.items():
        owners.setdefault(", ".join(own), []).append(owner)
    return "; ".join(f"{own} of {', '.join(each)}" for own, each in owners.items())
