"""A Gaussian belief, and evidence to condition it on.

Vectors are columns, (..., n, trials): trials that share a covariance stand side by side, and a
live node has one. Leading axes, if any, run over nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.linalg import (
    Array,
    all_below,
    covariance_fault,
    gram,
    identity,
    inverse_root,
    invert,
    symmetrize,
    transpose,
)

UNKNOWN_VARIANCE = 1e14  # Of a position with no prior: anywhere on the Earth
_CONTRADICTION = 10  # Squared deviations, for each state
_ROUNDING = 1e-13
_MOST_GAINED = 1e6  # The factor by which one update shrinks a variance


class Belief(NamedTuple):
    mean: Array  # (..., n, trials)
    covariance: Array  # (..., n, n)


class Evidence(NamedTuple):
    """Whitened measurements: values = rows x + noise of unit covariance. Zero rows say nothing."""

    rows: Array  # (..., m, n): R^-1/2 C
    values: Array  # (..., m, trials): R^-1/2 y

    @property
    def information(self) -> Array:
        """C'R^-1 C."""
        return gram(self.rows)

    @property
    def vector(self) -> Array:
        """C'R^-1 y."""
        return transpose(self.rows) @ self.values

    def pull(self, mean: Array) -> Array:
        """C'R^-1 (y - C mean)."""
        return transpose(self.rows) @ (self.values - self.rows @ mean)


def stack_evidence(parts: Sequence[Evidence], like: Belief) -> Evidence:
    """Independent pieces of evidence as one. `like` gives the shapes where there are none."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        *batch, size, trials = like.mean.shape
        return Evidence(np.zeros((*batch, 0, size)), np.zeros((*batch, 0, trials)))
    rows, values = zip(*parts, strict=True)
    return Evidence(np.concatenate(rows, axis=-2), np.concatenate(values, axis=-2))


class InformationForm(NamedTuple):
    """What turns information vectors into a belief. It does not depend on the data."""

    covariance: Array
    gain: Array
    rest: Array | None  # I - covariance @ information, unless that is only rounding error

    @classmethod
    def of(cls, information: Array, combination: Array | None = None) -> "InformationForm":
        """For this information matrix, and an information vector `combination @ vectors`."""
        covariance = invert(information)
        rest = identity(information.shape[-1]) - covariance @ information
        gain = covariance if combination is None else covariance @ combination
        return cls(covariance, gain, None if all_below(np.abs(rest), _ROUNDING) else rest)

    def belief(self, vectors: Array, near: Array) -> Belief:
        """What the inverse leaves unresolved stays at `near`, and is not drawn to the origin."""
        mean = self.gain @ vectors
        if self.rest is not None:
            mean += self.rest @ near
        return Belief(mean, self.covariance)


def condition(belief: Belief, information: Array, vector: Array) -> Belief:
    """The Kalman update: P+ = (P^-1 + C'R^-1 C)^-1 and x+ = x + P+ (C'R^-1 y - C'R^-1 C x)."""
    if not np.count_nonzero(information):
        return belief
    covariance = invert(invert(belief.covariance) + information)
    return Belief(belief.mean + covariance @ (vector - information @ belief.mean), covariance)


def condition_on_few(belief: Belief, evidence: Evidence) -> Belief:
    """The same update as P+ = P - P H'(I + H P H')^-1 H P, for fewer rows H than states.

    It inverts only the small matrix. The subtraction loses digits where the evidence far outweighs
    the belief, and `condition` then takes over.
    """
    rows, values = evidence
    count, size = rows.shape[-2:]
    shared = rows @ belief.covariance
    spread = shared @ transpose(rows)
    if not 0 < count < size or not all_below(spread, _MOST_GAINED):
        return condition(belief, evidence.information, evidence.vector)
    whitener = inverse_root(spread + identity(count))
    gain = transpose(whitener @ shared)
    mean = belief.mean + gain @ (whitener @ (values - rows @ belief.mean))
    return Belief(mean, belief.covariance - gain @ transpose(gain))


def is_sound(belief: Belief) -> bool:
    """Whether it is finite, and far enough from overflow to compute with."""
    mean, covariance = belief
    return bool(np.vdot(mean, mean) < 1e200 and np.vdot(covariance, covariance) < 1e200)


def log_volume(covariance: Array) -> Array:
    """The logarithm of the determinant: the smaller, the better informed."""
    return np.linalg.slogdet(covariance)[1]


def contradict(one: Belief, other: Belief) -> bool:
    """Whether two beliefs are too far apart for both to be true, however they are correlated."""
    apart = (one.mean - other.mean)[:, 0]
    squared = apart @ invert(one.covariance + other.covariance) @ apart
    return bool(squared > _CONTRADICTION * len(apart))


def pack_belief(belief: Belief) -> Array:
    return np.concatenate([belief.mean.ravel(), belief.covariance.ravel()])


def unpack_belief(values: Array, size: int, trials: int) -> Belief:
    """Raises RefusedError unless the numbers are what `pack_belief` makes of such a belief."""
    if len(values) != size * (trials + size):
        raise RefusedError("wrong_size", f"its handover has {len(values)} values")
    if not np.abs(values).max() < 1e100:
        raise RefusedError("not_finite", "its handover is not finite")
    covariance = values[size * trials :].reshape(size, size)
    if fault := covariance_fault(covariance, singular_ok=True):
        raise RefusedError("malformed", f"its handover's covariance {fault}")
    return Belief(values[: size * trials].reshape(size, trials), symmetrize(covariance))
