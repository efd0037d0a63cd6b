"""The candidates in a CSV file or a folder of them, by what their columns are called."""

import re
from collections.abc import Iterable
from contextlib import closing, suppress
from math import isfinite, nan
from pathlib import Path
from typing import Any

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.inputs.geodesy import Fixes
from dkf_ros.inputs.named import named_pose
from dkf_ros.models.sensors import Pose
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.csv.columns import ROSTOPIC_STAMPS
from dkf_ros.recordings.csv.folder import csv_files
from dkf_ros.recordings.csv.table import Table
from dkf_ros.recordings.csv.times import UnclearTimeError
from dkf_ros.recordings.drafting.candidate import (
    BEARING_NAMES,
    ID_NAMES,
    RANGE_NAMES,
    Candidate,
    is_moving,
)
from dkf_ros.scenario.feed import PLACE_FIELDS, POSE_FIELDS, VECTOR_FIELDS
from dkf_ros.scenario.graph import node_id_in
from dkf_ros.scenario.spec import Datum


def _axis(axis: str, word: str) -> re.Pattern[str]:
    before = r"(.*[._/])?(position|point|translation|pos|p)[._/]?|field\.|[a-z]*_(?<!sensor_)"
    return re.compile(rf"({before})?{axis}(_m)?|{word}(ing)?(_m)?")


# Whole names, in order of preference. The package's own name for a value always comes first.
_NAMES = {
    **{axis: _axis(axis, word) for axis, word in (("x", "east"), ("y", "north"), ("z", "up"))},
    **{f"v{axis}": re.compile(rf"(.*[._/])?(linear|vel|velocity|v)[._/]?{axis}") for axis in "xyz"},
    "range": re.compile(rf"(.*[./])?(?!min|max)({RANGE_NAMES.pattern})"),
    "bearing": re.compile(rf"(.*[./])?({BEARING_NAMES.pattern})"),
    "latitude": re.compile(r"(.*[._/])?lat(itude)?"),
    "longitude": re.compile(r"(.*[._/])?(lon|lng|long|longitude)"),
    "altitude": re.compile(r"(.*[._/])?(alt|altitude)"),
    **{name: re.compile(name) for name in POSE_FIELDS},
}
_NOT_POSITION = re.compile(r"(acc|accel|gyro|mag|vel|v|q|quat|cov|var|std|sigma|err|cov_.)_.*")
_IDS = re.compile(rf"(field\.)?({ID_NAMES.pattern}|sensor|anchor|beacon|node|device|source|tag)")
_KINDS = {
    "range_bearing": ("range", "bearing"),
    "range": ("range",),
    "position": ("x", "y"),
    "velocity": ("vx", "vy"),
}
_AXES = VECTOR_FIELDS["position"]
_MOST_IDS = 200


class CsvSurvey:
    """As `BagSurvey`.

    Attributes:
        candidates: Those that have any values.
        datum: The first latitude and longitude, if there are any.
    """

    def __init__(self, path: Path) -> None:
        self.candidates: list[Candidate] = []
        self.datum: dict[str, float] | None = None
        self._is_folder = path.is_dir()
        errors = []
        for file in csv_files(path) if self._is_folder else [path]:
            try:
                self.candidates += self._survey(file)
            except InputError as error:
                errors.append(error)  # A folder may hold notes too.
        if errors and not self.candidates:
            raise errors[0]

    def _survey(self, file: Path) -> list[Candidate]:
        """Where the times are ambiguous, by the likelier reading, with a doubt that says so."""
        try:
            found, gap = self._read(file, {})
        except UnclearTimeError as error:
            if error.key == "date_order":
                return self._by_either_date_order(file)
            doubt = "are its times in microseconds? If not, change time_unit"
            return _doubting(self._read(file, {"time_unit": "us"})[0], doubt)
        if gap < 5:
            return found
        unit = "ms" if gap < 5e3 else "us" if gap < 5e6 else "ns"
        doubt = f"its times are whole numbers about {gap:.0f} apart. Is their unit {unit}?"
        return _doubting(self._read(file, {"time_unit": unit})[0], doubt)

    def _by_either_date_order(self, file: Path) -> list[Candidate]:
        try:
            found, _ = self._read(file, {"date_order": "day_first"})
        except InputError:  # A later row may show that the month is first.
            return self._read(file, {"date_order": "month_first"})[0]
        return _doubting(
            found, "is the day first in its dates? If not, set date_order: month_first"
        )

    def _read(self, file: Path, time_keys: dict[str, str]) -> tuple[list[Candidate], float]:
        table, time = _open(file)
        with closing(table):
            columns = _columns(table.names)
            ids = [name for name in table.names if _IDS.fullmatch(name)]
            id_column = "sensor" if "sensor" in ids else next(iter(ids), "")
            stamps = [name for name in ROSTOPIC_STAMPS if name in table.columns]
            stamp_column = stamps[0] if stamps and table.is_rostopic else time
            clock = time_keys.get("time_unit", ""), time_keys.get("date_order", "")
            found: dict[tuple[str, str], Candidate] = {}
            for cells in table.rows():
                stamp = table.stamp(cells, stamp_column, *clock)
                numbers = {name: table.number(cells, column) for name, column in columns.items()}
                name = table.name(cells, id_column) if id_column else ""
                for kind, values in self._values(numbers) if stamp is not None else ():
                    if (name, kind) not in found and len(found) < _MOST_IDS:
                        for value in _KINDS[kind]:
                            table.stated_unit(columns.get(value, ""))
                        keys = _keys(kind, columns, time) | time_keys
                        found[name, kind] = Candidate(
                            file.name, kind, keys, is_fix="latitude" in keys.get("fields", ())
                        )
                    if candidate := found.get((name, kind)):
                        candidate.add((stamp or 0) / SECOND, values, _observer(numbers))
                        if kind == "position" and "cov_x_x" in table.columns:
                            candidate.has_covariance_field = True
                            candidate.covariances += table.number(cells, "cov_x_x") > 0
            gap = table.whole_gap()
        self._identify(found, id_column, file)
        return list(found.values()), gap

    def _values(self, numbers: dict[str, float]) -> Iterable[tuple[str, list[float]]]:
        """Each type of sensor that has values in this row."""
        latitude, longitude, altitude = (numbers.get(name, nan) for name in PLACE_FIELDS)
        if 0 < abs(latitude) <= 90 and abs(longitude) <= 180:
            first = latitude, longitude, altitude if isfinite(altitude) else 0
            self.datum = self.datum or dict(zip(PLACE_FIELDS, first, strict=True))
            with suppress(RefusedError):
                place = Fixes(Datum(**self.datum)).content(latitude, longitude, altitude).values
                yield "position", place.tolist()
        kinds = [
            kind
            for kind, names in _KINDS.items()
            if all(isfinite(numbers.get(name, nan)) for name in names)
        ]
        # Beside a range, x and y say where it was taken from.
        for kind in kinds[:1] if "range" in kinds else kinds:
            yield kind, [numbers.get(name, nan) for name in VECTOR_FIELDS.get(kind, _KINDS[kind])]

    def _identify(self, found: dict[tuple[str, str], Candidate], column: str, file: Path) -> None:
        names = {name for name, _ in found}
        are_nodes = column == "sensor" and not self._is_folder
        are_nodes &= all(node_id_in(name) is not None for name in names)
        for (name, kind), candidate in found.items():
            if are_nodes:
                candidate.source, candidate.node = f"sensor {name}", name
            elif len(names) > 1 or (column == "sensor" and not self._is_folder):
                candidate.source += f" {column} {name}"
                candidate.keys["where"] = {column: name}
            if self._is_folder:
                candidate.keys["file"] = file.name
            if kind.startswith("range"):
                _settle_observer(candidate)


