"""How a robot's odometry errs."""

from dataclasses import KW_ONLY, dataclass
from math import cos, exp, hypot, sin
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import PlanarPose, between, compose
from dkf_ros.models.sensors import LinearSensor, registry

ODOMETRY = registry.ODOMETRY
ODOMETRY_VALUES = ("odom_x", "odom_y", "odom_heading")
_INVERSE_ITERATIONS = 4
FASTEST_TURN = 5  # rad/s. More is taken to come from uneven stamps.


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
    slip: float = 0.0  # The share of its speed that the robot loses in a turn, for each rad/s
    veer: float = 0.0  # Radians that it counts and the robot does not turn, for each metre forward

    def calibrated(self, counted: PlanarPose, seconds: float) -> PlanarPose:
        """The short motion that the robot made while the odometry counted this one."""
        forward, left, turn = counted
        rate = min(abs(turn) / seconds, FASTEST_TURN) if seconds > 0 else 0.0
        kept = exp(-self.slip * rate) / self.distance_scale
        return kept * forward, kept * left, turn / self.turn_scale - self.veer * forward

    def counted(self, motion: PlanarPose, seconds: float) -> PlanarPose:
        """The inverse of `calibrated`."""
        forward, left, turn = counted = motion
        for _ in range(_INVERSE_ITERATIONS):
            turned = (turn + self.veer * counted[0]) * self.turn_scale
            kept = self.calibrated((1, 0, turned), seconds)[0]
            counted = forward / kept, left / kept, turned
        return counted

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
        motion = self.calibrated(between(odometry_then, odometry_now), seconds)
        moved, heading = compose(pose, motion), pose[2] + motion[2] / 2
        along, across, turn = self.variances(motion, seconds)
        # F P F' + Q by entries, since odometry is frequent. An error of heading gives (u, v) times
        # as much of x and y, and half that if it enters on the way.
        u, v, c, s = pose[1] - moved[1], moved[0] - pose[0], cos(heading), sin(heading)
        (xx, xy, xh), (_, yy, yh), (_, _, hh) = covariance.tolist()
        swing = hh + turn / 4
        xx += 2 * u * xh + u * u * swing + c * c * along + s * s * across
        xy += u * yh + v * xh + u * v * swing + c * s * (along - across)
        yy += 2 * v * yh + v * v * swing + s * s * along + c * c * across
        xh, yh = xh + u * (hh + turn / 2), yh + v * (hh + turn / 2)
        return moved, np.array([[xx, xy, xh], [xy, yy, yh], [xh, yh, hh + turn]])


@dataclass(frozen=True, eq=False)
class OdometrySensor(LinearSensor):
    """It reads nothing of any target, so its C is zero. Its noise is its odometer's, and not R."""

    _: KW_ONLY
    odometer: Odometer
    true_odometer: Odometer  # What the simulator follows

    @property
    def is_odometry(self) -> bool:
        return True

    @property
    def units(self) -> tuple[str, ...]:
        return "m", "m", "rad"

    @property
    def angles(self) -> tuple[bool, ...]:
        return False, False, True
