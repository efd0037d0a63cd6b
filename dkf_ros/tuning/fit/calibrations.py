"""What vectors of numbers do to the readings of each entry."""

from dataclasses import replace

import numpy as np

from dkf_ros.estimators.record import Record
from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Observation, Sensor
from dkf_ros.tuning.numbers import DRIFT, DRIFT_TIME, FACTOR, NOISE, OFFSET, Numbers
from dkf_ros.tuning.readings import Entry


class Calibration:
    """Each array has a row for each vector.

    Attributes:
        offset, scale, drift: (vectors, m). The drift is the deviation that `scale` leaves.
        noise: (vectors, 2, m, m): factors on the scenario's R, and on one that a reading brings.
        drift_time: (vectors,)
    """

    def __init__(self, entry: Entry, numbers: Numbers, vectors: Array, gate: float | None) -> None:
        def own(kind: str, of: Array = vectors) -> Array:
            return of[..., numbers.of(kind, entry=entry)]

        self.entry, self.gate = entry, gate
        self.offset, self.scale = own(OFFSET), numbers.scale(entry, vectors)
        roots = np.ones((len(vectors), 2, entry.sensor.size))
        if (noise := own(NOISE)).size:
            roots[:, 0] = np.exp((noise - own(NOISE, numbers.given)) / 2)
        if (factor := own(FACTOR)).size:
            roots[:, 1] = np.exp(factor / 2)
        roots /= self.scale[:, None]
        self.noise = roots[..., :, None] * roots[..., None, :]
        self.drift = np.nan_to_num(np.exp(own(DRIFT))) / self.scale
        self.drift_time = np.exp(np.nan_to_num(own(DRIFT_TIME)))[:, 0]
        self.first_drift = Drift(self.drift[0], self.drift_time[0]) if self.drift[0].any() else None
        self._first = self.offset[0, :, None], self.scale[0, :, None], list(self.noise[0])

    def most_precise(self) -> Sensor:
        """The sensor, with the least noise and drift that any vector gives it."""
        sensor, drift = self.entry.sensor, Drift(self.drift.min(axis=0), self.drift_time[0])
        R = None if sensor.R is None else sensor.R * self.noise[:, 0].min(axis=0)
        return replace(sensor, R=R, drift=drift)

    def first(self, record: Record) -> Record:
        """An uncalibrated record, as the first vector has it."""
        (kind, values, R, *rest), (offset, scale, factors) = record.observation, self._first
        values = (values - offset) / scale
        if self.entry.origins:
            values += self.entry.origin(record) * (1 - 1 / scale)
        R = R * factors[self.entry.brings_covariance(record)]
        seen = Observation(kind, values, R, *rest)  # type: ignore[arg-type]
        return Record(record.stamp, record.source, seen, self.gate, self.first_drift)

    def differs(self) -> Array:
        """(vectors,): which of them treat the readings otherwise than the first does."""
        parts = self.offset, self.scale, self.noise, self.drift, self.drift_time
        table = np.hstack([part.reshape(len(part), -1) for part in parts])
        return (table != table[0]).any(axis=1)
