"""Something in a recording that could be a sensor, and what its values show."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from math import cos, isfinite, nan, sin
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose

RANGE_NAMES = re.compile(r"(\w+_)?(range|distance|dist)(_?m|_?meters|_?metres|_?from\w+|_?to\w+)?")
BEARING_NAMES = re.compile(r"(\w+_)?(bearing|azimuth)(_?rad)?")
ID_NAMES = re.compile(r"((tag|marker|fiducial|track|tracking|object|anchor|beacon|sensor)_?)?id")
_TRUTH_NAMES = re.compile(
    r"truth|mocap|vicon|vrpn|optitrack|qualisys|reference|trajectory|(?<![a-z])gt(?![a-z])"
)
_MOST_SAMPLES = 100_000
_LONGEST_GAP = 2.0  # Seconds over which a track is interpolated
_STILL = 0.05  # Metres
_FEW_PLACES = 3


@dataclass(eq=False)
class Candidate:
    """Each sample is a time, a position or velocity, and a range with where it was taken from."""

    source: str  # A topic or a file, and any id within it
    kind: str  # A sensor's type
    keys: dict[str, Any]  # The sensor's other keys
    node: str = ""  # Where the recording itself names the node
    root: str = ""  # The frame that the samples are in, where there is one
    is_seen: bool = False  # By an observer, unlike a robot's own pose
    is_fix: bool = False  # A latitude and a longitude
    sight: float = 0.0  # How far it usually is from an observer that tf places
    is_observer: bool = False  # It is the pose of a robot that carries another candidate
    is_last_resort: bool = False
    moves_in_own_frame: bool | None = None  # None where that is the root
    covariances: int = 0  # How many readings bring one
    has_covariance_field: bool = False
    doubts: list[str] = field(default_factory=list)  # For the user to decide
    _samples: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, seconds: float, values: Iterable[float], observer: Pose | None = None) -> None:
        numbers = list(values)
        vector, distance = [*numbers, nan, nan][:3], nan
        place = [nan] * 3 if observer is None else observer.position.tolist()
        if self.kind == "range":
            vector, distance = [nan] * 3, numbers[0]
        elif self.kind == "range_bearing":
            angle = numbers[1] + (observer.heading if observer else 0)
            x, y = place[:2] if observer else (0, 0)
            vector = [x + numbers[0] * cos(angle), y + numbers[0] * sin(angle), nan]
        is_whole = isfinite(distance) or isfinite(vector[0] + vector[1])
        if is_whole and len(self._samples) < 8 * _MOST_SAMPLES:
            self._samples.extend([seconds, *vector, distance, *place])

    @cached_property
    def _table(self) -> Array:
        table = np.array(self._samples).reshape(-1, 8)
        return table[np.argsort(table[:, 0], kind="stable")]

    @property
    def times(self) -> Array:
        return self._table[:, 0]

    @property
    def vectors(self) -> Array:
        return self._table[:, 1:4]

    @property
    def ranges(self) -> Array:
        return self._table[:, 4]

    @property
    def observers(self) -> Array:
        return self._table[:, 5:]

    @property
    def is_truth(self) -> bool:
        return self.kind == "position" and bool(_TRUTH_NAMES.search(self.source.lower()))

    @cached_property
    def interval(self) -> float:
        """The usual time between two messages."""
        gaps = np.diff(np.unique(self.times))
        return float(np.median(gaps)) if len(gaps) else 1.0

    @property
    def is_crowded(self) -> bool:
        """Whether it usually has several different readings at one time."""
        distinct = np.unique(np.nan_to_num(self._table[:, :5]), axis=0)
        return len(distinct) > 1.2 * len(np.unique(self.times))

    @cached_property
    def noise(self) -> float:
        """A deviation, from how far each value is off the line between its neighbours."""
        values = self.ranges[:, None] if self.kind == "range" else self.vectors[:, :2]
        return noise_of(values[np.any(np.diff(values, axis=0, prepend=np.inf) != 0, axis=1)])

    @cached_property
    def extent(self) -> float:
        return extent_of(self.vectors)

    @property
    def moves(self) -> bool:
        places = len(np.unique(np.nan_to_num(self.vectors), axis=0))
        if places <= _FEW_PLACES and 4 * places < len(self.vectors):
            return False  # It repeats a fixed place, and a jump to another is only a glitch.
        if self.moves_in_own_frame is not None:
            return self.moves_in_own_frame
        return is_moving(self.vectors)

    def at(self, times: Array) -> Array:
        """Its vectors at these times, with NaN where it has none near."""
        after = np.clip(np.searchsorted(self.times, times), 1, len(self.times) - 1)
        gap = self.times[after] - self.times[after - 1]
        found = [np.interp(times, self.times, axis, nan, nan) for axis in self.vectors.T]
        longest = max(_LONGEST_GAP, 3 * self.interval)
        return np.where((gap <= longest)[:, None], np.transpose(found), nan)


def noise_of(values: Array) -> float:
    if len(values) < 3:
        return 0.0
    # A second difference has six times the variance, and 0.6745 is a normal's median size.
    return float(np.median(np.abs(np.diff(values, 2, axis=0))) / 0.6745 / 6**0.5)


def extent_of(vectors: Array) -> float:
    """How far a track reaches, without its few wildest points."""
    if not len(vectors):
        return 0.0
    low, high = np.percentile(np.nan_to_num(vectors), (2, 98), axis=0)
    return float(np.linalg.norm(high - low))


def is_moving(vectors: Array) -> bool:
    """Whether it goes further than noise alone would take it."""
    noise = max((noise_of(np.nan_to_num(axis)) for axis in vectors.T), default=0)
    return extent_of(vectors) > max(_STILL, 10 * noise)
