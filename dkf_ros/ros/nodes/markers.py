"""Markers for RViz: the graph, each node's estimate with its covariance ellipse, and the truth."""

import colorsys
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from dkf_ros.errors import InputError
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.models.tracks import is_unknown
from dkf_ros.recordings import layout
from dkf_ros.report.geometry import ellipse, node_places, wedge
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.conversion import header
from dkf_ros.ros.nodes.robot_paths import RobotPaths
from dkf_ros.ros.nodes.robots import TeamWatch
from dkf_ros.ros.parameters import select_nodes
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.robots import sensor_place

_GREY, _WHITE = (0.6, 0.6, 0.6), (1.0, 1.0, 1.0)
_LIFETIME_SECONDS = 2
_NOWHERE, _ABOVE = np.zeros((0, 3)), np.array([0, 0, 1.0])
_INTERVAL = 200_000_000


class Markers(ScenarioNode):
    executable = "markers"

    def __init__(
        self, scenario: Scenario, root: str, values: Mapping[str, Any], name: str = "markers"
    ) -> None:
        if not scenario.model.positions:
            raise InputError(f"{scenario.name}: model: has no positions to draw; set dimensions")
        super().__init__(name, scenario, root, values)
        self._places = node_places(scenario)
        self._latest: dict[int | None, Any] = {}
        self._labelled = 0
        self._poses: dict[str, Pose] = {}  # Of the robots, by namespace
        self._markers = self.publisher(topics.MARKERS, reliable(1))
        nodes = select_nodes(scenario, self.values["nodes"])
        self._team = TeamWatch(self, nodes)
        self._paths = RobotPaths(self, nodes) if scenario.team else None
        for node in nodes:
            keep = partial(self._latest.__setitem__, node)
            self.subscribe(layout.estimates(scenario, node), keep, best_effort(1))
        self.subscribe(
            layout.truth(scenario), partial(self._latest.__setitem__, None), best_effort(1)
        )
        self._timeout = self.add_timeout(self._draw, _INTERVAL)

    def _draw(self) -> None:
        self._timeout.set(_INTERVAL)
        if self._markers.get_subscription_count():
            self._poses = self._team.poses | self._estimated_poses()
            markers = [*self._graph(), *self._robots(), *self._estimated_robots(), *self._tracks()]
            self._markers.publish(MarkerArray(markers=markers))
        self._latest.clear()  # A silent node's marker then fades by its lifetime.

    def _graph(self) -> Iterator[Marker]:
        index = {name: node for node, name in enumerate(self.scenario.namespaces)}
        for name, pose in self._poses.items():
            self._places[index[name]] = pose.position
        edges = list(self.scenario.network.graph.edges)
        if self._team.links_change:
            edges = [(index[a], index[b]) for a, b in self._team.links() if a in index]
        ends = [end for edge in edges for end in edge]
        yield self._marker("graph", 0, Marker.SPHERE_LIST, self._places, 0.3, _GREY)
        if ends:
            yield self._marker("graph", 1, Marker.LINE_LIST, self._places[ends], 0.03, _GREY)
        elif self._team.links_change:
            yield Marker(header=header(self.scenario, 0), ns="graph", id=1, action=Marker.DELETE)

    def _robots(self) -> Iterator[Marker]:
        """Each robot's heading and name, and what each sensor can see."""
        scenario, poses = self.scenario, self._poses
        for node, name in enumerate(scenario.namespaces):
            if (pose := poses.get(name)) is not None:
                colour = self._colour(node)
                yield self._marker("robots", node, Marker.LINE_STRIP, wedge(pose), 0.08, colour)
                yield self._text("names", node, name, pose.position + _ABOVE, 0.6, colour)
        for sensor in scenario.sensors:
            place = sensor_place(sensor, poses.get(scenario.namespaces[sensor.node]))
            if sensor.view and len(outline := sensor.view.outline(place)):
                colour = self._colour(sensor.node)
                yield self._marker("views", sensor.index, Marker.LINE_STRIP, outline, 0.03, colour)

    def _estimated_poses(self) -> dict[str, Pose]:
        if not (self._paths and self.scenario.team):
            return {}
        return {
            self.scenario.team.robots[name].node: Pose(np.array([x, y, 0]), heading)
            for name, ((x, y, heading), _) in self._paths.poses.items()
        }

    def _estimated_robots(self) -> Iterator[Marker]:
        """Each one's ellipse, its path and its dead reckoning, and where it truly is."""
        if not (self._paths and self.scenario.team):
            return
        for name, (pose, covariance) in self._paths.poses.items():
            namespace = self.scenario.team.robots[name].node
            node = self.scenario.node_index(namespace)
            colour, truth = self._colour(node), self._team.poses.get(namespace)
            lines = {
                "robot_covariances": (pose[:2] + ellipse(covariance[:2, :2]), 0.03, colour),
                "paths": (np.array(self._paths.estimated[name]), 0.04, colour),
                "dead_reckoning": (np.array(self._paths.reckoned[name]), 0.02, _GREY),
                "true_robots": (wedge(truth) if truth else _NOWHERE, 0.02, _WHITE),
            }
            for group, (points, width, rgb) in lines.items():
                if len(points) > 1:
                    yield self._marker(group, node, Marker.LINE_STRIP, points, width, rgb)

    def _colour(self, node: int) -> tuple[float, ...]:
        return colorsys.hsv_to_rgb(node / len(self._places), 0.8, 1.0)

    def _tracks(self) -> Iterator[Marker]:
        """Each node's tracks with their ellipses, and for several a label at each name."""
        model, labels = self.scenario.model, dict[str, Array]()
        positions = list(model.positions)
        for node, message in self._latest.items():
            if (tracks := tracks_in(message, model.size, true=node is None)) is None:
                continue
            centres = np.nan_to_num(tracks.means[:, positions])
            if node is None:
                yield self._marker("truth", 0, Marker.CUBE_LIST, centres, 0.2, _WHITE)
                continue
            is_found = ~is_unknown(tracks.covariances)[:, positions[:2]].any(axis=1)
            (found,) = np.nonzero(is_found & np.isfinite(tracks.covariances).all(axis=(1, 2)))
            if not (len(found) or self.scenario.targets):
                continue
            centres = centres[found]
            spreads = tracks.covariances[found][:, positions][:, :, positions]
            sides = [
                np.repeat(centre + ellipse(spread), 2, axis=0)[1:-1]
                for centre, spread in zip(centres, spreads, strict=True)
            ]
            ends, colour = np.reshape(sides, (-1, len(positions))), self._colour(node)
            yield self._marker("estimates", node, Marker.SPHERE_LIST, centres, 0.12, colour)
            yield self._marker("covariances", node, Marker.LINE_LIST, ends, 0.02, colour)
            labels.update(zip((tracks.names[row] for row in found), centres, strict=True))
        if self.scenario.targets and self._latest.keys() - {None}:
            yield from self._labels(labels)

    def _labels(self, places: dict[str, Array]) -> Iterator[Marker]:
        for number, (name, place) in enumerate(places.items()):
            above = np.pad(place, (0, 3 - len(place))) + _ABOVE / 2
            yield self._text("labels", number, name, above, 0.3, _WHITE)
        for number in range(len(places), self._labelled):
            yield Marker(
                header=header(self.scenario, 0), ns="labels", id=number, action=Marker.DELETE
            )
        self._labelled = len(places)

    def _text(
        self, group: str, number: int, text: str, place: Array, size: float, rgb: tuple[float, ...]
    ) -> Marker:
        label = self._marker(group, number, Marker.TEXT_VIEW_FACING, _NOWHERE, size, rgb)
        position = label.pose.position
        label.text, (position.x, position.y, position.z) = text, place.tolist()
        return label

    def _marker(
        self, group: str, number: int, kind: int, points: Array, size: float, rgb: tuple[float, ...]
    ) -> Marker:
        marker = Marker(header=header(self.scenario, 0), ns=group, id=number, type=kind)
        marker.pose.orientation.w = 1.0
        marker.scale.x = size
        if kind not in (Marker.LINE_LIST, Marker.LINE_STRIP):
            marker.scale.y = marker.scale.z = size
        marker.color = ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)
        marker.lifetime.sec = _LIFETIME_SECONDS
        spatial = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in spatial.tolist()]
        return marker
