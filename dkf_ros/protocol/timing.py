"""Steps and deadlines, in integer nanoseconds."""

from dataclasses import dataclass
from functools import cached_property

from dkf_ros.models.steps import SECOND

# The rounds leave the end of the period free for finishing and publishing.
_ROUNDS_SHARE = 0.95
_MOST_LAG = 500_000_000
# Over a longer gap in the clock, a prediction says less than the prior does.
LONGEST_COAST = 100_000
LONGEST_WAIT = 100  # Periods for which a step may wait for its measurements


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

    def deadline_from(self, step: int, round_: int, earliest: int) -> int:
        """The deadline of a round whose slot could not start before `earliest`.

        When a whole host stalls, every round is overdue at once, yet messages flow at full speed.
        So a node that is a little behind keeps shorter slots, until it has caught up.
        """
        fixed = self.deadline(step, round_)
        if earliest - fixed > max(self.period, _MOST_LAG):
            return fixed
        return max(fixed, earliest + self.slot * 3 // 4)

    def due(self, now: int) -> int:
        """The latest step whose rounds should have begun."""
        return (now - self.wait) // self.period

    def has_jumped(self, step: int, now: int) -> bool:
        """Whether the clock is so far from a node's last step that it must start again."""
        went_back = now < step * self.period - max(2 * self.period, SECOND // 4)
        return went_back or self.due(now) - step - 1 > LONGEST_COAST

    def steps_to_skip(self, step: int, now: int) -> int:
        """Far behind, catching up round by round would only keep the neighbours waiting."""
        behind = self.due(now) - step - 1
        return behind if behind > max(5, 2 * SECOND // self.period) else 0
