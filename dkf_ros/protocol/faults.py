"""A bad link, on purpose: for replay, Monte Carlo and live trials alike."""

from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Faults:
    """What happens to messages, independently on each link and in each direction."""

    loss: float = 0.0  # The share of messages that are lost
    delay: float = 0.0  # Seconds
    jitter: float = 0.0  # Up to this many seconds more, which reorders messages
    duplication: float = 0.0  # The share that arrive twice
    burst: float = 0.0  # The chance that a message shares the fate of the one before


class FaultyLink:
    def __init__(self, faults: Faults, seed: int, sender: int, receiver: int) -> None:
        self._faults = faults
        self._random = Random(f"{seed} {sender} {receiver}")
        self._losing = False

    def arrivals(self, now: int) -> list[int]:
        """When a message that is sent now arrives, in nanoseconds: never, once, or twice."""
        faults, draw = self._faults, self._random.random
        if draw() >= faults.burst:
            self._losing = draw() < faults.loss
        if self._losing:
            return []
        copies = 2 if draw() < faults.duplication else 1
        return [now + round((faults.delay + faults.jitter * draw()) * 1e9) for _ in range(copies)]
