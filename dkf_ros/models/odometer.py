"""How a robot's odometry errs."""

from math import hypot
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import PlanarPose, between, compose, lever, turning

ODOMETRY = "odometry"
ODOMETRY_VALUES = ("odom_x", "odom_y", "odom_heading")


class OdometryNoise(NamedTuple):
    """Deviations that grow as a random walk does. The defaults suit cheap wheels indoors."""

    forward: float = 0.1  # Metres, for each root metre driven
    sideways: float = 0.03
    heading: float = 0.1  # Radians, for each root metre driven
    turn: float = 0.1  # Radians, for each root radian turned
    floor: float = 0.003  # Metres and radians, for each root second


class Odometer(NamedTuple):
    noise: OdometryNoise = OdometryNoise()
    distance_scale: float = 1.0  # It reads this many times too much
    turn_scale: float = 1.0
    slip: float = 0.0  # Metres that it counts and the robot does not drive, for each radian turned
    veer: float = 0.0  # Radians that it counts and the robot does not turn, for each metre forward

    def calibrated(self, counted: PlanarPose) -> PlanarPose:
        """The short motion that the robot made while the odometry counted this one."""
        forward, left, turn = counted
        distance = hypot(forward, left)
        kept = max(1 / self.distance_scale - self.slip * abs(turn) / distance, 0) if distance else 0
        return kept * forward, kept * left, turn / self.turn_scale - self.veer * forward

    def variances(self, motion: PlanarPose, seconds: float) -> tuple[float, float, float]:
        """Of a short motion's error: forward, sideways and in heading."""
        noise, distance = self.noise, hypot(motion[0], motion[1])
        floor = noise.floor**2 * seconds
        return (
            noise.forward**2 * distance + floor,
            noise.sideways**2 * distance + floor,
            noise.heading**2 * distance + noise.turn**2 * abs(motion[2]) + floor,
        )

    def drive(
        self,
        pose: PlanarPose,
        covariance: Array,
        odometry_then: PlanarPose,
        odometry_now: PlanarPose,
        seconds: float,
    ) -> tuple[PlanarPose, Array]:
        """A pose and its (3, 3) covariance, after what the odometry counted in these seconds."""
        motion = self.calibrated(between(odometry_then, odometry_now))
        moved = compose(pose, motion)
        east, north = moved[0] - pose[0], moved[1] - pose[1]
        carried = lever(east, north)
        # The noise enters halfway, on average.
        entering = lever(east / 2, north / 2) @ turning(pose[2] + motion[2] / 2)
        noise = (entering * np.array(self.variances(motion, seconds))) @ entering.T
        return moved, carried @ covariance @ carried.T + noise
