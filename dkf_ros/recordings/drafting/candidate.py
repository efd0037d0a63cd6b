"""Something in a recording that could be a sensor, and what its values show."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import SensorType
from dkf_ros.models.sensors.registry import known_types
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE
from dkf_ros.scenario.wording import short_type

BLANK_PLACE = ["X", "Y"]  # For the user to fill in
_LONGEST_GAP = 2.0  # Seconds over which a track is interpolated
_STILL = 0.05  # Metres
_FEW_PLACES = 3
_LEAST_STRETCHES, _LONGEST_STRETCH = 20, 16  # Of a noisy track, and readings in each
_LEAST_OVERLAP = 3  # Readings
_CROWDED = 1.2  # Different readings for each time
_REPEATS = 4  # Times that a fixed place comes, at least
_MOTION, _SLOW_MOTION = 10, 15  # Deviations of the noise, and of a stretch's median
_GAP_INTERVALS = 3


class CandidateReadings(NamedTuple):
    """Readings in order of time, in metres and radians, and in the candidate's root frame."""

    times: Array  # Seconds
    values: Array  # (n, m); a position or a velocity has three, with NaN for a missing height
    observers: Array  # (n, 4): x, y, z and heading, or NaN

    def take(self, chosen: Array) -> "CandidateReadings":
        return CandidateReadings(*(each[chosen] for each in self))


@dataclass(eq=False)
class Candidate:
    source: str  # The stream, and any fields or ids within it
    stream: str
    kind: str  # A sensor's type
    keys: dict[str, Any]  # The sensor's other keys
    samples: CandidateReadings  # At first in the stream's own frames
    node: str = ""  # Where the recording itself names the node
    root: str = ""  # The fixed frame that tf leads to from its own, where it has one
    parts: dict[str, "Candidate"] = field(default_factory=dict)  # By target, if it has ids
    target_field: str = ""  # What tells those apart
    target: str = ""  # Of a part
    is_seen: bool = False  # By an observer, unlike a robot's own pose
    is_fix: bool = False  # A latitude and a longitude
    is_frame: bool = False  # A tf frame whose name is no tag's
    is_truth: bool = False
    sight: float = 0.0  # How far it usually is from an observer that tf places
    moves_in_own_frame: bool | None = None
    covariances: float = 0  # The share of its readings that bring one
    has_covariance_field: bool = False
    accuracy: float = 0.0  # The deviation that its receiver states
    blanks: list[str] = field(default_factory=list)  # Questions, for what the user must fill in
    doubts: list[str] = field(default_factory=list)  # For the user to decide
    unusable: str = ""  # Why it cannot be a sensor as it is

    @property
    def type(self) -> SensorType | None:
        """None for odometry."""
        return known_types(self.kind).get(self.kind)

    @property
    def is_point(self) -> bool:
        """Whether one reading says where the target is."""
        return self.type is not None and bool(self.type.is_point or self.type.point_dimensions)

    @property
    def is_vector(self) -> bool:
        return self.type is not None and self.type.is_vector

    @property
    def is_odometry(self) -> bool:
        return self.type is None

    @property
    def is_tf(self) -> bool:
        return self.keys.get("message", "").endswith(("TFMessage", "tfMessage"))

    @property
    def is_wheels(self) -> bool:
        """Whether it is an Odometry by its name too, and so drifts."""
        is_odometry = self.keys.get("message") == short_type(ODOMETRY_MESSAGE)
        return is_odometry and "odom" in self.source.lower() and not self.is_truth

    @property
    def robot(self) -> str:
        """The node that the recording names, or else the first part of its topic."""
        first, _, rest = self.stream.strip("/").partition("/")
        return self.node or (first if rest else "")

    @property
    def with_parts(self) -> list["Candidate"]:
        return [self, *self.parts.values()]

    @property
    def is_one_track(self) -> bool:
        """Whether no `where` is needed to choose a target in it."""
        return len(self.parts) <= (0 if self.is_tf else 1)

    @property
    def tracks(self) -> list["Candidate"]:
        return [self] if self.is_one_track else list(self.parts.values())

    def reads(self, value: str) -> bool:
        return self.type is not None and value in self.type.values

    def add_keys(self, keys: dict[str, Any]) -> None:
        """To its parts too."""
        for each in self.with_parts:
            each.keys = each.keys | keys

    @property
    def times(self) -> Array:
        return self.samples.times

    @cached_property
    def vectors(self) -> Array:
        """(n, 3): where each reading puts the target, or its velocity, or else NaN."""
        _, values, observers = self.samples
        if self.is_vector:
            return values
        if not self.is_point:
            return np.full((len(values), 3), nan)
        x, y, _, heading = np.nan_to_num(observers).T
        distance, angle = values[:, 0], values[:, 1] + heading
        x, y = x + distance * np.cos(angle), y + distance * np.sin(angle)
        return np.column_stack([x, y, np.full(len(x), nan)])

    @cached_property
    def interval(self) -> float:
        """The usual time between two messages."""
        gaps = np.diff(np.unique(self.times))
        return float(np.median(gaps)) if len(gaps) else 1.0

    @property
    def is_crowded(self) -> bool:
        """Whether it usually has several different readings at one time."""
        rows = np.column_stack([self.times, np.nan_to_num(self.samples.values)])
        return len(np.unique(rows, axis=0)) > _CROWDED * len(np.unique(self.times))

    @cached_property
    def noises(self) -> Array:
        """A deviation for each value, from how far it is off a curve through its neighbours."""
        if self.parts:
            return np.median([each.noises for each in self.parts.values()], axis=0)
        values = np.nan_to_num(self.samples.values)
        fresh = values[np.any(np.diff(values, axis=0, prepend=inf) != 0, axis=1)]
        return np.array([noise_of(each) for each in fresh.T])

    @property
    def noise(self) -> float:
        """That of its first value, or of a vector in the plane."""
        return float(self.noises[: 2 if self.is_vector else 1].mean())

    @cached_property
    def extent(self) -> float:
        return extent_of(self.vectors)

    @cached_property
    def places(self) -> int:
        """How many different ones it gives."""
        return len(np.unique(np.nan_to_num(self.vectors), axis=0))

    @cached_property
    def moves(self) -> bool:
        if self.places <= _FEW_PLACES and _REPEATS * self.places < len(self.vectors):
            return False  # It repeats a fixed place, and a jump to another is only a glitch.
        if self.moves_in_own_frame is not None:
            return self.moves_in_own_frame
        return is_moving(self.vectors)

    def at(self, times: Array) -> Array:
        """Its vectors at these times, with NaN where it has none near."""
        after = np.clip(np.searchsorted(self.times, times), 1, len(self.times) - 1)
        gap = self.times[after] - self.times[after - 1]
        found = [np.interp(times, self.times, axis, nan, nan) for axis in self.vectors.T]
        longest = max(_LONGEST_GAP, _GAP_INTERVALS * self.interval)
        return np.where((gap <= longest)[:, None], np.transpose(found), nan)

    def rate_at(self, times: Array, span: float) -> Array:
        """How fast its vectors change, over `span` seconds about each of these times."""
        return (self.at(times + span / 2) - self.at(times - span / 2)) / span

    def distance_from(self, other: "Candidate") -> float:
        """Seen from above. Infinite if they have no time in common."""
        sparse, dense = sorted((self, other), key=lambda each: len(each.times))
        return typical(np.linalg.norm((dense.at(sparse.times) - sparse.vectors)[:, :2], axis=1))


