"""Arithmetic on many small matrices, where NumPy's general routines cost most of the time."""

from math import prod

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from dkf_ros.estimators.anonymous.scan import extreme_eigenvalues
from dkf_ros.models.linalg import Array, transpose

_ADJUGATE_SIGNS = np.array([[1.0, -1], [-1, 1]])
_FEW_PAIRS = 1000  # Sorting them all is quicker than building a tree.


def inverse(matrices: Array) -> Array:
    return inverse_and_determinant(matrices)[0]


def inverse_and_determinant(matrices: Array) -> tuple[Array, Array]:
    """Of symmetric (..., d, d) matrices."""
    if matrices.shape[-1] != 2:
        return np.linalg.inv(matrices), np.linalg.det(matrices)
    determinant = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    adjugate = matrices[..., ::-1, ::-1] * _ADJUGATE_SIGNS
    return adjugate / determinant[..., None, None], determinant


def without_negative_part(matrices: Array) -> Array:
    """The nearest positive semidefinite matrices to symmetric ones."""
    if matrices.shape[-1] != 2:
        values, vectors = np.linalg.eigh(matrices)
        return (vectors * np.maximum(values, 0)[..., None, :]) @ transpose(vectors)
    least, greatest = (each[..., None, None] for each in extreme_eigenvalues(matrices))
    negative = np.minimum(least, 0)
    share = np.maximum(greatest, 0) / np.maximum(greatest - negative, 1e-300)
    return share * (matrices - negative * np.eye(2))


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def dot(one: Array, other: Array) -> Array:
    return np.einsum("...i,...i->...", one, other)


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def sum_by(groups: Array, items: Array, count: int) -> Array:
    """(count, ...) sums of items (k, ...), each in its group (k,)."""
    shape = items.shape[1:]
    width = prod(shape)
    places = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, items.ravel(), count * width).reshape(count, *shape)


def nearest(points: Array, queries: Array, count: int) -> Array:
    """(queries, at most count) indices of the nearest points, the nearest first."""
    count = min(count, len(points))
    if len(points) * len(queries) < _FEW_PAIRS:
        return cdist(queries, points).argsort(axis=1, kind="stable")[:, :count]
    return cKDTree(points).query(queries, count)[1].reshape(len(queries), count)
