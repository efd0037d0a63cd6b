"""Targets take up room: they hide each other from a sensor, and never stand in one place."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dkf_ros.estimators.anonymous.batches import dot, nearest, times
from dkf_ros.models.linalg import Array

# A hidden target is detected this share as often as one in plain sight.
HIDDEN_DETECTION = 0.2
# Only so many of a target's nearest are considered, so that the cost is linear in the targets.
_NEIGHBOURS = 20
# Bodies are not cylinders: the deviation of their outline, in radii.
_OUTLINE = 0.3
# A track may be a second one of the same target, which does not push the first away.
_DISTINCT = 0.95


class Places(NamedTuple):
    """Where the tracks are."""

    means: Array  # (k, d)
    covariances: Array  # (k, d, d)
    existence: Array  # (k,): the probability that each is a real target


def neighbours_of(means: Array) -> Array:
    return nearest(means, means, _NEIGHBOURS + 1)[:, 1:]


def visibility(
    places: Places, neighbours: Array, tracks: Array, eyes: Array, radius: float
) -> Array:
    """The probability that no body covers the line from each eye (l, d) to its track (l,)."""
    others = neighbours[tracks]
    sight = places.means[tracks] - eyes
    distance = np.sqrt(dot(sight, sight)) + 1e-9
    along = sight / distance[:, None]
    to_others = places.means[others] - eyes[:, None]
    depth = dot(to_others, along[:, None])
    aside = np.sqrt(np.maximum(dot(to_others, to_others) - depth**2, 0))
    dimensions = sight.shape[1]
    variance = places.covariances.trace(axis1=1, axis2=2) / dimensions
    deviation = np.sqrt(variance[tracks, None] + variance[others] + (_OUTLINE * radius) ** 2)
    covers = ndtr((radius - aside) / deviation) - ndtr((-radius - aside) / deviation)
    between = (depth > 0) & (depth < distance[:, None])
    return (1 - covers * between * places.existence[others]).prod(axis=1)


def push_apart(places: Places, neighbours: Array, radius: float) -> Array:
    """(k, d): how far each mean moves, given that no two targets are within two radii.

    The distance between two is Gaussian, and this is its mean once the near tail is cut off.
    """
    means, covariances, existence = places
    apart = means[:, None] - means[neighbours]
    distance = np.sqrt(dot(apart, apart)) + 1e-9
    away = apart / distance[..., None]
    spread = dot(away, times(covariances[:, None] + covariances[neighbours], away))
    deviation = np.sqrt(spread + 2 * (_OUTLINE * radius) ** 2)
    clearance = (distance - 2 * radius) / deviation
    real = _DISTINCT * existence[neighbours]
    density = np.exp(-0.5 * clearance**2) / (np.sqrt(2 * np.pi) * deviation)
    force = real * density / (1 - real * ndtr(-clearance))
    return times(covariances, np.einsum("kn,kni->ki", force, away))
