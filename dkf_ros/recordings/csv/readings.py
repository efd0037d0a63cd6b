"""The readings in a CSV file, or in a folder with a file for each sensor."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import RawReading, Refusal
from dkf_ros.inputs.place import Placer
from dkf_ros.inputs.throttle import Warn, once
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings.csv.columns import ColumnReader, RowItem, SensorColumns
from dkf_ros.recordings.csv.folder import csv_files, file_of
from dkf_ros.recordings.csv.headings import column_name
from dkf_ros.recordings.csv.routing import RowRouter
from dkf_ros.recordings.csv.table import Table
from dkf_ros.recordings.csv.times import ODD_GAP_SECONDS
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some

_log = logging.getLogger(__name__)

_ODD_GAP_STEPS = 20  # As ODD_GAP_SECONDS


def read_csv_inputs(
    path: Path, scenario: Scenario, warn: Warn = _log.warning
) -> Iterator[Reading | Refusal]:
    """In the order of the files, and of their rows."""
    # Each row brings any pose itself.
    sensors = [
        replace(sensor, pose_topic=None, feed=replace(sensor.feed, robot_frame=""))
        for sensor in scenario.sensors
    ]
    warn = once(warn)
    placer = Placer(scenario, sensors, warn)
    shares = _shares(path, sensors, scenario) if path.is_dir() else [(path, sensors, False)]
    for file, users, is_theirs in shares:
        for items in _read_file(file, users, scenario, warn, is_theirs=is_theirs):
            placed = [placer.place(each) if type(each) is RawReading else each for each in items]
            yield from filter(None, placed)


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
    wanted = {SensorColumns(sensor).name("sensor") for sensor in sensors}
    wanted |= {column_name(column) for sensor in sensors for column in sensor.feed.where}
    with (
        suppress(InputError),
        closing(Table(file, [SensorColumns(sensors[0]).name("time")], wanted)),
    ):
        return True
    return False


def _read_file(
    path: Path, sensors: Sequence[SensorSpec], scenario: Scenario, warn: Warn, *, is_theirs: bool
) -> Iterator[list[RowItem]]:
    columns = {sensor.index: SensorColumns(sensor) for sensor in sensors}
    used = [name for each in columns.values() for name in each.possible()]
    with closing(Table(path, [columns[sensors[0].index].name("time")], used)) as table:
        router = RowRouter(scenario, table, columns, path, is_theirs=is_theirs)
        readers: dict[SensorColumns, ColumnReader] = {}
        any_timed, untimed, first_untimed = False, 0, 0
        for block in table.blocks():
            rows, items = [np.zeros(0)], []
            for sensor, share in router.shares(block):
                if sensor not in readers:
                    readers[sensor] = ColumnReader(sensor, table, scenario, warn)
                timed, found = readers[sensor].read(share)
                if len(timed) < len(share.rows):
                    untimed += len(share.rows) - len(timed)
                    first_untimed = first_untimed or np.setdiff1d(share.rows, timed)[0]
                rows.append(timed)
                items += found
            any_timed |= bool(items)
            yield [items[i] for i in np.argsort(np.concatenate(rows), kind="stable").tolist()]
        table.check_not_days()
        if untimed and any_timed:
            warn(f"{path}: rows with no time are left out: {untimed}, from row {first_untimed}")
        if (gap := table.whole_gap()) >= max(ODD_GAP_SECONDS, _ODD_GAP_STEPS * scenario.period):
            warn(
                f"{path}: its times are whole numbers about {gap:.0f} apart, and are taken as "
                "seconds. Say their unit: in the header, as in `time (ms)`, or with time_unit"
            )
