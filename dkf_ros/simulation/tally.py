"""The sums that Monte Carlo keeps of its errors, and the means and the interval that follow."""

from collections.abc import Mapping, Sequence
from math import exp, inf, pi, sqrt, tan
from typing import Any

import numpy as np

from dkf_ros.filters.kept import Kept
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, invert, transpose
from dkf_ros.scenario.spec import Scenario

CONFIDENCE = 0.95
# An error that has grown this much since mid-run is taken to be unbounded.
_RUNAWAY = 1e3


def first_scored_step(steps: int) -> int:
    """The steps before it are left to the filter to settle in."""
    return steps // 5


def mean_score(results: Sequence[Mapping[str, Any]], key: str) -> float | None:
    """Over the results that have it."""
    values = [each[key] for each in results if each[key] is not None]
    return float(np.mean(values)) if values else None


class ErrorSums:
    """Sums of the squared error, the squared position error and the NEES."""

    def __init__(self, scenario: Scenario, nodes: int, steps: int, *, with_nees: bool) -> None:
        self._positions = list(scenario.model.positions)
        self._nodes, self._with_nees, self._settled = nodes, with_nees, first_scored_step(steps)
        self._invert = Kept(invert)
        self.by_step = np.zeros((steps, 3))
        self.by_node = np.zeros((nodes, 3))

    def add(self, step: int, errors: Belief) -> None:
        scatter = errors.mean @ transpose(errors.mean)
        squares = scatter.diagonal(axis1=1, axis2=2)
        sums = np.zeros((len(scatter), 3))
        sums[:, 0], sums[:, 1] = squares.sum(axis=1), squares[:, self._positions].sum(axis=1)
        if self._with_nees:
            sums[:, 2] = (self._invert(errors.covariance) * scatter).sum(
                axis=(1, 2)
            ) / squares.shape[1]
        sums = sums.reshape(-1, self._nodes, 3).sum(axis=0)
        self.by_step[step] += sums.mean(axis=0)
        self.by_node += sums if step >= self._settled else sums * [0, 1, 0]

    def merge(self, other: "ErrorSums") -> None:
        self.by_step += other.by_step
        self.by_node += other.by_node

    def node_means(self, trials: int, *, steady: bool) -> Array:
        """Unless `steady`, nodes lose the target now and then, and their error may well soar."""
        steps = len(self.by_step)
        means = self.by_node / trials / [steps - self._settled, steps, steps - self._settled]
        squared = np.where(np.isnan(self.by_step[:, 0]), inf, self.by_step[:, 0])
        soared = squared[-1] > _RUNAWAY * squared[steps // 2]
        ran_away = not np.isfinite(squared[-1]) or (steady and soared)
        return np.full_like(means, inf) if ran_away else means


class Spread:
    """How the squared error varies among independent groups of trials.

    Trials that lose the same messages err alike, so together they are one sample and not many.
    """

    def __init__(self) -> None:
        self.groups = 0
        # Each group is a row of its total error and its trials. Kept are their sum and products.
        self._sums, self._products = np.zeros(2), np.zeros((2, 2))

    def add(self, totals: Array, trials_in_each: int) -> None:
        rows = np.column_stack([totals, np.full(len(totals), trials_in_each)])
        self.groups += len(rows)
        self._sums += rows.sum(axis=0)
        self._products += rows.T @ rows

    def merge(self, other: "Spread") -> None:
        self.groups += other.groups
        self._sums += other._sums
        self._products += other._products

    def interval(self, mse: float) -> tuple[float, float] | None:
        """Student's interval with a cluster-robust variance. It is taken on the logarithm, since
        squared errors are positive and skewed. None with one group or an unbounded error."""
        total, trials = self._sums
        if self.groups < 2 or not (0 < mse < inf and np.isfinite(self._products).all()):
            return None
        residual = np.array([1 / total, -1 / trials])
        variance = max(residual @ self._products @ residual, 0) * self.groups / (self.groups - 1)
        factor = exp(student_bound(self.groups - 1) * sqrt(variance))
        return mse / factor, mse * factor


def student_bound(degrees: int) -> float:
    """Student's t lies within plus and minus this with the probability CONFIDENCE.

    The angle arctan(t / sqrt(degrees)) has the density cos^(degrees - 1). Importing SciPy's
    function would add a twentieth to the time of a small run.
    """
    angles = np.linspace(0, min(pi / 2, 10 / sqrt(degrees)), 2000)
    density = np.cos((angles[1:] + angles[:-1]) / 2) ** (degrees - 1)
    shares = np.append(0, np.cumsum(density)) / density.sum()
    return sqrt(degrees) * tan(np.interp(CONFIDENCE, shares, angles))
