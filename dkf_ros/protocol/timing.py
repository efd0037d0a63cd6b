"""Steps and deadlines, in integer nanoseconds."""

from dataclasses import dataclass
from functools import cached_property

# The rounds leave the end of the period free for finishing and publishing.
_ROUNDS_SHARE = 0.95


def step_of(stamp: int, period: int) -> int:
    """The step that a measurement with this stamp belongs to: ceil(stamp / period)."""
    return -(-stamp // period)


@dataclass(frozen=True)
class Timing:
    """Step k is at k x period. Its rounds begin `wait` later, once its measurements are in."""

    period: int
    wait: int
    rounds: int

    @cached_property
    def slot(self) -> int:
        return int(_ROUNDS_SHARE * self.period / (self.rounds + 1))

    def begin(self, step: int) -> int:
        return step * self.period + self.wait

    def deadline(self, step: int, round_: int) -> int:
        """The first round has two slots: it also absorbs the neighbours' lag in waking up."""
        return self.begin(step) + (round_ + 2) * self.slot

    def due(self, now: int) -> int:
        """The latest step whose rounds should have begun."""
        return (now - self.wait) // self.period
