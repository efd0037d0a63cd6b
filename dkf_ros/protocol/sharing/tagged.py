"""A consensus filter for each tag, with all their packets in one.

For each tag, the packet's integers hold a `_Head`, the name, and that tag's own integers. Its
values hold that tag's values and handover.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.tagged import by_tag
from dkf_ros.estimators.tags import name_from, name_numbers
from dkf_ros.models.gaussian import Belief, is_sound
from dkf_ros.models.tracks import Targets, Tracks
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sharing.base import NEVER_RESET, Packet, Scope, Sharing, missed_reset
from dkf_ros.protocol.sharing.consensus import ConsensusNode
from dkf_ros.wire.message import Message

_NOTHING = np.zeros(0)


class _Head(NamedTuple):
    heard: int  # The step of the tag's newest reading anywhere
    since: int
    matrices_step: int
    name_length: int
    integers_length: int
    values_length: int
    handover_length: int


@dataclass
class _Tag:
    filter: ConsensusNode
    started: int
    heard: int


class _Part(NamedTuple):
    heard: int
    packet: Packet
    taker: _Tag | None  # The tag that has accepted the packet, if the node knew it then
    accepted: Any


class _Accepted(NamedTuple):
    epoch: int
    round: int
    parts: dict[str, _Part]


class TaggedConsensus(Sharing):
    def __init__(
        self,
        new_filter: Callable[[int, int, Health], ConsensusNode],
        size: int,
        targets: Targets,
        step: int,
        epoch: int,
        health: Health,
    ) -> None:
        """`new_filter` makes the filter of one target, from the step of its prior and an epoch."""
        self._new_filter, self._size, self._targets = new_filter, size, targets
        self._step, self._first_step, self._epoch, self._health = step, step + 1, epoch, health
        self._tags: dict[str, _Tag] = {}
        self._excess: list[Record] = []
        self._live: set[int] = set()
        self._blank: Packet | None = None

    def resume(self, step: int, belief: Belief) -> Tracks:
        """The neighbours bring the tags back."""
        self._step, self._tags = step, {}
        return self.starting_estimate()

    def starting_estimate(self) -> Tracks:
        return Tracks.of({}, self._size)

    def replace(self, belief: Belief | None, scope: Scope) -> None:
        self._tags = {}
        if scope == "network":
            self._epoch = self._step + 1

    @property
    def oldest_open_step(self) -> int:
        return self._step + 1

    def begin(self, records: Sequence[Record], live: set[int]) -> None:
        self._step += 1
        self._live, self._blank, self._excess = live, None, []
        read = by_tag(records)
        self._tags = {name: tag for name, tag in self._tags.items() if self._is_recent(tag.heard)}
        for name in sorted(read):
            if name in self._tags:
                self._tags[name].heard = self._step
            elif len(self._tags) < self._targets.max_tracks:
                self._tags[name] = self._new_tag(self._step)
            else:
                self._excess += read[name]
        for name, tag in list(self._tags.items()):
            try:
                tag.filter.begin(read.get(name, ()), live)
            except np.linalg.LinAlgError:
                del self._tags[name]
                self._count_failed(1)

    def _is_recent(self, heard: int) -> bool:
        return self._step - heard <= self._targets.silence

    def _new_tag(self, heard: int) -> _Tag:
        return _Tag(self._new_filter(self._step - 1, NEVER_RESET, self._health), self._step, heard)

    def packets(self, round_: int, live: set[int]) -> list[Packet]:
        integers: list[int] = []
        values = [_NOTHING]
        for name, tag in self._tags.items():
            own, numbers = tag.filter.packet(round_), name_numbers(name)
            lengths = len(numbers), len(own.integers), len(own.values), len(own.handover)
            integers += (*_Head(tag.heard, own.since, own.matrices_step, *lengths), *numbers)
            integers += own.integers
            values += (own.values, own.handover)
        joined = np.concatenate(values)
        return [Packet(self._epoch, self._first_step, joined, tuple(integers), 0, _NOTHING)]

    def accept(self, sender: int, message: Message) -> _Accepted:
        step, round_, packet, parts = message.step, message.round, Packet.of(message), {}
        for name, heard, own in _split(packet, step, self._targets.max_tracks):
            tag = self._tags.get(name) if packet.epoch == self._epoch else None
            try:
                accepted = tag and tag.filter.accept_packet(sender, step, round_, own)
            except RefusedError as refusal:
                if refusal.cause != "incomplete":
                    raise
            else:
                parts[name] = _Part(heard, own, tag, accepted)
        return _Accepted(packet.epoch, round_, parts)

    def combine(self, accepted: dict[int, _Accepted]) -> None:
        self._follow_reset(max((each.epoch for each in accepted.values()), default=NEVER_RESET))
        current = {sender: each for sender, each in accepted.items() if each.epoch == self._epoch}
        arrived: dict[str, dict[int, Any]] = {}
        for sender, (_, round_, parts) in sorted(current.items()):
            for name, part in parts.items():
                with suppress(RefusedError):
                    if (taken := self._take(sender, round_, name, part)) is not None:
                        arrived.setdefault(name, {})[sender] = taken
        for name, tag in self._tags.items():
            packets = arrived.get(name, {})
            if tag.started == self._step:
                # A neighbour that has not yet heard of a new tag has the prior and no reading.
                # It will take its share of our payload, so we must take ours of that.
                for sender, (_, round_, parts) in current.items():
                    if name not in parts:
                        packets[sender] = tag.filter.accept_packet(
                            sender, self._step, round_, self._prior()
                        )
            tag.filter.combine(packets)

    def _follow_reset(self, epoch: int) -> None:
        if missed_reset(epoch, self._epoch, self._first_step):
            self._tags = {}
        self._epoch = max(self._epoch, epoch)

    def _take(self, sender: int, round_: int, name: str, part: _Part) -> Any:
        """A tag that is new here starts in the middle of the step."""
        if (tag := self._tags.get(name)) is None:
            if len(self._tags) >= self._targets.max_tracks or not self._is_recent(part.heard):
                return None
            tag = self._new_tag(part.heard)
            tag.filter.begin((), self._live)
        accepted = part.accepted
        if part.taker is not tag:
            accepted = tag.filter.accept_packet(sender, self._step, round_, part.packet)
        self._tags[name], tag.heard = tag, max(tag.heard, part.heard)
        return accepted

    def _prior(self) -> Packet:
        if self._blank is None:
            spare = self._new_tag(self._step).filter
            spare.begin((), set())
            self._blank = spare.packet(0)
        return self._blank

    def finish(self) -> Tracks:
        """A tag whose numbers fail starts again, and the others go on."""
        beliefs = {}
        for name, tag in sorted(self._tags.items()):
            with suppress(np.linalg.LinAlgError):
                if isinstance(belief := tag.filter.finish(), Belief) and is_sound(belief):
                    beliefs[name] = belief
        self._count_failed(len(self._tags) - len(beliefs))
        self._tags = {name: self._tags[name] for name in beliefs}
        return Tracks.of(beliefs, self._size)

    def _count_failed(self, tags: int) -> None:
        if tags:
            self._health.failed_steps += 1
            self._health.warn("failed", "a tag's numbers make no estimate; it starts again")

    def verdicts(self) -> Iterator[Verdict]:
        for tag in self._tags.values():
            yield from tag.filter.verdicts()
        for record in self._excess:
            yield Verdict.of_excess(record.source, record.stamp)

    def meet(self, neighbour: int) -> None:
        for tag in self._tags.values():
            tag.filter.meet(neighbour)

    def forget(self, neighbour: int) -> None:
        for tag in self._tags.values():
            tag.filter.forget(neighbour)


def _split(packet: Packet, step: int, most: int) -> list[tuple[str, int, Packet]]:
    """Each tag's name, the step of its newest reading, and its packet. Raises RefusedError."""
    integers, values, width = packet.integers, packet.values, len(_Head._fields)
    parts: list[tuple[str, int, Packet]] = []
    place = start = 0
    while place + width <= len(integers) and len(parts) < most:
        head = _Head._make(integers[place : place + width])
        if min(head[3:]) < 0 or max(head.heard, head.since) > step:
            raise RefusedError("malformed", "it has a tag whose history is impossible")
        named = place + width + head.name_length
        name, place = name_from(integers[place + width : named]), named + head.integers_length
        middle = start + head.values_length
        own, start = values[start:middle], middle + head.handover_length
        fields = head.since, own, integers[named:place], head.matrices_step, values[middle:start]
        parts.append((name, head.heard, Packet(NEVER_RESET, *fields)))
    if place != len(integers) or start != len(values):
        raise RefusedError("wrong_size", "its tags are not as long as it says")
    return parts
