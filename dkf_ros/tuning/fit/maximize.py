"""Maximum likelihood, by the method of Berndt, Hall, Hall and Hausman.

One pass of the estimator gives each reading's score by finite differences, and the sum of the
scores' outer products stands in for the curvature.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, gram
from dkf_ros.tuning.fit.likelihood import Tails, likeliest_tails
from dkf_ros.tuning.fit.passes import Pass
from dkf_ros.tuning.fit.prior import Prior

_LONGEST_STEP = 0.7  # In widths of the prior
_BLOCKS = 40
_GROSS = 36  # Squared deviations, which not one sound reading in a hundred million reaches
_MOST_TRIES = 3  # Ever shorter, of one step


class Optimum(NamedTuple):
    vector: Array
    covariance: Array  # Of all the elements; zero for those that were not free
    tails: Tails
    last: Pass
    settled: bool

    @property
    def has_outliers(self) -> bool:
        """A single one is too rare to show in the tails."""
        innovations = self.last.innovations
        gross = innovations.squared[:, 0] > _GROSS + 2 * innovations.sizes
        return self.tails.has_outliers or bool(gross.any())


class SearchSpace(NamedTuple):
    """What the fit may change, and how far."""

    free: Array  # A mask
    prior: Prior
    nudges: Array  # For the finite differences
    lowest: Array
    highest: Array


def maximize(
    run: Callable[[Array], Pass], vector: Array, space: SearchSpace, most_passes: int, enough: float
) -> Optimum:
    """Until a step promises or brings less than `enough` of log likelihood. Raises LinAlgError."""
    free, prior = space.free, space.prior
    nudged = np.vstack([np.zeros(len(vector)), np.diag(space.nudges)[free]])
    lowest, highest = prior.standard(space.lowest[free]), prior.standard(space.highest[free])
    found = run(vector + nudged)
    secants: list[tuple[Array, Array]] = []
    passes, before, gained, reach = 1, None, np.inf, _LONGEST_STEP
    while True:
        tails, at = likeliest_tails(found.innovations), prior.standard(vector[free])
        likelihoods = tails.log_likelihoods(found.innovations)
        scores = _scores(likelihoods, space.nudges[free] / prior.widths)
        gradient, information = scores.sum(axis=0), gram(scores)
        prior.adapt(at, gradient, information)
        if before is not None and before[2] == tails:
            secants.append((at - before[0], before[1] - gradient))
        before = at, gradient, tails
        ascent = gradient - prior.precision @ at
        curvature = _corrected(information + prior.precision, secants[-4:], prior.precision)
        step = _step(curvature, ascent, lowest - at, highest - at, reach)
        settled, better = bool(min(ascent @ step / 2, gained) < enough), None
        for _ in range(0 if settled else min(_MOST_TRIES, most_passes - passes)):
            trial = vector.copy()
            trial[free] += step * prior.widths
            tried, passes = run(trial + nudged), passes + 1
            gains = tails.log_likelihoods(tried.innovations.of_first())[:, 0] - likelihoods[:, 0]
            gained = np.nansum(gains) + prior.log_density(at + step) - prior.log_density(at)
            if gained > 0:
                better, reach = (trial, tried), min(1.5 * reach, _LONGEST_STEP)
                break
            step = step / 3
            reach = np.abs(step).max()
        if better is None:
            covariance = np.zeros((len(vector),) * 2)
            covariance[np.ix_(free, free)] = _covariance(scores, prior)
            return Optimum(vector, covariance, tails, found, settled or passes < most_passes)
        vector, found = better


def _scores(likelihoods: Array, nudges: Array) -> Array:
    scores = (likelihoods[:, 1:] - likelihoods[:, :1]) / nudges
    scores = scores[np.isfinite(scores).all(axis=1)]
    if not len(scores):
        return scores
    # Where a nudge tips a reading over its gate, the difference is a jump and no slope.
    sizes = np.abs(scores)
    limits = 10 * np.quantile(sizes, 1 - min(0.5, 10 / len(scores)), axis=0)
    return np.clip(scores, -limits, limits)


def _corrected(curvature: Array, secants: list[tuple[Array, Array]], precision: Array) -> Array:
    """By how the slope really changed over the last steps: the damped update of BFGS."""
    for step, change in secants:
        expected, seen = curvature @ step, change + precision @ step
        bend = step @ expected
        if not bend > 0:
            continue
        if step @ seen < 0.3 * bend:
            share = 0.7 * bend / (bend - step @ seen)
            seen = share * seen + (1 - share) * expected
        curvature = curvature - np.outer(expected, expected) / bend
        curvature = curvature + np.outer(seen, seen) / (step @ seen)
    return curvature


def _step(curvature: Array, ascent: Array, lowest: Array, highest: Array, reach: float) -> Array:
    """Newton's step, for the elements that are not pressed against a bound, and not too long."""
    moving = ~(((lowest > -1e-9) & (ascent < 0)) | ((highest < 1e-9) & (ascent > 0)))
    step, damping = np.zeros(len(ascent)), 0.0
    while moving.any():
        damped = curvature[np.ix_(moving, moving)] + damping * np.eye(moving.sum())
        step[moving] = np.linalg.solve(damped, ascent[moving])
        if not np.abs(step).max() > reach:
            break
        damping = 2 * damping + 0.5
    return np.clip(step, np.minimum(lowest, 0), np.maximum(highest, 0))


def _covariance(scores: Array, prior: Prior) -> Array:
    """The posterior's. It is widened where stretches of the recording disagree with each other by
    more than the model allows."""
    covariance = np.linalg.inv(gram(scores) + prior.precision)
    blocks = np.array([block.sum(axis=0) for block in np.array_split(scores, _BLOCKS)])
    robust = covariance @ (gram(blocks - blocks.mean(axis=0)) + prior.precision) @ covariance
    widths = prior.widths * np.sqrt(np.maximum(robust.diagonal() / covariance.diagonal(), 1))
    return covariance * np.outer(widths, widths)
