"""Each sensor's readings as arrays, and what its type predicts for them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record
from dkf_ros.models.linalg import Array
from dkf_ros.models.observation import Observation, stack
from dkf_ros.models.sensors.base import TargetState
from dkf_ros.models.sensors.evaluation import evaluate
from dkf_ros.tuning.readings import Entry, Readings, all_records

_SHORTEST_INTERVAL = 0.2  # Seconds. Readings in between say little more about a place.
_MOST_READINGS = 30_000


class Series(NamedTuple):
    entry: Entry
    times: Array  # Seconds
    stretches: Array  # The index of each reading's
    seen: Observation  # Stacked, with no calibration
    origins: Array  # (k, m): about which a scale acts
    kinematic_rows: Array  # The model's

    @property
    def values(self) -> Array:
        return self.seen.values[..., 0]

    @property
    def deviations(self) -> Array:
        return self.seen.R.diagonal(axis1=1, axis2=2) ** 0.5

    def predict(self, kinematics: Array, places: Mapping[str, Array]) -> Array:
        """(k, m) for the target's (k, 6). `places` stand for its `position`, or for parameters."""
        if self.seen.is_linear:
            return (self.seen.geometry @ self.kinematic_rows.T @ kinematics[..., None])[..., 0]
        function, sensor = self.seen.function, self.seen.sensor_state()
        parameters = dict(function.parameters)
        for key, place in places.items():
            if key == "position":
                sensor = sensor._replace(position=place)
            else:
                parameters[key] = place[: len(parameters[key])]
        target = TargetState(kinematics[:, None, :3], kinematics[:, None, 3:])
        return evaluate(function.type, parameters, target, sensor)[0][:, 0]

    def wrapped(self, differences: Array) -> Array:
        """Zero where the type predicts nothing."""
        is_linear = self.seen.is_linear
        return np.nan_to_num(differences if is_linear else self.seen.function.wrapped(differences))


def start_of(readings: Readings) -> int:
    """The stamp from which times are counted."""
    return min(entry.records[0].stamp for entry in readings.entries if entry.records)


def thinned_series(readings: Readings) -> list[Series]:
    """Sensors that read more than the target's position and velocity are left out."""
    interval, rows = _SHORTEST_INTERVAL, readings.scenario.model.kinematic_rows
    while True:
        found = list(_series(readings, interval))
        if sum(len(each.times) for each in found) <= _MOST_READINGS:
            hidden = ~rows.any(axis=0)
            return [each for each in found if not each.entry.sensor.coverage()[:, hidden].any()]
        interval *= 2


def _series(readings: Readings, interval: float) -> Iterator[Series]:
    start = start_of(readings)
    entries = {source: entry for entry in readings.entries for source in entry.sources}
    kept: dict[tuple[int, object], dict[tuple[int, int], Record]] = {}
    for index, stretch in enumerate(readings.stretches):
        for record in all_records([stretch]):
            own = kept.setdefault((record.source, record.observation.form), {})
            own.setdefault((index, (record.stamp - start) // round(interval * 1e9)), record)
    for (source, _), own in sorted(kept.items(), key=lambda item: entries[item[0][0]].index):
        yield Series(
            entries[source],
            np.array([record.stamp - start for record in own.values()]) / 1e9,
            np.array([index for index, _ in own]),
            stack([record.observation for record in own.values()]),
            np.array([entries[source].origin(record)[:, 0] for record in own.values()]),
            readings.scenario.model.kinematic_rows,
        )
