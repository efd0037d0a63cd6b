"""What the caller of a Tracker or a Node gives, in the package's types, or else InputError."""

from collections.abc import Callable, Iterable
from math import floor, ulp
from typing import Any

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.inputs.habits import PLACEHOLDERS, Habits
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some

_FLOAT = np.dtype(float)
_SUSPECT_VALUES = frozenset((0.0, *PLACEHOLDERS))
_EXACT_TIME = 1e6  # Seconds, up to which a float tells nanoseconds apart
_LATEST_TIME = 9e9  # Seconds. In nanoseconds a later one does not fit 64 bits.
# Refusals that are the caller's mistake. The others come with a real stream, and are counted.
_MISTAKES = ("wrong_size", "not_finite", "no_covariance", "bad_covariance", "no_pose", "no_target")


def nanoseconds(time: Any, period: int) -> int:
    """A float holds a Unix time only to 0.2 µs, so one that stands for a step's time, or for a
    whole number of microseconds, is taken as just that."""
    if type(time) is not float:
        time = _number(time)
    if -_EXACT_TIME < time < _EXACT_TIME:
        return round(time * SECOND)
    if not -_LATEST_TIME < time < _LATEST_TIME:
        raise InputError(f"time: {time!r} is not a finite number of seconds below {_LATEST_TIME:g}")
    whole = floor(time)
    exact = whole * SECOND + round((time - whole) * SECOND)
    blur = ulp(time) * SECOND
    for unit, slack in ((period, 2 * blur), (1000, blur / 2)):
        nearest = (exact + unit // 2) // unit * unit
        if abs(nearest - exact) <= slack + 0.5:
            return nearest
    return exact


def _number(time: Any) -> float:
    try:
        if not isinstance(time, str | bytes | bool) and np.ndim(time) == 0:
            return float(time)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"time: expected a number of seconds, not {time!r:.60}")


def target_name(target: Any) -> str:
    """Tags are often numbers."""
    if isinstance(target, bool) or not isinstance(target, str | int | np.integer):
        raise InputError(f"target: expected a name or a whole number, not {target!r:.60}")
    return str(target)


def raise_if_mistake(label: str, refusal: RefusedError) -> None:
    if refusal.cause in _MISTAKES:
        raise InputError(f"{label}: cannot take this reading: {refusal}") from None


class ReadingMaker:
    def __init__(
        self,
        scenario: Scenario,
        sensors: Iterable[SensorSpec],
        owner: str,
        warn: Callable[[str], None],
    ) -> None:
        """`owner` names whose `sensors` they are, for messages."""
        self._scenario, self._owner = scenario, owner
        self._period = scenario.period_ns
        self._sensors = {sensor.label: sensor for sensor in sensors}
        self._habits = {s.index: Habits(s, scenario, warn, {}) for s in self._sensors.values()}

    def readings(
        self, label: Any, time: Any, values: Any, covariance: Any, target: Any, pose: Any
    ) -> list[Reading | Refusal]:
        """One, or else one for each row of a scan of anonymous targets."""
        sensor = self._sensors.get(label) if isinstance(label, str) else None
        if sensor is None:
            known = some(self._sensors, 30) or "none"
            raise InputError(f"{self._owner} has no sensor {label!r:.60}. Its sensors are: {known}")
        stamp = nanoseconds(time, self._period) + sensor.feed.time_offset
        values = _array(values, "values", label)
        if covariance is not None:
            covariance = _covariance(covariance, sensor)
        name = "" if target is None else self._target(target, label)
        if pose is not None:
            pose = self._pose(pose, sensor)
        rows = (values,) if values.ndim == 1 else _rows(values, sensor)
        readings: list[Reading | Refusal] = []
        for row in rows:
            reading = Reading(sensor.index, stamp, row, covariance, pose, name)
            is_plain = not sensor.feed.habits and _SUSPECT_VALUES.isdisjoint(row.tolist())
            readings.append(reading if is_plain else self._converted(reading, sensor))
        return readings

    def _converted(self, reading: Reading, sensor: SensorSpec) -> Reading | Refusal:
        """By the sensor's `units`, `angles` and `invalid`, as a row of a CSV file would be."""
        given, names = reading.values.tolist(), sensor.model.components
        if len(given) != len(names):
            return reading
        habits, raw = self._habits[sensor.index], dict(zip(names, given, strict=True))
        try:
            habits.check(raw)
        except RefusedError as refusal:
            return Refusal(sensor.index, reading.stamp, refusal.cause, str(refusal))
        values = np.array(list(habits.converted(raw).values()))
        return reading._replace(
            values=values, covariance=habits.covariance(reading.covariance, names)
        )

    def _target(self, target: Any, label: str) -> str:
        name, scenario = target_name(target), self._scenario
        if scenario.targets is not None and scenario.targets.type != "anonymous":
            return name
        if scenario.targets is None and name == "target":
            return ""
        raise InputError(
            f"{label}: the reading names the target {name!r:.60}, but in {scenario.name} readings "
            "name none. Leave it out, or give the scenario `targets: {type: tagged}`"
        )

    def _pose(self, pose: Any, sensor: SensorSpec) -> Pose:
        if not (sensor.model.moves or sensor.scanning):
            raise InputError(f"{sensor.label}: takes no pose, as it does not ride on a robot")
        if isinstance(pose, Pose):
            if _array(pose.position, "pose", sensor.label).shape != (3,):
                raise InputError(f"{sensor.label}: a Pose's position is x, y and z")
            return pose._replace(position=np.array(pose.position, dtype=float))
        numbers, in_space = (
            _array(pose, "pose", sensor.label),
            len(self._scenario.model.positions) > 2,
        )
        if numbers.shape == (4,):
            return Pose(numbers[:3], float(numbers[3]))
        if numbers.shape == (3,) and not in_space:
            return Pose(np.append(numbers[:2], 0), float(numbers[2]))
        form = "[x, y, z, heading]" if in_space else "[x, y, heading] or [x, y, z, heading]"
        raise InputError(f"{sensor.label}: expected a pose as {form}, not {pose!r:.60}")


def _array(given: Any, what: str, label: str) -> Array:
    """A copy, since the caller may use its buffer again."""
    try:
        array = np.array(given, ndmin=1)
        if array.dtype is _FLOAT:
            return array
    except ValueError:  # Rows of unequal lengths
        array = np.array([None])
    if array.dtype.kind not in "fiu":
        raise InputError(f"{label}: expected numbers as its {what}, not {given!r:.60}")
    return array.astype(float)


def _rows(values: Array, sensor: SensorSpec) -> list[Array]:
    if values.shape == (sensor.model.size, 1):
        return [values[:, 0]]
    if values.ndim == 2 and (sensor.scanning or len(values) == 1):
        return list(values) or [np.zeros(0)]
    names = ", ".join(sensor.model.components)
    raise InputError(f"{sensor.label}: expected the values {names}, not an array of {values.shape}")


def _covariance(given: Any, sensor: SensorSpec) -> Array:
    """As the scenario's R: one variance for all the values, one for each, or a matrix."""
    array = _array(given, "covariance", sensor.label)
    if array.shape == (1,):
        return array[0] * np.eye(sensor.model.size)
    return np.diag(array) if array.ndim == 1 else array
