"""How a sensor errs, beyond its noise: `offset`, `scale`, `drift` and `covariance_factor`."""

from dataclasses import replace

import numpy as np

from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.section import Section

CALIBRATION_KEYS = ("offset", "scale", "drift", "covariance_factor")
DRIFT_KEYS = ("deviation", "time")
_LEAST_SCALE, _MOST_SCALE = 1e-6, 1e6


def read_calibration(section: Section, sensor: Sensor, period: float) -> Sensor:
    size = sensor.size
    drift = _read_drift(section, size)
    sensor = replace(
        sensor,
        offset=section.vector("offset", [size], [0] * size)[:, None],
        drift=drift,
        drift_as_noise=None if drift is None else drift.as_noise(period),
        covariance_factor=section.number("covariance_factor", 1, 1e-12, 1e12),
    )
    if "scale" not in section:
        return sensor
    return sensor.scaled(read_scale(section, sensor.components, sensor.angles)[:, None])


def read_scale(
    section: Section, components: tuple[str, ...], angles: tuple[bool, ...] = ()
) -> Array:
    """For each value. One number stands for all of them but an angle."""
    scalable = ~np.array(angles or [False] * len(components))
    given = section.vector("scale", sorted({1, len(components)}), [1])
    scale = np.where(scalable, given, 1.0) if len(given) < len(components) else given
    if (scale[~scalable] != 1).any():
        raise section.error(
            "scale", "a bearing or other angle has none, since a full turn is always a full turn"
        )
    if not (scale.min() >= _LEAST_SCALE and scale.max() <= _MOST_SCALE):
        raise section.error(
            "scale", f"must be from {_LEAST_SCALE:g} to {_MOST_SCALE:g}. 1.07 reads 7% too much"
        )
    return scale


def _read_drift(sensor: Section, size: int) -> Drift | None:
    if "drift" not in sensor:
        return None
    section = sensor.section("drift", DRIFT_KEYS)
    deviations = section.vector("deviation", sorted({1, size})) * np.ones(size)
    if deviations.min() < 0:
        raise section.error("deviation", "cannot be negative")
    time = section.number("time", None, 1e-6, 1e9)
    return Drift(deviations, np.array(time)) if deviations.any() else None
