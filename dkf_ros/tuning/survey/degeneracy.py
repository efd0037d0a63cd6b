"""Whether a recording's geometry can decide where the sensors are.

Where it cannot, a wrong layout may fit better than the right one, and the covariance of the fit
shows no sign of that. So this is judged by the directions in which the readings see.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.readings import FEWEST_READINGS, FEWEST_SECONDS, Readings
from dkf_ros.tuning.survey.multilateration import FEWEST_MOMENTS, FLAT, flatness
from dkf_ros.tuning.survey.problem import SurveyProblem
from dkf_ros.tuning.survey.start import is_range

_WINDOW = 4  # Seconds, in which the readings count as simultaneous
# Of the least to the greatest spread of some directions. Two that are 33 degrees apart have this.
_LEAST_PARALLAX = 0.3
_LEAST_SWEEP = 0.1  # The same, for the directions in which one sensor sees the target over time
_TOGETHER = 4  # How much more the ranges may change together than apart
_VAGUEST = 0.1  # Of a layout's size: with larger misses or deviations, it was not found.


class Degeneracy(NamedTuple):
    reason: str
    record: str


AMONG = "a minute or more in which the target goes all about among the sensors, near to each"
SHORT = Degeneracy("the recording is too short", AMONG)
UNHEARD = Degeneracy("too few readings came together with those of other sensors", AMONG)
UNCHECKED = Degeneracy(
    "no more sensors see the target at once than it takes to locate it, so none checks another",
    f"{AMONG}, with more of them in reach",
)
CLUSTERED = Degeneracy(
    "the sensors stand close together and the target stays far off, where a wrong layout fits as "
    "well as the right one",
    f"{AMONG}. If there is no room between them, set them further apart or measure them",
)
STILL = Degeneracy("the target hardly moves, as the sensors see it", AMONG)
AMBIGUOUS = Degeneracy(
    "several layouts fit alike, as when the target keeps to one line, or in space to one plane, or "
    "the anchors do, or stand close together",
    AMONG,
)
LEVEL = Degeneracy(
    "the target stays at about one height", "the target rising and falling as it goes about"
)
MISFIT = Degeneracy(
    "no layout fits the readings well enough",
    f"{AMONG}. Check the ranges' units, or type rough positions with a position_deviation",
)


def is_too_short(readings: Readings) -> bool:
    return readings.total < FEWEST_READINGS or readings.seconds < FEWEST_SECONDS


def rise_and_fall_together(ranges: Array) -> bool:
    """As those of clustered anchors do. This needs no layout, which might be a wrong one.

    `ranges` has a row for each moment and a column for each anchor, with NaN where it is unheard.
    """
    ranges = ranges[np.isfinite(ranges).sum(axis=1) > 2]
    if len(ranges) < FEWEST_MOMENTS:
        return False
    heard = np.ma.masked_invalid(ranges)
    changes = heard - heard.mean(axis=0)
    common = changes.mean(axis=1, keepdims=True)
    return bool(np.ma.median(abs(common)) > _TOGETHER * np.ma.median(abs(changes - common)))


def degeneracy_of(problem: SurveyProblem, vector: Array) -> Degeneracy | None:
    """Heights are left out: anchors on a ceiling say little about them, and are no worse for it."""
    level = min(problem.dimensions, 2)
    windows: dict[tuple[int, int], list[Array]] = {}
    sweeps = []
    for series, (slopes, _) in zip(problem.series, problem.slopes(vector), strict=True):
        lengths = np.linalg.norm(slopes[..., :level], axis=-1, keepdims=True)
        ways = slopes[..., :level] / np.where(lengths > 0, lengths, np.inf)
        spreads = ways[..., :, None] * ways[..., None, :]
        if series.entry.sensor.is_placed and ways.any():
            sweeps.append(max(map(_roundness, spreads.mean(axis=0))))
        span = max(_WINDOW, 2 * max(each.entry.interval for each in problem.series))
        keys = np.column_stack([series.stretches, series.times // span]).astype(int)
        for key in np.unique(keys, axis=0):
            windows.setdefault(tuple(key), []).extend(spreads[(keys == key).all(1)].mean(axis=0))
    checked = [each for each in windows.values() if len(each) > problem.dimensions]
    if not checked:
        return UNCHECKED
    path, places = problem.knots(vector)[:, :level], problem.places(vector)[:, :level]
    distances, radii = (
        np.linalg.norm(each - places.mean(axis=0), axis=1) for each in (path, places)
    )
    parallax = np.median([_roundness(np.sum(each, axis=0)) for each in checked])
    if parallax < _LEAST_PARALLAX and np.median(distances) > radii.max():
        return CLUSTERED
    return STILL if np.median(sweeps) < _LEAST_SWEEP else None


def degeneracy_of_unknown(
    problem: SurveyProblem, vector: Array, deviation: float
) -> Degeneracy | None:
    """With no typed places to keep near. `deviation` is the greatest of the anchors'."""
    path = problem.knots(vector)[:, : problem.dimensions]
    if flatness(path) < FLAT:
        return AMBIGUOUS
    ends = np.cumsum([each.values.size for each in problem.series])
    misses = [
        np.abs(own) * each.deviations.ravel()
        for each, own in zip(
            problem.series, np.split(problem.residuals(vector), ends), strict=False
        )
        if is_range(each.entry.sensor)
    ]
    sights = problem.places(vector)[:, : problem.dimensions] - path.mean(axis=0)
    size = np.linalg.norm(sights, axis=1).mean()
    return None if max(np.median(np.concatenate(misses)), deviation) < _VAGUEST * size else MISFIT


def _roundness(spread: Array) -> float:
    least, *_, most = np.tile(np.linalg.eigvalsh(spread), 2)
    return float(max(least, 0) / most) ** 0.5 if most > 0 else 0.0
