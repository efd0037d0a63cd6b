"""How far a reading is from what was expected, and how much it then counts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array, eigen, inverse_root, transpose
from dkf_ros.models.observation import Linearized

# Under a gate, a reading's noise is taken to be Student's t with this many degrees of freedom.
TAIL_DEGREES = 4
# A reading that is three times as far out as its gate is not used at all.
GROSS = 9


@cache
def gate_bound(probability: float, degrees: int) -> float:
    """The squared innovation that a sound reading stays within, with this probability."""
    from scipy.special import chdtri

    return float(chdtri(degrees, 1 - probability))


def _squared(normalized: Array) -> Array:
    squares = np.square(normalized)
    return squares[..., 0] if squares.shape[-1] == 1 else squares.sum(axis=-1)


class Innovation(NamedTuple):
    """Readings less their predictions, along axes in which they are independent."""

    normalized: Array  # (..., m), of the first trial: each has variance 1 if the models are right
    variances: Array  # (..., m), in units of the readings' own noise
    weight: Array  # (...): 1 for a reading that counts fully, and 0 for one that is not used

    @property
    def squared(self) -> Array:
        """Chi-square, with a degree of freedom for each value."""
        return _squared(self.normalized)


def weigh(
    linearized: Linearized, expected: Belief, bounds: Array | float | None
) -> tuple[Evidence, Innovation]:
    """`bounds` are the readings' gates from `gate_bound`: infinite for one that has none."""
    whitener = inverse_root(linearized.R)
    rows, values = whitener @ linearized.C, whitener @ linearized.y
    spread = rows @ expected.covariance @ transpose(rows)
    size = rows.shape[-2]
    if size == 1:
        variances = np.abs(spread[..., 0]) + 1
    else:
        variances, axes = eigen(spread)
        variances, turn = np.abs(variances) + 1, transpose(axes)
        rows, values = turn @ rows, turn @ values
    normalized = (values[..., :1] - rows @ expected.mean[..., :1])[..., 0] / np.sqrt(variances)
    if bounds is None:
        weight = np.ones(normalized.shape[:-1])
    else:
        squared = _squared(normalized)
        excess = np.maximum(squared - size, 0) * np.isfinite(bounds) / (TAIL_DEGREES + size)
        used = squared <= GROSS * bounds
        # More noise, so that the innovation's variance grows by the factor 1 + excess.
        scale = (used[..., None] / np.sqrt(1 + excess[..., None] * variances))[..., None]
        rows, values, weight = rows * scale, values * scale, used / (1 + excess)
    return Evidence(rows, values), Innovation(normalized, variances, weight)
