"""One sensor's reading in a row of a CSV file."""

from math import isfinite

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs import named
from dkf_ros.inputs.items import Content, RawReading, Refusal
from dkf_ros.inputs.times import OTHER_CLOCK
from dkf_ros.models.sensors import PolarSensor
from dkf_ros.recordings.csv.headings import column_name
from dkf_ros.recordings.csv.ids import plain_id
from dkf_ros.recordings.csv.table import Table
from dkf_ros.scenario.feed import PLACE_FIELDS, POSE_FIELDS, covariance_fields
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some

# `rostopic echo -p` puts the time of arrival first, and the message's own stamp among its fields.
ROSTOPIC_STAMPS = ("field.header.stamp", "field.stamp")
_HEIGHTS = ("z", "vz", "altitude", "sensor_z")


class SensorColumns:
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
            names += covariance_fields(named.value_names(sensor))
            if "covariance" in self._feed.fields:
                names.append("covariance")
        if sensor.model.moves:
            names.append("sensor_z")
        return names

    def possible(self) -> list[str]:
        """Every column that it reads if the file has it."""
        names = [*self._optional(), *self._feed.fields, "time", "sensor", "target"]
        if self.sensor.model.moves:
            names += POSE_FIELDS
        return [*self.values, *map(self.name, names), *self.where, *ROSTOPIC_STAMPS]

    def is_meant_for(self, table: Table) -> bool:
        """Whether the table has its columns, or the scenario names some that the table should."""
        return bool(self.where or self._feed.fields) or set(self.values) <= set(table.columns)

    def check(self, table: Table) -> None:
        """Raises InputError for a column that the table lacks, and notes those that it has."""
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
        if arrival is not None and abs(arrival - stamp) > OTHER_CLOCK:
            arrival = None
        target = plain_id(self._text(table, cells, "target"))
        if target and scenario.targets:
            target = table.name(cells, self.name("target"))
        return RawReading(sensor.index, stamp, frame, content, target, arrival)

    def _text(self, table: Table, cells: list[str], value: str) -> str:
        index = table.columns.get(self.name(value))
        return "" if index is None else cells[index]

    def _check_finite(self, numbers: dict[str, float]) -> None:
        for name, number in numbers.items():
            is_spare = name.startswith("cov") or (name in _HEIGHTS and self.sensor.axes != (2,))
            if not (isfinite(number) or is_spare):
                raise RefusedError("not_finite", f"{self._numbers[name]} is empty or not finite")
