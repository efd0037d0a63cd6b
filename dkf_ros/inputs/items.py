"""What a message can turn into, other than a Reading."""

from typing import Any, NamedTuple

from dkf_ros.models.sensors import Pose

SECOND = 1_000_000_000

CAUSES = (
    "bad_orientation",  # A quaternion that is zero or not finite
    "malformed",  # Not a message of the topic's type
    "no_covariance",  # All zero, and the scenario has no R
    "no_data",  # covariance[0] is -1
    "no_fix",
    "no_pose",  # None near enough in time
    "not_finite",
    "out_of_range",
    "unknown_sensor",
    "wrong_frame",
    "wrong_size",
)


class Refusal(NamedTuple):
    """A measurement that is not used."""

    sensor: int  # Index in the scenario's sensors
    stamp: int  # Nanoseconds
    cause: str  # One of CAUSES
    detail: str


class PoseSample(NamedTuple):
    """Where the robot that carries a sensor was, in the scenario's frame."""

    sensor: int
    stamp: int
    pose: Pose


def stamp_ns(stamp: Any) -> int:
    """A builtin_interfaces/Time in nanoseconds."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)
