"""Any smooth function as a linear measurement, with the error of that.

A tangent that is trusted further than it holds makes a filter sure of a wrong place, so each comes
with the variance of what it leaves out. This is statistical linearization: the function is expanded
in Hermite polynomials over the belief, by Gauss-Hermite quadrature along each axis. The constant
and the linear terms are the tangent, and the squares of the others add up to its error.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import factorial, tau
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, gram, identity, root_and_inverse, transpose

# The error of a tangent recurs in the next readings, and does not average out as noise does.
# In Monte Carlo 1 let mirror images win now and then, and 8 made the start slow.
REPEATS = 3
# Metres, or metres a second. A shorter step would be lost to rounding in UTM coordinates.
LEAST_STEP = 1e-4
_NODES = 5  # Of the quadrature along an axis; the middle one is the mean
_ROUNDING = 1e-10  # The share that is added to a diagonal, so that rounding leaves it positive


class Tangent(NamedTuple):
    """values = rows @ x + the sensor's noise + an error of covariance `curvature`."""

    rows: Array  # (..., m, k)
    values: Array  # (..., m, 1)
    curvature: Array  # (..., m, m)


def wrap(angle: Array, turn: Array | float = tau) -> Array:
    return (angle + turn / 2) % turn - turn / 2


def statistical_tangent(
    function: Callable[[Array], Array],
    wrapped: Callable[[Array], Array],
    near: Belief,
    values: Array,
) -> Tangent:
    """`function` takes points (..., s, k) to values (..., s, m), and `wrapped` shortens the
    differences of such values. The tangent is NaN where the function is."""
    size = near.mean.shape[-2]
    points, weights = _quadrature(size) if near.covariance.any() else _differences(size)
    floor = (LEAST_STEP**2 + _ROUNDING * near.covariance) * identity(size)
    root, inverse = root_and_inverse(near.covariance + floor)
    predicted = function(transpose(near.mean) + points @ transpose(root))
    at_mean = predicted[..., :1, :]
    terms = weights @ wrapped(predicted - at_mean)
    rows = transpose(terms[..., 1 : 1 + size, :]) @ inverse
    miss = transpose(wrapped(transpose(values) - at_mean - terms[..., :1, :]))
    curvature = REPEATS * gram(terms[..., 1 + size :, :])
    curvature *= 1 + _ROUNDING * identity(values.shape[-2])
    return Tangent(rows, miss + rows @ near.mean, curvature)


@cache
def _differences(size: int) -> tuple[Array, Array]:
    """As `_quadrature`, for the slopes alone: a search asks for many, at exact states."""
    return np.eye(size + 1, size, k=-1), np.diag([0.0, *[1.0] * size])


@cache
def _quadrature(size: int) -> tuple[Array, Array]:
    """Points (s, size) in deviations, the mean first, and weights (terms, s). Those take the
    function's rise over the mean to the constant term, the linear ones, and then the others."""
    nodes, masses = hermite_e.hermegauss(_NODES)
    nodes, masses = np.delete(nodes, _NODES // 2), np.delete(masses / masses.sum(), _NODES // 2)
    norms = np.sqrt([factorial(degree) for degree in range(_NODES)])
    by_degree = (hermite_e.hermevander(nodes, _NODES - 1) / norms).T * masses
    axes, pairs = np.eye(size), np.array(list(combinations(range(size), 2)), int).reshape(-1, 2)
    along = np.vstack([np.tile(by_degree[0], size), *(np.kron(axes, w) for w in by_degree[1:])])
    # The product of two axes: the rise along their diagonal, less that along each.
    step, both = np.abs(nodes).min(), axes[pairs].sum(axis=1)
    inner = np.isclose(np.abs(nodes), step)
    products = np.hstack([-np.kron(both, inner), np.kron(np.eye(len(pairs)), [1, 1])])
    points = [np.zeros(size), np.kron(axes, nodes[:, None]), np.kron(both, [[step], [-step]])]
    weights = np.vstack([np.pad(along, ((0, 0), (0, 2 * len(pairs)))), products / (2 * step**2)])
    return np.vstack(points), np.pad(weights, ((0, 0), (1, 0)))
