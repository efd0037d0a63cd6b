"""Observability, and the steady state of the centralized filter.

Sensors enter through their information G = C'R^-1 C alone.
"""

import numpy as np

from dkf_ros.models.linalg import Array, square_root, symmetrize

_MARGIN = 1e-7


def reachable_subspace(A: Array, B: Array) -> Array:
    """An orthonormal basis of the span of B, AB, A^2 B and so on."""
    basis = np.zeros((len(A), 0))
    # A - cI spans the same; shifting keeps a short period from hiding A's off-diagonal part.
    shifted = A - np.trace(A) / len(A) * np.eye(len(A))
    shifted = shifted / max(np.abs(shifted).max(), 1e-9 * np.abs(A).max(), 1e-300)
    lengths = np.linalg.norm(B, axis=0)
    new = B[:, lengths > 0] / lengths[lengths > 0]
    while new.shape[1] and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        vectors, values, _ = np.linalg.svd(new, full_matrices=False)
        found = vectors[:, values > 1e-10]
        basis, new = np.hstack([basis, found]), shifted @ found
    return basis


def _complement(basis: Array) -> Array:
    values, vectors = np.linalg.eigh(basis @ basis.T)
    return vectors[:, values < 0.5]


def undetectable_directions(A: Array, C: Array) -> Array:
    """A basis (n, k) of what y = C x cannot reveal of x+ = A x; k = 0 if all that dies away."""
    hidden = _complement(reachable_subspace(A.T, C.T))
    if hidden.size and np.abs(np.linalg.eigvals(hidden.T @ A @ hidden)).max() < 1 - _MARGIN:
        return hidden[:, :0]
    return hidden


def _solve(A: Array, Q: Array, information: Array, *, continuous: bool) -> Array:
    """The Riccati equation on the subspace that the noise reaches, where SciPy always solves it.

    Elsewhere the filter ends up certain, unless the state grows there.
    """
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    basis = reachable_subspace(A, square_root(Q))
    rest = _complement(basis)
    modes = np.linalg.eigvals(rest.T @ A @ rest)
    if not rest.size or ((modes.real if continuous else np.abs(modes) - 1) > 1e-5).any():
        basis = np.eye(len(A))
    if not basis.size:
        return np.zeros_like(A)
    B = basis.T @ square_root(information)
    if not B.size:
        B = np.zeros((basis.shape[1], 1))
    solver = solve_continuous_are if continuous else solve_discrete_are
    P = solver(basis.T @ A.T @ basis, B, symmetrize(basis.T @ Q @ basis), np.eye(B.shape[1]))
    return symmetrize(basis @ P @ basis.T)


def steady_covariance(A: Array, Q: Array, information: Array) -> Array:
    """The Kalman filter's covariance after the update, in the long run."""
    predicted = _solve(A, Q, information, continuous=False)
    return symmetrize(np.linalg.solve(np.eye(len(A)) + predicted @ information, predicted))


def steady_continuous_covariance(A: Array, Q: Array, information: Array) -> Array:
    """P with A P + P A' + Q - P G P = 0, for the rates A, Q and G."""
    return _solve(A, Q, information, continuous=True)
