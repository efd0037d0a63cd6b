"""What a sensor reads from the target's state, and how that is made linear."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, inverse_root, transpose

_NEAREST_SQUARED = 1e-18


class Pose(NamedTuple):
    position: Array  # (3,)
    heading: float  # Radians about z
    covariance: Array | None = None  # (4, 4) of x, y, z and heading; None where they are exact


class Reading(NamedTuple):
    """One measurement, in the scenario's frame."""

    sensor: int  # Index in the scenario's sensors
    stamp: int  # Nanoseconds
    values: Array  # (m,), or (m, trials)
    covariance: Array | None = None  # (m, m); None means the scenario's R
    pose: Pose | None = None  # Of the robot that carries a moving sensor
    target: str = ""  # Which target it is of, where readings say
    arrival: int | None = None  # When it reached the node or the recorder, on the stamps' clock


class Linearized(NamedTuple):
    """y = C x + noise of covariance R."""

    C: Array  # (..., m, n)
    y: Array  # (..., m, trials)
    R: Array  # (..., m, m)


@dataclass(frozen=True, eq=False)
class Sensor(ABC):
    components: tuple[str, ...]  # The values' names, as in a CSV header
    R: Array | None  # None where each message brings its own
    offset: Array  # (m, 1): how much too high it reads

    @property
    def size(self) -> int:
        return len(self.components)

    @property
    def moves(self) -> bool:
        """Whether each reading needs the pose of the robot that took it."""
        return False

    @cached_property
    def whitener(self) -> Array:
        assert self.R is not None
        return inverse_root(self.R)

    @abstractmethod
    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        """The noise-free reading (..., m, trials) of states (..., n, trials)."""

    @abstractmethod
    def linearize(self, values: Array, R: Array, near: Array, pose: Pose | None) -> Linearized:
        """A reading as a linear measurement that holds around the state `near`."""

    @abstractmethod
    def coverage(self) -> Array:
        """Rows that span whatever this sensor can reveal of the state."""


@dataclass(frozen=True, eq=False)
class LinearSensor(Sensor):
    C: Array

    @cached_property
    def rows(self) -> Array:
        """R^-1/2 C."""
        return self.whitener @ self.C

    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        return self.C @ state + self.offset

    def linearize(self, values: Array, R: Array, near: Array, pose: Pose | None) -> Linearized:
        return Linearized(self.C, values - self.offset, R)

    def coverage(self) -> Array:
        return self.C


@dataclass(frozen=True, eq=False)
class PolarSensor(Sensor):
    """Range, bearing, or both. A bearing is counter-clockwise about z from the sensor's heading."""

    selector: Array  # (3, n): the target's x, y, z from the state; a missing axis is zero
    mount: Pose  # In the scenario's frame if the sensor is fixed, else on its robot
    fixed: bool

    @property
    def moves(self) -> bool:
        return not self.fixed

    def place(self, robot: Pose | None) -> Pose:
        if self.fixed or robot is None:
            return self.mount
        cos, sin = np.cos(robot.heading), np.sin(robot.heading)
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return Pose(robot.position + turn @ self.mount.position, robot.heading + self.mount.heading)

    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        place = self.place(pose)
        sight = self.selector @ state - place.position[:, None]
        parts = [
            np.linalg.norm(sight, axis=-2, keepdims=True)
            if name == "range"
            else _bearing(sight, place)
            for name in self.components
        ]
        return np.concatenate(parts, axis=-2) + self.offset

    def linearize(self, values: Array, R: Array, near: Array, pose: Pose | None) -> Linearized:
        place, values = self.place(pose), values - self.offset
        if self.size == 2 and not self.selector[2].any():
            return self._position_fix(values, R, place)
        origin = place.position[:, None]
        sight = self.selector @ near - origin
        if self.size == 1:
            gradient, excess = _TANGENTS[self.components[0]](sight, values, place)
        else:
            both = (
                _range_tangent(sight, values[..., :1, :], place),
                _bearing_tangent(sight, values[..., 1:, :], place),
            )
            gradient, excess = (np.concatenate(pair, axis=-2) for pair in zip(*both, strict=True))
        return Linearized(gradient @ self.selector, excess + gradient @ origin, R)

    def _position_fix(self, values: Array, R: Array, place: Pose) -> Linearized:
        """In the plane, a range and a bearing are a position. That needs no prediction, so it
        stays right after a long gap, when the prediction is far off."""
        slant, angle = values[..., 0, 0], values[..., 1, 0] + place.heading
        # Closer than its own noise, the fix is as uncertain across the line of sight as along it.
        ground = np.sqrt(np.maximum(np.maximum(slant, 0) ** 2 - place.position[2] ** 2, 0))
        arm = np.maximum(ground, np.sqrt(R[0, 0]))
        stretch = np.maximum(slant, arm) / arm
        along = np.stack([np.cos(angle), np.sin(angle)], axis=-1)[..., None]
        across = _QUARTER_TURN[:2, :2] @ along
        jacobian = np.concatenate(
            [along * stretch[..., None, None], across * arm[..., None, None]], axis=-1
        )
        fix = place.position[:2, None] + along * ground[..., None, None]
        C = np.broadcast_to(self.selector[:2], (*fix.shape[:-1], self.selector.shape[1]))
        return Linearized(C, fix, jacobian @ R @ transpose(jacobian))

    def coverage(self) -> Array:
        return self.selector if "range" in self.components else self.selector[:2]


_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])


def _wrap(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _bearing(sight: Array, place: Pose) -> Array:
    return _wrap(np.arctan2(sight[..., 1:2, :], sight[..., 0:1, :]) - place.heading)


# Each gives a row g, and a value that is g times the true line of sight, to first order. A target
# predicted right at the sensor lies in no direction, and g is then zero.
def _range_tangent(sight: Array, value: Array, place: Pose) -> tuple[Array, Array]:
    row = transpose(sight)
    return row / np.sqrt(row @ sight + _NEAREST_SQUARED), value


def _bearing_tangent(sight: Array, value: Array, place: Pose) -> tuple[Array, Array]:
    across = _QUARTER_TURN @ sight
    row = transpose(across)
    return row / (row @ across + _NEAREST_SQUARED), _wrap(value - _bearing(sight, place))


_TANGENTS = {"range": _range_tangent, "bearing": _bearing_tangent}
