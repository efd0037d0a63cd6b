"""What only the truth can show: a delay that all the sensors share, and an error that they do."""

from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.recordings.true_tracks import TrueTracks
from dkf_ros.tuning.readings import Beliefs, Readings, Stretch

LONGEST_DELAY = 3  # Seconds, either way
_RESOLUTION = 0.004
_BLOCKS, _MOST_STEPS = 12, 2000
_VAGUE = 0.15  # Seconds of deviation
_FACTORS = np.append(0, np.geomspace(1e-3, 1e3, 145))
_WILD = 25  # Squared deviations: no one step counts for more


class Delay(NamedTuple):
    seconds: float  # By which the stamps are late
    deviation: float


class Comparison(NamedTuple):
    """The estimates of some steps, in the positions that the truth has."""

    errors: Array  # (steps, places, delays)
    covariances: Array  # (steps, places, places)
    places: list[int]

    def squared(self, added: Array) -> Array:
        """The errors in squared deviations, (steps, delays), with these variances added."""
        covariances = self.covariances + np.diag(added[self.places])
        return (self.errors * (np.linalg.pinv(covariances) @ self.errors)).sum(axis=1)


def true_states(readings: Readings, truth: TrueTracks) -> list[Array]:
    """For each stretch, (steps, n): NaN where unknown."""
    period, size = readings.scenario.period_ns, readings.scenario.model.size
    return [
        np.array([_state(truth.at(step * period), stretch, size) for step in stretch.steps])
        for stretch in readings.stretches
    ]


def shared_delay(
    readings: Readings, beliefs: Beliefs, added: Array, truths: list[Array]
) -> Delay | None:
    """The shift of the truth that fits the estimates best. None if no shift stands out.

    `truths` are from `true_states`, and `added` the variances that the beliefs leave out.
    """
    delays = np.arange(-LONGEST_DELAY, LONGEST_DELAY + _RESOLUTION / 2, _RESOLUTION)
    misfits = np.log1p(_compare(readings, beliefs, truths, delays).squared(added) / 4)
    if len(misfits) < _BLOCKS:
        return None
    blocks = np.array([block.sum(axis=0) for block in np.array_split(misfits, _BLOCKS)])
    total = blocks.sum(axis=0)
    best = int(np.argmin(total))
    # The jackknife: how far the answer moves when one block of time is left out.
    spread = delays[np.argmin(total - blocks, axis=1)].std() * (_BLOCKS - 1) ** 0.5
    if spread > _VAGUE or min(total[0], total[-1]) < 1.05 * total[best] + 1e-9:
        return None
    return Delay(float(delays[best]), float(np.hypot(spread, _RESOLUTION)))


def shown_variances(
    readings: Readings, beliefs: Beliefs, added: Array, truths: list[Array], delay: float
) -> Array:
    """`added`, with as much of its positions' variances as it takes to make the NEES 1."""
    comparison = _compare(readings, beliefs, truths, np.array([delay]))
    if len(comparison.errors) < _BLOCKS:
        return added
    shown = added.copy()
    for factor in _FACTORS:
        shown[comparison.places] = factor * added[comparison.places]
        if np.minimum(comparison.squared(shown), _WILD).mean() <= len(comparison.places):
            break
    return shown


def _compare(
    readings: Readings, beliefs: Beliefs, truths: list[Array], delays: Array
) -> Comparison:
    """At steps where the truth is known under every delay."""
    model, every = readings.scenario.model, 1 + sum(map(len, beliefs)) // _MOST_STEPS
    known = np.isfinite(np.vstack(truths)).any(axis=0)
    places = [place for place in model.positions or range(model.size) if known[place]]
    errors, covariances = [], []
    for stretch, track, states in zip(readings.stretches, beliefs, truths, strict=True):
        steps, sampled = np.arange(len(states)), list(track)[::every]
        then = (np.array(sampled) - stretch.steps.start)[:, None] - delays / model.period
        shifted = np.zeros((len(sampled), len(places), len(delays)))
        for row, place in enumerate(places):
            shifted[:, row] = np.interp(then, steps, states[:, place], np.nan, np.nan)
        errors += list(np.array([track[step].mean[places] for step in sampled]) - shifted)
        covariances += [track[step].covariance[np.ix_(places, places)] for step in sampled]
    usable = np.isfinite(errors).all(axis=(1, 2)) & bool(places)
    return Comparison(np.array(errors)[usable], np.array(covariances)[usable], places)


def _state(truth: Tracks | None, stretch: Stretch, size: int) -> Array:
    if truth is None or (row := truth.row_of(stretch.target or SINGLE_TARGET)) is None:
        return np.full(size, np.nan)
    return truth.means[row]
