"""Rigid motions as plain numbers. A lookup chains several for each reading, and at this size NumPy
and SciPy spend far longer on a call than on the arithmetic."""

from math import acos, hypot, sin
from typing import NamedTuple

import numpy as np

from dkf_ros.inputs.items import Quaternion
from dkf_ros.scenario.frames import rotation_matrix
from dkf_ros.scenario.spec import Transform

Vector = tuple[float, float, float]


class Motion(NamedTuple):
    """Where a child frame lies in its parent."""

    translation: Vector
    rotation: Quaternion

    def after(self, inner: "Motion") -> "Motion":
        """Where `inner`'s child lies in this one's parent."""
        (x, y, z), (dx, dy, dz) = _turned(self.rotation, inner.translation), self.translation
        return Motion((x + dx, y + dy, z + dz), _product(self.rotation, inner.rotation))

    def inverse(self) -> "Motion":
        x, y, z, w = self.rotation
        dx, dy, dz = _turned((-x, -y, -z, w), self.translation)
        return Motion((-dx, -dy, -dz), (-x, -y, -z, w))

    def towards(self, other: "Motion", share: float) -> "Motion":
        """Along a straight line, turning the short way round at a steady rate."""
        cosine = sum(a * b for a, b in zip(self.rotation, other.rotation, strict=True))
        own, others = 1 - share, share
        if (angle := acos(min(abs(cosine), 1))) > 1e-6:
            own, others = sin(own * angle), sin(others * angle)
        others = -others if cosine < 0 else others
        turns = zip(self.rotation, other.rotation, strict=True)
        shifts = zip(self.translation, other.translation, strict=True)
        x, y, z, w = (own * a + others * b for a, b in turns)
        dx, dy, dz = (a + share * (b - a) for a, b in shifts)
        length = hypot(x, y, z, w)
        return Motion((dx, dy, dz), (x / length, y / length, z / length, w / length))

    def transform(self) -> Transform:
        return Transform(rotation_matrix(*self.rotation), np.array(self.translation))


STILL = Motion((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (x, y, z, w), (i, j, k, r) = first, second
    return (
        w * i + x * r + y * k - z * j,
        w * j - x * k + y * r + z * i,
        w * k + x * j - y * i + z * r,
        w * r - x * i - y * j - z * k,
    )


def _turned(rotation: Quaternion, vector: Vector) -> Vector:
    x, y, z, w = rotation
    return _product(_product(rotation, (*vector, 0.0)), (-x, -y, -z, w))[:3]
