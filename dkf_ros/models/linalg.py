"""Symmetric-matrix helpers. Every function takes leading batch axes."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dsyev, dtrtri

Array = NDArray[Any]

# Below this, an eigenvalue of a unit-diagonal matrix is mostly rounding error.
_EIGENVALUE_FLOOR = 1e-13
_INDEFINITE = -1e-6
# Nearer to rounding error, the pseudo-inverse makes the modified filters overconfident.
_PSEUDO_INVERSE_CUTOFF = 1e-11


@cache
def identity(size: int) -> Array:
    """Shared, so not to be written to."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def transpose(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def symmetrize(matrix: Array) -> Array:
    half = 0.5 * matrix  # Halved first: drivers mark unknown axes with the largest float.
    return half + transpose(half)


def gram(rows: Array) -> Array:
    """H'H for H of shape (..., m, n)."""
    return rows.T.dot(rows) if rows.ndim == 2 else transpose(rows) @ rows


def all_below(values: Array, limit: float) -> bool:
    """For a positive limit. With few values, their norm mostly settles it in half the time."""
    return bool(np.vdot(values, values) < limit * limit or values.max() < limit)


def _unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """The matrix scaled to a unit diagonal, and the factor by which each entry was scaled."""
    diagonal = matrix.diagonal(axis1=-2, axis2=-1)
    scale = np.where(diagonal > 1e-290, diagonal, np.inf) ** -0.5
    factor = scale[..., :, None] * scale[..., None, :]
    return matrix * factor, factor


def eigen(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of a symmetric matrix."""
    if matrix.ndim > 2:
        if matrix.size != matrix.shape[-1] ** 2:
            return np.linalg.eigh(matrix)
        values, vectors = eigen(matrix.reshape(matrix.shape[-2:]))
        return values.reshape(matrix.shape[:-1]), vectors.reshape(matrix.shape)
    # For one small matrix, NumPy's wrappers take several times as long as LAPACK does.
    values, vectors, failed = dsyev(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix has no eigenvalues")
    return values, vectors


def root_and_inverse(matrix: Array) -> tuple[Array, Array]:
    """L and L^-1, where L L' is the positive definite matrix and L is lower triangular."""
    if matrix.ndim > 2:
        root = np.linalg.cholesky(matrix)
        return root, np.linalg.inv(root)
    root, failed = dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root, dtrtri(root, lower=True)[0]


def inverse_root(matrix: Array) -> Array:
    """The L^-1 of `root_and_inverse`."""
    if matrix.shape[-1] == 1 and matrix.min(initial=1) > 0:
        return matrix**-0.5
    if matrix.ndim > 2 and matrix.size == matrix.shape[-1] ** 2:
        return inverse_root(matrix.reshape(matrix.shape[-2:])).reshape(matrix.shape)
    return root_and_inverse(matrix)[1]


def invert(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, itself symmetric and positive definite.

    Where the matrix is singular to working precision, its smallest eigenvalues are raised first.
    A matrix that is indefinite beyond rounding error raises LinAlgError.
    """
    try:
        root = inverse_root(matrix)
        pivots = root.diagonal(0, -2, -1)
        if all_below(pivots * pivots * matrix.diagonal(0, -2, -1), 1 / _EIGENVALUE_FLOOR):
            return gram(root)
    except np.linalg.LinAlgError:
        pass
    scaled, factor = _unit_diagonal(matrix)
    values, vectors = eigen(scaled)
    if not (values.min() > _INDEFINITE and factor.min() > 0):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    floored = np.maximum(values, _EIGENVALUE_FLOOR)
    return symmetrize((vectors / floored[..., None, :]) @ transpose(vectors) * factor)


def pseudo_invert(matrix: Array) -> Array:
    """A generalized inverse of a positive semidefinite matrix.

    Scaling to a unit diagonal comes first, so that a direction measured only by a distant sensor,
    with a tiny consensus weight, is not mistaken for rounding error.
    """
    scaled, factor = _unit_diagonal(matrix)
    values, vectors = eigen(scaled)
    kept = np.where(values > _PSEUDO_INVERSE_CUTOFF, values, np.inf)
    return (vectors / kept[..., None, :]) @ transpose(vectors) * factor


def square_root(covariance: Array) -> Array:
    """S with S S' = covariance, and one column for each direction that has any variance."""
    return _root_and_axes(covariance)[0]


def unique_root(covariance: Array) -> Array:
    """A square S with S S' = covariance, for drawing samples that a seed repeats on any machine.

    Where x and y are alike, the last bit of rounding decides the columns of `square_root`.
    """
    root, axes = _root_and_axes(covariance)
    return root @ axes.T


def _root_and_axes(covariance: Array) -> tuple[Array, Array]:
    values, vectors = eigen(_unit_diagonal(covariance)[0])
    kept = values > _EIGENVALUE_FLOOR
    axes = vectors[:, kept]
    return np.sqrt(covariance.diagonal())[:, None] * axes * np.sqrt(values[kept]), axes


def covariance_fault(matrix: Array, *, singular_ok: bool = False) -> str | None:
    """Why a square matrix is no covariance, in words that follow "it", or None if it is one."""
    if matrix.shape == (2, 2):
        # Nearly every reading's is plainly one, which is far quicker to see.
        (xx, xy), (yx, yy) = matrix.tolist()
        if 1e-30 < xx < 1e30 and 1e-30 < yy < 1e30 and xy == yx and xy * xy < 0.999 * xx * yy:
            return None
    if not np.isfinite(matrix).all():
        return "is not finite"
    variances = matrix.diagonal()
    if variances.min() < 0:
        return "has a negative variance"
    if not singular_ok and variances.min() < 1e-30:
        return "has a variance of zero"
    with np.errstate(over="ignore"):
        scaled, _ = _unit_diagonal(matrix)
        if not np.abs(scaled).max() < 2 or matrix[variances == 0].any():
            return "is not positive definite"
        if np.abs(scaled - scaled.T).max() > 1e-4 and np.abs(matrix - matrix.T).max() > 1e-8:
            return "is not symmetric"
    least = np.linalg.eigvalsh(symmetrize(scaled))[0]
    return None if least > (-1e-9 if singular_ok else 1e-15) else "is not positive definite"


@cache
def _upper_entries(size: int, count: int) -> Array:
    return np.flatnonzero(np.tile(np.triu(np.ones((size, size))), (count, 1)))


@cache
def _packed_places(size: int, index: int) -> Array:
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = index * len(rows) + np.arange(len(rows))
    return places


def pack(*matrices: Array) -> Array:
    """The upper triangles of symmetric (..., n, n) matrices, end to end."""
    *batch, size, _ = matrices[0].shape
    joined = matrices[0] if len(matrices) == 1 else np.concatenate(matrices, axis=-2)
    return joined.reshape(*batch, -1).take(_upper_entries(size, len(matrices)), axis=-1)


def unpack(packed: Array, size: int, index: int = 0) -> Array:
    """The matrix that was argument number `index` of `pack`."""
    return packed.take(_packed_places(size, index), axis=-1)


def pad_rows(matrix: Array, count: int) -> Array:
    """(..., m, k) with rows of zeros added to make (..., count, k)."""
    missing = count - matrix.shape[-2]
    if not missing:
        return matrix
    zeros = np.zeros((*matrix.shape[:-2], missing, matrix.shape[-1]))
    return np.concatenate([matrix, zeros], axis=-2)
