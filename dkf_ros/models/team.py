"""Robots whose own poses are estimated, as a scenario describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dkf_ros.models.linalg import Array
from dkf_ros.models.odometer import Odometer
from dkf_ros.models.planar import PlanarPose

MOST_ROBOTS = 100
MOST_UNKNOWN_LANDMARKS = 200
POSE_NAMES = ("x", "y", "heading")
# Robots part for a while, and what each saw meanwhile is worth more than their merged beliefs.
WINDOW_SECONDS = 60


class Start(NamedTuple):
    pose: PlanarPose
    covariance: Array  # (3, 3)


class Member(NamedTuple):
    """A node with an odometry sensor."""

    node: str  # Its namespace
    sensor: int  # Its odometry's index in the scenario's sensors
    odometer: Odometer
    start: Start | None


class Sighter(NamedTuple):
    """What the other sensors of a team have, beyond any sensor's keys."""

    robot: str  # On which it rides; empty if it is fixed, or each reading brings its pose
    target: str  # What a reading is of, unless it says
    lifetime: float  # Seconds in which the error of a sighting of a robot or landmark is forgotten
    noise_per_metre: float  # The deviation that a range gains with its length
    depth: bool  # Its range is the distance along its axis


@dataclass(frozen=True, eq=False)
class Team:
    robots: Mapping[str, Member]  # By name, which is the node's id
    sighters: Mapping[int, Sighter]  # By index in the scenario's sensors
    landmarks: Mapping[str, tuple[float, float] | None]  # None where the place is unknown
    # The robot whose odometry's frame is the scenario's, where nothing else says what that is.
    founder: str
