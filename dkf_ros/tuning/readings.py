"""A recording as the estimator gets it, before any calibration."""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record, source_key
from dkf_ros.estimators.tagged import by_tag
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading, Sensor
from dkf_ros.models.steps import step_of
from dkf_ros.protocol.health import Health, SensorHealth
from dkf_ros.protocol.several_intakes import new_intake
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.calibration import CALIBRATION_KEYS
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.nodes import node_config
from dkf_ros.scenario.section import Section
from dkf_ros.scenario.sensors import SENSOR_KEYS
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.simulation.stepping import by_step
from dkf_ros.tuning.bursts import in_bursts

MOST_READINGS = 200_000  # Each takes memory for every number that is fitted.
FEWEST_READINGS, FEWEST_SECONDS = 30, 10  # Of a sensor that is to be fitted
_EXCERPT_STAMPS = 1200


Beliefs = Sequence[Mapping[int, Belief]]  # For each stretch, by the steps that have records


class Stretch(NamedTuple):
    """One target, followed through consecutive steps."""

    target: str
    steps: range
    records: Mapping[int, Sequence[Record]]  # By step
    start: Belief | None = None  # At the step before the first; None for the prior

    @property
    def busy_steps(self) -> list[int]:
        return [step for step in self.records if step in self.steps]


