"""Targets: how a scenario describes them, and all their states at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import UNKNOWN_VARIANCE, Belief
from dkf_ros.models.linalg import Array

SINGLE_TARGET = "target"  # Its name among tracks


class Targets(NamedTuple):
    """What all nodes must agree on."""

    type: str  # tagged or anonymous; in a team of robots tagged, single or none
    silence: int  # Steps without a reading, after which a track ends
    max_tracks: int
    radius: float = 0.0  # Of an anonymous target's body; zero for a point
    confirmation: int = 0  # Steps from its first detection until it may be published


@dataclass(frozen=True, eq=False)
class Tracks:
    """What a node estimates, or the truth. A single target is the one track SINGLE_TARGET."""

    names: tuple[str, ...]
    means: Array  # (k, n). In the truth, NaN where a component is not known
    covariances: Array  # (k, n, n); in the truth, (k, 0, 0)
    robots: "Tracks | None" = None  # In a team: x, y and heading of those that have joined

    @classmethod
    def of(cls, beliefs: Mapping[str, Belief], size: int) -> "Tracks":
        means = np.array([belief.mean for belief in beliefs.values()]).reshape(-1, size)
        covariances = np.array([belief.covariance for belief in beliefs.values()])
        return cls(tuple(beliefs), means, covariances.reshape(-1, size, size))

    @classmethod
    def true(cls, names: tuple[str, ...], states: Array) -> "Tracks":
        return cls(names, states, np.zeros((len(names), 0, 0)))

    def row_of(self, name: str) -> int | None:
        return self.names.index(name) if name in self.names else None


# What a filter gives. That of a single target may carry many trials, in its mean's columns.
Estimated = Belief | Tracks


def as_tracks(estimated: Estimated) -> Tracks:
    if isinstance(estimated, Tracks):
        return estimated
    return Tracks((SINGLE_TARGET,), estimated.mean.T, estimated.covariance[None])


def widened(estimated: Estimated, covariance: Array) -> Estimated:
    if isinstance(estimated, Tracks):
        return replace(estimated, covariances=estimated.covariances + covariance)
    return Belief(estimated.mean, estimated.covariance + covariance)


def is_unknown(covariances: Array) -> Array:
    """(..., n): the states of which neither a prior nor a reading has told anything yet."""
    return np.diagonal(covariances, axis1=-2, axis2=-1) > UNKNOWN_VARIANCE / 100
