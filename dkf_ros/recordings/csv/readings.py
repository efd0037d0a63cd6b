"""The readings in a CSV file, or in a folder with a file for each sensor."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from math import isfinite
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.inputs import named
from dkf_ros.inputs.items import Content, RawReading, Refusal
from dkf_ros.inputs.paths import is_wanted
from dkf_ros.inputs.place import Placer
from dkf_ros.inputs.throttle import once
from dkf_ros.models.sensors import PolarSensor, Reading
from dkf_ros.recordings.csv.folder import csv_files, file_of
from dkf_ros.recordings.csv.table import Table, column_name
from dkf_ros.scenario.feed import PLACE_FIELDS, POSE_FIELDS, covariance_fields
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import shown, some

_log = logging.getLogger(__name__)

# `rostopic echo -p` puts the time of arrival first, and the message's own stamp among its fields.
ROSTOPIC_STAMPS = ("field.header.stamp", "field.stamp")
_HEIGHTS = ("z", "vz", "altitude", "sensor_z")
# Whole numbers this far apart are more likely milliseconds than seconds.
_ODD_GAP_SECONDS, _ODD_GAP_STEPS = 5, 20
_SAME_CLOCK = 60 * 10**9


def read_csv_inputs(path: Path, scenario: Scenario) -> Iterator[Reading | Refusal]:
    """In the order of the files, and of their rows."""
    # Each row brings any pose itself.
    sensors = [
        replace(sensor, pose_topic=None, feed=replace(sensor.feed, robot_frame=""))
        for sensor in scenario.sensors
    ]
    placer = Placer(scenario, sensors, once(_log.warning))
    shares = _shares(path, sensors, scenario) if path.is_dir() else [(path, sensors, False)]
    for file, users, is_theirs in shares:
        for raw in _read_file(file, users, scenario, is_theirs=is_theirs):
            if (item := raw if isinstance(raw, Refusal) else placer.place(raw)) is not None:
                yield item


def _shares(
    folder: Path, sensors: list[SensorSpec], scenario: Scenario
) -> list[tuple[Path, list[SensorSpec], bool]]:
    """Each file with its sensors, and whether it is named for them."""
    files = csv_files(folder)
    users: dict[Path | None, list[SensorSpec]] = {}
    for sensor in sensors:
        users.setdefault(file_of(sensor, files, scenario), []).append(sensor)
    shares = [(file, some_sensors, True) for file, some_sensors in users.items() if file]
    if rest := users.get(None):
        mixed = [file for file in files if file not in users and _tells_apart(file, rest)]
        if not mixed or any(sensor.feed.file for sensor in rest):
            raise InputError(
                f"{folder}: has no file for {some([sensor.label for sensor in rest], 5)}. Name a "
                f"file for its node, or set the sensor's `file`. The folder has "
                f"{some([file.name for file in files], 30)}"
            )
        shares += [(file, sensors if len(users) == 1 else rest, False) for file in mixed]
    return shares


def _tells_apart(file: Path, sensors: Sequence[SensorSpec]) -> bool:
    """Whether the file has a column that says which of these sensors a row is for."""
    wanted = {_Columns(sensor).name("sensor") for sensor in sensors}
    wanted |= {column_name(column) for sensor in sensors for column in sensor.feed.where}
    with suppress(InputError), closing(Table(file, [_Columns(sensors[0]).name("time")], wanted)):
        return True
    return False


def _read_file(
    path: Path, sensors: Sequence[SensorSpec], scenario: Scenario, *, is_theirs: bool
) -> Iterator[RawReading | Refusal]:
    columns = {sensor.index: _Columns(sensor) for sensor in sensors}
    used = [name for each in columns.values() for name in each.candidates()]
    with closing(Table(path, [columns[sensors[0].index].name("time")], used)) as table:
        directory = _Directory(scenario, table, columns, path, is_theirs=is_theirs)
        any_timed, untimed, first_untimed = False, 0, 0
        for cells in table.rows():
            for each in directory.readers_of(cells):
                if (item := each.read(table, cells, scenario)) is None:
                    untimed, first_untimed = untimed + 1, first_untimed or table.row
                else:
                    any_timed = True
                    yield item
        if untimed and any_timed:
            _log.warning(
                f"{path}: rows with no time are left out: {untimed}, from row {first_untimed}"
            )
        if (gap := table.whole_gap()) >= max(_ODD_GAP_SECONDS, _ODD_GAP_STEPS * scenario.period):
            _log.warning(
                f"{path}: its times are whole numbers about {gap:.0f} apart, and are taken as "
                "seconds. Say their unit: in the header, as in `time (ms)`, or with time_unit"
            )


class _Columns:
    """Which columns one sensor reads."""

    def __init__(self, sensor: SensorSpec) -> None:
        self.sensor, self._feed = sensor, sensor.feed
        self.values = [self.name(name) for name in named.required_names(sensor)]
        self.where = {column_name(name): choices for name, choices in self._feed.where.items()}
        self._numbers: dict[str, str] = {}  # Known once the header is
        self._entries: dict[str, tuple[int, int]] = {}
        self._time = self.name("time")

    def name(self, value: str) -> str:
        return column_name(self._feed.fields.get(value, value))

    def _optional(self) -> list[str]:
        sensor, names = self.sensor, list[str]()
        if "latitude" in self._feed.fields:
            names += PLACE_FIELDS
        elif self._feed.frame or "frame" in self._feed.fields:
            names += named.value_names(sensor)
        if self._feed.message_covariance:
            names += [*covariance_fields(named.value_names(sensor))]
            names += ["covariance"] * ("covariance" in self._feed.fields)
        return names + ["sensor_z"] * sensor.model.moves

    def candidates(self) -> list[str]:
        names = [*self._optional(), *self._feed.fields, "time", "sensor", "target"]
        names += POSE_FIELDS * self.sensor.model.moves
        return [*self.values, *map(self.name, names), *self.where, *ROSTOPIC_STAMPS]

    def is_meant_for(self, table: Table) -> bool:
        """Whether the table has its columns, or the scenario names some that the table should."""
        return bool(self.where or self._feed.fields) or set(self.values) <= set(table.columns)

    def check(self, table: Table) -> None:
        """Before its first row."""
        if self._numbers:
            return
        sensor, fields, present = self.sensor, self._feed.fields, table.columns
        names, mend = list(named.required_names(sensor)), "Add it, or name yours in `fields`"
        if sensor.model.moves:
            names += named.required_pose_names(sensor)
            if set(self.values) <= set(present):
                mend += ", or give the sensor a fixed position in the scenario"
        # Where a sensor has a message type too, the rest of its `fields` may be paths in that.
        given = list(fields) if sensor.topic.message in OWN_MESSAGES else []
        for column in (*map(self.name, (*names, *given, "time")), *self.where):
            if column not in present:
                raise table.error(
                    f"{sensor.label} needs a column {column}. {mend}. "
                    f"The header has {some(table.names, 30)}"
                )
        names += [name for name in self._optional() if self.name(name) in present]
        self._numbers = {name: self.name(name) for name in names}
        self._entries = named.covariance_names(sensor, names)
        if table.is_rostopic and "time" not in fields and self._feed.stamp != "arrival":
            self._time = next((name for name in ROSTOPIC_STAMPS if name in present), "time")

    def read(
        self, table: Table, cells: list[str], scenario: Scenario
    ) -> RawReading | Refusal | None:
        """None if the row has no time."""
        sensor, feed = self.sensor, self._feed
        stamp, arrival = table.stamp(cells, self._time, feed.time_unit, feed.date_order), None
        if table.is_rostopic:
            arrival = table.stamp(cells)
            stamp = stamp or arrival
        if stamp is None:
            return None
        stamp += feed.time_offset
        numbers = {
            name: table.number(cells, column, in_degrees=name in PLACE_FIELDS)
            for name, column in self._numbers.items()
        }
        frame = "" if isinstance(sensor.model, PolarSensor) else feed.frame
        if "frame" in feed.fields and not feed.frame:
            frame = frame_name(self._text(table, cells, "frame"))
        if sensor.scanning and not any(cells[table.columns[name]] for name in self.values):
            nobody = Content(np.zeros(0), pose=named.named_pose(numbers))
            return RawReading(sensor.index, stamp, frame, nobody)
        try:
            self._check_finite(numbers)
            content = named.named_values(numbers, sensor, scenario.datum)
        except RefusedError as error:
            return Refusal(sensor.index, stamp, error.cause, f"row {table.row}: {error}")
        size = len(content.values)
        content = content._replace(
            covariance=named.named_covariance(numbers, self._entries, size),
            pose=named.named_pose(numbers),
        )
        if arrival is not None and abs(arrival - stamp) > _SAME_CLOCK:
            arrival = None
        target = plain_id(self._text(table, cells, "target"))
        return RawReading(sensor.index, stamp, frame, content, target, arrival)

    def _text(self, table: Table, cells: list[str], value: str) -> str:
        index = table.columns.get(self.name(value))
        return "" if index is None else cells[index]

    def _check_finite(self, numbers: dict[str, float]) -> None:
        for name, number in numbers.items():
            is_spare = name.startswith("cov") or (name in _HEIGHTS and self.sensor.axes != (2,))
            if not (isfinite(number) or is_spare):
                raise RefusedError("not_finite", f"{self._numbers[name]} is empty or not finite")


def plain_id(cell: str) -> str:
    """Spreadsheets write 7 as 7.0 or 007."""
    number = re.fullmatch(r"0*([0-9]+)([.,]0*)?", cell)
    return number[1] if number else cell


class _Directory:
    """Which sensors a row is for."""

    def __init__(
        self,
        scenario: Scenario,
        table: Table,
        columns: dict[int, _Columns],
        path: Path,
        *,
        is_theirs: bool,
    ) -> None:
        self._scenario, self._table = scenario, table
        self._all = tuple(columns.values())
        names = [each.name("sensor") for each in self._all]
        self._column = next((table.columns[name] for name in names if name in table.columns), None)
        if is_theirs or all(each.name("sensor") in each.where for each in self._all):
            self._column = None
        elif self._column is None:
            own = (each for each in self._all if file_of(each.sensor, [path], scenario))
            meant = (each for each in self._all if each.is_meant_for(table))
            self._all = tuple(own) or tuple(meant) or self._all
        self._named: dict[str, tuple[_Columns, ...]] = {}
        for node, sensors in enumerate(scenario.sensors_by_node):
            readers = tuple(columns[sensor.index] for sensor in sensors if sensor.index in columns)
            for name in (scenario.namespaces[node], str(scenario.network.ids[node])):
                self._named[name] = readers
                self._named.update({f"{name}/{each.sensor.name}": (each,) for each in readers})
        # Another letter case is taken too, unless two names differ only in that.
        spellings: dict[str, list[str]] = {}
        for name in self._named:
            spellings.setdefault(name.lower(), []).append(name)
        self._spelling = {lower: names[0] for lower, names in spellings.items() if len(names) == 1}
        self._relays: set[str] = set()

    def readers_of(self, cells: list[str]) -> Sequence[_Columns]:
        readers: Sequence[_Columns] = self._all
        name = ""
        if self._column is not None:
            if cells[self._column] not in self._named and self._table.lacks_time(cells):
                return readers[:1]  # It is counted as a row with no time.
            name = self._name(cells[self._column])
            readers = self._named[name]
            if not readers and name not in self._relays:
                self._relays.add(name)
                problem = f"node {name} has no sensor in the scenario, so its rows are left out"
                _log.warning(self._table.error(problem))
        if not name or any(each.where for each in readers):
            for each in readers:
                each.check(self._table)
            readers = [each for each in readers if self._matches(each, cells)]
        if len(readers) > 1:
            readers = self._filled(name, readers, cells)
        for each in readers:
            each.check(self._table)
        return readers

    def _matches(self, reader: _Columns, cells: list[str]) -> bool:
        return all(
            any(is_wanted(plain_id(cells[self._table.columns[column]]), each) for each in choices)
            or cells[self._table.columns[column]] in choices
            for column, choices in reader.where.items()
        )

    def _name(self, cell: str) -> str:
        if cell in self._named:
            return cell
        if name := self._spelling.get(plain_id(cell).lower().strip("/")):
            return name
        known = some(self._scenario.network.ids, 30)
        raise self._table.error(
            f"sensor {shown(cell)} is not in {self._scenario.name}. Write one of its nodes "
            f"({known}), or node/name for one of a node's sensors"
        )

    def _filled(self, name: str, readers: Sequence[_Columns], cells: list[str]) -> list[_Columns]:
        """Of several sensors, those that have values in this row."""
        table = self._table
        filled = {column for column, index in table.columns.items() if cells[index]}
        chosen = [each for each in readers if filled.issuperset(each.values)]
        chosen = chosen or [each for each in readers if filled.intersection(each.values)][:1]
        taken = [column for each in chosen for column in each.values]
        if len(set(taken)) < len(taken):
            if not name:
                labels = some([each.sensor.label for each in chosen], 3)
                raise table.error(
                    f"fits several sensors ({labels}), and the header has no column sensor. Add "
                    "one, or tell the sensors apart by `fields`, `where` or `file`"
                )
            choices = " or ".join(f"{name}/{each.sensor.name}" for each in chosen)
            raise table.error(f"fits several sensors of node {name}; write {choices}")
        # Some programs write NaN, not nothing, under the other sensors' columns.
        finite = [
            each
            for each in chosen
            if any(name in filled and isfinite(table.number(cells, name)) for name in each.values)
        ]
        return finite or chosen[:1] or list(readers[:1])
