"""Counters that say how a node, its sensors and its neighbours are doing."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from dkf_ros.protocol.sensor_health import SensorHealth

# Takes a key that is the same for repeats of one complaint, and the complaint.
Warn = Callable[[str, str], None]
EXPIRED = (
    "readings take longer than the window to cross the network, so far nodes get them "
    "only through the settled belief. Raise filter.window_seconds"
)


@dataclass
class NeighbourHealth:
    name: str
    expected: int = 0  # Messages, counted from the first that was heard
    received: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    restarts: int = 0
    heard_at: int | None = None
    disagreement: str = ""  # How its set-up differs, while it does
    # Its stamp less our clock on arrival: its clock's lead, less the time on the way.
    leads: deque[int] = field(default_factory=lambda: deque(maxlen=60))

    @property
    def clock_offset(self) -> float | None:
        """The least that the recent messages prove, so that a busy moment raises no alarm."""
        if len(self.leads) < 20:
            return None
        return (max(min(self.leads), 0) + min(max(self.leads), 0)) / 1e9


@dataclass
class Health:
    sensors: dict[int, SensorHealth]
    neighbours: dict[int, NeighbourHealth]
    warn: Warn
    # On an open graph: messages that were refused before their sender could become a neighbour.
    strangers: NeighbourHealth = field(default_factory=lambda: NeighbourHealth("another node"))
    steps: int = 0
    rounds: int = 0
    late_rounds: int = 0
    skipped_steps: int = 0
    failed_steps: int = 0  # The fused numbers made no estimate, and the prediction was kept
    restarts: int = 0
    handovers: int = 0
    expired: int = 0  # Parcels of readings that left the window before they had got through
    _expiring: tuple[int, int] | None = None  # The first and last steps of a run of those

    def keeps_expiring(self, step: int, window: int) -> bool:
        first, last = self._expiring or (step, step)
        return last - first > window >= step - last

    def count_expired(self, count: int, step: int, window: int) -> None:
        """Some expire whenever a link comes back. That they go on doing so is worth a warning."""
        self.expired += count
        first, last = self._expiring or (step, step)
        self._expiring = (first if 0 <= step - last <= window else step), step
        if self.keeps_expiring(step, window):
            self.warn("expired", EXPIRED)
