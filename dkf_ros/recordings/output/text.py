"""Estimates as a CSV file, or as TUM trajectories."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.output.base import Output
from dkf_ros.scenario.spec import Scenario

TUM_NODES = 500  # Each has a file open


def _seconds(stamp: int) -> str:
    """Exact, with no zeros at the end."""
    whole, part = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{whole}.{f'{part:09d}'.rstrip('0') or '0'}"


class CsvOutput(Output):
    _keys: tuple[str, ...] = ("time", "node")

    def __init__(self, file: TextIO, scenario: Scenario) -> None:
        self._file, self._scenario = file, scenario
        names = scenario.model.state_names
        self._upper = np.triu_indices(len(names))
        pairs = (f"cov_{names[i]}_{names[j]}" for i, j in zip(*self._upper, strict=True))
        file.write(",".join([*self._keys, *names, *pairs]) + "\n")

    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        self._write_row(step, [self._scenario.network.ids[node]], mean, covariance)

    def _write_row(self, step: int, keys: list[Any], mean: Array, covariance: Array | None) -> None:
        entries = (
            [""] * len(self._upper[0]) if covariance is None else covariance[self._upper].tolist()
        )
        time = _seconds(step * self._scenario.period_ns)
        self._file.write(",".join(map(str, [time, *keys, *mean.tolist(), *entries])) + "\n")


class CsvTracks(CsvOutput):
    _keys = ("time", "node", "target")

    def write_step(
        self, step: int, readings: Sequence[Reading], truth: Any, estimates: Sequence[Any]
    ) -> None:
        for node_id, (_, tracks, _) in zip(self._scenario.network.ids, estimates, strict=True):
            for name, *belief in zip(tracks.names, tracks.means, tracks.covariances, strict=True):
                self._write_row(step, [node_id, _text_cell(name)], *belief)


def _text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does."""
    if re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"-[0-9]+", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]', text) else text


def tum_paths(path: Path, scenario: Scenario) -> list[Path]:
    if scenario.targets:
        raise InputError(f"{path}: a trajectory is of one target. Use .csv for several")
    if not scenario.model.positions:
        raise InputError(f"{path}: a trajectory needs positions. Set model.dimensions, or use .csv")
    if len(scenario.network) > TUM_NODES:
        raise InputError(f"{path}: trajectories are for up to {TUM_NODES} nodes. Use .csv")
    beside = scenario.namespaces if len(scenario.network) > 1 else ()
    return [path, *(path.with_name(f"{path.stem}_{name}{path.suffix}") for name in beside)]


class TumOutput(Output):
    """Lines of `time x y z qx qy qz qw`. The first file repeats the first node's."""

    def __init__(self, files: list[TextIO], scenario: Scenario) -> None:
        self._files = [files[:2], *([file] for file in files[2:])]
        self._period, self._positions = scenario.period_ns, list(scenario.model.positions)

    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        x, y, z = [*mean[self._positions].tolist(), 0.0, 0.0][:3]
        for file in self._files[node]:
            file.write(f"{_seconds(step * self._period)} {x} {y} {z} 0 0 0 1\n")
