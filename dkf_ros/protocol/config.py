"""All that one node is told when it starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dkf_ros.models.detector import Scanning
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Sensor
from dkf_ros.models.team import Team
from dkf_ros.models.tracks import Targets
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sharing.base import Sharing
from dkf_ros.protocol.timing import Timing
from dkf_ros.wire.message import VERSION

# What neighbours must agree on, in the order of a message's `setup`.
SETUP_PARTS = ("filter", "model", "period", "rounds", "frame")
# It follows the filter's name, so that nodes of release 0.1 too can say what differs.
PROTOCOL = f"(protocol {VERSION})"


class OwnSensor(NamedTuple):
    label: str
    model: Sensor
    gate: float | None
    scanning: Scanning | None = None
    topic: str = ""  # For warnings
    may_be_silent: bool = False  # It has nothing to say while no target is in its view
    time_offset: int = 0  # Nanoseconds that the scenario has added to its stamps


@dataclass(frozen=True)
class NodeConfig:
    name: str
    setup: str
    timing: Timing
    model: MotionModel
    prior: Belief
    sensors: Mapping[int, OwnSensor]  # By index in the scenario
    senders: Mapping[int, str]  # The in-neighbours' names, by index in the network
    is_open: bool  # There is no such list: the neighbours are whoever is heard
    window: int | None  # Steps for which a reading can still be used, if longer than its own
    mirrored: bool  # No sensor can tell the target from its mirror image
    fixed_gain: bool
    targets: Targets | None  # None for one target
    new_sharing: Callable[[int, int, Health], Sharing]  # From the step of the prior, and the epoch
    team: Team | None = None
    new_rounds: Callable[["NodeConfig", Health], Any] | None = None  # Another kind of Rounds
    terms: Mapping[str, str] = field(default_factory=dict)  # What `setup` covers, by key
