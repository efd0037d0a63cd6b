"""The error that offsets and scales may still cause, which no filter can see in its readings."""

from collections.abc import Callable

import numpy as np

from dkf_ros.models.linalg import Array, square_root
from dkf_ros.models.sensors import Sensor
from dkf_ros.tuning.fit.observability import Sensitivity
from dkf_ros.tuning.fit.passes import Pass
from dkf_ros.tuning.numbers import CALIBRATION, FACTOR, OFFSET, USUAL_SCALE, Numbers, usual_offset

_NUDGE = 1e-4
_NEGLIGIBLE = 0.05  # Of the variance that the filter reports


def _usual_scale(sensor: Sensor, place: int) -> float:
    """That of a position is counted from the frame's origin, which may be anywhere."""
    return USUAL_SCALE * (
        sensor.units[place] == "m/s" or (sensor.is_placed and sensor.lengths[place])
    )


def shared_changes(
    numbers: Numbers, vector: Array, sensitivity: Sensitivity, left_open: Array, fitted: Array
) -> list[Array]:
    """For each family of offsets and scales in the mask `left_open`: an error that they may share.

    What was fitted against them, which is the mask `fitted`, has taken on that error.
    """
    identity, changes = np.eye(len(numbers)), []
    others = np.zeros((len(numbers), 0))
    for members in numbers.families(fitted).values():
        others = np.column_stack([others, identity[members].sum(axis=0)])
    for members in numbers.families(left_open).values():
        number = numbers.all[members[0]]
        size = _usual_scale(number.sensor, number.place)
        if number.kind == OFFSET:
            size = _open_offset(numbers, vector, members)
        if size:
            changes.append(sensitivity.unexplained(size * identity[members].sum(axis=0), others))
    return changes


def own_changes(numbers: Numbers, vector: Array, unfitted: Array) -> list[Array]:
    """For each offset in the mask: an error of its own, as large as its sensor's drift.

    Between anchors that stand close together, centimetres turn the whole track.
    """
    identity, drifts = np.eye(len(numbers)), numbers.drift_deviations(vector)
    return [drifts[index] * identity[index] for index in np.flatnonzero(unfitted & (drifts > 0))]


def added_variances(
    run: Callable[[Array], Pass],
    numbers: Numbers,
    vector: Array,
    covariance: Array,
    unseen: list[Array],
    positions: list[int],
) -> Array:
    """For each state: the variance that follows from what is left open, on a typical step.

    `covariance` is that of the fitted elements, and `unseen` are changes of the others.
    """
    calibration = numbers.of(*CALIBRATION)
    changes = [*unseen, *square_root(covariance * np.outer(calibration, calibration)).T]
    found = run(vector + _NUDGE * np.array([np.zeros(len(vector)), *changes]))
    moves = (found.sampled_means[:, 1:] - found.sampled_means[:, :1]) / _NUDGE
    variances = np.square(moves).sum(axis=1)
    if any(numbers.all[index].family.is_placed for index in np.flatnonzero(np.any(unseen, axis=0))):
        # A range's error lies along the line of sight, and next time that may point any way round.
        level = positions[:2]
        variances[:, level] = variances[:, level].mean(axis=1, keepdims=True)
    added = np.median(variances, axis=0)
    reported = [belief.covariance.diagonal() for each in found.beliefs for belief in each.values()]
    return np.where(added > _NEGLIGIBLE * np.median(reported, axis=0), added, 0)


def _open_offset(numbers: Numbers, vector: Array, members: list[int]) -> float:
    """A receiver's own covariance speaks of its whole error. What the fit took from it, because
    the readings scatter less, may be an error that lasts."""
    deviations = []
    for number in (numbers.all[index] for index in members):
        entry = number.entry
        assert entry is not None
        variance = numbers.usual_variances(entry, vector)[number.place]
        deviations.append(usual_offset(number.sensor, number.place, variance**0.5))
        if numbers.of(FACTOR, entry=entry).any():
            claimed = entry.usual_variances[number.place]
            deviations[-1] = max(deviations[-1], max(claimed - variance, 0) ** 0.5)
    return min(deviations)
