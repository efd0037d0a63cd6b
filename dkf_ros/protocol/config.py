"""All that one node is told when it starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dkf_ros.filters.node import NodeFilter
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Sensor
from dkf_ros.protocol.timing import Timing

# What neighbours must agree on, in the order of a message's `setup`.
SETUP_PARTS = ("filter", "model", "period", "rounds", "frame")


class OwnSensor(NamedTuple):
    label: str
    model: Sensor
    gate: float | None


@dataclass(frozen=True)
class NodeConfig:
    name: str
    setup: str
    timing: Timing
    model: MotionModel
    prior: Belief
    sensors: Mapping[int, OwnSensor]  # By index in the scenario
    senders: Mapping[int, str]  # The in-neighbours' names, by index in the network
    has_one_way_receiver: bool  # Some out-neighbour cannot be heard
    fixed_gain: bool
    new_filter: Callable[[int], NodeFilter]  # From a number that tells this start from others
