"""A Gaussian belief, and evidence to condition it on.

Vectors are columns, (..., n, trials): trials that share a covariance stand side by side, and a
live node has one. Leading axes, if any, run over nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, gram, invert, invert_with_lift, transpose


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
    return Evidence(*(np.concatenate(field, axis=-2) for field in zip(*parts, strict=True)))


def from_information(
    information: Array, vectors: Array, near: Array, combination: Array | None = None
) -> Belief:
    """The belief with this information matrix and the information vector `combination @ vectors`.

    In a direction that the matrix cannot resolve, the mean stays at `near`.
    """
    covariance, lift = invert_with_lift(information)
    mean = (covariance if combination is None else covariance @ combination) @ vectors
    return Belief(mean if lift is None else mean + covariance @ lift @ near, covariance)


def condition(belief: Belief, information: Array, vector: Array) -> Belief:
    """The Kalman update: P+ = (P^-1 + C'R^-1 C)^-1 and x+ = x + P+ (C'R^-1 y - C'R^-1 C x)."""
    if not information.any():
        return belief
    covariance = invert(invert(belief.covariance) + information)
    return Belief(belief.mean + covariance @ (vector - information @ belief.mean), covariance)
