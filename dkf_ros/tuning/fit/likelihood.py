"""How likely the readings are, from their innovations."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from dkf_ros.estimators.record import Record
from dkf_ros.models.linalg import Array

_DEGREES = (4, 6, 10, 20, 1000)
_WILD_SHARES = (1e-6, 1e-3, 1e-2, 0.05, 0.2)
_WILD_WIDTH = 10  # Deviations
# Heavier tails must explain the readings this much better, as a logarithm, to be believed.
_CONVINCING = 4


class Innovations(NamedTuple):
    """A row for each reading, and a column for each vector of numbers. NaN where nothing could be
    expected, because the target was lost."""

    sources: Array  # (readings,)
    sizes: Array  # (readings,)
    squared: Array  # The innovation, in squared deviations
    log_variance: Array  # Of the determinant of its covariance

    @classmethod
    def unknown(cls, records: Sequence[Record], vectors: int) -> "Innovations":
        sources = np.array([record.source for record in records], dtype=np.int64)
        sizes = np.array([record.size for record in records])
        return cls(sources, sizes, *np.full((2, len(records), vectors), np.nan))

    def of_first(self) -> "Innovations":
        return self._replace(squared=self.squared[:, :1], log_variance=self.log_variance[:, :1])


class Tails(NamedTuple):
    """Innovations follow Student's t, but for a share of wild ones.

    Both are fitted. With fixed heavy tails, Gaussian noise would come out a third too small.
    """

    degrees: float
    wild: float

    @property
    def has_outliers(self) -> bool:
        return self.wild > _WILD_SHARES[0] or self.degrees < 10

    def log_likelihoods(self, innovations: Innovations) -> Array:
        squared, sizes = innovations.squared, innovations.sizes[:, None]
        sound = _student(squared, sizes, self.degrees) + np.log1p(-self.wild)
        wild = _student(squared / _WILD_WIDTH**2, sizes, 1) - sizes * np.log(_WILD_WIDTH)
        wild += np.log(self.wild)
        # As logaddexp, in a third of the time. The wild tails are the heavier, so none overflows.
        with np.errstate(invalid="ignore"):
            return wild + np.log(1 + np.exp(sound - wild)) - innovations.log_variance / 2


GAUSSIAN, HEAVY = Tails(_DEGREES[-1], _WILD_SHARES[0]), Tails(4, 1e-2)


def _student(squared: Array, sizes: Array, degrees: float) -> Array:
    half = (degrees + sizes) / 2
    constant = gammaln(half) - gammaln(degrees / 2) - sizes / 2 * np.log(degrees * np.pi)
    return constant - half * np.log(1 + squared / degrees)


def likeliest_tails(innovations: Innovations) -> Tails:
    """For the first vector, and whatever the noise's size, which is still being fitted."""
    rows = np.flatnonzero(np.isfinite(innovations.squared[:, 0]))
    rows = rows[:: 1 + len(rows) // 5000]
    factors = np.exp(np.linspace(-0.6, 0.6, 9))
    sizes = innovations.sizes[rows]
    resized = Innovations(
        innovations.sources[rows],
        sizes,
        innovations.squared[rows, :1] / factors,
        sizes[:, None] * np.log(factors),
    )

    def merit(tails: Tails) -> float:
        best = tails.log_likelihoods(resized).sum(axis=0).max()
        return float(best + _CONVINCING * (tails == GAUSSIAN))

    return max((Tails(*each) for each in product(_DEGREES, _WILD_SHARES)), key=merit)
