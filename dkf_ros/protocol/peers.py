"""The door of an open graph: who may become a neighbour, and when one is forgotten."""

import re
from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.record import source_key
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.messages import Message
from dkf_ros.protocol.neighbour import SILENT_STEPS

MOST_PEERS = 256
FORGET_SECONDS = 60
KEY_LIMIT = 2**48
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,99}")
_ECHOES_AWAITED = 1000


@lru_cache(maxsize=2 * MOST_PEERS)
def peer_key(name: str) -> int:
    """The number by which a node goes on an open graph, where there is no list to index."""
    return source_key(name)


class Peers:
    def __init__(self, config: NodeConfig, forget: Callable[[int], None]) -> None:
        self._name, self._forget = config.name, forget
        self._memory = max(FORGET_SECONDS * 10**9 // config.timing.period, 2 * SILENT_STEPS)
        self._last_steps: OrderedDict[int, int] = OrderedDict()  # The longest silent first
        self._sent: OrderedDict[tuple[int, int, int], Message] = OrderedDict()
        self._checked_from = 0  # An earlier message in this node's name may be its own

    def note_sent(self, message: Message) -> None:
        self._sent[message.step, message.round, message.following] = message
        if len(self._sent) > _ECHOES_AWAITED:
            self._checked_from = self._sent.popitem(last=False)[1].sent + 1

    def admit(self, message: Message, step: int, born: int) -> int | None:
        """The sender's key, or None for this node's own message. Raises RefusedError."""
        if message.sender == self._name:
            self._check_echo(message, born)
            return None
        last_steps = self._last_steps
        if not _NAME.fullmatch(message.sender):
            raise RefusedError("malformed", f"it is signed {message.sender[:40]!r}")
        if (key := peer_key(message.sender)) not in last_steps and len(last_steps) >= MOST_PEERS:
            self._drop_silent(step, SILENT_STEPS)
            if len(last_steps) >= MOST_PEERS:
                raise RefusedError(
                    "too_many",
                    f"{message.sender} would be one more than the limit of {MOST_PEERS} nodes in "
                    "range. Split the fleet between namespaces",
                )
        last_steps[key] = step
        last_steps.move_to_end(key)
        return key

    def _check_echo(self, message: Message, born: int) -> None:
        """All nodes share one topic, so each of a node's own messages comes back to it once."""
        key = message.step, message.round, message.following
        own = self._sent.get(key)
        if own is not None and _are_equal(own, message):
            del self._sent[key]
        elif message.sent >= max(born, self._checked_from) and message.born <= message.sent:
            raise RefusedError(
                "twin", f"two robots have the name {self._name}, and this is one. Rename one"
            )

    def end_step(self, step: int) -> None:
        self._drop_silent(step, self._memory)

    def _drop_silent(self, step: int, steps: int) -> None:
        last_steps = self._last_steps
        while last_steps and step - last_steps[key := next(iter(last_steps))] > steps:
            del last_steps[key]
            self._forget(key)

    def forget_all(self) -> None:
        """After a jump of the clock, by which silences can no longer be told."""
        while self._last_steps:
            self._forget(self._last_steps.popitem()[0])
        self._checked_from = 0


def _are_equal(one: Message, other: Message) -> bool:
    return (
        (one.sent, one.born) == (other.sent, other.born)
        and tuple(one.tags) == tuple(other.tags)
        and np.array_equal(one.values, other.values)
    )
