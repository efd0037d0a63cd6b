"""What a node has seen of one of its sensors, in memory that does not grow."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import mul

import numpy as np

from dkf_ros.estimators.base import Verdict
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND

# Until a sensor has shown its rhythm, it may be a slow one, or one that sends in bursts.
FIRST_PATIENCE = 15 * SECOND
_LEAST_PATIENCE = 3 * SECOND
_GAPS_OF_PATIENCE = 5
_CAP = 9  # Squared deviations for each value


@dataclass
class Tally:
    """Sums over a sensor's readings in about a second. Times are nanoseconds."""

    arrived: int = 0
    steps: int = 0  # That got at least one
    late: int = 0  # That came too late for the filter
    latency: int = 0
    least_latency: int = 2**63
    most_latency: int = -(2**63)
    held: int = 0  # That had no innovation, since the node could not place the target
    judged: int = 0  # That had one
    doubted: int = 0  # Of those: beyond the gate
    degrees: int = 0
    squared: float = 0.0
    capped: float = 0.0  # The same, with no reading counting for more than three deviations
    lasting: float = 0.0  # Each innovation times the one before
    peak: float = 0.0
    outvoted: int = 0  # That were left out, as the other sensors have long refuted this one
    disputed: int = 0  # That other sensors have long disagreed with, and no majority decides


@dataclass
class Rhythm:
    """When a sensor's messages come, on the node's clock."""

    count: int = 0
    first: int = 0
    last: int = 0
    _longest_gap: int = 0
    _had_outage: bool = False

    @property
    def patience(self) -> int:
        """A longer silence is not like this sensor."""
        is_known = self.count >= 5 and self.last - self.first > SECOND // 2
        least = _LEAST_PATIENCE if is_known else FIRST_PATIENCE
        return max(least, _GAPS_OF_PATIENCE * self._longest_gap)

    def note(self, now: int) -> None:
        if not self.count:
            self.first = now
        elif (gap := now - self.last) > self._longest_gap:
            # One outage is a fault. After a second, they are the sensor's habit.
            if self._had_outage or self.count < 5 or gap <= self.patience:
                self._longest_gap = gap
            else:
                self._had_outage = True
        self.count, self.last = self.count + 1, now


@dataclass
class Repeats:
    """How long a sensor has read the very same values."""

    changes: int = 0
    count: int = 0
    longest_before: int = 0
    since: int = 0
    until: int = 0
    values: bytes = b""

    @property
    def first_value(self) -> float:
        return float(np.frombuffer(self.values)[0]) if self.values else 0.0

    def note(self, reading: Reading) -> None:
        self.until = reading.stamp
        if (values := np.asarray(reading.values, dtype=float).tobytes()) == self.values:
            self.count += 1
            return
        self.longest_before = max(self.longest_before, self.count)
        self.changes, self.count = self.changes + 1, 0
        self.since, self.values = reading.stamp, values


@dataclass
class SensorHealth:
    """Counts are totals. Whoever judges the sensor takes `tally`, and leaves an empty one."""

    label: str
    received: int = 0
    used: int = 0
    weighed_down: int = 0  # Of those used: the ones beyond their gate
    outvoted: int = 0
    disputed: int = 0
    suspect: bool = False  # Whether it was outvoted in the latest look that had readings
    refused: Counter[str] = field(default_factory=Counter)
    refusal: tuple[str, str] | None = None  # The cause and detail, until a reading is accepted
    rhythm: Rhythm = field(default_factory=Rhythm)
    repeats: Repeats = field(default_factory=Repeats)
    tally: Tally = field(default_factory=Tally)
    tap: Callable[[Verdict], object] | None = None  # Sees each verdict
    _last_step: int | None = None
    _last_innovation: Sequence[float] = ()

    def note_reading(self, reading: Reading, now: int, step: int, *, late: bool) -> None:
        """A sound reading that is no repeat of an earlier message."""
        tally, self.refusal = self.tally, None
        tally.arrived += 1
        tally.steps += step != self._last_step
        self._last_step = step
        self.repeats.note(reading)
        self.rhythm.note(now)
        latency = (reading.arrival or now) - reading.stamp
        tally.late += late
        tally.latency += latency
        tally.least_latency = min(tally.least_latency, latency)
        tally.most_latency = max(tally.most_latency, latency)

    def note_verdict(self, verdict: Verdict, bound: float) -> None:
        """`bound` is the squared innovation at the sensor's gate."""
        tally, normalized = self.tally, verdict.normalized.tolist()
        if self.tap:
            self.tap(verdict)
        self.used += bool(verdict.weight)
        if verdict.outvoted:
            self.outvoted, self.suspect = self.outvoted + 1, True
            tally.outvoted += 1
        if verdict.disputed:
            self.disputed += 1
            tally.disputed += 1
        if not (size := len(normalized)):
            tally.held += bool(verdict.weight)
            return
        squared, last = sum(map(mul, normalized, normalized)), self._last_innovation
        if squared > bound:
            self.weighed_down += 0 < verdict.weight < 1
            tally.doubted += 1
        tally.judged += 1
        tally.degrees += size
        tally.squared += squared
        tally.capped += min(squared, _CAP * size)
        tally.peak = max(tally.peak, squared)
        if len(last) == size:
            tally.lasting += sum(map(mul, normalized, last))
        self._last_innovation = normalized
