"""One sensor: its type, its place and its calibration."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.drift import Drift
from dkf_ros.models.linalg import Array, inverse_root, transpose
from dkf_ros.models.sensors.base import SensorState, SensorType, TargetState
from dkf_ros.models.sensors.function import SensorFunction
from dkf_ros.models.sensors.linear import STATE_UNITS, Linear
from dkf_ros.models.sensors.observation import Observation
from dkf_ros.models.sensors.pose import Pose
from dkf_ros.models.sensors.registry import function_of


class Reading(NamedTuple):
    """One measurement, in the scenario's frame."""

    sensor: int  # Index in the scenario's sensors
    stamp: int  # Nanoseconds
    values: Array  # (m,), or (m, trials)
    covariance: Array | None = None  # (m, m); None means the scenario's R
    pose: Pose | None = None  # Of the robot that carries a moving sensor
    target: str = ""  # Which target it is of, where readings say
    arrival: int | None = None  # When it reached the node or the recorder, on the stamps' clock
    origin: Array | None = None  # (m,): of the frame that a position was read in, and scales about


@dataclass(frozen=True, eq=False)
class Sensor(ABC):
    components: tuple[str, ...]  # The values' names, as in a CSV header
    R: Array | None  # None where each message brings its own
    offset: Array  # (m, 1): how much too high it reads
    _: KW_ONLY
    function: SensorFunction = function_of(Linear.name)  # noqa: RUF009
    drift: Drift | None = None
    drift_as_noise: Array | None = None  # What a filter that reads it once a step adds to R
    covariance_factor: float = 1  # On a covariance that a reading brings
    position_deviation: Array | None = None  # (3,): how well a fixed position is known
    position_unknown: bool = False  # Left for `dkf tune` to find

    @cached_property
    def size(self) -> int:
        return len(self.components)

    @property
    def type(self) -> SensorType:
        return self.function.type

    @property
    def is_linear(self) -> bool:
        return self.type.is_linear

    @property
    def is_odometry(self) -> bool:
        """Whether it reads its own robot's motion, and no target."""
        return False

    @property
    def is_placed(self) -> bool:
        """Whether it reads from a place of its own, fixed or on a robot, and not in a frame."""
        return not self.is_linear

    @property
    def units(self) -> tuple[str, ...]:
        """For each value. Empty where it is not known."""
        if self.is_linear:
            return tuple(STATE_UNITS.get(name, "") for name in self.components)
        return self.function.units

    @property
    def angles(self) -> tuple[bool, ...]:
        return (False,) * self.size if self.is_linear else self.function.angles

    @property
    def lengths(self) -> tuple[bool, ...]:
        return tuple(unit == "m" for unit in self.units)

    @property
    def reads_distance(self) -> bool:
        """Whether its first value is the target's distance."""
        return bool(self.function.closed_form) and self.lengths[0]

    @property
    def moves(self) -> bool:
        """Whether each reading needs the pose of the robot that took it."""
        return False

    @property
    def fixed_place(self) -> Pose | None:
        """None unless it reads from one known place."""
        return None

    def centres(self) -> list[Array]:
        """The points whose distances from the target it reads, in the frame of its mount."""
        return []

    def place(self, robot: Pose | None) -> Pose | None:
        """Where the sensor is in the scenario's frame, and how well that is known."""
        return None

    def check_place_known(self, label: str) -> None:
        if self.position_unknown:
            raise InputError(
                f"sensors: the position of {label} is unknown. Run `dkf tune` on a recording to "
                "find it, and use the scenario that it writes"
            )

    @cached_property
    def whitener(self) -> Array:
        """Of the noise that a filter with no states for the drift reckons with."""
        assert self.R is not None
        return inverse_root(self.R if self.drift is None else self.R + self.drift_as_noise)

    @cached_property
    def rows(self) -> Array:
        """R^-1/2 C, of a linear sensor."""
        assert self.is_linear
        return self.whitener @ self.coverage()

    @property
    def observed_drift(self) -> Drift | None:
        """The drift of the values that `observe` gives."""
        return self.drift

    @abstractmethod
    def scaled(self, scale: Array) -> "Sensor":
        """This sensor, reading `scale`, (m, 1), times too much."""

    @abstractmethod
    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        """The noise-free reading (..., m, trials) of states (..., n, trials)."""

    @cached_property
    def needs_correction(self) -> bool:
        """Whether `corrected` changes anything."""
        return bool(self.offset.any())

    def corrected(self, values: Array, pose: Pose | None = None) -> Array:
        """The values that `observe` gives."""
        return values - self.offset

    @abstractmethod
    def observe(self, values: Array, R: Array, pose: Pose | None = None) -> Observation:
        """Values (..., m, trials) in a form that needs no knowledge of this sensor."""

    @abstractmethod
    def coverage(self) -> Array:
        """Rows that span whatever this sensor can reveal of the state: C, if it is linear."""


@dataclass(frozen=True, eq=False)
class LinearSensor(Sensor):
    C: Array  # With the sensor's scale in it

    def scaled(self, scale: Array) -> Sensor:
        return replace(self, C=scale * self.C)

    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        return self.C @ state + self.offset

    def observe(self, values: Array, R: Array, pose: Pose | None = None) -> Observation:
        return Observation(Linear.name, self.corrected(values), R, self.C)

    def coverage(self) -> Array:
        return self.C


@dataclass(frozen=True, eq=False)
class PlacedSensor(Sensor):
    """Of any type that is not linear."""

    selector: Array  # (6, n): the target's x, y, z, vx, vy, vz; a missing axis is zero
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

    @property
    def fixed_place(self) -> Pose | None:
        is_known = self.fixed and not self.position_unknown
        return self.mount if is_known and self.function.uses_place else None

    def place(self, robot: Pose | None) -> Pose:
        if self.fixed or robot is None:
            return self.mount
        return robot.carrying(self.mount, tilted=self.function.uses_tilt)

    def centres(self) -> list[Array]:
        return self.function.centres(self.mount.position)

    def scaled(self, scale: Array) -> Sensor:
        return replace(self, scale=scale)

    def measure(self, state: Array, pose: Pose | None = None) -> Array:
        place, kinematics = self.place(pose), transpose(self.selector @ state)
        velocity = np.zeros(3) if place.velocity is None else place.velocity
        predicted = self.function.predict(
            TargetState(kinematics[..., :3], kinematics[..., 3:]),
            SensorState(place.position, velocity, place.rotation),
        )
        values = transpose(predicted)
        return (values if self.scale is None else self.scale * values) + self.offset

    @cached_property
    def needs_correction(self) -> bool:
        return bool(self.offset.any()) or self.scale is not None or self.function.needs_upright

    def corrected(self, values: Array, pose: Pose | None = None) -> Array:
        values = values - self.offset
        if self.function.needs_upright:
            values[..., self.function.angles, :] += self.place(pose).heading
        return values if self.scale is None else values / self.scale

    def observe(self, values: Array, R: Array, pose: Pose | None = None) -> Observation:
        place, function = self.place(pose), self.function
        velocity = place.velocity if function.uses_own_velocity else None
        return Observation(
            function.name,
            self.corrected(values, pose),
            R if self.scale is None else R / (self.scale * transpose(self.scale)),
            place.position[:, None],
            place.covariance,
            place.attitude[:, None] if function.uses_tilt else None,
            None if velocity is None else np.array(velocity, dtype=float)[:, None],
            function.text,
        )

    def coverage(self) -> Array:
        return self.selector[list(self.function.reveals)]
