"""Which numbers of a team's scenario can be fitted, and how each is written back."""

from collections.abc import Iterator, Mapping, Sequence
from math import exp, sqrt
from typing import Any, NamedTuple

from dkf_ros.models.odometer import OdometrySensor
from dkf_ros.models.team import Sighter
from dkf_ros.scenario.spec import SensorSpec
from dkf_ros.tuning.stage import SURE, significant
from dkf_ros.tuning.team.adjustment import NOISE_PRIOR

# Prior deviations: how far a number that nobody has measured may be off.
_SCALE, _LAG, _SLIP, _VEER, _ANGLE, _OFFSET, _DEPTH = 0.2, 0.5, 1.0, 0.2, 0.1, 0.3, 1.0
_USUAL_PER_METRE = 0.01  # Where a fit starts, since a variance cannot grow from zero
_LEAST_DEVIATION = 1e-4
_DETERMINED = 0.5  # The most that a number's deviation may keep of its prior's


class Tunable(NamedTuple):
    """The fit's `value` is a variance for a noise, and for a lag what is to be added."""

    key: str  # Such as "scale.range"
    written: float  # In the scenario
    value: float
    deviation: float | None = None  # Of a calibration's prior; zero if it is never fitted
    is_root: bool = False  # A noise that the scenario gives as a deviation

    @property
    def is_noise(self) -> bool:
        return self.deviation is None

    def as_written(self, value: float) -> float:
        if self.is_noise:
            return significant(sqrt(value) if self.is_root else value)
        return round(float(value) - self.value + self.written, 4) + 0.0

    def judged(self, value: float, deviation: float) -> tuple[float, list[float] | None]:
        """What to write for this fit, and its 95% interval unless that says too little."""
        bounds = (-SURE * deviation, SURE * deviation)
        interval = [self.as_written(value * exp(b) if self.is_noise else value + b) for b in bounds]
        if deviation < _DETERMINED * (self.deviation or NOISE_PRIOR):
            # Odometry's errors last beyond a keyframe, and no sighting checks them while it is
            # all that a robot has. So its noise is the most that the recording allows.
            is_odometry = self.key.startswith("noise.")
            return interval[1] if is_odometry else self.as_written(value), interval
        # A noise may be too small to show, and yet surely less than the scenario's.
        if self.is_noise and (information := deviation**-2 - NOISE_PRIOR**-2) > 0:
            most = self.as_written(value * (1 + SURE / sqrt(information)))
            if most < self.written:
                return most, [0.0, most]
        return self.written, None


def _calibration(key: str, value: float, deviation: float) -> Tunable:
    return Tunable(key, float(value), float(value), deviation)


def _deviation(key: str, given: float, least: float) -> Tunable:
    return Tunable(key, given, (given or least) ** 2, is_root=True)


def odometry_numbers(spec: SensorSpec) -> Iterator[Tunable]:
    assert isinstance(spec.model, OdometrySensor)
    odometer = spec.model.odometer
    for key, deviation in odometer.noise._asdict().items():
        yield _deviation(f"noise.{key}", deviation, _LEAST_DEVIATION)
    yield _calibration("scale", odometer.distance_scale, _SCALE * odometer.distance_scale)
    yield _calibration("turn_scale", odometer.turn_scale, _SCALE * odometer.turn_scale)
    yield _calibration("slip", odometer.slip, _SLIP)
    yield _calibration("veer", odometer.veer, _VEER)
    yield Tunable("time_offset", spec.feed.time_offset / 1e9, 0.0, _LAG)


def sighting_numbers(
    spec: SensorSpec, sighter: Sighter, *, sets_time: bool, has_yardstick: bool
) -> Iterator[Tunable]:
    """One sensor `sets_time` for the rest. Without a yardstick, the ranges are the one."""
    sensor = spec.model
    for index, name in enumerate(sensor.components):
        variance = 1.0 if sensor.R is None else float(sensor.R[index, index])
        yield Tunable(f"R.{name}", variance, variance)
    yield Tunable("covariance_factor", sensor.covariance_factor, sensor.covariance_factor)
    yield _deviation("noise_per_metre", sighter.noise_per_metre, _USUAL_PER_METRE)
    yield Tunable("time_offset", spec.feed.time_offset / 1e9, 0.0, 0.0 if sets_time else _LAG)
    if not sensor.is_placed:
        return
    scales = getattr(sensor, "scale", None)
    for index, name in enumerate(sensor.components):
        scale = 1.0 if scales is None else scales[index, 0]
        is_free = sensor.lengths[index] and has_yardstick
        yield _calibration(f"scale.{name}", scale, _SCALE * scale * is_free)
        spread = _ANGLE if sensor.units[index] == "rad" else _OFFSET * sensor.lengths[index]
        yield _calibration(f"offset.{name}", sensor.offset[index, 0], spread)
    may_be_depth = sensor.reads_distance and any(sensor.angles)
    yield _calibration("depth", sighter.depth, _DEPTH * may_be_depth)


def scenario_values(numbers: Sequence[Tunable], written: Mapping[str, float]) -> dict[str, Any]:
    """By the keys of an entry of `sensors`: those of which a number has changed."""
    parts: dict[str, dict[str, float]] = {}
    changed = set()
    for number in numbers:
        key, _, part = number.key.partition(".")
        parts.setdefault(key, {})[part] = written[number.key]
        if written[number.key] != number.written:
            changed.add(key)
    return {key: _value(key, values) for key, values in parts.items() if key in changed}


def _value(key: str, parts: dict[str, float]) -> Any:
    if key == "noise":
        return parts
    if key == "depth":
        return bool(parts[""])
    return parts[""] if "" in parts else list(parts.values())
