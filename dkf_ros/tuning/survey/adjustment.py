"""The path and the sensors' unknowns together, by robust least squares.

The steps are Levenberg and Marquardt's, on the sparse normal equations. The sizes of the sensors'
and the motion's noises are estimated on the way, as in Helmert's variance component estimation, so
the scenario's guesses of them do not matter.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dkf_ros.models.linalg import Array

_TAIL_DEGREES = 4  # Of Student's t, for readings and motion
_MEDIAN_OF_SQUARE = 0.455  # Of a standard normal variable
_TRUSTED = 3  # Deviations. A prior that is further off than this is probably a slip.
_MOST_STEPS, _MOST_TRIES = 60, 8
_SETTLED, _RESIZED = 0.05, 0.1  # Steps: in the unknowns' deviations, and in the noises' logarithms
_LEAST_DAMPING = 1e-12
_LEAST_VARIANCE = 1e-8  # Of the guess. Simulated readings may have no noise at all.
_PROBES = 6  # Random vectors, for the residuals' redundancy
_MARGIN = 2  # On the deviations, since errors that depend on the place never average out
_BLOCKS = 30  # Of time, whose errors count as independent however long the recording is


class WeighedResiduals(NamedTuple):
    """Residuals, in the deviations that the scenario guesses, and their derivatives."""

    residuals: Array
    jacobian: sparse.csr_matrix  # By the flat knots, and then the unknowns


class LeastSquaresProblem(Protocol):
    """Its rows are those of the readings and the motion, and then those of the priors."""

    groups: Array  # For each row before the priors': rows of one group share a size of noise
    sources: Array  # For the same rows: which value of which sensor; negative for the motion
    times: Array  # For the same rows
    unknowns: int  # So many elements at the vector's end are not the path's

    def residuals(self, vector: Array) -> Array: ...

    def linearized(self, vector: Array) -> WeighedResiduals: ...


class Adjusted(NamedTuple):
    vector: Array
    covariance: Array  # Of the unknowns
    pull: Array  # (flat knots, unknowns): how the path moves with an error in each
    variances: Array  # Of each group, as a factor on the guess
    settled: bool


def adjust(problem: LeastSquaresProblem, vector: Array, on_step: Callable[[], object]) -> Adjusted:
    count, groups = len(problem.groups), problem.groups
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
    rows = problem.linearized(vector)
    squares = rows.residuals[:count] ** 2
    typical = [np.median(squares[groups == group]) for group in range(groups.max() + 1)]
    variances = np.maximum(np.array(typical) / _MEDIAN_OF_SQUARE, 1)
    damping, correlation, settled = _LEAST_DAMPING, 1.0, False
    for steps in range(_MOST_STEPS):
        loss = _Loss(variances[groups], correlation)
        roots = loss.weights(rows.residuals) ** 0.5
        jacobian, residuals = sparse.diags(roots) @ rows.jacobian, roots * rows.residuals
        normal, gradient = (jacobian.T @ jacobian).tocsc(), jacobian.T @ residuals
        solve = _solver(normal, _LEAST_DAMPING)
        spread = solve(np.eye(len(vector), problem.unknowns, problem.unknowns - len(vector)))
        covariance = correlation * spread[-problem.unknowns :]
        if settled:
            break
        for _ in range(_MOST_TRIES):
            step = -(_solver(normal, damping) if damping > _LEAST_DAMPING else solve)(gradient)
            if loss.total(problem.residuals(vector + step)) <= loss.total(rows.residuals):
                damping = max(damping / 100, _LEAST_DAMPING)
                break
            step, damping = 0 * step, max(damping * 10, 1e-7)
        vector = vector + step
        rows = problem.linearized(vector)
        weighted = (roots * rows.residuals)[:count]
        fitted = jacobian[:count] @ solve(jacobian[:count].T @ probes)
        redundancy = np.bincount(groups, 1 - (probes * fitted).mean(axis=1))
        growth = np.bincount(groups, weighted**2) / np.maximum(redundancy, 1)
        before, variances = variances, np.maximum(variances * growth, _LEAST_VARIANCE)
        moved = np.abs(step[-problem.unknowns :]) / covariance.diagonal() ** 0.5
        resized = np.abs(np.log(variances / before)).max()
        settled = correlation > 1 and moved.max() < _SETTLED and resized < _RESIZED
        # Until the places are about right, their own errors would pass for correlated noise.
        if correlation == 1 and (
            max(moved.max(), resized / _RESIZED) < 1 or steps == _MOST_STEPS // 2
        ):
            correlation = _MARGIN**2 * _correlation_time(problem, weighted)
        on_step()
    pull = np.linalg.solve(spread[-problem.unknowns :], spread[: -problem.unknowns].T).T
    return Adjusted(vector, covariance, pull, variances, settled)


class _Loss(NamedTuple):
    """Student's t for the readings and the motion. A prior counts fully until it is far off.

    Its pull then stays level while the places are being found, which is Huber's loss. Afterwards
    it fades, so that one slip of the tape does not drag the whole layout.
    """

    variances: Array
    correlation: float  # So many readings say as much as one that is independent of the others.

    def _split(self, residuals: Array) -> tuple[Array, Array, Array]:
        squares, priors = np.split(residuals**2, [len(self.variances)])
        near = np.minimum(priors, _TRUSTED**2)
        return squares / self.variances, near, np.maximum(priors / _TRUSTED**2, 1)

    def weights(self, residuals: Array) -> Array:
        squares, _, excess = self._split(residuals)
        readings = (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + squares) / self.variances
        return np.append(
            readings, self.correlation / excess if self.correlation > 1 else excess**-0.5
        )

    def total(self, residuals: Array) -> float:
        squares, near, excess = self._split(residuals)
        beyond = np.log(excess) if self.correlation > 1 else 2 * (excess**0.5 - 1)
        readings = (_TAIL_DEGREES + 1) * np.log1p(squares / _TAIL_DEGREES).sum()
        return float(readings + self.correlation * (near + _TRUSTED**2 * beyond).sum())


def _solver(normal: sparse.csc_matrix, damping: float) -> Callable[[Array], Array]:
    """The matrix is banded, with a dense border, so it factorizes in its own order."""
    diagonal = normal.diagonal()
    damped = normal + sparse.diags(damping * np.where(diagonal > 0, diagonal, 1))
    solve: Callable[[Array], Array] = splu(damped.tocsc(), "NATURAL", diag_pivot_thresh=0).solve
    return solve


def _correlation_time(problem: LeastSquaresProblem, residuals: Array) -> float:
    """In readings, by the method of batch means."""
    read = problem.sources >= 0
    times, residuals = problem.times[read], residuals[read]
    edges = np.quantile(times, np.linspace(0, 1, _BLOCKS + 1)[1:-1])
    sums = np.bincount(problem.sources[read] * _BLOCKS + np.searchsorted(edges, times), residuals)
    return max(float(sums @ sums / (residuals @ residuals + 1e-300)), 1)
