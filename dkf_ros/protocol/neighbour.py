"""One in-neighbour: which of its messages are believed, and which are waiting for their round."""

from collections import deque
from math import inf
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.disagreement import Disagreement
from dkf_ros.protocol.health import NeighbourHealth
from dkf_ros.protocol.messages import Message
from dkf_ros.protocol.remarks import read_remarks

# A neighbour that has been silent for this many steps is no longer waited for.
SILENT_STEPS = 5
_STEPS_AHEAD = 2
_STEPS_BEHIND = 200
_MOST_EARLY = 1024  # Further packets that wait for their round
_ECHO_LIFE = 5 * SECOND


class Neighbour:
    def __init__(self, config: NodeConfig, health: NeighbourHealth, step: int) -> None:
        self._setup, self._rounds = config.setup, config.timing.rounds
        self._period, self._own_name = config.timing.period, config.name
        self._disagreement = Disagreement(config.setup, config.terms)
        self._echoed_at = 0
        self._steps_behind = max(_STEPS_BEHIND, config.window or 0)
        self.health = health
        self.heard_step = step  # Our step when it last said something of use
        self.born: int | None = None
        self._seen: dict[int, int] = {}  # For each step, a bit for each round
        self._next = inf  # The round that it should send next, counted through all steps
        self.waiting: dict[tuple[int, int], Any] = {}  # By step and round
        self.early: deque[tuple[tuple[int, int], Any]] = deque(maxlen=_MOST_EARLY)
        self._used = (step, self._rounds)

    def is_live(self, step: int) -> bool:
        return step - self.heard_step <= SILENT_STEPS

    def check(self, message: Message, step: int, now: int) -> None:
        """Raise RefusedError unless the message is well formed, timely, and new."""
        health = self.health
        if message.setup != self._setup:
            terms, total, _ = read_remarks(message.remarks)
            self._disagreement.note(message.setup, terms, total)
            health.disagreement = self._disagreement.text
            raise RefusedError("mismatch", health.disagreement)
        health.disagreement = ""
        if message.sender != health.name:
            raise RefusedError("malformed", f"it is signed {message.sender[:40]!r}")
        lead = message.sent - now
        health.leads.append(lead)
        if message.remarks or health.echoed_lead is not None:
            self._note_echo(message.remarks, now)
        if not step - self._steps_behind <= message.step <= step + _STEPS_AHEAD:
            raise RefusedError(
                "clock", f"it is for a step {message.step - step:+} from ours; check the clocks"
            )
        if not (
            0 <= message.round < self._rounds
            and message.epoch <= message.step >= message.since
            and message.born <= message.sent
        ):
            raise RefusedError("malformed", "its round or its history is impossible")
        # The square of a value near overflow is infinite too, and NaN fails any comparison.
        if len(message.values) and not np.vdot(message.values, message.values) < 1e300:
            raise RefusedError("not_finite", "a value is not finite")
        if self.born is not None and message.born < self.born and self.is_live(step):
            if message.sent > self.born + self._period:
                raise RefusedError("twin", f"two robots have the name {health.name}. Rename one")
            raise RefusedError("old_self", "it was sent before that node's restart")
        rounds_seen = self._seen.get(message.step, 0) if message.born == self.born else 0
        if rounds_seen >> message.round & 1 and not message.following:
            raise RefusedError("duplicate", "it has arrived before")

    def _note_echo(self, remarks: str, now: int) -> None:
        if remarks and (lead := read_remarks(remarks)[2].get(self._own_name, 0)) > 0:
            self.health.echoed_lead, self._echoed_at = lead, now
        elif not 0 <= now - self._echoed_at < _ECHO_LIFE:
            self.health.echoed_lead = None

    def note(self, message: Message, now: int) -> bool:
        """Record the arrival of a message that passed `check`. A round's last one counts.

        Returns whether the one before it is missing.
        """
        if message.born != self.born:
            announced = message.epoch == message.since and message.step - message.since < 3
            self.health.restarts += self.born is not None and not announced
            self.born = message.born
            self._seen.clear()
            self._next = inf
        self.health.heard_at = now
        if message.following:
            return False
        seen = self._seen
        seen[message.step] = seen.get(message.step, 0) | 1 << message.round
        if len(seen) > 2 * _STEPS_BEHIND:
            self._seen = {step: seen[step] for step in sorted(seen)[-_STEPS_BEHIND:]}
        self.health.received += 1
        expected, number = self._next, message.step * self._rounds + message.round
        self._next = number + 1
        return number > expected

    def hold(self, step: int, round_: int, accepted: Any) -> None:
        """A further packet of a round that has not begun."""
        self.early.append(((step, round_), accepted))

    def release(self, step: int, round_: int) -> list[Any]:
        """The further packets that were held for this round."""
        early, now = list(self.early), (step, round_)
        self.early.clear()
        self.early.extend(each for each in early if each[0] > now)
        return [accepted for key, accepted in early if key <= now]

    def take(self, step: int, round_: int) -> Any:
        """The packet to fuse in this round, if any.

        Failing the round's own packet, it is the newest of this step that came too late for its
        round: any packet of a step is a weighted average of that step's first payloads.
        """
        key = step, round_
        if key not in self.waiting:
            unused = [each for each in self.waiting if self._used < each < key]
            if not unused or (key := max(unused))[0] != step:
                return None
        self._used = key
        return self.waiting.pop(key)

    def end_step(self, step: int, *, expected: bool) -> None:
        for key in [key for key in self.waiting if key[0] <= step]:
            del self.waiting[key]
        if expected and self.health.heard_at is not None:
            self.health.expected += self._rounds
