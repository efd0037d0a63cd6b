"""Where a simulated robot is at any time."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from math import atan2

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose


@dataclass(frozen=True, eq=False)
class Route:
    """Straight from each point to the next and from the last to the first, again and again."""

    points: Array  # (k, 3). With one point the robot stands there
    speed: float = 1.0
    heading: float | None = None  # None: it faces where it drives

    @cached_property
    def _legs(self) -> Array:
        return np.roll(self.points, -1, axis=0) - self.points

    @cached_property
    def _marks(self) -> list[float]:
        """The distance driven at each point, and on the return to the first."""
        return [0.0, *np.cumsum(np.linalg.norm(self._legs, axis=1)).tolist()]

    def pose_at(self, seconds: float) -> Pose:
        marks = self._marks
        if not marks[-1]:
            return Pose(self.points[0], self.heading or 0.0, velocity=np.zeros(3))
        driven = max(seconds, 0) * self.speed % marks[-1]
        index = bisect_right(marks, driven) - 1
        leg, share = self._legs[index], (driven - marks[index]) / (marks[index + 1] - marks[index])
        velocity = self.speed * leg / (marks[index + 1] - marks[index])
        heading = atan2(leg[1], leg[0]) if self.heading is None else self.heading
        return Pose(self.points[index] + share * leg, heading, velocity=velocity)
