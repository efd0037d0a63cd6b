"""How a sensor's readings are taken from its messages, or from the rows of a CSV file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dkf_ros.models.sensors import Sensor

TIME_UNITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}  # As powers of ten of a nanosecond
TIMES_OF_DAY = {"hhmmss": "s", "hhmmssmmm": "ms"}  # With the unit of the last digit
POSE_FIELDS = ("sensor_x", "sensor_y", "sensor_z", "sensor_heading")
PLACE_FIELDS = ("latitude", "longitude", "altitude")
TILT_FIELDS = ("sensor_pitch", "sensor_roll")
OWN_VELOCITY_FIELDS = ("sensor_vx", "sensor_vy", "sensor_vz")
VECTOR_FIELDS = {"position": ("x", "y", "z"), "velocity": ("vx", "vy", "vz")}
BASE_FRAMES = ("base_link", "base_footprint")  # What a robot's own frame is usually called

Wanted = str | float | bool


class Habit(NamedTuple):
    """How a driver gives one value."""

    factor: float | None = None  # To metres or radians; None where the scenario does not say
    direction: str = "counterclockwise"
    invalid: tuple[float, ...] = ()  # Raw values that mean "no reading"


@dataclass(frozen=True, eq=False)
class Feed:
    """The defaults suit a dkf_ros/Measurement that is ready for use."""

    each: str = ""  # The path of an array whose elements are the readings
    fields: Mapping[str, str] = field(default_factory=dict)  # Paths or columns, by value name
    where: Mapping[str, tuple[Wanted, ...]] = field(default_factory=dict)
    file: str = ""  # In a folder of CSV files
    stamp: str = ""  # "header", "arrival", or empty for the header where there is one
    time_offset: int = 0  # Nanoseconds, added to each reading's stamp
    time_unit: str = ""  # Of times that are plain numbers; empty to judge by their size
    date_order: str = ""  # "day_first" or "month_first"
    frame: str = ""  # In place of the messages' own
    tf_topic: str = ""  # In place of those that the sensor's namespaces suggest
    twist_in_world: bool = False  # An Odometry's twist is in the header's frame, not the child's
    message_covariance: bool = True  # Whether a message's own covariance is used, where it has one
    pose_covariance: bool = True  # The same for the poses of its robot
    hold_pose: int = 0  # Nanoseconds for which the last pose stands once no more come
    robot_frame: str = ""  # The frame whose pose the pose topic gives
    habits: Mapping[str, Habit] = field(default_factory=dict)  # By value name
    skip_repeats: bool = False  # Whether a reading that equals the one before is that one again
    scale: tuple[float, ...] = (1.0,)  # The sensor's, which acts before its frame is placed
    scan_period: int = 0  # Nanoseconds after which no message is an empty scan; 0 for never


class TfOptions(NamedTuple):
    wait: int = 10**9  # Nanoseconds for which a live reading waits for its transform
    publish: bool | frozenset[str] = False  # Whether all estimates go to tf, or whose
    child_frame: str = ""  # An estimate's frame, with {node} and {target} in it; empty by default

    def is_published(self, namespace: str) -> bool:
        return self.publish if isinstance(self.publish, bool) else namespace in self.publish


def value_fields(sensor: Sensor) -> tuple[str, ...]:
    """A position or a velocity has all three axes, since a turn may need those it does not use."""
    return sensor.function.values if sensor.type.is_vector else sensor.components


def pose_fields(sensor: Sensor) -> tuple[str, ...]:
    """All that a message or a row may say of where a moving sensor was."""
    if not sensor.moves:
        return ()
    tilt = TILT_FIELDS if sensor.function.uses_tilt else ()
    return *POSE_FIELDS, *tilt, *(OWN_VELOCITY_FIELDS if sensor.function.uses_own_velocity else ())


def covariance_fields(names: tuple[str, ...]) -> dict[str, tuple[int, int]]:
    """`cov_x_y` and the like, each with its row and column. A pair may come in either order."""
    return {f"cov_{a}_{b}": (i, j) for i, a in enumerate(names) for j, b in enumerate(names)}
