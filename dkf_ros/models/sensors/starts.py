"""Where to look for a target that no prediction can be relied on for."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.observation import Observation

_AMID = 0.25  # The share of the radius at which starts are among the sensors, and not around them


def sensor_distance(observation: Observation, position: Array) -> float:
    """The distance that a nonlinear reading says, or else that of a position (3, 1) from its
    sensor. A tangent holds for a small share of it. It is 0 for a type that has no place."""
    if (distance := observation.distance) is not None:
        return abs(distance)
    function, sight = observation.function, position - observation.geometry
    return float(np.linalg.norm(sight[list(function.reveals[:3])])) * function.uses_position


def starting_points(observations: Sequence[Observation], dimensions: int) -> Array:
    """(k, dimensions): places all around the sensors that measure from somewhere."""
    placed = [each for each in observations if not each.is_linear and each.function.uses_position]
    if not placed:
        return np.zeros((0, dimensions))
    sensors = np.array([each.geometry[:, 0] for each in placed])
    ranges = [distance for each in placed if (distance := each.distance) is not None]
    radius = np.median(ranges) if ranges else 2 * np.ptp(sensors, axis=0).max() + 1
    ways = np.array([way for way in product((-1, 0, 1), repeat=dimensions) if any(way)])
    around = radius * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    if not all(each.function.closed_form for each in placed):
        around = np.vstack([around, _AMID * around, np.zeros(dimensions)])
    centre = sensors.mean(axis=0)
    return np.vstack([centre[:dimensions] + around, _crossing(placed, centre)[:, :dimensions]])


def _crossing(placed: list[Observation], centre: Array) -> Array:
    """Where the lines of the bearings meet, (1, 3), if there are several."""
    bearings = [each for each in placed if each.function.closed_form and any(each.function.angles)]
    if len(bearings) < 2:
        return np.zeros((0, 3))
    angles = np.array([each.values[each.function.angles.index(True), 0] for each in bearings])
    normals = np.c_[-np.sin(angles), np.cos(angles), np.zeros(len(angles))]
    offsets = (normals * ([each.geometry[:, 0] for each in bearings] - centre)).sum(axis=1)
    return (centre + np.linalg.lstsq(normals, offsets, rcond=None)[0])[None]
