"""Opens a sensor's gate when it has disagreed for long, and nothing else backs the estimate."""

from dkf_ros.estimators.record import Record
from dkf_ros.models.weighing import gate_bound


class Patience:
    def __init__(self, nanoseconds: int, *, sees_support: bool) -> None:
        self._patience, self._sees_support = nanoseconds, sees_support
        self._doubted: dict[int, tuple[int, float]] = {}  # Since when, and the least variance
        self.open: set[int] = set()

    def has_run_out(self, record: Record) -> bool:
        since, _ = self._doubted.get(record.source, (record.stamp, 0))
        return record.stamp - since >= self._patience

    def note(self, record: Record, gate: float, squared: float, variance: float) -> None:
        if squared <= gate_bound(gate, record.observation.size):
            self._doubted.pop(record.source, None)
            self.open.discard(record.source)
            return
        since, least = self._doubted.get(record.source, (record.stamp, variance))
        self._doubted[record.source] = since, min(least, variance)
        # Other sensors would have kept the variance, which is in units of this one's noise, down.
        grown = variance > min(4 * least, least + 1)
        if (grown or not self._sees_support) and self.has_run_out(record):
            self.open.add(record.source)