def typical(errors: Array) -> float:
    """The median size of those that are known, or infinity if they are too few."""
    known = errors[np.isfinite(errors)]
    return float(np.median(np.abs(known))) if len(known) >= _LEAST_OVERLAP else inf


def noise_of(values: Array) -> float:
    """A robust estimate of the deviation of white noise on a smooth curve."""
    if len(values) < 4:
        return 0.0
    # A third difference has twenty times the variance, and 0.6745 is a normal's median size.
    return float(np.median(np.abs(np.diff(values, 3, axis=0))) / 0.6745 / 20**0.5)


def extent_of(vectors: Array) -> float:
    """How far a track reaches, without its few wildest points."""
    if not len(vectors):
        return 0.0
    low, high = np.percentile(np.nan_to_num(vectors), (2, 98), axis=0)
    return float(np.linalg.norm(high - low))


def is_moving(vectors: Array) -> bool:
    """Whether it goes further than noise alone would take it."""
    noise = max((noise_of(np.nan_to_num(axis)) for axis in vectors.T), default=0)
    if extent_of(vectors) > max(_STILL, _MOTION * noise):
        return True
    # The median of several noisy readings shows a smaller motion.
    size = min(len(vectors) // _LEAST_STRETCHES, _LONGEST_STRETCH)
    if size < 2:
        return False
    whole = np.nan_to_num(vectors[: len(vectors) // size * size])
    medians = np.median(whole.reshape(-1, size, vectors.shape[1]), axis=1)
    return bool(extent_of(medians) > max(_STILL, _SLOW_MOTION * noise / size**0.5))
