"""Ranges from one plane fit the target's mirror image as well. Only the prior can pick the side."""

from math import erf, exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, symmetrize


class Side(NamedTuple):
    """The states x with normal @ x > offset."""

    normal: Array  # (n,), of unit length
    rate: Array  # (n,): the same direction among the velocities, or zeros
    offset: float

    def fold(self, belief: Belief) -> Belief:
        """What lies on the other side, moved to its mirror image.

        Left astride the plane, a Gaussian would stay there, since both sides pull at it alike.
        The belief may have hidden states behind the model's. Its first leading entry decides.
        """
        size = belief.covariance.shape[-1]
        normal, rate = (np.pad(each, (0, size - len(each))) for each in (self.normal, self.rate))
        height = float((normal @ belief.mean).flat[0]) - self.offset
        deviation = sqrt((normal @ belief.covariance @ normal).flat[0])
        if height >= deviation:
            return belief
        ratio, sign = abs(height) / deviation, 1 if height >= 0 else -1
        folded = sqrt(2 / pi) * exp(-(ratio**2) / 2) + ratio * erf(ratio / sqrt(2))
        shrink = sqrt(max(1 - (folded - ratio) * (folded + ratio), 0.1))
        flip = np.eye(size) + (sign - 1) * np.outer(rate, rate)
        mean = flip @ belief.mean + (folded * deviation - height) * normal[:, None]
        flip += (sign * shrink - 1) * np.outer(normal, normal)
        return Belief(mean, symmetrize(flip @ belief.covariance @ flip.T))


class Mirror(NamedTuple):
    """What a set of sensors cannot tell. By default, it can."""

    ambiguous_at_once: bool = False  # The readings of one moment fit a mirror image as well
    always_ambiguous: bool = False  # So do those of any length of time
    side: Side | None = None  # The prior's, where that is for good and one plane is to blame
