"""Where a sensor can see a target."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, pi, tau

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose


@dataclass(frozen=True, eq=False)
class View:
    """A target is seen where all three allow it."""

    reach: float = inf  # Metres from the sensor
    angle: float = tau  # The whole width about z, with the sensor's heading in the middle
    corners: Array | None = None  # (k, 2): a polygon on the ground, in the scenario's frame

    @property
    def needs_place(self) -> bool:
        return self.reach < inf or self.angle < tau

    def sees(self, points: Array, place: Pose | None = None) -> Array:
        """(k,) flags for points (d, k). `place` is the sensor's, in the scenario's frame."""
        spatial = np.zeros((3, points.shape[1]))
        spatial[: len(points)] = points
        seen = np.ones(points.shape[1], dtype=bool)
        if self.needs_place:
            assert place is not None
            sight = spatial - place.position[:, None]
            aside = (np.arctan2(sight[1], sight[0]) - place.heading + pi) % tau - pi
            seen = (np.linalg.norm(sight, axis=0) <= self.reach) & (np.abs(aside) <= self.angle / 2)
        if self.corners is not None:
            seen &= self._inside(spatial[0], spatial[1])
        return seen

    def outline(self, place: Pose | None = None) -> Array:
        """Points (k, 2) around the polygon, or else the sector; none if the view has no end."""
        if self.corners is not None:
            return np.vstack([self.corners, self.corners[:1]])
        if place is None or self.reach == inf:
            return np.zeros((0, 2))
        centre = place.position[:2]
        angles = place.heading + np.linspace(-self.angle / 2, self.angle / 2, 33)
        arc = centre + self.reach * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return np.vstack([centre, arc, centre]) if self.angle < tau else arc

    @cached_property
    def _sides(self) -> tuple[Array, ...]:
        """x and y of each side's start and of its end, as columns."""
        assert self.corners is not None
        return tuple(np.hstack([self.corners, np.roll(self.corners, -1, axis=0)]).T[..., None])

    def _inside(self, x: Array, y: Array) -> Array:
        """A ray towards +x from a point inside crosses an odd number of sides."""
        x0, y0, x1, y1 = self._sides
        straddles = (y0 > y) != (y1 > y)
        to_the_right = ((x1 - x0) * (y - y0) - (x - x0) * (y1 - y0)) * (y1 - y0) > 0
        return np.logical_xor.reduce(straddles & to_the_right)
