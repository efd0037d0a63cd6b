"""Two beliefs as one, when nobody knows how much they have in common.

Julier and Uhlmann, "A non-divergent estimation algorithm in the presence of unknown correlations".
"""

import numpy as np

from dkf_ros.models.gaussian import Belief, contradict, log_volume
from dkf_ros.models.linalg import Array, invert, transpose

_SHARES = np.linspace(0, 1, 11)
# A change of the covariance's determinant by less than this share is not worth making.
_LEAST_GAIN = 0.01
_SIDEWAYS = 0.25  # The sides of a dispute are known to this share of their distance


def intersect(own: Belief, theirs: Belief, judged_on: int) -> Belief:
    """The blend whose first `judged_on` states have the smallest determinant.

    Gives one of the two itself where that is about as good, or where they contradict each other.
    """
    mine, other = invert(own.covariance), invert(theirs.covariance)
    covariances = invert(mine + _SHARES[:, None, None] * (other - mine))
    volumes = log_volume(covariances[:, :judged_on, :judged_on])
    best = int(volumes.argmin())
    if volumes[0] < volumes[best] + _LEAST_GAIN:
        return own
    if volumes[-1] < volumes[best] + _LEAST_GAIN:
        return theirs
    if contradict(own, theirs):
        return theirs if volumes[-1] < volumes[0] else own
    pull = _SHARES[best] * other @ (theirs.mean - own.mean)
    return Belief(own.mean + covariances[best] @ pull, covariances[best])


def union(one: Belief, other: Belief) -> Belief:
    """A belief that allows both, of which one is wrong."""
    apart = one.mean - other.mean
    return Belief((one.mean + other.mean) / 2, one.covariance + other.covariance + apart @ apart.T)


def covering(offsets: Array, position_rows: Array) -> Array:
    """What a covariance must gain to cover states that lie at these offsets, (k, n, 1)."""
    along = (offsets @ transpose(offsets)).sum(axis=0)
    distance_squared = np.trace(position_rows @ along @ position_rows.T)
    return along + _SIDEWAYS**2 * distance_squared * position_rows.T @ position_rows
