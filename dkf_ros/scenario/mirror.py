"""Whether a scenario's sensors can tell the target from its mirror image."""

from collections.abc import Iterable

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.mirror import Mirror, Side
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Sensor

# Anchors that are off a plane by less than this many deviations of a range might as well be on it.
_FLAT = 2
_ASSUMED_DEVIATION = 0.05  # Metres, where each message brings its own, or it reads no length


def mirror_of(model: MotionModel, sensors: Iterable[Sensor], prior: Belief) -> Mirror:
    sensors, positions = list(sensors), list(model.positions)
    placed = [sensor for sensor in sensors if sensor.is_placed]
    ranging = [sensor for sensor in placed if sensor.centres()]
    if not ranging:
        return Mirror()
    others = [each.coverage() for each in sensors if each.is_linear]
    rows = np.vstack([np.zeros((0, model.size)), *others])
    moving = sum(sensor.moves or sensor.position_unknown for sensor in ranging)
    directions = {sensor.function: sensor.function.directions for sensor in placed}.values()
    spans = [rows[:, positions], *(each[:, : len(positions)] for each in directions)]
    if fixed := [sensor for sensor in ranging if sensor.fixed_place is not None]:
        places = np.array([each[: len(positions)] for one in fixed for each in one.centres()])
        deviation = min(map(_range_deviation, fixed))
        _, lengths, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
        spans.append(axes[lengths > _FLAT * deviation])
    # Each moving sensor but a first may add a direction.
    ambiguous_at_once = _rank(spans) + moving - (not fixed) < len(positions)
    if len(model.velocities) == len(positions):
        spans.append(rows[:, list(model.velocities)])
    if moving or (blind := len(positions) - _rank(spans)) == 0:
        return Mirror(ambiguous_at_once)
    if blind > 1:
        return Mirror(ambiguous_at_once=True, always_ambiguous=True)
    normal = np.linalg.svd(np.vstack([np.zeros(len(positions)), *spans]))[2][-1]
    return Mirror(
        ambiguous_at_once=True,
        always_ambiguous=True,
        side=_side(model, normal, places.mean(axis=0), prior),
    )


def _range_deviation(sensor: Sensor) -> float:
    if not sensor.lengths[0]:
        return _ASSUMED_DEVIATION
    white = _ASSUMED_DEVIATION if sensor.R is None else sensor.R[0, 0] ** 0.5
    return float(np.hypot(white, 0 if sensor.drift is None else sensor.drift.deviations[0]))


def _side(model: MotionModel, direction: Array, point: Array, prior: Belief) -> Side:
    """A prior on the plane itself counts as below it, since anchors are mostly mounted high."""
    height = direction @ (prior.mean[list(model.positions), 0] - point)
    direction = direction * np.sign(
        height if abs(height) > 1e-9 else -direction[np.abs(direction).argmax()]
    )
    normal, rate = np.zeros((2, model.size))
    normal[list(model.positions)] = direction
    if len(model.velocities) == len(direction):
        rate[list(model.velocities)] = direction
    return Side(normal, rate, float(direction @ point))


def _rank(parts: list[Array]) -> int:
    rows = np.vstack(parts)
    return int(np.linalg.matrix_rank(rows, 1e-3)) if len(rows) else 0
