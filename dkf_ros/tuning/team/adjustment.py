"""Robust least squares for the paths and the calibration, and restricted maximum likelihood for the
noises (Patterson and Thompson, "Recovery of inter-block information when block sizes are unequal").

Residuals are smaller than the errors, since the paths bend to them. By how much is found by
adjusting pure noise in the same way.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu

from dkf_ros.models.linalg import Array, inverse_root, transpose
from dkf_ros.tuning.team.factors import FactorBlock, Name, Values

_PROBES = 12
_STEP = 1e-4  # Of a numerical derivative, in prior deviations
_DAMPING = 1e-4  # On the paths. Alone it holds a frame that nothing else does.
NOISE_PRIOR = 3.0  # The deviation of the logarithm of a variance, about the scenario's
_MOST_FACTOR = 4  # By which a variance changes in one iteration
_SETTLED = 0.5  # Deviations by which no number moves any more
_MOST_ITERATIONS = 12

Blocks = Callable[[Array, Values], Sequence[FactorBlock]]


class TeamPrior(NamedTuple):
    mean: float
    deviation: float


class AdjustedTeam(NamedTuple):
    unknowns: Array
    numbers: dict[Name, float]
    deviations: dict[Name, float]  # Of the free numbers; for a variance, of its logarithm


def adjust_team(
    blocks_at: Blocks,
    start: AdjustedTeam,
    calibration: Mapping[Name, TeamPrior],
    noises: Mapping[Name, float],
    progress: Callable[[], object],
) -> AdjustedTeam:
    """Frees the numbers of `calibration`, and the variances of `noises`, which has their priors."""
    unknowns, numbers, deviations = start.unknowns, dict(start.numbers), dict(start.deviations)
    for _ in range(_MOST_ITERATIONS):
        system = _System(blocks_at, unknowns, numbers, calibration)
        change, spreads = system.solution()
        unknowns = unknowns + change[: len(unknowns)]
        steps = dict(
            zip(calibration, zip(change[len(unknowns) :], spreads, strict=True), strict=True)
        )
        noise_steps = system.noise_steps(noises, change)
        for name, (step, deviations[name]) in steps.items():
            numbers[name] += step
        for name, (step, deviations[name]) in noise_steps.items():
            numbers[name] *= np.exp(step)
        progress()
        if all(abs(step) < _SETTLED * spread for step, spread in (steps | noise_steps).values()):
            break
    return AdjustedTeam(unknowns, numbers, deviations)


class _System:
    """The whitened problem, made linear at one point."""

    def __init__(
        self,
        blocks_at: Blocks,
        unknowns: Array,
        numbers: Values,
        calibration: Mapping[Name, TeamPrior],
    ) -> None:
        self._blocks, self._numbers = blocks_at(unknowns, numbers), numbers
        self._whiteners = [_whitener(block, numbers) for block in self._blocks]
        self._values = self._whitened(self._blocks)
        slopes = np.zeros((len(self._values), len(calibration)))
        for column, (name, prior) in enumerate(calibration.items()):
            step = _STEP * prior.deviation
            moved = blocks_at(unknowns, {**numbers, name: numbers[name] + step})
            slopes[:, column] = (self._values - self._whitened(moved)) / step
        pairs = zip(self._blocks, self._whiteners, strict=True)
        by_paths = sparse.vstack(
            [_rows(block, whitener, len(unknowns)) for block, whitener in pairs]
        )
        self._rows = sparse.hstack([by_paths, sparse.csr_matrix(slopes)], format="csr")
        self._prior_precisions = np.array([prior.deviation**-2 for prior in calibration.values()])
        self._prior_misses = np.array(
            [prior.mean - numbers[name] for name, prior in calibration.items()]
        )
        normal = self._rows.T @ self._rows
        normal += sparse.diags(np.append(np.full(len(unknowns), _DAMPING), self._prior_precisions))
        # In order of time it is banded, with a narrow border, and needs no pivoting.
        self._solve = splu(normal.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve

    def _whitened(self, blocks: Sequence[FactorBlock]) -> Array:
        pairs = zip(blocks, self._whiteners, strict=True)
        return np.concatenate(
            [(whitener @ block.miss[..., None]).ravel() for block, whitener in pairs]
        )

    def solution(self) -> tuple[Array, Array]:
        """The change of the paths and the calibration, and the calibration's deviations."""
        pull, count = self._rows.T @ self._values, len(self._prior_precisions)
        first = len(pull) - count
        pull[first:] += self._prior_precisions * self._prior_misses
        solved = self._solve(np.column_stack([pull, np.eye(len(pull), count, -first)]))
        return solved[:, 0], np.sqrt(solved[first:, 1:].diagonal())

    def _unexplained(self, values: Array) -> Array:
        return values - self._rows @ self._solve(self._rows.T @ values)

    def noise_steps(
        self, noises: Mapping[Name, float], change: Array
    ) -> dict[Name, tuple[float, float]]:
        """For the logarithm of each variance: a step of Fisher scoring, and the deviation."""
        if not noises:
            return {}
        probes = np.random.default_rng(0).standard_normal((len(self._values), _PROBES))
        left = np.column_stack([self._values - self._rows @ change, self._unexplained(probes)])
        shares = [self._share(name, left) for name in noises]
        squares = np.array([(share * left).sum(axis=0) for share in shares]) + np.finfo(float).tiny
        observed, expected = squares[:, 0], squares[:, 1:].mean(axis=1)
        probed = np.column_stack([share[:, 1] for share in shares])
        information = (
            probed.T @ self._unexplained(probed) / 2 + np.eye(len(noises)) / NOISE_PRIOR**2
        )
        prior_misses = np.log([prior / self._numbers[name] for name, prior in noises.items()])
        slope = (observed - expected) / 2 + prior_misses / NOISE_PRIOR**2
        # Variances add up, so it is in them that the step is straight.
        root, bounds = np.linalg.cholesky(information).T, (1 / _MOST_FACTOR - 1, _MOST_FACTOR - 1)
        steps = np.log1p(lsq_linear(root, np.linalg.solve(root.T, slope), bounds).x)
        deviations = np.sqrt(np.linalg.inv(information).diagonal())
        return dict(zip(noises, zip(steps, deviations, strict=True), strict=True))

    def _share(self, name: Name, values: Array) -> Array:
        """Columns of whitened values, times this variance's part of their covariance."""
        shares, first = np.zeros_like(values), 0
        for block, whitener in zip(self._blocks, self._whiteners, strict=True):
            rows = slice(first, first := first + block.miss.size)
            if name in block.bases:
                part = whitener @ block.bases[name] @ transpose(whitener) * self._numbers[name]
                own = values[rows].reshape(*block.miss.shape, values.shape[1])
                shares[rows] = (part @ own).reshape(-1, values.shape[1])
        return shares


def _whitener(block: FactorBlock, numbers: Values) -> Array:
    whitener = inverse_root(block.covariance(numbers))
    squared = np.square(whitener @ block.miss[..., None]).sum(axis=(1, 2), keepdims=True)
    return whitener / np.maximum(squared / block.sound, 1) ** 0.5


def _rows(block: FactorBlock, whitener: Array, width: int) -> sparse.csr_matrix:
    slopes = whitener @ block.slopes
    rows = np.arange(block.miss.size).reshape(*block.miss.shape, 1)
    rows, columns = np.broadcast_arrays(rows, block.columns[:, None, :])
    used = columns >= 0
    return sparse.csr_matrix((slopes[used], (rows[used], columns[used])), (block.miss.size, width))
