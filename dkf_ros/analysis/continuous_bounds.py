"""What a wrong model can cost the distributed Kalman-Bucy filter.

Section 3 of Lyu, Li, Shi and Shi, "On the Effects of Modeling Errors on Distributed
Continuous-time Filtering". docs/departures.md lists the corrections.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.analysis.continuous import ContinuousFilter, is_hurwitz, nominal_index, solve_lyapunov
from dkf_ros.analysis.round_bounds import Bound
from dkf_ros.models.linalg import Array, covariance_fault, invert, symmetrize


def _norm(matrix: Array, order: int | None = None) -> float:
    """Frobenius, unless `order` is 2."""
    return float(np.linalg.norm(matrix, order))


def gain_threshold(system: ContinuousFilter) -> Bound:
    """A gain above which the filter is sure to be stable: (19), with alpha(C'R^-1 C) squared."""
    if covariance_fault(system.P):
        return Bound(None, "P is singular, since the nominal Q leaves a mode without noise")
    if system.nodes == 1:
        return Bound(0.0)
    A, Q, C, R = system.nominal
    stacked = C.reshape(len(C), system.nodes, -1).sum(axis=1)
    information, inverse = stacked.T @ np.linalg.solve(R, stacked), invert(system.P)
    decay = np.linalg.eigvalsh(inverse @ Q @ inverse + information)
    if decay[0] <= 1e-14 * decay[-1]:
        return Bound(None, "P^-1 Q P^-1 + C'R^-1 C is singular")
    margin = 4 * system.nodes**2 * _norm(information, 2) ** 2 / decay[0]
    connectivity = np.linalg.eigvalsh(system.laplacian)[1]
    return Bound(float((_norm(inverse @ A + A.T @ inverse, 2) + margin) / connectivity))


class ErrorNorms(NamedTuple):
    """Upper bounds on how far the nominal parameters are from the true ones."""

    A: float = 0.0  # Spectral norm
    C: float = 0.0  # The largest spectral norm of any node's
    Q: float = 0.0  # Frobenius norm
    R: float = 0.0  # Frobenius norm of all the nodes' together
    F: tuple[float, float] | None = None  # F_d,u's spectral and Frobenius norms, if known


def error_norms(system: ContinuousFilter) -> ErrorNorms:
    """The norms of the errors that the scenario's true model implies."""
    A, Q, C, R = (nominal - true for nominal, true in zip(system.nominal, system.true, strict=True))
    F = system.mismatch
    return ErrorNorms(_norm(A, 2), _norm(C, 2), _norm(Q), _norm(R), (_norm(F, 2), _norm(F)))


def true_state_norm(system: ContinuousFilter) -> float | None:
    """||X||_F, the least `state_bound` that `trace_bounds` may be given. None if unbounded."""
    if not is_hurwitz(system.true.A):
        return None
    return system.nodes * _norm(solve_lyapunov(system.true.A, system.true.Q))


class TraceBounds(NamedTuple):
    lower: float | None
    upper: float | None
    reason: str | None = None  # Why there are none


def trace_bounds(
    system: ContinuousFilter, norms: ErrorNorms, state_bound: float | None = None
) -> TraceBounds:
    """Theorem 1, corrected: bounds on the trace of Sigma_e that use no true parameter.

    `state_bound` bounds ||X||_F, which is N times the Frobenius norm of the true state's steady
    covariance. It is needed where A or C is wrong and the nominal A is not stable enough.
    """
    index = nominal_index(system)
    if index is None:
        return TraceBounds(None, None, "the filter is not stable at this gain")
    # vec(I)' times the inverse of the Kronecker sum is -vec(Y)'.
    Y = solve_lyapunov(system.dynamics.T, np.eye(len(index)))
    rho = _norm(system.K.T @ Y @ system.K) * norms.R + _norm(Y) * system.nodes * norms.Q  # (23)
    spectral, frobenius = norms.F or (
        norms.A + _norm(system.K, 2) * norms.C,
        norms.A * len(index) ** 0.5 + _norm(system.K) * norms.C,
    )
    if frobenius:
        cross = _cross_bound(system, norms, spectral, state_bound)
        if cross.value is None:
            return TraceBounds(None, None, cross.reason)
        rho += 2 * _norm(Y) * frobenius * cross.value
    nominal = float(np.trace(index))
    return TraceBounds(max(0.0, nominal - rho), nominal + rho)


def _separation(left: Array, right: Array) -> float:
    """The least singular value of I kron left + right kron I."""
    total = np.kron(np.eye(len(right)), left) + np.kron(right, np.eye(len(left)))
    return float(np.linalg.svd(total, compute_uv=False)[-1])


def _cross_bound(
    system: ContinuousFilter, norms: ErrorNorms, mismatch: float, state_bound: float | None
) -> Bound:
    """(24) and (25), with least singular values where the paper has Frobenius norms."""
    A = system.nominal.A
    noise = system.nodes * (_norm(system.nominal.Q) + norms.Q)
    if state_bound is None:
        chi = _separation(A, A) - 2 * norms.A
        # With chi > 0 no eigenvalue can cross the axis, so the true A is stable if this one is.
        if chi <= 1e-12 * _norm(A) or np.linalg.eigvals(A).real.max() >= 0:
            return Bound(
                None,
                f"the nominal A is not stable by enough (chi = {chi:.3g}) for the error norms to "
                "bound the state's covariance; that takes a state_bound",
            )
        state_bound = noise / chi
    if len(A) * len(system.dynamics) > 4000:
        return Bound(None, "the network is too large to find s")
    if (s := _separation(system.dynamics, A) - norms.A) <= 0:
        return Bound(None, f"the error in A is too large for this filter (s = {s:.3g})")
    return Bound((mismatch * state_bound + noise) / s)


def nominal_lower_bound(system: ContinuousFilter) -> Bound:
    """Proposition 4: a lower bound on the trace of Sigma_u."""
    if not system.stable:
        return Bound(None, "the filter is not stable at this gain")
    return Bound(float(np.trace(system.forcing(system.nominal)) / np.trace(-2 * system.dynamics)))


class Divergence(NamedTuple):
    direction: Array  # e, of unit length; complex for an oscillation
    frequency: float  # r
    rate: float  # (1 kron e)* Sigma_e (1 kron e) grows by this much a second: N^2 e*Qe


def divergence(system: ContinuousFilter) -> Divergence | None:
    """Theorem 2: an undamped mode that has true noise and no nominal noise, if there is one.

    No gain mends it. The rate is exact where A and C are right.
    """
    A, Q = system.nominal.A, system.nominal.Q
    scale, found = max(_norm(A), 1e-300), []
    for frequency in np.unique(np.abs(np.linalg.eigvals(A).imag)):
        shifted = A.T - 1j * frequency * np.eye(len(A)) if frequency else A.T
        _, values, rows = np.linalg.svd(np.vstack([shifted / scale, Q / max(_norm(Q), 1e-300)]))
        if (modes := rows[values < 1e-10].conj().T).size:
            noises, mixes = np.linalg.eigh(modes.conj().T @ system.true.Q @ modes)
            if noises[-1] > 1e-12 * _norm(system.true.Q):
                rate = float(system.nodes**2 * noises[-1])
                found.append(Divergence(modes @ mixes[:, -1], float(frequency), rate))
    return max(found, key=lambda mode: mode.rate, default=None)


def _noise_excess(system: ContinuousFilter) -> Array:
    """Delta D of (60)."""
    return symmetrize(system.forcing(system.nominal) - system.forcing(system.true))


def noise_verdict(system: ContinuousFilter) -> str | None:
    """Theorem 3, item 1. None where A or C is wrong, which the theorem does not cover.

    From equal starts, Sigma_u is at all times equal to Sigma_e ("exact"), at least it
    ("conservative") or at most it ("optimistic"); or the theorem cannot tell ("indefinite").
    """
    if system.mismatch.any():
        return None
    values = np.linalg.eigvalsh(_noise_excess(system))
    rounding = 1e-12 * _norm(system.forcing(system.nominal))
    if values[-1] > rounding:
        return "indefinite" if values[0] < -rounding else "conservative"
    return "optimistic" if values[0] < -rounding else "exact"


def difference_bound(system: ContinuousFilter, seconds: float, initial: float = 0.0) -> Bound:
    """(61): a bound on ||Sigma_u - Sigma_e||_2 this long after that norm was `initial`.

    It holds for every larger gain too, and usually grows exponentially.
    """
    if system.mismatch.any():
        return Bound(None, "Theorem 3 needs the true A and C")
    rate = 2 * np.linalg.eigvalsh(symmetrize(system.dynamics))[-1]
    growth = np.expm1(min(rate * seconds, 700))
    integral = growth / rate if rate else seconds
    bound = initial * (1 + growth) + _norm(_noise_excess(system), 2) * integral
    return Bound(float(bound) if rate * seconds < 700 else np.inf)
