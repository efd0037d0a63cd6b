"""A delay that all the sensors share. Only the truth can show it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Tracks
from dkf_ros.tuning.readings import Beliefs, Readings, Stretch

LONGEST_DELAY = 3  # Seconds, either way
_RESOLUTION = 0.004
_BLOCKS, _MOST_STEPS = 12, 2000
_VAGUE = 0.15  # Seconds of deviation


class Delay(NamedTuple):
    seconds: float  # By which the stamps are late
    deviation: float


def shared_delay(readings: Readings, beliefs: Beliefs, added: Array, truth: Any) -> Delay | None:
    """The shift of the truth that fits the estimates best. None if no shift stands out.

    `truth` is from `truth_track`, and `added` the variances that the beliefs leave out.
    """
    delays = np.arange(-LONGEST_DELAY, LONGEST_DELAY + _RESOLUTION / 2, _RESOLUTION)
    every = 1 + sum(map(len, beliefs)) // _MOST_STEPS
    misfits = np.vstack(
        [
            _misfits(readings, stretch, track, added, truth, delays, every)
            for stretch, track in zip(readings.stretches, beliefs, strict=True)
        ]
    )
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


def _misfits(
    readings: Readings,
    stretch: Stretch,
    beliefs: Mapping[int, Belief],
    added: Array,
    truth: Any,
    delays: Array,
    every: int,
) -> Array:
    """(steps, delays), for the steps at which the truth is known under every delay."""
    model = readings.scenario.model
    states = np.array(
        [_state(truth.at(step * model.period_ns), stretch, model.size) for step in stretch.steps]
    )
    places = [p for p in model.positions or range(model.size) if np.isfinite(states[:, p]).any()]
    if not places:
        return np.zeros((0, len(delays)))
    steps, sampled = np.arange(len(states)), list(beliefs)[::every]
    then = (np.array(sampled) - stretch.steps.start)[:, None] - delays / model.period
    shifted = [np.interp(then, steps, states[:, place], np.nan, np.nan) for place in places]
    means, covariances = (np.array(part) for part in zip(*map(beliefs.get, sampled), strict=True))
    errors = means[:, places] - np.stack(shifted, axis=1)
    covariances = (covariances + np.diag(added))[:, np.c_[places], places]
    misfits = np.log1p((errors * (np.linalg.pinv(covariances) @ errors)).sum(axis=1) / 4)
    return misfits[np.isfinite(misfits).all(axis=1)]


def _state(truth: Array | Tracks | None, stretch: Stretch, size: int) -> Array:
    if isinstance(truth, Tracks):
        truth = dict(zip(truth.names, truth.means, strict=True)).get(stretch.target)
    return np.full(size, np.nan) if truth is None else truth
