"""For markers: where a team's robots have been, by their estimates and by dead reckoning."""

from collections import defaultdict, deque
from collections.abc import Iterable
from functools import partial
from math import dist, isfinite
from typing import Any

from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import PlanarPose, compose
from dkf_ros.models.sensors import Reading
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort
from dkf_ros.runtime.own_pose import OwnPose
from dkf_ros.scenario.spec import Topic

_MOST_POINTS = 600
_LEAST_STRIDE = 0.1  # Metres between points


class RobotPaths:
    """Each robot as its own node has it. Dead reckoning begins where the robot joined.

    Attributes:
        poses: With the covariance, of the robots that have joined, by name.
    """

    def __init__(self, node: ScenarioNode, nodes: Iterable[int]) -> None:
        scenario, team = node.scenario, node.scenario.team
        assert team is not None
        drawn = {scenario.namespaces[index] for index in nodes}
        members = {name: member for name, member in team.robots.items() if member.node in drawn}
        self.poses: dict[str, tuple[PlanarPose, Array]] = {}
        self.estimated = defaultdict[str, deque[tuple[float, float]]](_new_path)
        self.reckoned = defaultdict[str, deque[tuple[float, float]]](_new_path)
        self._robots = {member.sensor: name for name, member in members.items()}
        self._own = {name: OwnPose() for name in members}
        self._origins: dict[str, PlanarPose] = {}  # Of each odometry's frame, as the robot joined
        for name, member in members.items():
            node.subscribe(
                layout.robots(member.node), partial(self._on_robots, name), best_effort()
            )
        self._converter = Converter(
            scenario,
            [scenario.sensors[index] for index in self._robots],
            own_topics=node.values["simulated"],
            warn=lambda _: None,
        )
        for topic, kind in self._converter.topics.items():
            node.subscribe(Topic(topic, kind), partial(self._on_input, topic), best_effort())

    def _on_robots(self, name: str, message: Any) -> None:
        robots = tracks_in(message, len(POSE_NAMES))
        if robots is None or name not in robots.names:
            for each in (self.poses, self._origins):
                each.pop(name, None)
            return
        row = robots.names.index(name)
        x, y, heading = robots.means[row].tolist()
        self.poses[name] = (x, y, heading), robots.covariances[row]
        self._own[name].note_estimate(stamp_ns(message.header.stamp), *self.poses[name])
        if name not in self._origins and (origin := self._own[name].odom_origin):
            self._origins[name] = origin
            self.estimated[name].clear()
            self.reckoned[name].clear()
        _extend(self.estimated[name], (x, y))

    def _on_input(self, topic: str, message: Any) -> None:
        for item in self._converter.convert(topic, message, 0):
            if isinstance(item, Reading) and len(item.values) == len(POSE_NAMES):
                name, (x, y, heading) = self._robots[item.sensor], item.values.ravel().tolist()
                self._own[name].note_odometry(item)
                if name in self._origins:
                    _extend(self.reckoned[name], compose(self._origins[name], (x, y, heading))[:2])


def _new_path() -> deque[tuple[float, float]]:
    return deque(maxlen=_MOST_POINTS)


def _extend(path: deque[tuple[float, float]], point: tuple[float, float]) -> None:
    if isfinite(sum(point)) and (not path or dist(point, path[-1]) >= _LEAST_STRIDE):
        path.append(point)
