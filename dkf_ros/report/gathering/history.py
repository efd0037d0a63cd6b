"""What the figures show of a run, gathered step by step in memory that does not grow."""

from collections.abc import Mapping
from math import nan
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Tracks, is_unknown
from dkf_ros.protocol.messages import Estimate
from dkf_ros.report.gathering.series import MOST_POINTS, Means, Samples, Thinned
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.error_tally import normalized_errors
from dkf_ros.simulation.matching import Pairing

_MOST_PATH_POINTS, _ALL_PATHS_POINTS = 4000, 60_000

ByNode = Mapping[int, Tracks]


class Snapshot(NamedTuple):
    time: float
    tracks: Tracks
    truth: Tracks | None
    names: Mapping[str, str]  # The track that each true target has


class RobotSnapshot(NamedTuple):
    stamp: int
    pose: Array  # (3,)
    covariance: Array  # (3, 3)
    truth: Array  # (3,); NaN where it is not known


class History:
    """A single target is shown as every node has it, and several as one node has them.

    Times are seconds from the first step. Distances are between positions, or between whole states
    where the model has none, and are held squared. What a run does not have stays empty.

    Attributes:
        paths: A single target's, by node.
        snapshots: Of several targets, by the node `shown_node`, which is the first that published.
        robots: Each one's pose as its own node had it.
    """

    def __init__(self, scenario: Scenario, hold_ns: int = 0) -> None:
        """Estimates count as simultaneous if their stamps are at most `hold_ns` apart."""
        count, model = len(scenario.network), scenario.model
        self.scenario, self._hold_ns = scenario, hold_ns
        self.components = list(model.positions or range(model.size))
        self.first_stamp: int | None = None
        self.duration, self.shown_node = 0.0, 0
        self.late_rounds = Means()

        most = int(np.clip(_ALL_PATHS_POINTS // count, 100, _MOST_PATH_POINTS))
        self.paths = [Samples(most) for _ in range(count)]
        self.truth, self.centralized = Samples(_MOST_PATH_POINTS), Samples(_MOST_PATH_POINTS)
        self.error, self.worst_error = Means(), Means()
        self.centralized_error, self.compared_error = Means(), Means()
        self.disagreement, self.worst_disagreement = Means(), Means()
        # Sampled, since a mean over steps would need a narrower band than the chi-square one.
        self.nees, self.nees_degrees = Samples(MOST_POINTS), 0
        self._latest = np.full((count, len(self.components)), nan)
        self._latest_stamps = np.full(count, np.iinfo(np.int64).min)
        self._apart = np.zeros((2, count))  # Sums of squares, and their counts

        self.snapshots = Thinned[Snapshot](MOST_POINTS)
        self.true_count, self.fewest, self.most = Means(), Means(), Means()
        self.ospa, self.centralized_ospa = Means(), Means()
        names = scenario.team.robots if scenario.team else ()
        self.robots = {name: Thinned[RobotSnapshot](MOST_POINTS) for name in names}

    def add_step(
        self,
        stamp: int,
        estimates: Mapping[int, Estimate],
        centralized: Estimate | None,
        truth: Tracks | None,
        compared: Mapping[int, Estimate] | None = None,
    ) -> None:
        """`compared` are another filter's estimates from the same measurements."""
        if self.first_stamp is None:
            self.first_stamp, self.shown_node = stamp, min(estimates)
        self.duration = (stamp - self.first_stamp) / 1e9
        late = sum(each.late_rounds for each in estimates.values())
        self.late_rounds.add(self.duration, late / len(estimates))
        nodes, central = _tracks(estimates), _tracks({0: centralized} if centralized else {})
        if self.scenario.targets is None:
            placed = map(self._placed, (nodes, central, _tracks(compared or {})))
            with np.errstate(all="ignore"):
                self._add_single(stamp, truth, *placed)
        else:
            self._add_several(nodes, central, truth)
            self._add_robots(stamp, nodes, truth.robots if truth else None)

    def _placed(self, nodes: ByNode) -> ByNode:
        """Without those that have had no prior and no reading. A height may stay unknown."""
        plane = self.components[:2]
        return {
            node: tracks
            for node, tracks in nodes.items()
            if not is_unknown(tracks.covariances[0])[plane].any()
        }

    def _add_single(
        self, stamp: int, truth: Tracks | None, nodes: ByNode, centralized: ByNode, compared: ByNode
    ) -> None:
        time, components = self.duration, self.components
        if centralized:
            self.centralized.add(time, *_means(centralized)[0, components])
        if not nodes:
            return
        means = _means(nodes)
        for node, point in zip(nodes, means[:, components].tolist(), strict=True):
            self.paths[node].add(time, *point)
        self._add_disagreement(stamp, list(nodes), means[:, components])
        if truth is None or np.isnan(truth.means[0, components]).all():
            return
        state = truth.means[0]
        known = [place for place in components if not np.isnan(state[place])]

        def squared_errors(means: Array) -> Array:
            return ((means[:, known] - state[known]) ** 2).sum(axis=1)

        self.truth.add(time, *state[components])
        squares = squared_errors(means)
        self.error.add(time, squares.mean())
        self.worst_error.add(time, squares.max())
        for series, others in (
            (self.centralized_error, centralized),
            (self.compared_error, compared),
        ):
            if others:
                series.add(time, squared_errors(_means(others)).mean())
        covariances = np.concatenate([tracks.covariances for tracks in nodes.values()])
        self.nees.add(time, normalized_errors(means - state, covariances).mean())
        self.nees_degrees = max(self.nees_degrees, int(np.isfinite(state).sum()))

    def _add_disagreement(self, stamp: int, nodes: list[int], points: Array) -> None:
        self._latest[nodes], self._latest_stamps[nodes] = points, stamp
        fresh = self._latest_stamps >= stamp - self._hold_ns
        if fresh.sum() > 1:
            squares = ((self._latest[fresh] - self._latest[fresh].mean(axis=0)) ** 2).sum(axis=1)
            self.disagreement.add(self.duration, squares.mean())
            self.worst_disagreement.add(self.duration, squares.max())
            self._apart[0, fresh] += squares
            self._apart[1, fresh] += 1

    def node_disagreements(self) -> Array:
        """(N,): each node's RMS distance from the nodes' mean; NaN where it is not known."""
        with np.errstate(all="ignore"):
            return np.sqrt(self._apart[0] / self._apart[1])

    def _add_several(self, nodes: ByNode, centralized: ByNode, truth: Tracks | None) -> None:
        time, counts = self.duration, [len(tracks.names) for tracks in nodes.values()]
        self.fewest.add(time, min(counts))
        self.most.add(time, max(counts))
        positions, pairings = self.scenario.model.positions, {}
        if truth is not None:
            pairings = {node: Pairing(truth, tracks, positions) for node, tracks in nodes.items()}
            self.true_count.add(time, len(truth.names))
            self.ospa.add(time, sum(each.ospa for each in pairings.values()) / len(pairings))
            for tracks in centralized.values():
                self.centralized_ospa.add(time, Pairing(truth, tracks, positions).ospa)
        if self.shown_node in nodes:
            names = pairings[self.shown_node].names() if pairings else {}
            self.snapshots.offer(Snapshot(time, nodes[self.shown_node], truth, names))

    def _add_robots(self, stamp: int, nodes: ByNode, truth: Tracks | None) -> None:
        poses = dict(zip(truth.names, truth.means, strict=True)) if truth else {}
        for node, tracks in nodes.items():
            name, robots = str(self.scenario.network.ids[node]), tracks.robots
            if name in self.robots and robots and (row := robots.row_of(name)) is not None:
                true = poses.get(name, np.full(3, nan))
                self.robots[name].offer(
                    RobotSnapshot(stamp, robots.means[row], robots.covariances[row], true)
                )


def _tracks(estimates: Mapping[int, Estimate]) -> ByNode:
    return {node: estimate.tracks for node, estimate in estimates.items()}


def _means(nodes: ByNode) -> Array:
    return np.concatenate([tracks.means for tracks in nodes.values()])
