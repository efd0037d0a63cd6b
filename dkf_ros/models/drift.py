"""A sensor's error that lasts."""

from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array

# Readings closer together than this share of the time are taken to be that far apart.
_CLOSEST = 1e-6


class Drift(NamedTuple):
    """An error that changes slowly: a first-order Gauss-Markov process for each value."""

    deviations: Array  # (..., m)
    time: Array  # (...): seconds in which it forgets itself

    def as_noise(self, interval: float) -> Array:
        """The covariance of a white noise that is as harmful, for readings this many seconds apart.

        It has at all frequencies the density that the drift has at its worst, at zero. So no
        average of the readings is better than this noise makes it seem.
        """
        share = max(interval / float(self.time), _CLOSEST)
        return np.diag(self.deviations**2) / np.tanh(share / 2)
