"""Where a sensor or its robot is, and how it is turned."""

from math import atan2, cos, sin
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array


class Pose(NamedTuple):
    position: Array  # (3,)
    heading: float  # Radians about z
    covariance: Array | None = None  # (4, 4) of x, y, z and heading; None where they are exact
    pitch: float = 0.0  # Then about its own y: positive with the nose down
    roll: float = 0.0  # Then about its own x
    velocity: Array | None = None  # (3,); None where it is not known

    @classmethod
    def from_rotation(
        cls, position: Array, rotation: Array, covariance: Array | None = None
    ) -> "Pose":
        heading = atan2(rotation[1, 0], rotation[0, 0])
        # Taken from what is left, the other two stay right when it looks straight up or down.
        tilt = about_z(-heading) @ rotation
        pitch, roll = atan2(-tilt[2, 0], tilt[0, 0]), atan2(-tilt[1, 2], tilt[1, 1])
        return cls(position, heading, covariance, pitch, roll)

    @property
    def attitude(self) -> Array:
        return np.array([self.heading, self.pitch, self.roll])

    @property
    def rotation(self) -> Array:
        """(3, 3): its own axes, as columns."""
        return rotation_of(self.attitude)

    def carrying(self, mount: "Pose", *, tilted: bool) -> "Pose":
        """The pose of what is mounted on this one. Unless `tilted`, both are taken to be level."""
        rotation = self.rotation if tilted else about_z(self.heading)
        arm, covariance = rotation @ mount.position, self.covariance
        if covariance is not None:
            lever = np.eye(4)
            lever[:2, 3] = -arm[1], arm[0]
            covariance = lever @ covariance @ lever.T
        if tilted:
            pose = Pose.from_rotation(self.position + arm, rotation @ mount.rotation, covariance)
            return pose._replace(velocity=self.velocity)
        heading = self.heading + mount.heading
        return Pose(self.position + arm, heading, covariance, velocity=self.velocity)


def about_z(angle: float) -> Array:
    return np.array([[cos(angle), -sin(angle), 0], [sin(angle), cos(angle), 0], [0, 0, 1]])


def rotation_of(attitude: Array) -> Array:
    """(..., 3, 3) from heading, pitch and roll, (..., 3)."""
    angles = np.moveaxis(attitude, -1, 0)
    (ch, cp, cr), (sh, sp, sr) = np.cos(angles), np.sin(angles)
    rows = [
        [ch * cp, ch * sp * sr - sh * cr, ch * sp * cr + sh * sr],
        [sh * cp, sh * sp * sr + ch * cr, sh * sp * cr - ch * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))
