"""The targets' paths as cubic Hermite splines: a position and a velocity at each knot."""

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array


class Spline:
    """Knots stand only beside readings, so a gap costs nothing and the equations stay banded.

    Attributes:
        times: Of the knots, in seconds.
        targets: Whose each knot is.
        interpolation: From the flat knots to a position and a velocity for each reading.
        roughness: From the flat knots to the motion's residuals, which have unit variance under
            white acceleration of unit density.
    """

    def __init__(self, times: Array, targets: Array, spacing: float, dimensions: int) -> None:
        """`times` and `targets`, which are numbers, have an element for each reading."""
        cells = np.floor(times / spacing).astype(np.int64)
        stride = cells.max() + 2
        keys = targets * stride + cells
        knots = np.union1d(keys, keys + 1)
        self.times, self.targets = knots % stride * spacing, knots // stride
        before = np.searchsorted(knots, keys)
        linked = np.flatnonzero(np.diff(self.targets) == 0)
        axes = sparse.identity(dimensions)
        self.interpolation, self.roughness = (
            sparse.kron(_between_knots(blocks, first, len(knots)), axes, format="csr")
            for blocks, first in (
                (_hermite(times / spacing - cells, spacing), before),
                (_white_acceleration(np.diff(self.times)[linked]), linked),
            )
        )


def _hermite(s: Array, seconds: float) -> Array:
    """(2, 4, k): position and velocity at the share `s` of the way from one knot to the next."""
    blend, slope = s * s * (3 - 2 * s), 6 * s * (1 - s) / seconds
    return np.array(
        [
            [1 - blend, seconds * s * (1 - s) ** 2, blend, seconds * s * s * (s - 1)],
            [-slope, (1 - s) * (1 - 3 * s), slope, s * (3 * s - 2)],
        ]
    )


def _white_acceleration(seconds: Array) -> Array:
    """(2, 4, k): the change of velocity, and the distance that the mean velocity leaves over."""
    zero, one = np.zeros_like(seconds), np.ones_like(seconds)
    turn = np.array([zero, -one, zero, one]) / seconds**0.5
    rest = np.array([-one, -seconds / 2, one, -seconds / 2]) * (12 / seconds**3) ** 0.5
    return np.array([turn, rest])


def _between_knots(blocks: Array, first: Array, knots: int) -> sparse.csr_matrix:
    row, column, index = np.indices(blocks.shape)
    places = (2 * index + row).ravel(), (2 * first[index] + column).ravel()
    return sparse.csr_matrix((blocks.ravel(), places), shape=(2 * len(first), 2 * knots))
