"""What one node last said of itself, from a NodeStatus message of rclpy or of a bag."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.protocol.problems import Problem
from dkf_ros.protocol.status import NodeStatus, PartStatus
from dkf_ros.scenario.spec import Scenario
from dkf_ros.watch.places import SensorView, known_landmarks, sensor_view


class ReportedPlace(NamedTuple):
    """Where a node has a target or a robot."""

    position: Array
    variance: float  # Summed over the axes


@dataclass(frozen=True)
class Report:
    status: NodeStatus
    frame: str
    filter: str
    period: float
    network_size: int  # Zero on an open graph
    state_names: tuple[str, ...]
    landmarks: Mapping[str, Sequence[float]]
    sensors: Mapping[str, SensorView]  # By label
    host: str = ""
    pose: Sequence[float] = ()  # x, y, z and heading, of a node that moves
    step: int = 0  # Of the places
    places: Mapping[tuple[bool, str], ReportedPlace] = field(
        default_factory=dict
    )  # True for a robot
    innovations: Mapping[str, list[tuple[float, float]]] = field(default_factory=dict)

    @property
    def node(self) -> str:
        return self.status.name


def report_in(message: Any) -> Report | None:
    """None if no node could have sent it."""
    parts = [_part(each) for each in message.parts]
    own, sensors, neighbours = (
        tuple(part for part in parts if part.kind == kind)
        for kind in ("filter", "sensor", "neighbour")
    )
    if len(own) != 1 or own[0].name != message.node or not 0 < message.period < np.inf:
        return None
    described = [each for each in message.parts if each.kind == "sensor"]
    return Report(
        status=NodeStatus(own[0], sensors, neighbours),
        frame=message.header.frame_id,
        filter=message.filter,
        period=message.period,
        network_size=message.network_size,
        state_names=tuple(message.state_names),
        landmarks={each.name: xy for each in message.landmarks if (xy := _numbers(each.state, 2))},
        sensors={each.name: _view(each) for each in described},
        host=message.host,
        pose=_numbers(message.parts[0].place, 4),
        step=message.step,
        places=_places(message.targets, robots=False) | _places(message.robots, robots=True),
        innovations={each.name: _innovations(each) for each in described},
    )


def described_by(scenario: Scenario, node: int) -> Report:
    """For a bag that has no status: what its scenario says of a node, with nothing measured."""
    name, sensors = scenario.namespaces[node], scenario.sensors_by_node[node]
    senders = () if scenario.network.is_open else scenario.setting.network.senders_to(node)
    return Report(
        status=NodeStatus(
            PartStatus("filter", name, (), {}),
            tuple(PartStatus("sensor", sensor.label, (), {}) for sensor in sensors),
            tuple(PartStatus("neighbour", scenario.namespaces[each], (), {}) for each in senders),
        ),
        frame=scenario.frame,
        filter=scenario.filter.type,
        period=scenario.period,
        network_size=0,
        state_names=scenario.model.state_names,
        landmarks=known_landmarks(scenario),
        sensors={sensor.label: sensor_view(sensor) for sensor in sensors},
    )


def _part(message: Any) -> PartStatus:
    problems = tuple(Problem(each.code, each.text) for each in message.problems)
    values = dict(zip(message.keys, map(float, message.values), strict=False))
    return PartStatus(message.kind, message.name, problems, values)


def _numbers(values: Iterable[float], count: int) -> list[float]:
    """Empty unless there are so many, and all are finite."""
    numbers = list(map(float, values))
    return numbers if len(numbers) == count and all(map(isfinite, numbers)) else []


def _view(part: Any) -> SensorView:
    outline = _numbers(part.outline, len(part.outline) // 2 * 2)
    place = np.array(_numbers(part.place, 4))
    return SensorView(part.type, place, np.reshape(outline, (-1, 2)), bool(part.rides))


def _innovations(part: Any) -> list[tuple[float, float]]:
    pairs = zip(map(float, part.innovation_times), map(float, part.innovations), strict=False)
    return [pair for pair in pairs if all(map(isfinite, pair))]


def _places(tracks: Iterable[Any], *, robots: bool) -> dict[tuple[bool, str], ReportedPlace]:
    places = {}
    for track in tracks:
        size = len(track.state)
        state, covariance = _numbers(track.state, size), _numbers(track.covariance, size * size)
        if state and covariance:
            axes = 2 if robots else size  # A robot's heading is no part of its place.
            variance = abs(sum(covariance[:: size + 1][:axes]))
            places[robots, track.name] = ReportedPlace(np.array(state[:axes]), variance)
    return places
