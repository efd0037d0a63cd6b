"""Whether a scenario's sensors can tell the target from its mirror image."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import PolarSensor, Sensor

# Anchors that are off a plane by less than this many deviations of a range might as well be on it.
_FLAT = 2
_ASSUMED_DEVIATION = 0.05  # Metres, where each message brings its own


class Mirror(NamedTuple):
    at_a_glance: bool  # The readings of one moment cannot tell
    for_good: bool  # Nor can those of any length of time


def mirror_of(model: MotionModel, sensors: Iterable[Sensor]) -> Mirror:
    sensors, positions = list(sensors), list(model.positions)
    polar = [sensor for sensor in sensors if isinstance(sensor, PolarSensor)]
    if not polar or any("bearing" in sensor.components for sensor in polar):
        return Mirror(at_a_glance=False, for_good=False)
    others = [each.coverage() for each in sensors if not isinstance(each, PolarSensor)]
    rows = np.vstack([np.zeros((0, model.size)), *others])
    moving = sum(sensor.moves for sensor in polar)
    spans = [rows[:, positions]]
    if fixed := [sensor for sensor in polar if not sensor.moves]:
        places = np.array([sensor.mount.position[: len(positions)] for sensor in fixed])
        deviation = min(_ASSUMED_DEVIATION if s.R is None else s.R.item() ** 0.5 for s in fixed)
        _, lengths, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
        spans.append(axes[lengths > _FLAT * deviation])
    # Each moving sensor but a first may add a direction.
    at_a_glance = _rank(spans) + moving - (not fixed) < len(positions)
    if len(model.velocities) == len(positions):
        spans.append(rows[:, list(model.velocities)])
    return Mirror(at_a_glance, not moving and _rank(spans) < len(positions))


def _rank(parts: list[np.ndarray]) -> int:
    rows = np.vstack(parts)
    return int(np.linalg.matrix_rank(rows, 1e-3)) if len(rows) else 0
