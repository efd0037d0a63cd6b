"""A first layout of anchors from their ranges alone."""

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist, pdist

from dkf_ros.models.linalg import Array

FEWEST_MOMENTS = 12
# Points whose least spread is below this share of their greatest lie on a line, or in a plane.
FLAT = 0.1
_REWEIGHINGS = 10
_OUTLYING = 3  # Times the median miss
_ABOVE_NOISE = 4  # The factors' least singular value, over the next
_STARTS = 12
_RIVAL = 1.5  # Another layout with up to this many times the squared misses fits as well.


class AmbiguousError(Exception):
    """Several layouts fit the ranges alike."""


def flatness(points: Array) -> float:
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return float(spreads[-1] / spreads[0]) if len(points) > points.shape[1] and spreads[0] else 0.0


def layout_from_ranges(ranges: Array, dimensions: int) -> Array:
    """The anchors' places, up to a turn, a shift and a mirror. NaN for those that it cannot place.

    `ranges` has a row for each moment and a column for each anchor, with NaN where it is unheard.
    Those that are heard together are factorized, and the others are added one by one.
    Raises AmbiguousError.
    """
    anchors = np.full((ranges.shape[1], dimensions), np.nan)
    core = _heard_together(np.isfinite(ranges), dimensions)
    if len(core) > dimensions:
        block = ranges[:, core]
        anchors[core] = _factorized(block[np.isfinite(block).all(axis=1)], dimensions)
    return extended(anchors, ranges)


def extended(anchors: Array, ranges: Array) -> Array:
    """With the missing anchors that are heard together with enough of the others."""
    anchors = anchors.copy()
    while len(missing := np.flatnonzero(np.isnan(anchors[:, 0]))):
        points = np.array([trilaterate(anchors, row) for row in ranges])
        anchors[missing] = [trilaterate(points, ranges[:, index]) for index in missing]
        if np.isnan(anchors[missing]).all():
            break
    return anchors


def trilaterate(points: Array, ranges: Array) -> Array:
    """The place at these ranges from the points. NaN if it could as well be its mirror image."""
    usable = np.isfinite(ranges) & np.isfinite(points[:, 0])
    points, ranges = points[usable], ranges[usable]
    if len(points) <= points.shape[1] or flatness(points) < FLAT:
        return np.full(points.shape[1], np.nan)
    centre = points.mean(axis=0)
    rows = np.column_stack([-2 * (points - centre), np.ones(len(points))])
    return centre + _robust_solution(rows, ranges**2 - ((points - centre) ** 2).sum(axis=1))[:-1]


def _heard_together(heard: Array, dimensions: int) -> list[int]:
    """Greedily. An anchor beyond those that are needed may cost up to half of the moments."""
    core: list[int] = []
    together = np.ones(len(heard), bool)
    while len(core) < heard.shape[1]:
        counts = heard[together].sum(axis=0)
        counts[core] = -1
        best = int(np.argmax(counts))
        if counts[best] < max(FEWEST_MOMENTS, together.sum() / 2 * (len(core) > dimensions)):
            break
        core, together = [*core, best], together & heard[:, best]
    return core


def _factorized(ranges: Array, dimensions: int) -> Array:
    """The doubly centred squares are -2 X A', with the moments' places X and the anchors' A."""
    kept = np.ones(len(ranges), bool)
    squares = ranges**2 - (ranges**2).mean(axis=1, keepdims=True)
    for _ in range(_REWEIGHINGS):
        products = (squares[kept].mean(axis=0) - squares) / 2
        _, spreads, axes = np.linalg.svd(products[kept], full_matrices=False)
        anchors = axes[:dimensions].T
        points = products @ anchors
        misses = np.linalg.norm(products - points @ anchors.T, axis=1)
        kept = misses <= _OUTLYING * np.median(misses) + 1e-9 * np.abs(products).max()
    least, noise = spreads[dimensions - 1 : dimensions + 1]
    if not least > max(_ABOVE_NOISE * noise, FLAT**2 * spreads[0]):
        raise AmbiguousError
    return _in_metres(points[kept], anchors, ranges[kept])


def _in_metres(points: Array, anchors: Array, ranges: Array) -> Array:
    """The factors leave a linear map and a shift open. Those are fitted from several starts, since
    a closed form fails on a circular path."""
    size, upper = anchors.shape[1], np.triu_indices(anchors.shape[1])

    def factors(vector: Array) -> tuple[Array, Array]:
        stretch = np.zeros((size, size))
        stretch[upper] = vector[size:]
        return points @ np.linalg.pinv(stretch).T + vector[:size], anchors @ stretch

    def misses(vector: Array) -> Array:
        return (cdist(*factors(vector)) - ranges).ravel()

    # Each start gives the anchors about the spread that the ranges have.
    starts = np.random.default_rng(0).normal(size=(_STARTS, size + len(upper[0])))
    starts[:, size:] *= len(anchors) ** 0.5
    fits = [least_squares(misses, start * ranges.mean() / 2, method="lm") for start in starts]
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    shape = pdist(factors(best.x)[1])
    for rival in (each for each in others if each.cost < _RIVAL * best.cost):
        if np.abs(pdist(factors(rival.x)[1]) - shape).max() > FLAT * shape.max():
            raise AmbiguousError
    return factors(best.x)[1]


def _robust_solution(rows: Array, values: Array) -> Array:
    """Least squares with Huber's weights."""
    roots = np.ones(len(rows))
    for _ in range(_REWEIGHINGS):
        solution = np.linalg.lstsq(rows * roots[:, None], values * roots, rcond=None)[0]
        misses = np.abs(rows @ solution - values) + 1e-12
        if misses.max() <= _OUTLYING * np.median(misses):
            break
        roots = np.minimum(np.median(misses) / misses, 1) ** 0.5
    return solution
