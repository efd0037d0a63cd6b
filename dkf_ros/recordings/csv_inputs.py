"""The readings in a CSV recording."""

import logging
import re
from collections.abc import Iterator
from contextlib import closing
from math import isfinite
from pathlib import Path

import numpy as np

from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import PolarSensor, Pose, Reading
from dkf_ros.recordings.csv_table import Table
from dkf_ros.scenario.section import shown
from dkf_ros.scenario.spec import Scenario, SensorSpec

_POSE_COLUMNS = ("sensor_x", "sensor_y", "sensor_z", "sensor_heading")
_log = logging.getLogger(__name__)


def read_csv_inputs(path: Path, scenario: Scenario) -> Iterator[Reading | Refusal]:
    """In the file's order."""
    used = {name for sensor in scenario.sensors for name in sensor.model.components}
    with closing(Table(path, ("time", "sensor"), {*used, *_POSE_COLUMNS})) as table:
        directory = _Directory(scenario, table)
        any_timed, untimed, first_untimed = False, 0, 0
        for cells in table.rows():
            stamp = table.stamp(cells)
            if stamp is None:
                untimed, first_untimed = untimed + 1, first_untimed or table.row
                continue
            any_timed = True
            for sensor in directory.sensors_in(cells):
                taken = stamp + sensor.feed.time_offset
                yield _reading(table, cells, sensor, taken, directory.columns[sensor.index])
        if untimed and any_timed:
            _log.warning(
                f"{path}: rows with no time are left out: {untimed}, from row {first_untimed}"
            )


def _reading(
    table: Table, cells: list[str], sensor: SensorSpec, stamp: int, columns: list[str]
) -> Reading | Refusal:
    numbers = {name: table.number(cells, name) for name in columns}
    for name, number in numbers.items():
        if not isfinite(number):
            detail = f"row {table.row}: {name} is empty or not finite"
            return Refusal(sensor.index, stamp, "not_finite", detail)
    pose = None
    if sensor.model.moves:
        *position, heading = (numbers.get(name, 0.0) for name in _POSE_COLUMNS)
        pose = Pose(np.array(position), heading)
    values = np.array([numbers[name] for name in sensor.model.components])
    return Reading(sensor.index, stamp, values, None, pose)


class _Directory:
    """Which sensors a row is for, and which columns each of them reads."""

    def __init__(self, scenario: Scenario, table: Table) -> None:
        self._scenario, self._table = scenario, table
        self._named: dict[str, tuple[SensorSpec, ...]] = {}
        for node, sensors in enumerate(scenario.sensors_by_node):
            for name in (scenario.namespaces[node], str(scenario.network.ids[node])):
                self._named[name] = sensors
                self._named.update({f"{name}/{sensor.name}": (sensor,) for sensor in sensors})
        # Another letter case is taken too, unless two names differ only in that.
        spellings: dict[str, list[str]] = {}
        for name in self._named:
            spellings.setdefault(name.lower(), []).append(name)
        self._spelling = {lower: names[0] for lower, names in spellings.items() if len(names) == 1}
        self._relays: set[str] = set()
        self.columns: dict[int, list[str]] = {}

    def sensors_in(self, cells: list[str]) -> tuple[SensorSpec, ...]:
        name = self._name(cells[self._table.columns["sensor"]])
        sensors = self._named[name]
        if not sensors and name not in self._relays:
            self._relays.add(name)
            problem = f"node {name} has no sensor in the scenario, so its rows are left out"
            _log.warning(self._table.error(problem))
        if len(sensors) > 1:
            sensors = self._filled(name, sensors, cells)
        for sensor in sensors:
            if sensor.index not in self.columns:
                self.columns[sensor.index] = self._columns_of(sensor)
        return sensors

    def _name(self, cell: str) -> str:
        if cell in self._named:
            return cell
        # Spreadsheets write node 7 as 7.0 or 007.
        number = re.fullmatch(r"0*([0-9]+)([.,]0*)?", cell)
        if name := self._spelling.get(number[1] if number else cell.lower().strip("/")):
            return name
        ids = self._scenario.network.ids
        known = ", ".join(map(str, ids[:30])) + ", ..." * (len(ids) > 30)
        raise self._table.error(
            f"sensor {shown(cell)} is not in {self._scenario.name}. Write one of its nodes "
            f"({known}), or node/name for one of a node's sensors"
        )

    def _filled(
        self, name: str, sensors: tuple[SensorSpec, ...], cells: list[str]
    ) -> tuple[SensorSpec, ...]:
        """Of a node's several sensors, those that have values in this row."""
        table = self._table
        filled = {column for column, index in table.columns.items() if cells[index]}
        chosen = [sensor for sensor in sensors if filled.issuperset(sensor.model.components)]
        chosen = chosen or [s for s in sensors if filled.intersection(s.model.components)][:1]
        taken = [column for sensor in chosen for column in sensor.model.components]
        if len(set(taken)) < len(taken):
            choices = " or ".join(f"{name}/{sensor.name}" for sensor in chosen)
            raise table.error(f"fits several sensors of node {name}; write {choices}")
        # Some programs write NaN, not nothing, under the other sensors' columns.
        finite = [
            sensor
            for sensor in chosen
            if any(
                column in filled and isfinite(table.number(cells, column))
                for column in sensor.model.components
            )
        ]
        return tuple(finite or chosen[:1] or sensors[:1])

    def _columns_of(self, sensor: SensorSpec) -> list[str]:
        model, present = sensor.model, self._table.columns
        columns, mend = list(model.components), "Add it to the header"
        if isinstance(model, PolarSensor) and model.moves:
            columns += ["sensor_x", "sensor_y"]
            if "sensor_z" in present:
                columns.append("sensor_z")
            if "bearing" in model.components or model.mount.position[:2].any():
                columns.append("sensor_heading")
            if set(model.components) <= set(present):
                mend += ", or give the sensor a fixed position in the scenario"
        for column in columns:
            if column not in present:
                raise self._table.error(f"{sensor.label} needs a column {column}. {mend}")
        return columns
