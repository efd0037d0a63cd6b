"""An innovation gate that cannot lock the filter out."""

from functools import cache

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

    def admits(self, innovation_squared: float) -> bool:
        self._misses = 0 if innovation_squared <= self._bound else self._misses + 1
        return not 0 < self._misses <= _PATIENCE
