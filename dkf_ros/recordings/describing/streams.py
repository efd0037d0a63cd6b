"""A recording as streams, each with tables of its fields."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.recordings.describing.names import is_id_name, words_of
from dkf_ros.scenario.limits import MAGNITUDE
from dkf_ros.scenario.units import Unit

MOST_IDS = 500  # A field with more values than this names nothing.
_LEAST_FOR_A_COUNTER = 20  # Rows


@dataclass(eq=False)
class Field:
    """A column of a file, or a path in a message, with its values as they were recorded."""

    path: str  # As `fields` and `where` take it
    values: Array  # Floats with NaN for none, or texts
    unit: Unit | None = None  # Where a heading or the name says
    name: str = ""  # What says more of its meaning than the path does, if anything
    problem: str = ""  # Why its values are texts and not numbers, in a file

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @cached_property
    def words(self) -> tuple[str, ...]:
        return words_of(self.name or self.path)

    @cached_property
    def raw(self) -> Array:
        """NaN for a text, and for a number that no filter would take."""
        if self.is_text:
            return np.full(len(self.values), np.nan)
        return np.where(np.abs(self.values) < MAGNITUDE, self.values, np.nan)

    @cached_property
    def numbers(self) -> Array:
        """In metres and radians, as far as its unit is known."""
        return self.raw * (self.unit.size if self.unit else 1)

    @cached_property
    def labels(self) -> Array:
        """Each row's value as a word, or "" for none. All "" unless it could name a few things."""
        labels, none = self.values, np.full(len(self.values), "", dtype=object)
        if not self.is_text:
            distinct = np.unique(self.values[np.isfinite(self.values)])
            if (distinct % 1).any() or len(distinct) > MOST_IDS:
                return none
            words = {number: f"{number:.0f}" for number in distinct.tolist()}
            labels = np.array([words.get(each, "") for each in self.values.tolist()], dtype=object)
        count = len(set(labels) - {""})
        is_counter = count >= _LEAST_FOR_A_COUNTER and 2 * count > np.count_nonzero(labels != "")
        return none if is_counter or count > MOST_IDS else labels

    @property
    def is_id(self) -> bool:
        return is_id_name(self.words) and any(self.labels)


@dataclass(eq=False)
class Rows:
    """A stream's messages or lines, or the elements of one array in its messages."""

    each: str  # The array's path, or empty
    fields: dict[str, Field]
    times: Array  # Seconds; NaN where there is none
    frames: Array  # Texts; empty where there is none


@dataclass(eq=False)
class Stream:
    """A topic, or a file."""

    name: str
    type: str = ""  # Of a topic's messages
    count: int = 0
    span: tuple[float, float] | None = None  # Seconds
    tables: list[Rows] = field(default_factory=list)
    examined: int = 0  # How many of its messages or lines the tables hold
    problem: str = ""  # Why it cannot be read, with the remedy
    time: str = ""  # Where its times come from
    lag: float | None = None  # The usual seconds from a stamp to the log time
    keys: dict[str, Any] = field(default_factory=dict)  # What any sensor of it needs, for its times
    doubts: list[str] = field(default_factory=list)  # About those

    @property
    def rate(self) -> float | None:
        if self.span is None or self.span[1] <= self.span[0]:
            return None
        return (self.count - 1) / (self.span[1] - self.span[0])

    @property
    def frames(self) -> list[str]:
        counts = Counter(frame for table in self.tables for frame in table.frames if frame)
        return [frame for frame, _ in counts.most_common()]


class FrameLink(NamedTuple):
    topic: str
    parent: str
    child: str
    transforms: int  # How many were examined


@dataclass
class Description:
    path: Path
    is_bag: bool
    streams: list[Stream]
    links: list[FrameLink] = field(default_factory=list)  # The tf tree
    stored_scenarios: list[str] = field(default_factory=list)  # In one of this package's bags
