"""A node's own readings: checked, kept for their step as records, and counted."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf
from operator import attrgetter

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.packing import Template
from dkf_ros.estimators.record import Record, check_record, source_key, with_drift_as_noise
from dkf_ros.models.linalg import Array, covariance_fault, symmetrize
from dkf_ros.models.sensors import Pose, Reading, Sensor
from dkf_ros.models.sensors.evaluation import LARGEST_VALUE
from dkf_ros.models.steps import step_of
from dkf_ros.models.weighing import gate_bound
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.own_velocity import NO_VELOCITY, OwnVelocity

_UNMEASURED = LARGEST_VALUE / 10  # The variance of a value that says nothing
_FURTHEST_AHEAD = 10 * 10**9
_FLOAT = np.dtype(float)
_MOST_WAITING = 10_000
_REMEMBERED = 200  # Of each sensor's readings, to know a repeat by
# No fault taken one by one. The advisor tells when they become a habit, and what would mend it.
HABITS = ("duplicate", "future", "late", "outlier")
TOO_MANY_TRACKS = "it would start more tracks than the limit; see targets.max_tracks"


def check_reading(reading: Reading, sensor: Sensor) -> None:
    values, covariance, size = reading.values, reading.covariance, sensor.size
    if len(values) != size:
        raise RefusedError("wrong_size", f"it has {len(values)} values, and the sensor has {size}")
    if covariance is None:
        if sensor.R is None:
            raise RefusedError("no_covariance", "it has no covariance; give R in the scenario")
    elif covariance.shape != (size, size):
        raise RefusedError("wrong_size", f"its covariance is not {size} x {size}")
    elif fault := covariance_fault(covariance):
        raise RefusedError("bad_covariance", f"its covariance {fault}")
    if sensor.moves:
        check_pose(reading.pose)


def check_pose(pose: Pose | None) -> None:
    if pose is None:
        raise RefusedError("no_pose", "the sensor has no fixed position, and no pose came")
    if not np.abs([*pose.position, pose.heading, pose.pitch, pose.roll]).max() < LARGEST_VALUE:
        raise RefusedError("not_finite", "the sensor's pose is not finite")
    covariance = pose.covariance
    if covariance is not None and (fault := covariance_fault(covariance, singular_ok=True)):
        raise RefusedError("bad_covariance", f"the covariance of the sensor's pose {fault}")


def _capped(covariance: Array) -> Array:
    """Drivers mark an axis that they do not measure with the largest float."""
    if covariance.max() <= _UNMEASURED:
        return covariance
    scale = np.sqrt(_UNMEASURED / np.maximum(covariance.diagonal(), _UNMEASURED))
    return covariance * scale * scale[:, None]


class Intake:
    def __init__(self, config: NodeConfig, health: Health) -> None:
        self._config, self._sensors, self._period = config, config.sensors, config.timing.period
        self._health, self._warn = health.sensors, health.warn
        self._sources = {index: source_key(each.label) for index, each in config.sensors.items()}
        self._indices = {source: index for index, source in self._sources.items()}
        self._waiting: dict[int, list[Record]] = defaultdict(list)
        self._count = 0
        self._oldest_open = -inf  # The earliest step of which a reading can still be used
        self._seen: dict[int, dict[tuple[int, str, bytes], None]] = defaultdict(dict)
        self._latest: dict[int, int] = {}  # The stamps of the sensors that drift
        self._told_of_fixed_gain: set[int] = set()
        self._velocities: dict[int, OwnVelocity] = defaultdict(OwnVelocity)
        self._usual: dict[int, Template] = {}  # Of fixed sensors, with the scenario's R
        self._failures = {i: each.model.function.failures for i, each in config.sensors.items()}
        for each in config.sensors.values():
            each.model.check_place_known(each.label)

    def retune(self, config: NodeConfig) -> None:
        """The same sensors with other numbers, from the next reading on."""
        self._config, self._sensors = config, config.sensors
        self._failures = {i: each.model.function.failures for i, each in config.sensors.items()}
        self._usual.clear()

    def refuse(self, sensor: int, cause: str, detail: str = "") -> None:
        health = self._health[sensor]
        health.refused[cause] += 1
        if cause not in HABITS and cause != NO_VELOCITY:
            health.refusal = cause, detail
            self._warn(
                f"{health.label} {cause}", f"{health.label}: refused a measurement: {detail}"
            )

    def add(self, reading: Reading, now: int | None) -> RefusedError | None:
        """`now` is None while the clock has not started. A refusal is counted, and given."""
        try:
            record = self.record(reading)
            self.note(reading, now)
            if now is not None and reading.stamp - now > max(_FURTHEST_AHEAD, self._period):
                raise RefusedError("future", "its stamp is far ahead of the clock")
        except RefusedError as refusal:
            self.refuse(reading.sensor, refusal.cause, str(refusal))
            return refusal
        self._waiting[step_of(reading.stamp, self._period)].append(record)
        self._count += 1
        return None

    def record(self, reading: Reading) -> Record:
        """Raises RefusedError unless the reading is sound and new. The record is not kept."""
        self._health[reading.sensor].received += 1
        if self._config.fixed_gain and reading.covariance is not None:
            self._tell_of_fixed_gain(reading.sensor)
            reading = reading._replace(covariance=None)
        self._check(reading)
        record = self._record(reading)
        if self._count >= _MOST_WAITING:
            raise RefusedError("overflow", f"{_MOST_WAITING} are already waiting")
        self._admit(reading)
        if self._config.window is None and self._sensors[reading.sensor].model.drift is not None:
            return with_drift_as_noise(record, self._interval(reading) / 1e9)
        return record

    def note(self, reading: Reading, now: int | None) -> None:
        """For the sensor's health."""
        if now is None:
            return
        step, arrival = step_of(reading.stamp, self._period), reading.arrival or now
        # A replay hands a reading over in time, however late the recording says that it came.
        closes = self._config.timing.begin(step + (self._config.window or 1) - 1)
        late = step < self._oldest_open or arrival > max(now, closes)
        self._health[reading.sensor].note_reading(reading, now, step, late=late)

    def _check(self, reading: Reading) -> None:
        check_reading(reading, self._sensors[reading.sensor].model)

    def _admit(self, reading: Reading) -> None:
        """Raises RefusedError unless it is new."""
        seen = self._seen[reading.sensor]
        key = reading.stamp, reading.target, reading.values.tobytes()
        if key in seen:
            raise RefusedError("duplicate", "it has arrived before")
        seen[key] = None
        if len(seen) > _REMEMBERED:
            del seen[next(iter(seen))]

    def _record(self, reading: Reading) -> Record:
        template = self._usual.get(reading.sensor)
        if template is None or reading.covariance is not None:
            return self._described(reading)
        sensor, values = self._sensors[reading.sensor].model, reading.values
        if sensor.needs_correction or values.dtype is not _FLOAT:
            values = sensor.corrected(values.reshape(len(values), -1))
        return template.record(reading.stamp, values.tobytes(), reading.target)

    def _described(self, reading: Reading) -> Record:
        """With all that it says of its sensor made and checked anew."""
        index, pose = reading.sensor, reading.pose
        sensor, gate = self._sensors[index].model, self._sensors[index].gate
        values = reading.values.reshape(len(reading.values), -1)
        R = sensor.R
        if reading.covariance is not None:
            R = sensor.covariance_factor * _capped(symmetrize(reading.covariance))
        assert R is not None
        if sensor.moves and sensor.function.uses_own_velocity and pose is not None:
            pose = self._velocities[index].added(pose, reading.stamp)
        observation = sensor.observe(values, R, pose)
        observation = observation._replace(R=_capped(observation.R))
        record = Record(
            *(reading.stamp, self._sources[index], observation, gate, sensor.observed_drift),
            *(reading.target, sensor.position_deviation),
        )
        check_record(record)
        template = Template(record, self._period)
        if reading.covariance is None and not sensor.moves:
            self._usual[index] = template
        return template.record(reading.stamp, observation.values.tobytes(), reading.target)

    def _interval(self, reading: Reading) -> int:
        """Since the sensor's reading before. A fixed gain reckons with one in every step."""
        before = self._latest.get(reading.sensor)
        self._latest[reading.sensor] = reading.stamp
        if before is None or self._config.fixed_gain:
            return self._period
        return abs(reading.stamp - before)

    def _tell_of_fixed_gain(self, sensor: int) -> None:
        if sensor not in self._told_of_fixed_gain:
            self._told_of_fixed_gain.add(sensor)
            label = self._sensors[sensor].label
            self._warn(
                f"{label} fixed gain",
                f"{label}: this filter's gain is fixed by the scenario's R, so it cannot take the "
                "messages' own covariances. modified_ci and flooding can",
            )

    def take(self, oldest: int, step: int) -> list[Record]:
        """The records of these steps, by stamp. Older ones are refused."""
        records = []
        self._oldest_open = step + 2 - (self._config.window or 1)
        for due in sorted(waiting for waiting in self._waiting if waiting <= step):
            taken = self._pop(due)
            if due >= oldest:
                records += taken
                continue
            for record in taken:
                self.refuse(self._indices[record.source], "late")
        self.tell_of_failures()
        return self.gathered(records)

    def gathered(self, records: Iterable[Record]) -> list[Record]:
        """As an estimator takes them."""
        return sorted(records, key=attrgetter("stamp", "source"))

    def waiting(self) -> list[Record]:
        """What `take` would give for all steps. It stays here."""
        return self.gathered(each for records in self._waiting.values() for each in records)

    def tell_of_failures(self) -> None:
        """Warns of each own sensor whose type has failed to predict since the last call."""
        for index, sensor in self._sensors.items():
            if (function := sensor.model.function).failures > self._failures[index]:
                self._failures[index] = function.failures
                self._warn(
                    f"{sensor.label} predict",
                    f"{sensor.label}: the predict of the sensor type {function.name} "
                    f"{function.failure}. Readings are left out wherever it does so",
                )

    def _pop(self, step: int) -> list[Record]:
        records = self._waiting.pop(step)
        self._count -= len(records)
        return records

    def keep_only(self, first_step: int, now: int) -> None:
        """Forget, uncounted, what belongs to another run of the clock."""
        last_step = step_of(now, self._period) + 1
        for step in [step for step in self._waiting if not first_step <= step <= last_step]:
            self._pop(step)
        self._seen.clear()
        self._velocities.clear()
        self._oldest_open = -inf

    def count(self, verdicts: Iterable[Verdict]) -> None:
        for verdict in verdicts:
            index = self._indices[verdict.source]
            health, gate = self._health[index], self._sensors[index].gate
            if verdict.excess:
                self.refuse(index, "too_many_tracks", TOO_MANY_TRACKS)
                continue
            size = len(verdict.normalized)
            health.note_verdict(verdict, gate_bound(gate, size) if gate and size else inf)
            if not verdict.weight:
                self.refuse(index, "outlier")
