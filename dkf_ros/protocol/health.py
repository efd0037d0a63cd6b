"""Counters that say how a node, its sensors and its neighbours are doing."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from dkf_ros.errors import RefusedError
from dkf_ros.protocol.sensor_health import SensorHealth

# Takes a key that is the same for repeats of one complaint, and the complaint.
Warn = Callable[[str, str], None]
EXPIRED = (
    "readings take longer than the window to cross the network, so far nodes get them "
    "only through the settled belief. Raise filter.window_seconds"
)
_MOST_LACKING_TYPES = 16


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
    echoed_lead: int | None = None  # The same of our messages, as it has lately told us, if ahead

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
    # Why each of the node's own robots has no pose, while it has none.
    unjoined: dict[str, str] = field(default_factory=dict)
    steps: int = 0
    rounds: int = 0
    late_rounds: int = 0
    skipped_steps: int = 0
    failed_steps: int = 0  # The fused numbers made no estimate, and the prediction was kept
    restarts: int = 0
    handovers: int = 0
    expired: int = 0  # Parcels of readings that left the window before they had got through
    bytes_sent: int = 0  # As `Node` gives them, each message once however many hear it
    packets_sent: int = 0
    records_left_out: int = 0  # Of other nodes, and passed on all the same
    # The sensor types of such records, which this node lacks, each with the last step it was seen.
    lacking_types: dict[str, int] = field(default_factory=dict)
    over_budget: str = ""  # The complaint, while the budget of bytes is too small
    fragmented: str = ""  # The complaint, once a payload has been too large for one packet
    _expiring: tuple[int, int] | None = None  # The first and last steps of a run of those

    def count_left_out(self, refusal: RefusedError, sender: int, step: int) -> None:
        """A record that came through this neighbour, which may only have passed it on."""
        self.records_left_out += 1
        key = refusal.cause
        if key == "unknown_type":
            key = name = getattr(refusal, "name", "")
            self.lacking_types[name] = step
            if len(self.lacking_types) > _MOST_LACKING_TYPES:
                del self.lacking_types[next(iter(self.lacking_types))]
        neighbour = self.neighbours.get(sender, self.strangers)
        neighbour.refused[refusal.cause] += 1
        self.warn(
            f"{key} record",
            f"passed on a reading that came through {neighbour.name}, but left it out: {refusal}",
        )

    def note_fragments(self, size: int, fragments: int) -> None:
        if not self.fragmented:
            self.fragmented = (
                f"a payload of {size:,} bytes crosses a network as {fragments} fragments, and is "
                "lost if one of them is. On a lossy link use flooding, whose packets are small"
            )
            self.warn("fragmented", self.fragmented)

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
