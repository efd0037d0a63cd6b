"""Robots whose own poses are estimated, as a scenario describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import radians
from typing import NamedTuple

from dkf_ros.models.linalg import Array
from dkf_ros.models.odometer import Odometer
from dkf_ros.models.planar import PlanarPose

MOST_ROBOTS = 100
MOST_UNKNOWN_LANDMARKS = 200
POSE_NAMES = ("x", "y", "heading")
# Robots part for a while, and what each saw meanwhile is worth more than their merged beliefs.
WINDOW_SECONDS = 60
WIDEST_DEPTH = radians(85)  # Of the bearing of a reading whose range is a depth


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
    is_fix: bool  # The scenario says that it reads its own robot's position in the common frame
    lifetime: float | None  # Seconds in which the error of a sighting is forgotten, if given
    usual_lifetime: float  # Otherwise, of what is not its own robot
    noise_per_metre: float  # The deviation that a range gains with its length
    depth: bool  # Its range is the distance along its axis
    mount: PlanarPose  # Of a position sensor, on its robot

    def lifetime_of(self, subject: str) -> float:
        if self.lifetime is not None:
            return self.lifetime
        return 0.0 if subject == self.robot else self.usual_lifetime


@dataclass(frozen=True, eq=False)
class Team:
    robots: Mapping[str, Member]  # By name, which is the node's id
    sighters: Mapping[int, Sighter]  # By index in the scenario's sensors
    landmarks: Mapping[str, tuple[float, float] | None]  # None where the place is unknown
    # The robot whose odometry's frame is the scenario's, where nothing else says what that is.
    founder: str
