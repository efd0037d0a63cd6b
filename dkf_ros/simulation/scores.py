"""Errors against the truth, summed as estimates come in, in memory that does not grow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, invert
from dkf_ros.scenario.spec import Scenario

_ESTIMATES, _LATE, _SCORED, _SQUARED, _NEES, _LOCATED, _POSITION = range(7)
_BLOCK = 500
_MOST_SUMS = 100_000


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


class Scoreboard:
    """Sums for each node and span of steps. Spans start one step long, and double as needed."""

    def __init__(self, scenario: Scenario, nodes: Sequence[int] | None = None) -> None:
        self._scenario = scenario
        self._nodes = list(range(len(scenario.network)) if nodes is None else nodes)
        self._reference = len(scenario.network)
        self._spans = 2 * max(32, _MOST_SUMS // 2 // (self._reference + 1))
        # Unlike np.zeros, this takes its memory now, so that a long run does not appear to leak.
        self._sums = np.full((self._spans, self._reference + 1, 7), 0.0)
        self._span_length = 1
        self._unknown = np.full(scenario.model.size, np.nan)
        self._waiting: list[tuple[int, int, int, Array, Array]] = []
        self.steps = 0

    def add_step(
        self,
        estimates: dict[int, tuple[Belief, int]],
        centralized: Belief | None,
        truth: Array | None,
    ) -> None:
        """`estimates` holds a belief and a count of late rounds for each node that published."""
        truth = self._unknown if truth is None else truth
        if centralized is not None:
            estimates = estimates | {self._reference: (centralized, 0)}
        for node, ((mean, covariance), late) in estimates.items():
            self._waiting.append((self.steps, node, late, mean.ravel() - truth, covariance))
        self.steps += 1
        if len(self._waiting) >= _BLOCK:
            self._flush()

    def _flush(self) -> None:
        while self.steps > self._spans * self._span_length:
            halved = self._sums[0::2] + self._sums[1::2]
            self._sums = np.concatenate([halved, np.zeros_like(halved)])
            self._span_length *= 2
        if not self._waiting:
            return
        steps, nodes, late, errors, covariances = map(np.array, zip(*self._waiting, strict=True))
        self._waiting.clear()
        known, positions = ~np.isnan(errors), list(self._scenario.model.positions)
        squares = np.where(known, errors, 0) ** 2
        scored = known.any(axis=1)
        terms = [
            np.ones(len(steps)),
            late,
            scored,
            squares.sum(axis=1),
            np.where(scored, normalized_errors(errors, covariances), 0),
            known[:, positions].any(axis=1),
            squares[:, positions].sum(axis=1),
        ]
        np.add.at(self._sums, (steps // self._span_length, nodes), np.stack(terms, axis=1))

    def result(self, *, skip_first_fifth: bool) -> dict[str, Any]:
        """The result keys of `dkf run` and `dkf replay`."""
        self._flush()
        first = self.steps // 5 // self._span_length if skip_first_fifth else 0
        whole, settled = self._sums.sum(axis=0), self._sums[first:].sum(axis=0)
        reference = self._scores(whole[self._reference], settled[self._reference])
        return {
            "filter": self._scenario.filter.type,
            "rounds": self._scenario.setting.options.rounds,
            "steps": self.steps,
            **self._scores(whole[self._nodes].sum(axis=0), settled[self._nodes].sum(axis=0)),
            "centralized_mse": reference["mse"],
            "centralized_position_rmse": reference["position_rmse"],
            "nodes": [
                {
                    "id": self._scenario.network.ids[node],
                    "estimates": int(whole[node, _ESTIMATES]),
                    **self._scores(whole[node], settled[node]),
                }
                for node in self._nodes
            ],
        }

    def _scores(self, whole: Array, settled: Array) -> dict[str, float | None]:
        def mean(sums: Array, term: int, count: int) -> float | None:
            return float(sums[term] / sums[count]) if sums[count] else None

        position, late = mean(whole, _POSITION, _LOCATED), mean(whole, _LATE, _ESTIMATES)
        return {
            "mse": mean(settled, _SQUARED, _SCORED),
            "nees": mean(settled, _NEES, _SCORED) if self._scenario.traits.has_covariance else None,
            "position_rmse": None if position is None else position**0.5,
            "late_rounds": (late or 0) / max(1, self._scenario.setting.options.rounds),
        }
