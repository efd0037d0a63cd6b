"""What a sensor reads from the target's state."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array, inverse_root, transpose
from dkf_ros.models.observation import Observation
from dkf_ros.models.polar import wrap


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


def rescaled(observation: Observation, scale: Array) -> Observation:
    """Corrected for a sensor that reads `scale`, (..., m, 1), times too much."""
    return observation._replace(
        values=observation.values / scale, R=observation.R / (scale * transpose(scale))
    )


@dataclass(frozen=True, eq=False)
class Sensor(ABC):
    components: tuple[str, ...]  # The values' names, as in a CSV header
    R: Array | None  # None where each message brings its own
    offset: Array  # (m, 1): how much too high it reads
    _: KW_ONLY
    drift: Drift | None = None
    drift_as_noise: Array | None = None  # What a filter that reads it once a step adds to R
    covariance_factor: float = 1  # On a covariance that a reading brings

    @property
    def size(self) -> int:
        return len(self.components)

    @property
    def moves(self) -> bool:
        """Whether each reading needs the pose of the robot that took it."""
        return False

    @cached_property
    def whitener(self) -> Array:
        """Of the noise that a filter with no states for the drift reckons with."""
        assert self.R is not None
        return inverse_root(self.R if self.drift is None else self.R + self.drift_as_noise)

    @property
    def observed_drift(self) -> Drift | None:
        """The drift of the values that `observe` gives."""
        return self.drift

    @abstractmethod
    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        """The noise-free reading (..., m, trials) of states (..., n, trials)."""

    @abstractmethod
    def observe(self, values: Array, R: Array, pose: Pose | None = None) -> Observation:
        """Values (..., m, trials) in a form that needs no knowledge of this sensor."""

    @abstractmethod
    def coverage(self) -> Array:
        """Rows that span whatever this sensor can reveal of the state."""


@dataclass(frozen=True, eq=False)
class LinearSensor(Sensor):
    C: Array  # With the sensor's scale in it

    @cached_property
    def rows(self) -> Array:
        """R^-1/2 C."""
        return self.whitener @ self.C

    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        return self.C @ state + self.offset

    def observe(self, values: Array, R: Array, pose: Pose | None = None) -> Observation:
        return Observation("linear", values - self.offset, R, self.C)

    def coverage(self) -> Array:
        return self.C


@dataclass(frozen=True, eq=False)
class PolarSensor(Sensor):
    """Range, bearing, or both. A bearing is counter-clockwise about z from the sensor's heading."""

    selector: Array  # (3, n): the target's x, y, z from the state; a missing axis is zero
    mount: Pose  # In the scenario's frame if the sensor is fixed, else on its robot
    fixed: bool
    scale: Array | None = None  # (m, 1): it reads this many times too much

    @cached_property
    def observed_drift(self) -> Drift | None:
        if self.drift is None or self.scale is None:
            return self.drift
        return self.drift._replace(deviations=self.drift.deviations / self.scale[:, 0])

    @property
    def moves(self) -> bool:
        return not self.fixed

    def place(self, robot: Pose | None) -> Pose:
        """Where the sensor is in the scenario's frame, and how well that is known."""
        if self.fixed or robot is None:
            return self.mount
        cos, sin = np.cos(robot.heading), np.sin(robot.heading)
        arm = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ self.mount.position
        covariance = robot.covariance
        if covariance is not None:
            lever = np.eye(4)
            lever[:2, 3] = -arm[1], arm[0]
            covariance = lever @ covariance @ lever.T
        return Pose(robot.position + arm, robot.heading + self.mount.heading, covariance)

    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        place = self.place(pose)
        sight = self.selector @ state - place.position[:, None]
        parts = [
            np.linalg.norm(sight, axis=-2, keepdims=True)
            if name == "range"
            else wrap(np.arctan2(sight[..., 1:2, :], sight[..., 0:1, :]) - place.heading)
            for name in self.components
        ]
        values = np.concatenate(parts, axis=-2)
        return (values if self.scale is None else self.scale * values) + self.offset

    def observe(self, values: Array, R: Array, pose: Pose | None = None) -> Observation:
        position, heading, covariance = self.place(pose)
        values = values - self.offset
        if self.components[-1] == "bearing":
            values[..., -1, :] += heading
        seen = Observation("_".join(self.components), values, R, position[:, None], covariance)
        return seen if self.scale is None else rescaled(seen, self.scale)

    def coverage(self) -> Array:
        return self.selector if "range" in self.components else self.selector[:2]
