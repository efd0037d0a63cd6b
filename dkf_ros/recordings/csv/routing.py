"""Which sensors each row of a CSV file is for."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dkf_ros.inputs.paths import is_wanted
from dkf_ros.recordings.csv.blocks import Block
from dkf_ros.recordings.csv.columns import SensorColumns
from dkf_ros.recordings.csv.folder import file_of
from dkf_ros.recordings.csv.ids import Spellings, plain_id
from dkf_ros.recordings.csv.numbers import MISSING
from dkf_ros.recordings.csv.table import Table
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import shown, some

_log = logging.getLogger(__name__)
_NO_NUMBERS = {
    spelling: spelling
    for word in (*MISSING, "nan", "-nan", "NaN", "inf", "-inf", "infinity")
    for spelling in (word, word.upper(), word.capitalize())
}


class RowRouter:
    """Goes by the `sensor` column, by each sensor's `where`, and by which cells are filled."""

    def __init__(
        self,
        scenario: Scenario,
        table: Table,
        columns: dict[int, SensorColumns],
        path: Path,
        *,
        is_theirs: bool,
    ) -> None:
        """`columns` are by sensor. A file `is_theirs` if its name says that it is for them."""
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
        self._named: dict[str, tuple[SensorColumns, ...]] = {}
        for node, sensors in enumerate(scenario.sensors_by_node):
            readers = tuple(columns[sensor.index] for sensor in sensors if sensor.index in columns)
            for name in (scenario.namespaces[node], str(scenario.network.ids[node])):
                self._named[name] = readers
                self._named.update({f"{name}/{each.sensor.name}": (each,) for each in readers})
        self._spellings = Spellings(self._named)
        self._relays: set[str] = set()
        self._checked: set[SensorColumns] = set()

    def shares(self, block: Block) -> Iterator[tuple[SensorColumns, Block]]:
        """Each sensor's rows. Those that are alike in what decides are routed as the first is."""
        places = self._table.columns
        naming = {places.get(column) for each in self._all for column in each.where}
        filled = {places.get(column) for each in self._all for column in each.values}
        keys: list[Any] = [block.cells[:, index] for index in {*naming, self._column} - {None}]
        for index in {*filled, self._table.time_index} - {None}:
            if not _NO_NUMBERS.keys().isdisjoint(cells := block.cells[:, index].tolist()):
                keys.append(list(map(_NO_NUMBERS.get, cells)))
        alike: dict[tuple[str, ...], list[int]] = {}
        for index, key in enumerate(zip(*keys, strict=True) if keys else [()] * len(block.rows)):
            alike.setdefault(key, []).append(index)
        shares: dict[SensorColumns, list[int]] = {}
        for rows in alike.values():
            self._table.row = int(block.rows[rows[0]])
            for reader in self._readers_of(block.cells[rows[0]].tolist()):
                shares.setdefault(reader, []).extend(rows)
        return ((reader, block.take(sorted(rows))) for reader, rows in shares.items())

    def _check(self, readers: Sequence[SensorColumns]) -> None:
        for reader in (each for each in readers if each not in self._checked):
            reader.numbers_in(self._table)
            self._checked.add(reader)

    def _readers_of(self, cells: list[str]) -> Sequence[SensorColumns]:
        readers: Sequence[SensorColumns] = self._all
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
            self._check(readers)
            readers = [each for each in readers if self._matches(each, cells)]
        if len(readers) > 1:
            readers = self._filled(name, readers, cells)
        self._check(readers)
        return readers

    def _matches(self, reader: SensorColumns, cells: list[str]) -> bool:
        return all(
            any(is_wanted(plain_id(cells[self._table.columns[column]]), each) for each in choices)
            or cells[self._table.columns[column]] in choices
            for column, choices in reader.where.items()
        )

    def _name(self, cell: str) -> str:
        if name := self._spellings.meant_by(cell):
            return name
        known = some(self._scenario.network.ids, 30)
        raise self._table.error(
            f"sensor {shown(cell)} is not in {self._scenario.name}. Write one of its nodes "
            f"({known}), or node/name for one of a node's sensors"
        )

    def _filled(
        self, name: str, readers: Sequence[SensorColumns], cells: list[str]
    ) -> list[SensorColumns]:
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
            if any(
                cells[table.columns[name]] not in _NO_NUMBERS for name in filled & {*each.values}
            )
        ]
        return finite or chosen[:1] or list(readers[:1])
