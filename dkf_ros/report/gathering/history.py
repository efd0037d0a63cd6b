"""What the figures show of a run, gathered step by step in memory that does not grow."""

from collections.abc import Mapping
from math import nan

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.report.gathering.series import MOST_POINTS, Means, Samples
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.scores import is_unknown, normalized_errors

_MOST_TRACK_POINTS, _ALL_TRACKS_POINTS = 4000, 60_000

Estimates = Mapping[int, tuple[Belief, int]]  # By node: a belief, and a count of late rounds


class History:
    """Distances are between positions, or whole states where the model has no positions.

    The errors and the disagreement are held squared. Times are seconds from the first step.
    """

    def __init__(self, scenario: Scenario, hold_ns: int = 0) -> None:
        """Estimates count as simultaneous if their stamps are at most `hold_ns` apart."""
        count, model = len(scenario.network), scenario.model
        self.scenario, self._hold_ns = scenario, hold_ns
        self.components = list(model.positions or range(model.size))
        self.first_stamp: int | None = None
        self.duration = 0.0
        most = int(np.clip(_ALL_TRACKS_POINTS // count, 100, _MOST_TRACK_POINTS))
        self.tracks = [Samples(most) for _ in range(count)]
        self.truth, self.centralized = Samples(_MOST_TRACK_POINTS), Samples(_MOST_TRACK_POINTS)
        self.error, self.worst_error = Means(), Means()
        self.centralized_error, self.compared_error = Means(), Means()
        self.disagreement, self.worst_disagreement, self.late_rounds = Means(), Means(), Means()
        # Sampled, since a mean over steps would need a narrower band than the chi-square one.
        self.nees = Samples(MOST_POINTS)
        self.nees_degrees = 0
        self._latest = np.full((count, len(self.components)), nan)
        self._latest_stamps = np.full(count, np.iinfo(np.int64).min)
        self._apart = np.zeros((2, count))  # Sums of squares, and their counts

    def add_step(
        self,
        stamp: int,
        estimates: Estimates,
        centralized: Belief | None,
        truth: Array | None,
        compared: Estimates | None = None,
    ) -> None:
        """`compared` are another filter's estimates from the same measurements."""
        if self.first_stamp is None:
            self.first_stamp = stamp
        self.duration = time = (stamp - self.first_stamp) / 1e9
        self.late_rounds.add(time, sum(late for _, late in estimates.values()) / len(estimates))
        estimates, compared = self._placed(estimates), self._placed(compared or {})
        if centralized is not None and not self._placed({0: (centralized, 0)}):
            centralized = None
        if centralized is not None:
            self.centralized.add(time, *centralized.mean[self.components, 0])
        if not estimates:
            return
        means = _means(estimates)
        shown = means[:, self.components]
        for node, point in zip(estimates, shown.tolist(), strict=True):
            self.tracks[node].add(time, *point)
        with np.errstate(all="ignore"):
            self._add_disagreement(stamp, time, list(estimates), shown)
            if truth is None or np.isnan(truth[self.components]).all():
                return
            self.truth.add(time, *truth[self.components])
            squares = self._squared_errors(means, truth)
            self.error.add(time, squares.mean())
            self.worst_error.add(time, squares.max())
            if centralized is not None:
                self.centralized_error.add(time, self._squared_errors(centralized.mean.T, truth)[0])
            if compared:
                self.compared_error.add(time, self._squared_errors(_means(compared), truth).mean())
            covariances = np.array([belief.covariance for belief, _ in estimates.values()])
            self.nees.add(time, normalized_errors(means - truth, covariances).mean())
            self.nees_degrees = max(self.nees_degrees, int(np.isfinite(truth).sum()))

    def _placed(self, estimates: Estimates) -> Estimates:
        """Without those that have had no prior and no reading. A height may stay unknown."""
        plane = self.components[:2]
        return {
            node: estimate
            for node, estimate in estimates.items()
            if not is_unknown(estimate[0].covariance)[plane].any()
        }

    def _squared_errors(self, means: Array, truth: Array) -> Array:
        known = [place for place in self.components if not np.isnan(truth[place])]
        return ((means[:, known] - truth[known]) ** 2).sum(axis=1)

    def _add_disagreement(self, stamp: int, time: float, nodes: list[int], shown: Array) -> None:
        self._latest[nodes], self._latest_stamps[nodes] = shown, stamp
        fresh = self._latest_stamps >= stamp - self._hold_ns
        if fresh.sum() > 1:
            squares = ((self._latest[fresh] - self._latest[fresh].mean(axis=0)) ** 2).sum(axis=1)
            self.disagreement.add(time, squares.mean())
            self.worst_disagreement.add(time, squares.max())
            self._apart[0, fresh] += squares
            self._apart[1, fresh] += 1

    def node_disagreements(self) -> Array:
        """(N,): each node's RMS distance from the nodes' mean; NaN where it is not known."""
        with np.errstate(all="ignore"):
            return np.sqrt(self._apart[0] / self._apart[1])


def _means(estimates: Estimates) -> Array:
    return np.array([belief.mean[:, 0] for belief, _ in estimates.values()])
