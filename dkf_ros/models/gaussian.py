"""A Gaussian belief, and evidence to condition it on.

Vectors are columns, (..., n, trials): trials that share a covariance stand side by side, and a
live node has one. Leading axes, if any, run over nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, eigen, gram, invert, invert_with_lift, transpose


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
    lift: Array | None

    @classmethod
    def of(cls, information: Array, combination: Array | None = None) -> "InformationForm":
        """For this information matrix, and an information vector `combination @ vectors`."""
        covariance, lift = invert_with_lift(information)
        return cls(
            covariance, covariance if combination is None else covariance @ combination, lift
        )

    def belief(self, vectors: Array, near: Array) -> Belief:
        """In a direction that the information matrix cannot resolve, the mean stays at `near`."""
        mean = self.gain @ vectors
        if self.lift is not None:
            mean += self.covariance @ self.lift @ near
        return Belief(mean, self.covariance)


def condition(belief: Belief, information: Array, vector: Array) -> Belief:
    """The Kalman update: P+ = (P^-1 + C'R^-1 C)^-1 and x+ = x + P+ (C'R^-1 y - C'R^-1 C x)."""
    if not information.any():
        return belief
    covariance = invert(invert(belief.covariance) + information)
    return Belief(belief.mean + covariance @ (vector - information @ belief.mean), covariance)


def innovation_squared(evidence: Evidence, expected: Belief) -> float:
    """For one trial: chi-square with a degree of freedom for each row, if the models are right."""
    rows, values = evidence
    innovation, spread = values - rows @ expected.mean, rows @ expected.covariance @ rows.T
    if len(rows) == 1:
        return float(innovation.item() * innovation.item() / (abs(spread.item()) + 1))
    variances, axes = eigen(spread)
    along = (axes.T @ innovation)[:, 0]
    return float(np.vdot(along, along / (np.abs(variances) + 1)))