@dataclass(frozen=True, eq=False)
class Entry:
    """An item of the scenario's `sensors`. The sensors of all its nodes share its numbers."""

    index: int
    section: Section
    specs: tuple[SensorSpec, ...]
    sensor: Sensor  # With no calibration
    records: tuple[Record, ...] = ()
    # Of positions that were read in a frame of their own: where that was, by source and stamp.
    origins: Mapping[tuple[int, int], Array] = field(default_factory=dict)

    @property
    def type(self) -> str:
        return self.specs[0].type

    @property
    def label(self) -> str:
        return self.specs[0].label + (", ..." if len(self.specs) > 1 else "")

    @property
    def sources(self) -> list[int]:
        return [source_key(spec.label) for spec in self.specs]

    @property
    def seconds(self) -> float:
        return (self.records[-1].stamp - self.records[0].stamp) / 1e9 if self.records else 0.0

    @cached_property
    def interval(self) -> float:
        """The usual seconds from one reading of a sensor to its next."""
        stamps: dict[object, list[int]] = {}
        for record in self.records:
            stamps.setdefault((record.source, record.target), []).append(record.stamp)
        gaps = [gap for each in stamps.values() for gap in np.diff(each).tolist() if gap]
        return float(np.median(gaps)) / 1e9 if gaps else self.seconds

    def origin(self, record: Record) -> Array:
        """(m, 1): the point about which a scale acts."""
        own = self.origins.get((record.source, record.stamp))
        return np.zeros((self.sensor.size, 1)) if own is None else own

    def brings_covariance(self, record: Record) -> bool:
        return record.observation.R is not self.sensor.R

    @cached_property
    def brought(self) -> int:
        """How many of its readings bring a covariance."""
        return sum(map(self.brings_covariance, self.records))

    @cached_property
    def largest_values(self) -> Array:
        values = [(each.observation.values - self.origin(each))[:, 0] for each in self.records]
        return np.quantile(np.abs(values), 0.9, axis=0)

    @cached_property
    def usual_variances(self) -> Array:
        """Of each value, as the scenario or the readings have them."""
        some = self.records[:: 1 + len(self.records) // 200]
        return np.median([record.observation.R.diagonal() for record in some], axis=0)


class Readings(NamedTuple):
    scenario: Scenario  # With one node, and no calibration
    entries: list[Entry]
    stretches: list[Stretch]
    whole: bool  # False if the recording has more than MOST_READINGS

    @property
    def total(self) -> int:
        return sum(len(entry.records) for entry in self.entries)

    @property
    def seconds(self) -> float:
        steps = [step for each in self.stretches for step in (each.steps.start, each.steps.stop)]
        return (max(steps) - min(steps)) * self.scenario.period if steps else 0.0


def entry_sections(scenario: Scenario) -> list[Section]:
    items = Section("", scenario.document, scenario.document).items("sensors")
    return [Section(f"sensors[{index}]", item, SENSOR_KEYS) for index, item in enumerate(items)]


def sensor_items(scenario: Scenario) -> list[tuple[SensorSpec, ...]]:
    """For each item of `sensors`: those of its nodes."""
    return [tuple(specs) for _, specs in groupby(scenario.sensors, lambda spec: id(spec.model))]


def take_readings(scenario: Scenario, recording: Recording) -> Readings:
    """Of a recording opened for the `uncalibrated` scenario, less what a node would refuse."""
    sections, bare = entry_sections(scenario), uncalibrated(scenario).pooled()
    origins: dict[int, dict[tuple[int, int], Array]] = {}
    stretches, whole = _read(bare, recording, origins)
    entries = [
        Entry(index, section, specs, specs[0].model)
        for index, (section, specs) in enumerate(zip(sections, sensor_items(bare), strict=True))
    ]
    records = sorted(all_records(stretches), key=lambda record: record.stamp)
    by_source: dict[int, list[Record]] = {}
    for entry in entries:
        by_source |= dict.fromkeys(entry.sources, [])  # noqa: RUF024  They share one list.
    for record in records:
        by_source[record.source].append(record)
    for index, entry in enumerate(entries):
        own = dict(ChainMap(*(origins.get(spec.index, {}) for spec in entry.specs)))
        entries[index] = replace(entry, records=tuple(by_source[entry.sources[0]]), origins=own)
    return Readings(bare, entries, stretches, whole)


def all_records(stretches: Iterable[Stretch]) -> list[Record]:
    return [each for one in stretches for step in one.busy_steps for each in one.records[step]]


def without_items(readings: Readings, items: Sequence[int]) -> Readings:
    """As if those items of `sensors` had been silent."""
    silent = {source for item in items for source in readings.entries[item].sources}
    stretches = []
    for stretch in readings.stretches:
        kept = {
            step: [record for record in records if record.source not in silent]
            for step, records in stretch.records.items()
        }
        stretches.append(stretch._replace(records={step: own for step, own in kept.items() if own}))
    return readings._replace(stretches=stretches)


def excerpt(stretches: Sequence[Stretch], beliefs: Beliefs) -> Sequence[Stretch]:
    """The middle of a long recording, since at its start the target often stands still."""
    counts = [
        np.cumsum([len({r.stamp for r in each.records.get(step, ())}) for step in each.steps])
        for each in stretches
    ]
    if sum(each[-1] for each in counts) < 1.5 * _EXCERPT_STAMPS:
        return stretches
    parts, room = [], _EXCERPT_STAMPS
    for index in sorted(range(len(counts)), key=lambda index: -counts[index][-1]):
        whole, stretch = counts[index][-1], stretches[index]
        first, last = np.searchsorted(counts[index], [(whole - room) / 2, (whole + room) / 2])
        before = stretch.steps[first]
        steps = range(before + 1, stretch.steps[min(last, len(stretch.steps) - 1)] + 1)
        cut = stretch._replace(steps=steps, start=beliefs[index][before])
        parts.append(cut if whole > room and steps else stretch)
        if (room := room - whole) <= 0:
            break
    return parts


def uncalibrated(scenario: Scenario) -> Scenario:
    sensors = [
        {key: value for key, value in section.values.items() if key not in CALIBRATION_KEYS}
        for section in entry_sections(scenario)
    ]
    return load_scenario(replace(scenario, document={**scenario.document, "sensors": sensors}))


def steps_of(
    pooled: Scenario, recording: Recording
) -> Iterator[tuple[int, list[Reading], list[Any]]]:
    """Each step, its readings, and the records that a node with all the sensors makes of them."""
    intake = intake_of(pooled)
    for step, items in by_step(pooled, recording.inputs(), recording.start_step):
        readings = [item for item in items if isinstance(item, Reading)]
        for reading in readings:
            intake.add(reading, None)
        yield step, readings, intake.take(step, step)


def intake_of(pooled: Scenario) -> Any:
    """The kind of its records depends on the scenario."""
    sensors = {spec.index: SensorHealth(spec.label) for spec in pooled.sensors}
    return new_intake(node_config(pooled, 0), Health(sensors, {}, lambda *_: None))


def _read(
    scenario: Scenario, recording: Recording, origins: dict[int, dict[tuple[int, int], Array]]
) -> tuple[list[Stretch], bool]:
    """Fills in `origins`, by the sensors' indices."""
    runs: list[list[Record]] = []
    count, previous = 0, None
    for step, readings, records in steps_of(scenario, recording):
        if count >= MOST_READINGS:
            break
        if step - 1 != previous:
            runs.append([])
        runs[-1] += records
        count, previous = count + len(records), step
        for reading in readings:
            if reading.origin is not None:
                key = source_key(scenario.sensors[reading.sensor].label), reading.stamp
                origins.setdefault(reading.sensor, {})[key] = reading.origin[:, None]
    stretches = [each for run in runs for each in _split(scenario, in_bursts(run))]
    return stretches, count < MOST_READINGS


def _split(scenario: Scenario, records: Sequence[Record]) -> list[Stretch]:
    """By target, and where a target's track would end."""
    targets, stretches = scenario.targets, []
    for name, own in (by_tag(records) if targets else {"": records}).items():
        parts: list[dict[int, Any]] = []
        last = None
        for step, group in groupby(own, key=lambda each: step_of(each.stamp, scenario.period_ns)):
            if last is None or (targets and step - last > targets.silence):
                parts.append({})
            parts[-1][step], last = list(group), step
        stretches += [Stretch(name, range(min(part), max(part) + 1), part) for part in parts]
    return stretches
