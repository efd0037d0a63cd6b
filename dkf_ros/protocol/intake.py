"""A node's own readings: checked, kept for their step, gated, and turned into evidence."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.gaussian import Belief, Evidence, stack_evidence
from dkf_ros.models.linalg import Array, covariance_fault, inverse_root, symmetrize
from dkf_ros.models.sensors import LinearSensor, Reading, Sensor
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.gate import Gate
from dkf_ros.protocol.health import SensorHealth, Warn
from dkf_ros.protocol.timing import step_of

_LARGEST_VALUE = 1e30
_FURTHEST_AHEAD = 10 * 10**9
_MOST_WAITING = 10_000


def check_reading(reading: Reading, sensor: Sensor) -> None:
    values, covariance, size = reading.values, reading.covariance, sensor.size
    if len(values) != size:
        raise RefusedError("wrong_size", f"it has {len(values)} values, and the sensor has {size}")
    if not np.vdot(values, values) < _LARGEST_VALUE**2:
        raise RefusedError("not_finite", "a value is not finite")
    if covariance is None:
        if sensor.R is None:
            raise RefusedError("no_covariance", "it has no covariance; give R in the scenario")
    elif covariance.shape != (size, size):
        raise RefusedError("wrong_size", f"its covariance is not {size} x {size}")
    elif fault := covariance_fault(covariance):
        raise RefusedError("bad_covariance", f"its covariance {fault}")
    if sensor.moves:
        if reading.pose is None:
            raise RefusedError("no_pose", "the sensor has no fixed position, and no pose came")
        if not np.abs([*reading.pose.position, reading.pose.heading]).max() < _LARGEST_VALUE:
            raise RefusedError("not_finite", "the sensor's pose is not finite")


class Intake:
    def __init__(self, config: NodeConfig, health: dict[int, SensorHealth], warn: Warn) -> None:
        self._sensors, self._model = config.sensors, config.model
        self._period, self._fixed_gain = config.timing.period, config.fixed_gain
        self._health, self._warn = health, warn
        self._gates = {
            index: Gate(sensor.gate, sensor.model.size)
            for index, sensor in config.sensors.items()
            if sensor.gate
        }
        self._waiting: dict[int, list[Reading]] = defaultdict(list)
        self._count = 0
        self._told_of_fixed_gain: set[int] = set()
        self._nothing = stack_evidence([], config.prior)

    def refuse(self, sensor: int, cause: str, detail: str) -> None:
        health = self._health[sensor]
        health.refused[cause] += 1
        self._warn(f"{health.label} {cause}", f"{health.label}: refused a measurement: {detail}")

    def add(self, reading: Reading, now: int | None) -> None:
        """`now` is None while the clock has not started."""
        self._health[reading.sensor].received += 1
        if self._fixed_gain and reading.covariance is not None:
            self._tell_of_fixed_gain(reading.sensor)
            reading = reading._replace(covariance=None)
        try:
            check_reading(reading, self._sensors[reading.sensor].model)
            if now is not None and reading.stamp - now > max(_FURTHEST_AHEAD, self._period):
                ahead = (reading.stamp - now) / 1e9
                raise RefusedError("future", f"its stamp is {ahead:.3g} s ahead; check the clocks")
            if self._count >= _MOST_WAITING:
                raise RefusedError("overflow", f"{_MOST_WAITING} are already waiting")
        except RefusedError as refusal:
            self.refuse(reading.sensor, refusal.cause, str(refusal))
            return
        self._waiting[step_of(reading.stamp, self._period)].append(reading)
        self._count += 1

    def _tell_of_fixed_gain(self, sensor: int) -> None:
        if sensor not in self._told_of_fixed_gain:
            self._told_of_fixed_gain.add(sensor)
            label = self._sensors[sensor].label
            self._warn(
                f"{label} fixed gain",
                f"{label}: this filter's gain is fixed by the scenario's R, so it cannot take the "
                "messages' own covariances. modified_ci and flooding can",
            )

    def take(self, step: int) -> list[Reading]:
        readings = self._waiting.pop(step, [])
        self._count -= len(readings)
        return readings

    def take_before(self, step: int) -> Iterator[tuple[int, list[Reading]]]:
        for earlier in sorted(waiting for waiting in self._waiting if waiting < step):
            yield earlier, self.take(earlier)

    def keep_only(self, first_step: int, now: int) -> None:
        """Forget, uncounted, what belongs to another run of the clock."""
        last_step = step_of(now, self._period) + 1
        for step in [step for step in self._waiting if not first_step <= step <= last_step]:
            self.take(step)

    def evidence(self, step: int, readings: list[Reading], expected: Belief) -> Evidence:
        """The readings of a step, linearized at and gated by what the node expects of it."""
        parts: dict[int, list[Evidence]] = defaultdict(list)
        for reading in sorted(readings, key=lambda reading: reading[:2]):
            try:
                part = self._whiten(reading, step, expected.mean)
                if gate := self._gates.get(reading.sensor):
                    gate.check(part, expected)
            except RefusedError as refusal:
                self.refuse(reading.sensor, refusal.cause, str(refusal))
            except np.linalg.LinAlgError:
                self.refuse(reading.sensor, "bad_covariance", "its covariance is singular")
            else:
                parts[reading.sensor].append(part)
                self._health[reading.sensor].used += 1
                self._health[reading.sensor].recent.append((part, expected))
        if self._fixed_gain:
            found = [self._one_reading(index, parts[index]) for index in self._sensors]
        else:
            found = [part for of_sensor in parts.values() for part in of_sensor]
        return stack_evidence(found, expected) if found else self._nothing

    def _whiten(self, reading: Reading, step: int, mean: Array) -> Evidence:
        sensor = self._sensors[reading.sensor].model
        R = sensor.R if reading.covariance is None else symmetrize(reading.covariance)
        assert R is not None
        values = reading.values.reshape(sensor.size, -1)
        early = step * self._period - reading.stamp
        if not early:
            C, y, R = sensor.linearize(values, R, mean, reading.pose)
        else:
            back, noise = self._model.rewind(early / 1e9)
            C, y, R = sensor.linearize(values, R, back @ mean, reading.pose)
            if self._fixed_gain:
                y = y + C @ (mean - back @ mean)  # C is fixed, so the prediction carries y forward.
            else:
                C, R = C @ back, R + C @ noise @ C.T
        scale = sensor.whitener if R is sensor.R else inverse_root(R)
        return Evidence(scale @ C, scale @ y)

    def _one_reading(self, index: int, parts: list[Evidence]) -> Evidence:
        """A fixed gain takes one reading a step: the mean of several, or zero rows for none."""
        sensor = self._sensors[index].model
        assert isinstance(sensor, LinearSensor)
        if not parts:
            trials = self._nothing.values.shape[1]
            return Evidence(np.zeros_like(sensor.rows), np.zeros((sensor.size, trials)))
        return Evidence(sensor.rows, np.mean([part.values for part in parts], axis=0))
