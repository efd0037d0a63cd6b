"""The truth in a CSV or TUM file."""

import logging
from collections.abc import Iterator
from contextlib import closing
from itertools import repeat
from math import nan
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import SINGLE_TARGET
from dkf_ros.recordings.csv.blocks import Block
from dkf_ros.recordings.csv.ids import Spellings
from dkf_ros.recordings.csv.table import NO_TIME, TUM_COLUMNS, Table
from dkf_ros.recordings.true_tracks import TrueState
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import some

_QUATERNION = TUM_COLUMNS[4:]
_HEADINGS = ("heading", "yaw", "theta")


def csv_samples(path: Path, scenario: Scenario) -> Iterator[TrueState]:
    """Raises InputError at once if the header lacks the states' names, and later for a bad row."""
    names = scenario.model.state_names
    keys = ("time", "target") if scenario.targets else ("time",)
    required = (*keys, *(names[place] for place in scenario.model.positions[:2]))
    used = (*names, *(_HEADINGS if scenario.team else ()), *_QUATERNION, "sensor", "target")
    table = Table(path, required, used, () if scenario.targets else TUM_COLUMNS)
    if scenario.team:
        names = (*names, next(filter(table.columns.__contains__, _HEADINGS), "heading"))
    return _samples(table, path, scenario, names)


def _samples(
    table: Table, path: Path, scenario: Scenario, names: tuple[str, ...]
) -> Iterator[TrueState]:
    plane, seen = list(scenario.model.positions[:2]), set[str]()
    robots = Spellings(scenario.team.robots if scenario.team else ())
    with closing(table):
        if "sensor" in table.columns:
            form = "time,target,x,y" if scenario.targets else "time,x,y"
            raise table.error(f"has a column sensor, as measurements do. The truth is {form}")
        if table.columns.keys().isdisjoint(names):
            raise table.error(f"the header names no state. Choose from {', '.join(names)}")
        known, any_rows, untimed = np.zeros(len(names), dtype=bool), False, 0
        for block in table.blocks():
            states, stamps = _states(table, block, names), table.stamps(block)
            untimed += int(np.sum((stamps == NO_TIME) & np.isfinite(states).any(axis=1)))
            kept = (stamps != NO_TIME) & ~_is_hidden(table, block, states)
            rows, stamps, states = block.take(kept), stamps[kept], states[kept]
            known, any_rows = known | np.isfinite(states).any(axis=0), any_rows or kept.any()
            if scenario.targets:
                targets = _targets(table, rows, np.isfinite(states[:, plane]).all(axis=1), robots)
            else:
                targets = _one_target(table, rows, seen)
            yield from map(TrueState, stamps.tolist(), targets, states)
    for place in plane:
        if any_rows and not known[place]:
            raise InputError(
                f"{path}: holds no true targets, as the column {names[place]} has no numbers. "
                "Fill it in"
            )
    if untimed and any_rows:
        logging.getLogger(__name__).warning("%s: rows with no time are left out: %d", path, untimed)


def _states(table: Table, block: Block, names: tuple[str, ...]) -> Array:
    states = np.full((len(block.rows), len(names)), nan)
    for index, name in enumerate(names):
        if name in table.columns:
            states[:, index] = table.numbers(block, name) * table.factor(name)
    return states


def _targets(table: Table, block: Block, is_placed: Array, robots: Spellings) -> Iterator[str]:
    """A row with no position is of no target."""
    names = table.ids(block, "target")
    meant = {name: robots.meant_by(name) or name for name in set(names)}
    for row, name, placed in zip(block.rows, names, is_placed, strict=True):
        if placed and not name:
            raise table.error("target is empty; say which target was there", row)
        yield meant[name] if placed else ""


def _one_target(table: Table, block: Block, seen: set[str]) -> Iterator[str]:
    """The file may call it what it likes."""
    names = table.ids(block, "target") if "target" in table.columns else []
    for name in filter(None, dict.fromkeys(names)):
        seen.add(name)
        if len(seen) > 1:
            raise table.error(
                f"has several targets ({some(sorted(seen), 2)}), and the scenario has one. "
                "Keep one target's rows, or add `targets` to the scenario",
                block.rows[names.index(name)],
            )
    return repeat(SINGLE_TARGET)


def _is_hidden(table: Table, block: Block, states: Array) -> Array:
    """Motion capture writes zeros, with a quaternion of zeros, for a body that it does not see."""
    is_zero = ~np.nan_to_num(states).any(axis=1)
    if not (is_zero.any() and table.columns.keys() >= {*_QUATERNION}):
        return np.zeros_like(is_zero)
    return is_zero & ~np.any([table.numbers(block, name) for name in _QUATERNION], axis=0)
