"""What a message turns into on its way to being a Reading."""

from typing import Any, NamedTuple

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.models.steps import SECOND

XYZ = (0, 1, 2)


Quaternion = tuple[float, float, float, float]  # x, y, z, w, of length 1


class Content(NamedTuple):
    """What one reading says, in the frame that it came in."""

    values: Array  # NaN for an axis that it does not give
    covariance: Array | None = None
    axes: tuple[int, ...] = ()  # Of a position or velocity: which of x, y, z the values are
    turn: Array | None = None  # (3, 3), where the values are along other axes than the frame's
    pose: Pose | None = None  # Of the observer, where the message brings it


class RawReading(NamedTuple):
    """A reading that is not yet in the scenario's frame."""

    sensor: int  # Index in the scenario's sensors
    stamp: int  # Nanoseconds
    frame: str  # Empty where the message names none
    content: Content
    target: str = ""
    arrival: int | None = None


class RawPose(NamedTuple):
    """Where the robot that carries a sensor was, in the frame of the pose's message."""

    sensor: int
    stamp: int
    frame: str
    position: Array  # (3,)
    orientation: Quaternion
    covariance: Array | None  # (4, 4) of x, y, z and heading


class Refusal(NamedTuple):
    """A measurement that is not used."""

    sensor: int
    stamp: int
    cause: str  # docs/warnings.md lists them
    detail: str


def stamp_ns(stamp: Any) -> int:
    """A builtin_interfaces/Time in nanoseconds."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)
