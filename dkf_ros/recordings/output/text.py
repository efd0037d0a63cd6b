"""Estimates as a CSV file, or as TUM trajectories."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from math import cos, sin
from pathlib import Path
from typing import TextIO

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.steps import SECOND
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings.output.base import Output
from dkf_ros.scenario.spec import Scenario

TUM_NODES = 500  # Each has a file open


def _seconds(stamp: int) -> str:
    """Exact, with no zeros at the end."""
    whole, part = divmod(abs(stamp), SECOND)
    sign, decimals = "-" if stamp < 0 else "", f"{part:09d}".rstrip("0") or "0"
    return f"{sign}{whole}.{decimals}"


def _covariance_columns(names: Sequence[str]) -> list[str]:
    return [f"cov_{a}_{b}" for a, b in combinations_with_replacement(names, 2)]


class _StateColumns:
    """A state and its covariance's upper triangle, in those of a file's columns that they have."""

    def __init__(self, names: Sequence[str], columns: Sequence[str]) -> None:
        own = [*names, *_covariance_columns(names)]
        self._row = ",".join(f"{{{own.index(each)}}}" if each in own else "" for each in columns)
        self._upper = np.triu_indices(len(names))

    def of(self, tracks: Tracks) -> Iterator[tuple[str, str]]:
        rows = zip(tracks.names, tracks.means.tolist(), tracks.covariances, strict=True)
        for name, mean, covariance in rows:
            yield name, self._row.format(*mean, *covariance[self._upper].tolist())


class CsvOutput(Output):
    """A row for each node and track. A lone target has no column for its name."""

    def __init__(self, file: TextIO, scenario: Scenario) -> None:
        self._file, self._scenario = file, scenario
        self._is_named = scenario.targets is not None
        states = scenario.model.state_names if scenario.has_targets else ()
        poses = POSE_NAMES if scenario.team else ()
        entries = (*_covariance_columns(poses), *_covariance_columns(states))
        columns = list(dict.fromkeys([*poses, *states, *entries]))
        self._targets, self._robots = _StateColumns(states, columns), _StateColumns(poses, columns)
        keys = ["time", "node", "target"] if self._is_named else ["time", "node"]
        file.write(",".join([*keys, *columns]) + "\n")

    def write_tracks(self, node: int, step: int, tracks: Tracks, late_rounds: int) -> None:
        keys = f"{_seconds(step * self._scenario.period_ns)},{self._scenario.network.ids[node]},"
        robots = self._robots.of(tracks.robots) if tracks.robots else ()
        for name, cells in (*robots, *self._targets.of(tracks)):
            named = f"{_text_cell(name)}," if self._is_named else ""
            self._file.write(f"{keys}{named}{cells}\n")


def _text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does."""
    if re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"-[0-9]+", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]', text) else text


def _trajectories(scenario: Scenario) -> dict[int, str]:
    """By node: the robot that it is, or in a scenario without robots nothing."""
    if scenario.team is None:
        return dict.fromkeys(range(len(scenario.network)), "")
    return {scenario.node_index(name): name for name in scenario.team.robots}


def tum_paths(path: Path, scenario: Scenario) -> list[Path]:
    if scenario.targets and not scenario.team:
        raise InputError(f"{path}: a trajectory is of one target. Use .csv for several")
    if not scenario.model.positions:
        raise InputError(f"{path}: a trajectory needs positions. Set model.dimensions, or use .csv")
    names = [scenario.namespaces[node] for node in _trajectories(scenario)]
    if len(names) > TUM_NODES:
        raise InputError(f"{path}: trajectories are for up to {TUM_NODES} nodes. Use .csv")
    beside = names if len(names) > 1 else ()
    return [path, *(path.with_name(f"{path.stem}_{name}{path.suffix}") for name in beside)]


class TumOutput(Output):
    """Lines of `time x y z qx qy qz qw`: each node's target, or in a team each robot's own pose.

    The first file repeats the second.
    """

    def __init__(self, files: list[TextIO], scenario: Scenario) -> None:
        self._robots = _trajectories(scenario)
        groups = [files[:2], *([file] for file in files[2:])]
        self._files = dict(zip(self._robots, groups, strict=True))
        self._period, self._positions = scenario.period_ns, list(scenario.model.positions)

    def write_tracks(self, node: int, step: int, tracks: Tracks, late_rounds: int) -> None:
        if tracks.robots is None:
            x, y, z = [*tracks.means[0, self._positions].tolist(), 0.0, 0.0][:3]
            pose = f"{x} {y} {z} 0 0 0 1"
        elif (name := self._robots.get(node)) in tracks.robots.names:
            x, y, heading = tracks.robots.means[tracks.robots.names.index(name)].tolist()
            pose = f"{x} {y} 0.0 0 0 {sin(heading / 2)} {cos(heading / 2)}"
        else:
            return
        for file in self._files[node]:
            file.write(f"{_seconds(step * self._period)} {pose}\n")
