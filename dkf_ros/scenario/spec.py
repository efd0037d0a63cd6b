"""A checked scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.filters.base import Traits
from dkf_ros.filters.setting import FilterOptions, Setting
from dkf_ros.models.detector import Scanning
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.mirror import Mirror
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Sensor
from dkf_ros.models.team import Team
from dkf_ros.models.tracks import Targets
from dkf_ros.models.view import View
from dkf_ros.network.contacts import Robot
from dkf_ros.network.network import Network, NodeId, lone_node, namespace_of
from dkf_ros.protocol.catalogue import filter_class
from dkf_ros.scenario.feed import Feed, TfOptions
from dkf_ros.scenario.mirror import mirror_of
from dkf_ros.scenario.targets import SimulatedTargets
from dkf_ros.scenario.wording import some

MEASUREMENT_MESSAGE = "dkf_ros/msg/Measurement"
MEASUREMENT_TOPIC = "measurement"


class Topic(NamedTuple):
    name: str  # Absolute, or relative to the network's namespace: "sensor_7/measurement"
    message: str  # "nav_msgs/msg/Odometry"


class Transform(NamedTuple):
    """A point p of another frame is `rotation @ p + translation` in the scenario's."""

    rotation: Array  # (3, 3)
    translation: Array  # (3,)


class Datum(NamedTuple):
    """The origin of east, north and up: degrees, degrees, and metres above the WGS 84 ellipsoid."""

    latitude: float
    longitude: float
    altitude: float
    heading: float = 0.0  # Of the frame's x axis: radians counter-clockwise from east


@dataclass(frozen=True, eq=False)
class SensorSpec:
    """One sensor of one node."""

    index: int  # In the scenario's sensors
    node: int  # In the network's nodes
    name: str  # Unique within the node
    label: str  # For messages: "sensor_7/position"
    type: str
    model: Sensor
    true_model: Sensor  # What the simulator follows
    axes: tuple[int, ...]  # Of a position or velocity sensor: 0, 1, 2 for x, y, z
    own_topic: str  # The node's `measurement`, which the simulator and a CSV recording feed
    topic: Topic
    pose_topic: Topic | None
    feed: Feed
    gate: float | None
    view: View | None = None  # Where it can see a target; None for everywhere
    scanning: Scanning | None = None  # Where targets are anonymous
    # The robot on whose estimated pose it rides. Its readings are then in that robot's frame.
    robot: str = ""


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    period_ns: int
    measurement_wait_ns: int
    frame: str
    model: MotionModel
    true_model: MotionModel  # What the simulator follows
    prior: Belief  # One step before the first
    patience_ns: int
    network: Network
    filter: FilterOptions
    sensors: tuple[SensorSpec, ...]
    transforms: Mapping[str, Transform]
    tf: TfOptions
    datum: Datum | None
    document: Mapping[str, Any] = field(repr=False)  # What it was made from, with any overrides
    robots: Mapping[str, Robot] = field(default_factory=dict)  # The simulator's, by namespace
    targets: Targets | None = None  # None for one target and no team
    simulated_targets: SimulatedTargets = field(default_factory=SimulatedTargets)
    output_rate: float = 0.0  # Hz at which live nodes predict to the present; zero for never
    team: Team | None = None  # Where some nodes are robots, whose poses are estimated
    simulated_landmarks: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)

    @property
    def period(self) -> float:
        return self.model.period

    @property
    def traits(self) -> type[Traits]:
        return filter_class(self.filter)

    @property
    def is_centralized(self) -> bool:
        return self.filter.type == "centralized"

    @cached_property
    def namespaces(self) -> tuple[str, ...]:
        return tuple(namespace_of(node_id) for node_id in self.network.ids)

    def node_index(self, node: NodeId) -> int:
        """The index of the node with this id or namespace."""
        for names in (tuple(map(str, self.network.ids)), self.namespaces):
            if str(node).strip() in names:
                return names.index(str(node).strip())
        known = some(self.network.ids, 30)
        raise InputError(f"{self.name} has no node {node!r}. Its nodes are {known}")

    @cached_property
    def sensors_by_node(self) -> tuple[tuple[SensorSpec, ...], ...]:
        grouped: list[list[SensorSpec]] = [[] for _ in self.network.ids]
        for sensor in self.sensors:
            grouped[sensor.node].append(sensor)
        return tuple(map(tuple, grouped))

    def sensors_heard_by(self, node: int) -> tuple[SensorSpec, ...]:
        return self.sensors if self.is_centralized else self.sensors_by_node[node]

    @property
    def has_targets(self) -> bool:
        """A team of robots may follow none."""
        return self.targets is None or self.targets.type != "none"

    @property
    def has_prior(self) -> bool:
        return "prior" in self.document

    @cached_property
    def mirror(self) -> Mirror:
        if self.network.is_open or self.team:  # A robot with other sensors may come by.
            return Mirror()
        return mirror_of(self.model, (sensor.model for sensor in self.sensors), self.prior)

    @cached_property
    def setting(self) -> Setting:
        """What the filters are built from. Under `centralized` there are no links and no rounds."""
        none, rows = np.zeros((0, self.model.size)), []
        for sensors in self.sensors_by_node:
            models = [sensor.model for sensor in sensors]
            fixed = [m.rows for m in models if m.is_linear and m.R is not None]
            if len(fixed) == len(models):
                rows.append(np.vstack([none, *fixed]))
        return Setting(
            self.model,
            self.prior,
            self.network.without_links() if self.is_centralized else self.network,
            replace(self.filter, rounds=0) if self.is_centralized else self.filter,
            tuple(map(bool, self.sensors_by_node)),
            tuple(rows) if len(rows) == len(self.network) else None,
            self.patience_ns,
            self.mirror,
            self.targets,
            self.team,
        )

    def pooled(self) -> "Scenario":
        """The reference: one centralized node with all the sensors, which keep their indices."""
        return replace(
            self,
            network=lone_node("centralized"),
            filter=FilterOptions("centralized"),
            sensors=tuple(replace(sensor, node=0) for sensor in self.sensors),
        )
