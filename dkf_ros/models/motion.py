"""How the target moves from one step to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, symmetrize


class Rates(NamedTuple):
    """dx/dt = A x + w, where w is white noise of density Q."""

    A: Array
    Q: Array


@dataclass(frozen=True, eq=False)
class MotionModel:
    """x[k+1] = A x[k] + w, where w has covariance Q and a step lasts `period` seconds."""

    A: Array
    Q: Array
    period: float
    rates: Rates | None = None
    positions: tuple[int, ...] = ()  # Where x, y, z stand in the state
    velocities: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return len(self.A)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        names = dict(zip(self.positions, ("x", "y", "z"), strict=False))
        names.update(zip(self.velocities, ("vx", "vy", "vz"), strict=False))
        return tuple(names.get(index, f"state_{index}") for index in range(self.size))

    def predict(self, belief: Belief) -> Belief:
        """x = A x and P = A P A' + Q."""
        return Belief(self.A @ belief.mean, self.predict_covariance(belief.covariance))

    def predict_covariance(self, covariance: Array) -> Array:
        return symmetrize(self.A @ covariance @ self.A.T + self._noise)

    @cached_property
    def _noise(self) -> Array:
        # A decaying state that has no noise would otherwise underflow to a variance of zero.
        return np.where(np.diag(self.Q.diagonal() == 0), 1e-100, self.Q)

    def coast(self, belief: Belief, steps: int) -> Belief:
        """`steps` predictions, in logarithmic time."""
        A, Q = self.A, self.Q
        while steps:
            if steps & 1:
                belief = Belief(A @ belief.mean, symmetrize(A @ belief.covariance @ A.T + Q))
            A, Q, steps = A @ A, A @ Q @ A.T + Q, steps >> 1
        return belief

    def rewind(self, seconds: float) -> tuple[Array, Array]:
        """B and S such that the state a part of a step earlier is B x + noise of covariance S."""
        return self._rewind(seconds)

    @cached_property
    def _rewind(self) -> Callable[[float], tuple[Array, Array]]:
        # Sensors with a steady rate meet the steps at the same few offsets.
        return lru_cache(maxsize=256)(self._rewind_anew)

    def _rewind_anew(self, seconds: float) -> tuple[Array, Array]:
        share = seconds / self.period
        if self._taylor_terms is not None:
            back = (self._taylor_terms @ (-share) ** np.arange(self._taylor_terms.shape[-1])).real
        else:
            back = (1 - share) * np.eye(self.size) + share * self._step_back
        return back, back @ (share * self.Q) @ back.T

    @cached_property
    def _taylor_terms(self) -> Array | None:
        """(A period)^j / j! along the last axis, where that series converges quickly."""
        if self.rates is None:
            return None
        step = self.rates.A * self.period
        terms = [np.linalg.matrix_power(step, j) / factorial(j) for j in range(24)]
        if np.abs(terms[-1]).max() > 1e-12:
            return None
        return np.stack([term for term in terms if term.any()], axis=-1)

    @cached_property
    def _step_back(self) -> Array:
        return np.linalg.inv(self.A) if np.linalg.cond(self.A) < 1e8 else np.eye(self.size)


def kinematic(order: int, density: Array, period: float) -> MotionModel:
    """Constant velocity (order 2) or acceleration (order 3): white noise drives the last rate.

    The state is the positions, then the velocities, then any accelerations. `density` is the
    noise's spectral density, with a row for each dimension.
    """
    A, Q = np.zeros((order, order)), np.zeros((order, order))
    for row, column in np.ndindex(order, order):
        if column >= row:
            A[row, column] = period ** (column - row) / factorial(column - row)
        i, j = order - 1 - row, order - 1 - column
        Q[row, column] = period ** (i + j + 1) / (factorial(i) * factorial(j) * (i + j + 1))
    dimensions = len(density)
    identity, last = np.eye(dimensions), np.diag(np.eye(order)[-1])
    return MotionModel(
        np.kron(A, identity),
        np.kron(Q, density),
        period,
        Rates(np.kron(np.eye(order, k=1), identity), np.kron(last, density)),
        tuple(range(dimensions)),
        tuple(range(dimensions, 2 * dimensions)),
    )


def discretize(rates: Rates, period: float) -> tuple[Array, Array]:
    """The exact A and Q of one period, by Van Loan's matrix exponential."""
    from scipy.linalg import expm

    # Over a short span the exponential of -A is harmless; doubling then gives the period.
    doublings = max(0, int(np.ceil(np.log2(np.abs(rates.A).sum() * period + 1e-300))))
    size, scale = len(rates.A), np.abs(rates.Q).max() * period or 1.0
    generator = np.block([[-rates.A, rates.Q / scale], [np.zeros((size, size)), rates.A.T]])
    exponential = expm(generator * (period / 2.0**doublings))
    A = exponential[size:, size:].T
    Q = scale * A @ exponential[:size, size:]
    for _ in range(doublings):
        A, Q = A @ A, A @ Q @ A.T + Q
    return A, symmetrize(Q)
