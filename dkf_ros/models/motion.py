"""How the target moves from one step to the next."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, symmetrize, transpose

_MOST_TERMS = 30


class Rates(NamedTuple):
    """dx/dt = A x + w, where w is white noise of density Q."""

    A: Array
    Q: Array


class Transition(NamedTuple):
    """x+ = A x + w, where w has covariance Q."""

    A: Array
    Q: Array

    def apply(self, belief: Belief) -> Belief:
        return Belief(self.A @ belief.mean, self.spread(belief.covariance))

    def spread(self, covariance: Array) -> Array:
        return symmetrize(self.A @ covariance @ transpose(self.A) + self.Q)

    def then(self, later: "Transition") -> "Transition":
        return Transition(later.A @ self.A, later.spread(self.Q))


@dataclass(frozen=True, eq=False)
class MotionModel:
    """x[k+1] = A x[k] + w, where w has covariance Q and a step lasts `period` seconds."""

    A: Array
    Q: Array
    period: float
    rates: Rates | None = None
    positions: tuple[int, ...] = ()  # Where x, y, z stand in the state
    velocities: tuple[int, ...] = ()
    # Of an error that all the sensors share. No filter can see it, so it is added on publishing.
    added_covariance: Array | None = None

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def size(self) -> int:
        return len(self.A)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        names = dict(zip(self.positions, ("x", "y", "z"), strict=False))
        names.update(zip(self.velocities, ("vx", "vy", "vz"), strict=False))
        return tuple(names.get(index, f"state_{index}") for index in range(self.size))

    @cached_property
    def period_ns(self) -> int:
        return round(self.period * 1e9)

    @cached_property
    def position_rows(self) -> Array:
        """(3, n): the target's x, y, z from the state. A missing axis is zero."""
        rows = np.zeros((3, self.size))
        rows[range(len(self.positions)), self.positions] = 1
        return rows

    @cached_property
    def kinematic_rows(self) -> Array:
        """(6, n): the target's x, y, z, vx, vy, vz from the state. A missing axis is zero."""
        rows = np.zeros((3, self.size))
        rows[range(len(self.velocities)), self.velocities] = 1
        return np.concatenate([self.position_rows, rows])

    @cached_property
    def step(self) -> Transition:
        # A decaying state that has no noise would otherwise underflow to a variance of zero.
        silent = (self.Q == 0) & np.eye(self.size, dtype=bool)
        return Transition(self.A, np.where(silent, 1e-100, self.Q))

    def predict(self, belief: Belief) -> Belief:
        return self.step.apply(belief)

    def predict_covariance(self, covariance: Array) -> Array:
        return self.step.spread(covariance)

    def coast(self, belief: Belief, steps: int) -> Belief:
        return self.steps(steps).apply(belief) if steps else belief

    def steps(self, count: int) -> Transition:
        """Several steps as one, in logarithmic time."""
        if count < 0:
            raise ValueError(f"cannot move by {count} steps; `rewind` goes back in time")
        total, doubled = Transition(np.eye(self.size), np.zeros_like(self.Q)), self.step
        while count:
            if count & 1:
                total = total.then(doubled)
            if count := count >> 1:
                doubled = doubled.then(doubled)
        return total

    def between(self, start: int, end: int) -> Transition:
        """From one moment of a step to a later one, in nanoseconds after the step before."""
        if end - start == self.period_ns:
            return self.step
        return self._kept(start, end) if self.rates is None else self._kept(0, end - start)

    def rewind(self, nanoseconds: int) -> Transition:
        """The state this much earlier from the state now, were nothing else known of it."""
        whole, part = divmod(nanoseconds, self.period_ns)
        forward = self.between(self.period_ns - part, self.period_ns)
        if whole:
            forward = forward.then(self.steps(whole))
        back = np.linalg.pinv(forward.A, 1e-8)
        return Transition(back, back @ forward.Q @ back.T)

    @cached_property
    def _kept(self) -> Callable[[int, int], Transition]:
        # Sensors with a steady rate meet the steps at the same few offsets.
        return lru_cache(maxsize=256)(self._part)

    def _part(self, start: int, end: int) -> Transition:
        if self.rates is None:
            return self._interpolated(start / self.period_ns, end / self.period_ns)
        if self.series is None:
            return Transition(*discretize(self.rates, end / 1e9))
        powers = (end / self.period_ns) ** np.arange(self.series.shape[-1])
        return Transition(*(self.series @ powers))

    @cached_property
    def series(self) -> Array | None:
        """(2, n, n, terms): A and Q as power series in the share of a step, if they converge."""
        if self.rates is None:
            return None
        F, noise = self.rates.A * self.period, self.rates.Q * self.period
        A, Q = [np.eye(self.size), F], [np.zeros_like(noise), noise]
        for power in range(2, _MOST_TERMS):
            A.append(F @ A[-1] / power)
            Q.append((F @ Q[-1] + Q[-1] @ F.T) / power)
            if np.abs(A[-1]).max() < 1e-17 and np.abs(Q[-1]).max() <= 1e-20 * np.abs(noise).max():
                return np.stack([np.stack(A, axis=-1), np.stack(Q, axis=-1)])
        return None

    def _interpolated(self, start: float, end: float) -> Transition:
        """A model in discrete time says nothing of a step's inside. The state is taken to move
        evenly, or at once where it could pass through zero on the way."""
        identity = np.eye(self.size)
        if np.linalg.eigvals(self.A).real.min() < 1e-6:
            return self.step if not start and end else Transition(identity, np.zeros_like(self.Q))
        before, after = (identity + share * (self.A - identity) for share in (start, end))
        back = after @ np.linalg.inv(self.A)
        return Transition(after @ np.linalg.inv(before), (end - start) * back @ self.Q @ back.T)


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


def with_velocity_decay(model: MotionModel, seconds: float) -> MotionModel:
    """dv/dt = -v / seconds + w: unseen, the target comes to rest, and does not fly off."""
    assert model.rates is not None
    F = model.rates.A.copy()
    F[model.velocities, model.velocities] = -1 / seconds
    rates = Rates(F, model.rates.Q)
    A, Q = discretize(rates, model.period)
    return replace(model, A=A, Q=Q, rates=rates)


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
