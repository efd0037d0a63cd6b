"""Which of a table's fields say who took a reading, and which say what it is of."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.recordings.describing.names import OBSERVERS, TARGETS, meaning_of
from dkf_ros.recordings.describing.streams import Field, Rows

_SMOOTHER = 5  # Times smaller steps, for a field to be an id whatever its name
_MOST_OBSERVERS = 200  # In one table


class RowSelection(NamedTuple):
    """The rows that have certain ids."""

    rows: Array  # A mask
    ids: dict[str, list[str]]  # By field: the id, with any other spellings after it

    @property
    def where(self) -> dict[str, Any]:
        return {
            path: [*map(_plain, spellings)] if len(spellings) > 1 else _plain(spellings[0])
            for path, spellings in self.ids.items()
        }

    @property
    def text(self) -> str:
        return "".join(f" {path} {spellings[0]}" for path, spellings in self.ids.items())


def _plain(text: str) -> str | int:
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,17}", text) else text


def identities(table: Rows, values: Array, *, is_point: bool) -> tuple[list[Field], Field | None]:
    """The fields that name the observer, and the one that names the target.

    A bare id is the target's if a reading says where that is, and else the anchor's.
    """
    rows = np.isfinite(values[:, 0])
    ids = [each for each in table.fields.values() if each.is_id]
    if not any(_varies(each, rows) for each in ids) and (telling := _telling(table, values, rows)):
        ids.append(telling)
    observers, targets = list[Field](), list[Field]()
    for each in ids:
        is_bare = (OBSERVERS | TARGETS).isdisjoint(each.words)
        is_target = is_point if is_bare else not TARGETS.isdisjoint(each.words)
        is_named = any(each.labels[rows]) and "frame" not in each.words
        # A CSV file's `sensor` counts in any case, since reading the file goes by it.
        if _varies(each, rows) or each.path == "sensor" or (is_target and is_named):
            (targets if is_target else observers).append(each)
    distinct: list[Field] = []
    for each in sorted(observers, key=lambda each: each.path != "sensor"):
        is_second_name = distinct and _count([*distinct, each], rows) == _count(distinct, rows)
        if not is_second_name:
            distinct.append(each)
    return distinct, max(targets, key=lambda each: _count([each], rows), default=None)


def _count(fields: list[Field], rows: Array) -> int:
    return len(set(zip(*(each.labels[rows] for each in fields), strict=True)))


def _varies(field: Field, rows: Array) -> bool:
    return len(set(field.labels[rows]) - {""}) > 1


def _telling(table: Rows, values: Array, rows: Array) -> Field | None:
    """The field, whatever its name, that best turns jumping values into smooth tracks."""
    others = [each for each in table.fields.values() if not meaning_of(each.words)]
    steps = {
        each: usual_step(values[rows], each.labels[rows])
        for each in others
        if _varies(each, rows) and "stamp" not in each.words
    }
    best = min(steps, key=steps.__getitem__, default=None)
    return best if best and tells_apart(values[rows], best.labels[rows]) else None


def usual_step(values: Array, labels: Array | None = None) -> float:
    """From one row to the next that has the same label."""
    codes = np.zeros(len(values)) if labels is None else np.unique(labels, return_inverse=True)[1]
    order = np.argsort(codes, kind="stable")
    steps = np.linalg.norm(np.nan_to_num(np.diff(values[order], axis=0)), axis=1)
    steps = steps[np.diff(codes[order]) == 0]
    return float(np.median(steps)) if len(steps) else np.inf


def tells_apart(values: Array, labels: Array) -> bool:
    return _SMOOTHER * usual_step(values, labels) < usual_step(values) < np.inf


def selections(
    fields: list[Field], rows: Array, *, any_case: bool = True
) -> Iterator[RowSelection]:
    """One for each combination of these fields' ids, in the order in which they first come."""
    if not fields:
        yield RowSelection(rows, {})
        return
    found: dict[tuple[str, ...], list[int]] = {}
    indices = np.flatnonzero(rows).tolist()
    for index, *labels in zip(indices, *(each.labels[rows] for each in fields), strict=True):
        if all(labels):
            key = tuple(label.lower() if any_case else label for label in labels)
            found.setdefault(key, []).append(index)
    for chosen in list(found.values())[: _MOST_OBSERVERS if any_case else None]:
        mask = np.zeros(len(rows), dtype=bool)
        mask[chosen] = True
        yield RowSelection(
            mask, {each.path: [*dict.fromkeys(each.labels[mask])] for each in fields}
        )
