"""What the figures show of a team of robots, and its estimates in a bag."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.models.tracks import Tracks
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.report.gathering.recorded import RecordedTracks
from dkf_ros.report.gathering.series import MOST_POINTS, Thinned
from dkf_ros.report.gathering.sources import Sources
from dkf_ros.report.gathering.track_history import TrackHistory
from dkf_ros.scenario.spec import Scenario


class Placed(NamedTuple):
    stamp: int
    pose: Array  # (3,)
    covariance: Array  # (3, 3)
    truth: Array  # (3,); NaN where it is not known


class RobotHistory(TrackHistory):
    """Beside the targets' tracks, `robots` has each one's pose as its own node had it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.team is not None
        self.robots = {name: Thinned[Placed](MOST_POINTS) for name in scenario.team.robots}

    def add_step(
        self,
        stamp: int,
        estimates: Mapping[int, tuple[Tracks, int]],
        centralized: Tracks | None,
        truth: Tracks | None,
        compared: object = None,
    ) -> None:
        super().add_step(stamp, estimates, centralized, truth, compared)
        true = truth.robots if truth else None
        poses = dict(zip(true.names, true.means, strict=True)) if true else {}
        for node, (tracks, _) in estimates.items():
            name, robots = str(self.scenario.network.ids[node]), tracks.robots
            if name in self.robots and robots and name in robots.names:
                index, known = robots.names.index(name), poses.get(name, np.full(3, np.nan))
                self.robots[name].offer(
                    Placed(stamp, robots.means[index], robots.covariances[index], known)
                )


class RecordedTeam(RecordedTracks):
    """The tracks, each with the robots that its node published at the same stamp."""

    def __init__(self, bag: Bag, sources: Sources) -> None:
        super().__init__(bag, sources)
        scenario, unit = sources.scenario, np.eye(len(POSE_NAMES))
        topics = {
            layout.absolute(layout.robots(namespace).name, sources.namespace): node
            for node, namespace in enumerate(scenario.namespaces)
        }
        of_poses = replace(
            sources,
            scenario=replace(scenario, model=MotionModel(unit, unit, scenario.period)),
            nodes={
                t: node for t, node in topics.items() if bag.topics.get(t) == layout.TRACKS_MESSAGE
            },
            truth_topic=None,
        )
        self._robots = RecordedTracks(bag, of_poses)

    def close(self) -> None:
        super().close()
        self._robots.close()

    def steps(self) -> Iterator[tuple[int, dict[int, tuple[Tracks, int]]]]:
        poses = self._robots.steps()
        ahead = next(poses, None)
        for stamp, estimates in super().steps():
            while ahead and ahead[0] < stamp:
                ahead = next(poses, None)
            for node, (robots, _) in ahead[1].items() if ahead and ahead[0] == stamp else ():
                if node in estimates:
                    tracks, late = estimates[node]
                    estimates[node] = replace(tracks, robots=robots), late
            yield stamp, estimates
