"""What the figures show of a run with several targets, in memory that does not grow."""

from collections.abc import Mapping
from typing import NamedTuple

from dkf_ros.models.tracks import Tracks
from dkf_ros.report.gathering.series import MOST_POINTS, Means, Thinned
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.matching import Pairing


class Snapshot(NamedTuple):
    time: float  # Seconds from the first step
    tracks: Tracks
    truth: Tracks | None
    names: Mapping[str, str]  # The track that each true target has


class TrackHistory:
    """What `History` is for one target.

    Attributes:
        node: The one whose tracks are kept: the first that published.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.first_stamp: int | None = None
        self.duration = 0.0
        self.node = 0
        self._moments = Thinned[Snapshot](MOST_POINTS)
        self.true_count, self.fewest, self.most = Means(), Means(), Means()
        self.ospa, self.centralized_ospa = Means(), Means()

    @property
    def moments(self) -> list[Snapshot]:
        """Of every `stride`-th step."""
        return self._moments.kept

    @property
    def stride(self) -> int:
        return self._moments.stride

    def add_step(
        self,
        stamp: int,
        estimates: Mapping[int, tuple[Tracks, int]],
        centralized: Tracks | None,
        truth: Tracks | None,
        compared: object = None,
    ) -> None:
        """As `History`'s. Another filter's tracks are scored, and not drawn."""
        if self.first_stamp is None:
            self.first_stamp, self.node = stamp, min(estimates)
        self.duration = time = (stamp - self.first_stamp) / 1e9
        counts = [len(tracks.names) for tracks, _ in estimates.values()]
        self.fewest.add(time, min(counts))
        self.most.add(time, max(counts))
        positions, pairings = self.scenario.model.positions, {}
        if truth is not None:
            pairings = {
                node: Pairing(truth, each[0], positions) for node, each in estimates.items()
            }
            self.true_count.add(time, len(truth.names))
            self.ospa.add(time, sum(each.ospa for each in pairings.values()) / len(pairings))
            if centralized is not None:
                self.centralized_ospa.add(time, Pairing(truth, centralized, positions).ospa)
        if self.node in estimates:
            names = pairings[self.node].names if pairings else {}
            self._moments.offer(Snapshot(time, estimates[self.node][0], truth, names))
