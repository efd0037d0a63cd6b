"""Errors against the truth, summed as estimates come in, in memory that does not grow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, invert
from dkf_ros.models.tracks import is_unknown
from dkf_ros.models.weighing import gate_bound

_BLOCK_ERRORS, _BLOCK_ENTRIES = 500, 5000  # That wait to be summed together
_MOST_SUMS = 100_000
_MOST_DISTANCES = 500_000
_ELLIPSE = 0.95


class Sums(NamedTuple):
    """Over some estimates, each of one target or robot at one step."""

    scored: float  # How many had a truth for any component
    located: float  # For any position
    with_rest: float  # For any other component, such as a robot's heading
    position: float  # The squared errors of the positions
    rest: float  # Those of the other components
    nees: float
    covered: float  # How many had the true position inside their 95% ellipse

    @property
    def mse(self) -> float | None:
        return _mean(self.position + self.rest, self.scored)

    @property
    def position_rmse(self) -> float | None:
        return _root_mean(self.position, self.located)

    @property
    def rest_rmse(self) -> float | None:
        return _root_mean(self.rest, self.with_rest)

    @property
    def mean_nees(self) -> float | None:
        return _mean(self.nees, self.scored)

    @property
    def coverage(self) -> float | None:
        return _mean(self.covered, self.located)


def _mean(total: float, count: float) -> float | None:
    return total / count if count else None


def _root_mean(total: float, count: float) -> float | None:
    return (total / count) ** 0.5 if count else None


def normalized_errors(errors: Array, covariances: Array) -> Array:
    """NEES over the components that are not NaN, divided by their number; NaN where all are.

    `errors` is (k, n) and `covariances` (k, n, n).
    """
    known = ~np.isnan(errors)
    both = known[:, :, None] & known[:, None, :]
    marginal = np.where(both, covariances, np.eye(errors.shape[1]))
    filled = np.where(known, errors, 0)
    with np.errstate(all="ignore"):
        try:
            inverses = invert(marginal)
        except np.linalg.LinAlgError:
            inverses = np.linalg.pinv(marginal)
        return np.einsum("ki,kij,kj->k", filled, inverses, filled) / known.sum(axis=1)


def _inside_ellipse(errors: Array, covariances: Array) -> Array:
    degrees = (~np.isnan(errors)).sum(axis=1)
    bounds = np.array([0, *(gate_bound(_ELLIPSE, size + 1) for size in range(errors.shape[1]))])
    return normalized_errors(errors, covariances) * degrees <= bounds[degrees]


def _terms(errors: Array, covariances: Array, is_position: Array) -> Array:
    """What each error adds to the `Sums`, as a row."""
    errors[is_unknown(covariances)] = np.nan
    known = ~np.isnan(errors)
    squares = np.where(known, errors, 0) ** 2
    scored, located = known.any(axis=1), known[:, is_position].any(axis=1)
    nees = np.where(scored, normalized_errors(errors, covariances), 0)
    covered = located
    if located.any():
        spreads = covariances[:, is_position][:, :, is_position]
        covered = _inside_ellipse(errors[:, is_position], spreads)
    counts = scored, located, known[:, ~is_position].any(axis=1)
    position, rest = squares[:, is_position].sum(axis=1), squares[:, ~is_position].sum(axis=1)
    return np.column_stack([*counts, position, rest, nees, covered])


class _Spans:
    """Sums for each node and span of steps. Spans start one step long, and double as needed."""

    def __init__(self, nodes: int) -> None:
        count, self._length = 2 * max(32, _MOST_SUMS // 2 // nodes), 1
        # Unlike np.zeros, this takes its memory now, so that a long run does not appear to leak.
        self._sums = np.full((count, nodes, len(Sums._fields)), 0.0)

    def make_room(self, steps: int) -> None:
        sums, half = self._sums, len(self._sums) // 2
        while steps > len(sums) * self._length:
            # In place, so that a long run's peak of memory is that of a short one.
            for span in range(half):
                sums[span] = sums[2 * span] + sums[2 * span + 1]
            sums[half:] = 0
            self._length *= 2

    def add(self, steps: Array, nodes: Array, terms: Array) -> None:
        np.add.at(self._sums, (steps // self._length, nodes), terms)

    def since(self, step: int) -> Array:
        return self._sums[step // self._length :].sum(axis=0)


class _Distances:
    """Each node's error at every step, or at a random sample of the steps once they are many."""

    def __init__(self, nodes: int) -> None:
        self._kept = np.full((max(200, _MOST_DISTANCES // nodes), nodes), np.nan)
        self._random = np.random.default_rng(0)

    def add(self, steps: Array, nodes: Array, distances: Array) -> None:
        """The steps are in order, and follow on those before."""
        steps, places = np.unique(steps, return_inverse=True)
        block = np.full((len(steps), self._kept.shape[1]), np.nan)
        block[places, nodes] = distances
        rows = np.where(steps < len(self._kept), steps, self._random.integers(steps + 1))
        chosen = rows < len(self._kept)
        self._kept[rows[chosen]] = block[chosen]

    def median(self, nodes: Sequence[int], steps: int) -> float | None:
        kept = self._kept[:steps]
        distances = kept[np.isin(np.arange(kept.shape[1]), nodes) & ~np.isnan(kept)]
        return float(np.median(distances, overwrite_input=True)) if len(distances) else None


class ErrorTally:
    """The errors of some nodes, which are numbered from zero.

    Attributes:
        steps: How many have ended.
    """

    def __init__(self, nodes: int, size: int, positions: Sequence[int]) -> None:
        self.steps = 0
        self._is_position = np.isin(np.arange(size), positions)
        self._whole = np.zeros((nodes, len(Sums._fields)))
        self._spans, self._distances = _Spans(nodes), _Distances(nodes)
        self._errors: list[tuple[Array, Array]] = []  # Each with its covariance
        self._entries: list[tuple[int, int, int]] = []  # A step, a node and an index in `_errors`

    def add(self, nodes: Sequence[int], error: Array, covariance: Array) -> None:
        """Of an estimate that all these nodes hold. The error is NaN where there is no truth."""
        for node in nodes:
            self._entries.append((self.steps, node, len(self._errors)))
        self._errors.append((error, covariance))

    def end_step(self) -> None:
        self.steps += 1
        if len(self._errors) >= _BLOCK_ERRORS or len(self._entries) >= _BLOCK_ENTRIES:
            self._flush()

    def _flush(self) -> None:
        self._spans.make_room(self.steps)
        if not self._errors:
            return
        errors, covariances = map(np.array, zip(*self._errors, strict=True))
        steps, nodes, rows = np.array(self._entries).T
        self._errors, self._entries = [], []
        terms = _terms(errors, covariances, self._is_position)[rows]
        np.add.at(self._whole, nodes, terms)
        self._spans.add(steps, nodes, terms)
        each = Sums(*terms.T)
        self._distances.add(steps, nodes, np.where(each.located, np.sqrt(each.position), np.nan))

    def sums(self, groups: Sequence[Sequence[int]], first_step: int = 0) -> list[Sums]:
        """For each group of nodes, from about that step on."""
        self._flush()
        by_node = self._spans.since(first_step) if first_step else self._whole
        return [Sums(*by_node[list(nodes)].sum(axis=0).tolist()) for nodes in groups]

    def median(self, nodes: Sequence[int]) -> float | None:
        """Of the position's error, where a node has one error in each step."""
        self._flush()
        return self._distances.median(nodes, self.steps)
