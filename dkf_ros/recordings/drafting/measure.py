"""The candidates' values as a replay would read them, each in the fixed frame that tf leads to."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.decode import Decoder
from dkf_ros.inputs.geometry import UNMEASURED_VARIANCE
from dkf_ros.inputs.items import Refusal
from dkf_ros.inputs.vectors import known_values
from dkf_ros.models.sensors import Reading, Sensor
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.readings import bag_readings, clock_of
from dkf_ros.recordings.csv.readings import read_csv_inputs
from dkf_ros.recordings.describing.streams import Description
from dkf_ros.recordings.drafting.candidate import Candidate, CandidateReadings
from dkf_ros.scenario.limits import MAGNITUDE
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario, SensorSpec

_MOST_SAMPLES = 100_000  # Of one candidate


def measure(
    described: Description, candidates: list[Candidate], datum: dict[str, float] | None
) -> None:
    """Those that cannot be read yet keep the values of their own frames.

    Raises InputError for a file that cannot be read, unless it is one of several.
    """
    groups: dict[str, list[Candidate]] = defaultdict(list)
    for each in candidates:
        if each.is_fix and datum is None and not each.unusable:
            each.unusable = "never has a fix"
        if each.type and not (each.blanks or each.unusable):
            groups["" if described.is_bag else each.stream].append(each)
    for group in groups.values():
        try:
            _read(described, group, datum)
        except InputError as error:
            if described.is_bag or len(described.streams) == 1:
                raise
            for each in group:
                each.unusable = f"cannot be read: {error}"
    for each in (one for whole in candidates for one in whole.with_parts):
        each.samples = each.samples.take(np.argsort(each.times, kind="stable"))


def _entry(candidate: Candidate, index: int) -> dict[str, Any]:
    keys = {"nodes": [index], "type": candidate.kind, "R": UNMEASURED_VARIANCE} | candidate.keys
    if candidate.parts:
        keys["fields"] = candidate.keys["fields"] | {"target": candidate.target_field}
    is_in_csv = "topic" not in keys
    if is_in_csv and candidate.is_vector and np.isnan(candidate.samples.values[:, 2]).all():
        keys["axes"] = ["x", "y"]
    return keys


def _scenario(candidates: list[Candidate], datum: dict[str, float] | None) -> Scenario:
    roots = {each.root for whole in candidates for each in whole.with_parts}
    # On an open graph, the sensors need not be enough to observe the target.
    return load_scenario(
        {
            "period": 1,
            "frame": "survey",
            "transforms": {root: {} for root in roots if root},
            "datum": datum,
            "model": {"type": "constant_velocity", "dimensions": 3, "acceleration_noise": 1},
            "graph": {"type": "open", "nodes": list(range(len(candidates)))},
            "filter": {"type": "flooding"},
            "sensors": list(map(_entry, candidates, range(len(candidates)))),
        }
    )


def readings_of(
    described: Description, candidate: Candidate, datum: dict[str, float] | None
) -> Iterator[Reading]:
    """All of them, with x, y and any z."""
    items = _items(described, _scenario([candidate], datum))
    return (each for each in items if isinstance(each, Reading))


def _items(described: Description, scenario: Scenario) -> Iterator[Reading | Refusal]:
    if not described.is_bag:
        # One by one, since a row may be for several of them.
        for sensors in _apart(scenario):
            yield from read_csv_inputs(described.path, replace(scenario, sensors=sensors), _ignore)
        return
    with Bag(described.path) as bag:
        decoder = Decoder(scenario, scenario.sensors, _ignore)
        clock = clock_of(bag, scenario, decoder.sensors, "")
        yield from bag_readings(bag, clock, scenario, decoder, "", _ignore)


def _apart(scenario: Scenario) -> list[tuple[SensorSpec, ...]]:
    groups = defaultdict(list)
    for sensor in scenario.sensors:
        groups[sensor.type, tuple(sensor.feed.fields.values())].append(sensor)
    return list(map(tuple, groups.values()))


def _ignore(_: str) -> None:
    """The replay that follows gives the warnings."""


def _read(
    described: Description, candidates: list[Candidate], datum: dict[str, float] | None
) -> None:
    scenario = _scenario(candidates, datum)
    readings: dict[int, list[Reading]] = defaultdict(list)
    refusals: dict[int, str] = {}
    for item in _items(described, scenario):
        if isinstance(item, Refusal):
            refusals.setdefault(item.sensor, item.detail)
        elif len(readings[item.sensor]) < _MOST_SAMPLES:
            readings[item.sensor].append(item)
    for index, candidate in enumerate(candidates):
        own, model = readings[index], scenario.sensors[index].model
        candidate.samples = _samples(own, model)
        if not own and index in refusals:
            candidate.unusable = f"has no reading that can be used: {refusals[index]}"
        candidate.covariances = sum(map(_has_covariance, own)) / max(len(own), 1)
        targets = np.array([each.target.lstrip("/") for each in own], dtype=object)
        for name, part in list(candidate.parts.items()):
            part.samples = candidate.samples.take(targets == name.lstrip("/"))
            part.covariances = candidate.covariances
            if not len(part.times):
                del candidate.parts[name]


def _has_covariance(reading: Reading) -> bool:
    covariance = reading.covariance
    return covariance is not None and 0 < covariance.diagonal()[:2].min() < UNMEASURED_VARIANCE


def _samples(readings: list[Reading], model: Sensor) -> CandidateReadings:
    values = np.full((len(readings), 3 if model.type.is_vector else model.size), nan)
    observers = np.full((len(readings), 4), nan)
    for row, reading in enumerate(readings):
        values[row, : model.size] = known_values(reading)
        if (place := model.place(reading.pose)) is not None:
            observers[row] = *place.position, place.heading
    times = np.array([each.stamp / SECOND for each in readings])
    is_usable = (np.abs(values[:, :2]) < MAGNITUDE).all(axis=1)
    return CandidateReadings(times, values, observers).take(is_usable)