def _open(file: Path) -> tuple[Table, str]:
    """The table, and its time's column."""
    try:
        return Table(file, ["time"], None), "time"
    except InputError:
        with file.open("rb") as raw:
            words = re.split(r"[,;\t|\r\n]", raw.read(4000).decode(errors="replace").lower())
        likely = re.compile(r"[\w ./]*(time|stamp|date)[\w ./]*|t|secs?|seconds")
        for word in words:
            name = re.sub(r"[\s-]+", "_", re.sub(r"[(\[].*", "", word).strip('\ufeff"#% '))
            with suppress(InputError):
                if likely.fullmatch(name):
                    return Table(file, [name], None), name
        raise


def _columns(names: list[str]) -> dict[str, str]:
    columns = {}
    for value, pattern in _NAMES.items():
        fitting = [name for name in names if pattern.fullmatch(name)]
        if value in _AXES:
            fitting = [name for name in fitting if not _NOT_POSITION.fullmatch(name)]
        if fitting:
            columns[value] = value if value in fitting else fitting[0]
    if "latitude" in columns and "longitude" in columns and "range" not in columns:
        return {name: column for name, column in columns.items() if name not in _AXES}
    return {name: column for name, column in columns.items() if name not in PLACE_FIELDS}


def _keys(kind: str, columns: dict[str, str], time: str) -> dict[str, Any]:
    """With `fields` for the columns that do not go by the package's own names."""
    names = VECTOR_FIELDS.get(kind, _KINDS[kind])
    fields = {name: columns[name] for name in names if columns.get(name, name) != name}
    if kind == "position":
        fields |= {name: columns[name] for name in PLACE_FIELDS if name in columns}
    if kind.startswith("range") and "sensor_x" not in columns:
        fields |= {f"sensor_{axis}": columns[axis] for axis in "xyz" if axis in columns}
    fields |= {"time": time} if time != "time" else {}
    return {"fields": fields} if fields else {}


def _observer(numbers: dict[str, float]) -> Pose | None:
    beside = {f"sensor_{axis}": numbers[axis] for axis in "xyz" if axis in numbers}
    return named_pose(beside | numbers)


def _settle_observer(candidate: Candidate) -> None:
    """An anchor whose place is in every row gets it as its fixed position."""
    places, fields = candidate.observers, candidate.keys.get("fields", {})
    if not np.isfinite(places[:, :2]).any():
        if candidate.kind == "range_bearing":
            candidate.keys["position"] = [0, 0]
            candidate.doubts.append("where does it stand, and with what heading?")
    elif "sensor_x" in fields and (candidate.kind != "range" or not is_moving(places)):
        candidate.keys["position"] = np.nan_to_num(np.median(places, axis=0)).round(4).tolist()
        for name in POSE_FIELDS:
            fields.pop(name, None)


def _doubting(candidates: list[Candidate], doubt: str) -> list[Candidate]:
    for candidate in candidates[:1]:
        candidate.doubts.append(doubt)
    return candidates
