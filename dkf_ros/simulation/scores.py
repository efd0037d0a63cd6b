"""Errors against the truth, summed as estimates come in, in memory that does not grow."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dkf_ros.models.gaussian import UNKNOWN_VARIANCE, Belief
from dkf_ros.models.linalg import Array, invert
from dkf_ros.models.weighing import gate_bound
from dkf_ros.scenario.spec import Scenario

_ESTIMATES, _LATE, _SCORED, _SQUARED, _NEES, _LOCATED, _POSITION, _COVERED = range(8)
_BLOCK, _MOST_ENTRIES = 500, 5000
_MOST_SUMS = 100_000
_MOST_DISTANCES = 500_000
_ELLIPSE = 0.95


def is_unknown(covariances: Array) -> Array:
    """(..., n): the states of which neither a prior nor a reading has told anything yet."""
    return np.diagonal(covariances, axis1=-2, axis2=-1) > UNKNOWN_VARIANCE / 100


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


class _Distances:
    """Each node's error at every step, or at a random sample of the steps once they are many."""

    def __init__(self, nodes: int) -> None:
        self._kept = np.full((max(200, _MOST_DISTANCES // nodes), nodes), np.nan)
        self._random = np.random.default_rng(0)
        self._step = -1

    def add(self, steps: Array, distances: Array) -> None:
        """`distances` has a row for each of the steps, which follow on those before."""
        rows = np.where(steps < len(self._kept), steps, self._random.integers(steps + 1))
        chosen = rows < len(self._kept)
        self._kept[rows[chosen]] = distances[chosen]
        self._step = int(steps[-1])

    def median(self, nodes: Sequence[int]) -> float | None:
        kept = self._kept[: self._step + 1]
        distances = kept[np.isin(np.arange(kept.shape[1]), nodes) & ~np.isnan(kept)]
        return float(np.median(distances, overwrite_input=True)) if len(distances) else None


class Scores(ABC):
    """The scores of a run. For a lone target they take a Belief and a true state, and else Tracks.

    Attributes:
        steps: How many have been added.
    """

    steps: int

    @abstractmethod
    def add_step(
        self, estimates: Mapping[int, tuple[Any, int]], centralized: Any, truth: Any
    ) -> None:
        """`estimates` holds an estimate and a count of late rounds for each node that published."""

    @abstractmethod
    def result(self, *, skip_first_fifth: bool) -> dict[str, Any]:
        """The result keys of `dkf run` and `dkf replay`."""


class Scoreboard(Scores):
    """Sums for each node and span of steps. Spans start one step long, and double as needed."""

    def __init__(self, scenario: Scenario, nodes: Sequence[int] | None = None) -> None:
        self._scenario = scenario
        self._nodes = list(range(len(scenario.network)) if nodes is None else nodes)
        self._reference = len(scenario.network)
        self._spans = 2 * max(32, _MOST_SUMS // 2 // (self._reference + 1))
        # Unlike np.zeros, this takes its memory now, so that a long run does not appear to leak.
        self._sums = np.full((self._spans, self._reference + 1, 8), 0.0)
        self._distances = _Distances(self._reference + 1)
        self._span_length = 1
        self._unknown = np.full(scenario.model.size, np.nan)
        # Nodes that hold the very same belief share a row: its step, belief and truth.
        self._rows: list[tuple[int, Belief, Array]] = []
        self._entries: list[tuple[int, int, int]] = []  # A row, a node and its late rounds
        self.steps = 0

    def add_step(
        self,
        estimates: Mapping[int, tuple[Belief, int]],
        centralized: Belief | None,
        truth: Array | None,
    ) -> None:
        truth, rows, last = self._unknown if truth is None else truth.ravel(), self._rows, None
        if centralized is not None:
            estimates = {**estimates, self._reference: (centralized, 0)}
        for node, (belief, late) in estimates.items():
            if belief is not last:
                rows.append((self.steps, belief, truth))
            self._entries.append((len(rows) - 1, node, late))
            last = belief
        self.steps += 1
        if len(rows) >= _BLOCK or len(self._entries) >= _MOST_ENTRIES:
            self._flush()

    def _flush(self) -> None:
        while self.steps > self._spans * self._span_length:
            # In place, so that a long run's peak of memory is that of a short one.
            sums, half = self._sums, self._spans // 2
            for span in range(half):
                sums[span] = sums[2 * span] + sums[2 * span + 1]
            sums[half:] = 0
            self._span_length *= 2
        if not self._rows:
            return
        steps, beliefs, truths = zip(*self._rows, strict=True)
        rows, nodes, late = np.array(self._entries).T
        self._rows, self._entries = [], []
        means, covariances = map(np.array, zip(*beliefs, strict=True))
        terms, distances = self._terms(means.reshape(len(means), -1) - truths, covariances)
        terms = terms[rows]
        terms[:, _LATE] = late
        stepped = np.array(steps)[rows]
        np.add.at(self._sums, (stepped // self._span_length, nodes), terms)
        if terms[:, _LOCATED].any():
            block = np.full((steps[-1] - steps[0] + 1, self._reference + 1), np.nan)
            block[stepped - steps[0], nodes] = distances[rows]
            self._distances.add(np.arange(steps[0], steps[-1] + 1), block)

    def _terms(self, errors: Array, covariances: Array) -> tuple[Array, Array]:
        """What each estimate adds to the sums, and its distance from the truth."""
        errors[is_unknown(covariances)] = np.nan
        known, positions = ~np.isnan(errors), list(self._scenario.model.positions)
        squares = np.where(known, errors, 0) ** 2
        scored, located = known.any(axis=1), known[:, positions].any(axis=1)
        terms = np.zeros((len(errors), 8))
        terms[:, _ESTIMATES], terms[:, _SCORED], terms[:, _LOCATED] = 1, scored, located
        terms[:, _SQUARED] = squares.sum(axis=1)
        terms[:, _POSITION] = squares[:, positions].sum(axis=1)
        if scored.any():
            terms[:, _NEES] = np.where(scored, normalized_errors(errors, covariances), 0)
        if located.any():
            terms[:, _COVERED] = _inside_ellipse(
                errors[:, positions], covariances[:, positions][:, :, positions]
            )
        return terms, np.where(located, np.sqrt(terms[:, _POSITION]), np.nan)

    def result(self, *, skip_first_fifth: bool) -> dict[str, Any]:
        self._flush()
        first = self.steps // 5 // self._span_length if skip_first_fifth else 0
        whole, settled = self._sums.sum(axis=0), self._sums[first:].sum(axis=0)
        reference = self._scores(whole, settled, [self._reference])
        return {
            "filter": self._scenario.filter.type,
            "rounds": self._scenario.setting.options.rounds,
            "steps": self.steps,
            **self._scores(whole, settled, self._nodes),
            "centralized_mse": reference["mse"],
            "centralized_position_rmse": reference["position_rmse"],
            "nodes": [
                {
                    "id": self._scenario.network.ids[node],
                    "estimates": int(whole[node, _ESTIMATES]),
                    **self._scores(whole, settled, [node]),
                }
                for node in self._nodes
            ],
        }

    def _scores(self, whole: Array, settled: Array, nodes: list[int]) -> dict[str, float | None]:
        def mean(sums: Array, term: int, count: int) -> float | None:
            return float(sums[term] / sums[count]) if sums[count] else None

        whole, settled = whole[nodes].sum(axis=0), settled[nodes].sum(axis=0)
        has_covariance = self._scenario.traits.has_covariance
        position, late = mean(whole, _POSITION, _LOCATED), mean(whole, _LATE, _ESTIMATES)
        return {
            "mse": mean(settled, _SQUARED, _SCORED),
            "nees": mean(settled, _NEES, _SCORED) if has_covariance else None,
            "position_rmse": None if position is None else position**0.5,
            "median_error": self._distances.median(nodes),
            "coverage": mean(settled, _COVERED, _LOCATED) if has_covariance else None,
            "late_rounds": (late or 0) / max(1, self._scenario.setting.options.rounds),
        }
