"""Which of a consensus node's gated sensors disagree with the estimate, and when a gate opens.

It opens when its sensor has disagreed for long, and nothing else backs the estimate. It opens at
once when a vague prediction let a reading pass, and the fused estimate then contradicts it: other
sensors said something else, and weighing them against each other would only fling the estimate.
"""

from dkf_ros.estimators.record import Record
from dkf_ros.models.weighing import gate_bound

_VAGUE = 10  # A prediction's variance, in units of the reading's noise


class Patience:
    """Attributes:
    open: The sources whose readings pass ungated.
    on_trial: By source, the latest reading that only a vague prediction let pass.
    """

    def __init__(self, nanoseconds: int, *, sees_support: bool) -> None:
        self._patience, self._sees_support = nanoseconds, sees_support
        self._doubted: dict[int, tuple[int, float]] = {}  # Since when, and the least variance
        self.open: set[int] = set()
        self.on_trial: dict[int, Record] = {}

    def has_run_out(self, record: Record) -> bool:
        since, _ = self._doubted.get(record.source, (record.stamp, 0))
        return record.stamp - since >= self._patience

    def dissents(self, record: Record) -> bool:
        source = record.source
        return source in self.open or (source in self._doubted and self.has_run_out(record))

    def note(self, record: Record, gate: float, squared: float, variance: float) -> None:
        """The reading against the prediction."""
        if squared <= gate_bound(gate, record.size):
            self._doubted.pop(record.source, None)
            if variance > _VAGUE:
                self.on_trial[record.source] = record.replace(gate=gate)
            else:
                self.open.discard(record.source)
            return
        since, least = self._doubted.get(record.source, (record.stamp, variance))
        self._doubted[record.source] = since, min(least, variance)
        # Other sensors would have kept the variance, which is in units of this one's noise, down.
        grown = variance > min(4 * least, least + 1)
        if (grown or not self._sees_support) and self.has_run_out(record):
            self.open.add(record.source)

    def review(self, record: Record, squared: float) -> None:
        """A reading on trial against the fused estimate."""
        assert record.gate is not None
        if squared <= gate_bound(record.gate, record.size):
            self.open.discard(record.source)
        else:
            self.open.add(record.source)
