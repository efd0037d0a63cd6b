"""Where one reading puts the target, for drawing it."""

from math import atan2, hypot

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import TargetState
from dkf_ros.models.sensors.observation import Observation
from dkf_ros.models.sensors.tangent import LEAST_STEP

_ITERATIONS = 3
_STEPS = LEAST_STEP * np.eye(3, k=-1)  # None, along x, and along y


def point_of(observation: Observation, estimate: Array) -> Array:
    """The x and y that fit a nonlinear reading, and are otherwise like the position `estimate`,
    (3,). They are NaN where the reading does not say, as when it depends on the velocity."""
    function, sensor = observation.function, observation.sensor_state()
    if function.closed_form:
        return _on_line_of_sight(observation, estimate)
    point = estimate.copy()
    for _ in range(_ITERATIONS):
        if function.uses_velocity or not np.isfinite(point).all():
            return np.full(2, np.nan)
        misses = function.wrapped(
            observation.values.T
            - function.predict(TargetState(point + _STEPS, np.zeros(3)), sensor)
        )
        slopes = np.nan_to_num(misses[0] - misses[1:]).T / LEAST_STEP
        point[:2] += np.linalg.pinv(slopes, 1e-6) @ misses[0]
    return point[:2]


def _on_line_of_sight(observation: Observation, estimate: Array) -> Array:
    place, angles = observation.geometry[:, 0], observation.function.angles
    x, y, height = estimate - place
    bearing = observation.values[angles.index(True), 0] if any(angles) else atan2(y, x)
    ground = hypot(x, y)
    if (distance := observation.distance) is not None:
        ground = np.sqrt(max(distance**2 - np.nan_to_num(height) ** 2, 0))
    return place[:2] + ground * np.array([np.cos(bearing), np.sin(bearing)])
