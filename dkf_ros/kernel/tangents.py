# cython: language_level=3, annotation_typing=False, wraparound=False, initializedcheck=False
"""A range or a bearing as a linear measurement of the line of sight, with the error of that.

These are the tangents of `models`, which has the reasons for them, for one reading at a time.
"""

import math

_NEAREST_SQUARED = 1e-18
_WIDE = 0.25  # Beyond this share of the distance, a deviation is too wide for a tangent
_REPEATS = 3.0  # How often the error of a range's tangent recurs
_STEEPEST = 0.7  # Of the range: the height that is believed of a target whose height is vague
_PI = 3.141592653589793


class Sight:
    """A belief in the target's position less the sensor's, and the latest tangent taken at it:
    value = (row_x, row_y, row_z) . sight + the sensor's noise + an error of variance `curvature`.
    """

    def __init__(self) -> None:
        self.x = self.y = self.z = 0.0
        self.xx = self.xy = self.xz = self.yy = self.yz = self.zz = 0.0
        self._tangent(0.0, 0.0, 0.0, 0.0, 0.0)

    def _tangent(self, x: float, y: float, z: float, value: float, curvature: float) -> None:
        self.row_x = x
        self.row_y = y
        self.row_z = z
        self.value = value
        self.curvature = curvature

    def _level(self, ax: float, ay: float, bx: float, by: float) -> float:
        """The covariance between two level directions."""
        return ax * (self.xx * bx + self.xy * by) + ay * (self.xy * bx + self.yy * by)

    def take_range(self, value: float) -> None:
        x, y, z = self.x, self.y, self.z
        squared = x * x + y * y + z * z + _NEAREST_SQUARED
        along = self._level(x, y, x, y) + z * (2 * (self.xz * x + self.yz * y) + self.zz * z)
        across = math.fabs(self.xx + self.yy + self.zz - along / squared)
        distance = math.sqrt(squared + across)
        excess = across / distance
        curvature = _REPEATS / 2 * excess * excess
        self._tangent(x / distance, y / distance, z / distance, value - excess, curvature)

    def take_bearing(self, value: float) -> None:
        squared = self.x * self.x + self.y * self.y + _NEAREST_SQUARED
        distance = math.sqrt(squared)
        cos, sin = self.x / distance, self.y / distance
        miss = (value - math.atan2(self.y, self.x) + _PI) % (2 * _PI) - _PI
        along, across = self._level(cos, sin, cos, sin), self._level(-sin, cos, -sin, cos)
        limit = _WIDE * _WIDE * squared
        if across > limit or (along > limit and math.fabs(miss) > 2 * _WIDE):
            distance = 2 * math.sqrt(math.fabs(squared + along + across))
            self._tangent(-math.sin(value) / distance, math.cos(value) / distance, 0.0, 0.0, 0.0)
        else:
            both = self._level(-sin, cos, cos, sin)
            curvature = (along * across + both * both) / (squared * squared)
            self._tangent(-sin / distance, cos / distance, 0.0, miss, curvature)

    def prefer_measured(
        self, slant: float, angle: float, slant_variance: float, angle_variance: float
    ) -> None:
        """If the belief is too wide, replace it by where a range with a bearing puts the target."""
        if not self.xx + self.yy > _WIDE * _WIDE * slant * slant:
            return
        slant = max(slant, 0.0)
        cos, sin = math.cos(angle), math.sin(angle)
        highest = max(_STEEPEST * slant, math.fabs(self.z) - 2 * math.sqrt(math.fabs(self.zz)))
        self.z = min(max(self.z, -highest), highest)
        ground_squared = max(slant * slant - self.z * self.z, slant_variance)
        across = ground_squared * min(angle_variance, 0.99 * _WIDE * _WIDE)
        along = min(self.zz, slant * slant)
        self.x = cos * math.sqrt(ground_squared)
        self.y = sin * math.sqrt(ground_squared)
        self.xx = across * sin * sin + along * cos * cos
        self.xy = (along - across) * sin * cos
        self.yy = across * cos * cos + along * sin * sin
        self.xz = self.yz = 0.0
