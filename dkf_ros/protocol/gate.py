"""An innovation gate that cannot lock the filter out."""

from functools import cache

from dkf_ros.errors import RefusedError
from dkf_ros.models.gaussian import Belief, Evidence, innovation_squared

# A sensor that is out of bounds this many times running is more likely right than the filter is.
_PATIENCE = 5


@cache
def _chi_square_quantile(probability: float, degrees: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(degrees, 1 - probability))


class Gate:
    """After `_PATIENCE` rejections in a row it stays open, until a reading is in bounds again."""

    def __init__(self, probability: float, degrees: int) -> None:
        self._bound = _chi_square_quantile(probability, degrees)
        self._misses = 0

    def check(self, evidence: Evidence, expected: Belief) -> None:
        squared = innovation_squared(evidence, expected)
        self._misses = 0 if squared <= self._bound else self._misses + 1
        if 0 < self._misses <= _PATIENCE:
            raise RefusedError("outlier", f"it is {squared**0.5:.3g} deviations from the estimate")
