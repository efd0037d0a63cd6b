"""Poses in the plane, as plain tuples: a step handles a few at a time, which NumPy does slowly."""

from math import cos, pi, sin, tau

import numpy as np

from dkf_ros.models.linalg import Array

PlanarPose = tuple[float, float, float]  # x, y, heading
ORIGIN: PlanarPose = (0.0, 0.0, 0.0)


def wrapped(angle: float) -> float:
    return (angle + pi) % tau - pi


def compose(pose: PlanarPose, motion: PlanarPose) -> PlanarPose:
    """Where a motion, given in the pose's own frame, leads."""
    (x, y, heading), (forward, left, turn) = pose, motion
    c, s = cos(heading), sin(heading)
    return x + c * forward - s * left, y + s * forward + c * left, wrapped(heading + turn)


def between(start: PlanarPose, end: PlanarPose) -> PlanarPose:
    """The motion for which `compose(start, motion)` is `end`."""
    east, north, c, s = end[0] - start[0], end[1] - start[1], cos(start[2]), sin(start[2])
    return c * east + s * north, c * north - s * east, wrapped(end[2] - start[2])


def along_arc(motion: PlanarPose, share: float) -> PlanarPose:
    """This share of a motion that is made at a steady speed and rate of turn. It may exceed 1."""
    forward, left, turn = motion
    chord = sin(share * turn / 2) / sin(turn / 2) if abs(turn) > 1e-9 else share
    c, s = cos((share - 1) * turn / 2), sin((share - 1) * turn / 2)
    return chord * (c * forward - s * left), chord * (s * forward + c * left), share * turn


def turning(angle: float) -> Array:
    """(3, 3): turns the x and y of a pose's error, and keeps its heading."""
    c, s = cos(angle), sin(angle)
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1.0]])
