"""One sensor's readings in the rows of a CSV file."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import repeat
from math import isfinite

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs import named
from dkf_ros.inputs.geometry import UNMEASURED_VARIANCE
from dkf_ros.inputs.habits import Habits
from dkf_ros.inputs.items import RawReading, Refusal
from dkf_ros.inputs.times import OTHER_CLOCK
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings.csv.blocks import Block
from dkf_ros.recordings.csv.headings import column_name
from dkf_ros.recordings.csv.ids import plain_id
from dkf_ros.recordings.csv.table import NO_TIME, Table
from dkf_ros.scenario.feed import PLACE_FIELDS, covariance_fields
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some

# `rostopic echo -p` puts the time of arrival first, and the message's own stamp among its fields.
ROSTOPIC_STAMPS = ("field.header.stamp", "field.stamp")
_HEIGHTS = ("z", "vz", "altitude", "sensor_z")

RowItem = Reading | RawReading | Refusal


class SensorColumns:
    """Which columns one sensor reads."""

    def __init__(self, sensor: SensorSpec) -> None:
        self.sensor, self._feed = sensor, sensor.feed
        self.values = [self.name(name) for name in named.required_names(sensor)]
        self.where = {column_name(name): choices for name, choices in self._feed.where.items()}

    def name(self, value: str) -> str:
        return column_name(self._feed.fields.get(value, value))

    def _optional(self) -> list[str]:
        sensor, names = self.sensor, list[str]()
        if "latitude" in self._feed.fields:
            names += PLACE_FIELDS
        elif self._feed.frame or "frame" in self._feed.fields:
            names += named.value_names(sensor)
        if self._feed.message_covariance:
            names += covariance_fields(named.value_names(sensor))
            if "covariance" in self._feed.fields:
                names.append("covariance")
        return [*names, *(name for name in named.pose_names(sensor) if name != "sensor_heading")]

    def possible(self) -> list[str]:
        """Every column that it reads if the file has it."""
        names = [*self._optional(), *self._feed.fields, "time", "sensor", "target"]
        names += named.pose_names(self.sensor)
        return [*self.values, *map(self.name, names), *self.where, *ROSTOPIC_STAMPS]

    def is_meant_for(self, table: Table) -> bool:
        """Whether the table has its columns, or the scenario names some that the table should."""
        return bool(self.where or self._feed.fields) or set(self.values) <= set(table.columns)

    def numbers_in(self, table: Table) -> dict[str, str]:
        """The column of each number that it reads. Raises InputError for one that is lacking."""
        sensor, fields, present = self.sensor, self._feed.fields, table.columns
        names, mend = list(named.required_names(sensor)), "Add it, or name yours in `fields`"
        if pose_names := named.required_pose_names(sensor):
            names += pose_names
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
        return {name: self.name(name) for name in names}


class ColumnReader:
    """One sensor's columns of one table, many rows at a time."""

    def __init__(
        self, columns: SensorColumns, table: Table, scenario: Scenario, warn: Callable[[str], None]
    ) -> None:
        self._columns, self._table, self._scenario = columns, table, scenario
        sensor = self._sensor = columns.sensor
        feed, self._numbers = sensor.feed, columns.numbers_in(table)
        self._entries = named.covariance_names(sensor, self._numbers)
        given = {name for name, habit in feed.habits.items() if habit.factor}
        self._stated = {
            name: unit
            for name, column in self._numbers.items()
            if name not in given and (unit := table.stated_unit(column))
        }
        sources = {name: table.own_name(column) for name, column in self._numbers.items()}
        self._habits = Habits(sensor, scenario, warn, sources, self._stated)
        self._values = named.NamedValues(sensor, self._habits, scenario.datum)
        self._time = columns.name("time")
        if table.is_rostopic and "time" not in feed.fields and feed.stamp != "arrival":
            self._time = next((name for name in ROSTOPIC_STAMPS if name in table.columns), "time")
        self._frame = "" if sensor.model.is_placed else feed.frame
        self._needs_placing = bool(
            self._frame or named.pose_names(sensor) or feed.skip_repeats
        ) or (not {"frame", "latitude", "covariance"}.isdisjoint(feed.fields))

    def read(self, block: Block) -> tuple[Array, list[RowItem]]:
        """The numbers of the rows that have a time, and what each gives."""
        stamps, arrivals = self._times(block)
        timed = stamps != NO_TIME
        block, stamps = block.take(timed), stamps[timed] + self._sensor.feed.time_offset
        arrived = self._arrivals(None if arrivals is None else arrivals[timed], stamps)
        raw = {name: self._table.numbers(block, column) for name, column in self._numbers.items()}
        if (fixes := self._values.fixes) and fixes.altitude is None and "altitude" in raw:
            # A receiver's first fixes often have no altitude. They take the first that comes.
            altitudes = self._habits.converted(raw)["altitude"]
            fixes.altitude = next(iter(altitudes[np.isfinite(altitudes)].tolist()), None)
        targets, times = self._targets(block), stamps.tolist()
        with np.errstate(all="ignore"):
            covariances = self._covariances(raw)
            values, own_covariances, is_ready = self._as_they_stand(raw, covariances)
        index = repeat(self._sensor.index)
        items: list[RowItem] = list(
            map(Reading, index, times, values, own_covariances, repeat(None), targets, arrived)
        )
        for row in np.flatnonzero(~is_ready).tolist():
            numbers = {name: float(column[row]) for name, column in raw.items()}
            covariance = None if covariances is None else covariances[row]
            item = self._raw(block, row, times[row], numbers, covariance)
            if isinstance(item, RawReading) and len(item.content.values):
                item = item._replace(target=targets[row], arrival=arrived[row])
            items[row] = item
        return block.rows, items

    def _times(self, block: Block) -> tuple[Array, Array | None]:
        table, feed = self._table, self._sensor.feed
        stamps = table.stamps(block, self._time, feed.time_unit, feed.date_order)
        if not table.is_rostopic:
            return stamps, None
        arrivals = table.stamps(block)
        return np.where((stamps == 0) | (stamps == NO_TIME), arrivals, stamps), arrivals

    @staticmethod
    def _arrivals(arrivals: Array | None, stamps: Array) -> list[int | None]:
        if arrivals is None:
            return [None] * len(stamps)
        pairs = zip(arrivals.tolist(), stamps.tolist(), strict=True)
        return [None if abs(time - stamp) > OTHER_CLOCK else time for time, stamp in pairs]

    def _targets(self, block: Block) -> list[str]:
        column = self._columns.name("target")
        if column not in self._table.columns:
            return [""] * len(block.rows)
        if self._scenario.targets:
            return self._table.ids(block, column)
        return list(map(plain_id, block.cells[:, self._table.columns[column]]))

    def _covariances(self, raw: Mapping[str, Array]) -> Array | None:
        """(rows, m, m) in metres and radians, and all NaN in a row that has none.

        An entry's unit is that of its heading. With none, `units` is that of the values and of it.
        """
        if not self._entries and "covariance" not in raw:
            return None
        names, habits = named.value_names(self._sensor), self._sensor.feed.habits
        factors = np.array([(name in habits and habits[name].factor) or 1 for name in names])
        entries = {
            name: column * self._stated[name].size if name in self._stated else column
            for name, column in raw.items()
        }
        matrices = named.named_covariances(entries, self._entries, len(names))
        if self._stated.keys().isdisjoint((*self._entries, "covariance")):
            matrices = matrices * np.outer(np.abs(factors), np.abs(factors))
        signs = self._habits.signs(names)
        return matrices * np.outer(signs, signs)

    def _as_they_stand(
        self, raw: Mapping[str, Array], covariances: Array | None
    ) -> tuple[Array, list[Array | None], Array]:
        """Each row's values and covariance, and a mask of the rows that need nothing more."""
        sensor, count = self._sensor, len(next(iter(raw.values())))
        if self._needs_placing:
            return np.zeros((count, 0)), [None] * count, np.zeros(count, dtype=bool)
        numbers = self._habits.converted(raw)
        values = np.column_stack([numbers[name] for name in named.required_names(sensor)])
        is_ready = np.isfinite(values).all(axis=1) & ~self._habits.to_check(raw)
        if covariances is None:
            return values, [None] * count, is_ready
        axes = list(sensor.axes or range(sensor.model.size))
        own = covariances[:, axes][:, :, axes]
        variances = np.diagonal(own, axis1=1, axis2=2)
        is_ready &= ((variances > 0) & (variances < UNMEASURED_VARIANCE)).all(axis=1)
        return values, list(own), is_ready

    def _raw(
        self, block: Block, row: int, stamp: int, raw: dict[str, float], covariance: Array | None
    ) -> RawReading | Refusal:
        sensor, cells, frame = self._sensor, block.cells[row], self._frame
        places = self._table.columns
        if "frame" in sensor.feed.fields and not sensor.feed.frame:
            with suppress(KeyError):
                frame = frame_name(cells[places[self._columns.name("frame")]])
        if sensor.scanning and not any(cells[places[name]] for name in self._columns.values):
            return RawReading(sensor.index, stamp, frame, self._values.nothing(raw))
        try:
            self._check_finite(raw)
            content = self._values.content(raw, None)
        except RefusedError as error:
            return Refusal(sensor.index, stamp, error.cause, f"row {block.rows[row]}: {error}")
        if covariance is not None and not np.isnan(covariance).all():
            content = content._replace(covariance=covariance)
        return RawReading(sensor.index, stamp, frame, content)

    def _check_finite(self, numbers: dict[str, float]) -> None:
        for name, number in numbers.items():
            is_spare = name.startswith("cov") or (name in _HEIGHTS and self._sensor.axes != (2,))
            if not (isfinite(number) or is_spare):
                raise RefusedError("not_finite", f"{self._numbers[name]} is empty or not finite")
