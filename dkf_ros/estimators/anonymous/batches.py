"""Arithmetic on many small matrices, where NumPy's general routines cost most of the time."""

import numpy as np
from scipy.spatial import cKDTree

from dkf_ros.models.linalg import Array, transpose

_ADJUGATE_SIGNS = np.array([[1.0, -1], [-1, 1]])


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
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ transpose(vectors)


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def dot(one: Array, other: Array) -> Array:
    return np.einsum("...i,...i->...", one, other)


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def sum_by(groups: Array, items: Array, count: int) -> Array:
    """(count, ...) sums of items (k, ...), each in its group (k,)."""
    shape = items.shape[1:]
    width = int(np.prod(shape))
    places = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, items.ravel(), count * width).reshape(count, *shape)


def nearest(points: Array, queries: Array, count: int) -> Array:
    """(queries, at most count) indices of the nearest points, the nearest first."""
    count = min(count, len(points))
    return cKDTree(points).query(queries, count)[1].reshape(len(queries), count)
