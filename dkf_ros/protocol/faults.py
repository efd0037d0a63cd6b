"""A bad link, on purpose: for replay, Monte Carlo and live trials alike."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from random import Random

from dkf_ros.network.contacts import FOREVER
from dkf_ros.protocol.messages import Message
from dkf_ros.wire.datagram import fragments

_MOST_HELD = 10_000


@dataclass(frozen=True)
class Faults:
    """What happens to messages, independently on each link and in each direction."""

    loss: float = 0.0  # The share of messages that are lost
    delay: float = 0.0  # Seconds
    jitter: float = 0.0  # Up to this many seconds more, which reorders messages
    duplication: float = 0.0  # The share that arrive twice
    burst: float = 0.0  # The chance that a message shares the fate of the one before
    packet_loss: float = 0.0  # The share of 1,500-byte packets that are lost, each with its message


class FaultyLink:
    def __init__(self, faults: Faults, seed: int, sender: int, receiver: int) -> None:
        self._faults = faults
        self._random = Random(f"{seed} {sender} {receiver}")
        self._losing = False

    def arrivals(self, now: int, message: Message | None = None) -> list[int]:
        """When a message that is sent now arrives, in nanoseconds: never, once, or twice."""
        faults, draw = self._faults, self._random.random
        if draw() >= faults.burst:
            self._losing = draw() < faults.loss
        if self._losing:
            return []
        packets = fragments(message) if faults.packet_loss and message else 1
        if faults.packet_loss and draw() >= (1 - faults.packet_loss) ** packets:
            return []
        copies = 2 if draw() < faults.duplication else 1
        return [now + round((faults.delay + faults.jitter * draw()) * 1e9) for _ in range(copies)]


class FaultyInbox:
    """A live node's incoming links, with the messages that they are still holding back."""

    def __init__(self, faults: Faults, seed: int, senders: Iterable[int], receiver: int) -> None:
        self._links = {sender: FaultyLink(faults, seed, sender, receiver) for sender in senders}
        self._longest = 2e9 * faults.delay
        self._held: list[tuple[int, int, int, Message]] = []
        self._order = count()

    @property
    def next_arrival(self) -> int:
        return self._held[0][0] if self._held else FOREVER

    def add(self, sender: int, message: Message, now: int) -> None:
        for time in self._links[sender].arrivals(now, message):
            if len(self._held) < _MOST_HELD:
                heapq.heappush(self._held, (time, next(self._order), sender, message))

    def release(self, now: int) -> Iterator[tuple[int, Message]]:
        """Each message that has arrived by now, after its sender."""
        if self._held and self.next_arrival - now > self._longest:
            self._held.clear()  # The clock went back.
        while self.next_arrival <= now:
            yield heapq.heappop(self._held)[2:]
