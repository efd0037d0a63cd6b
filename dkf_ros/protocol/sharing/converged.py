"""Leaving out the matrices that have stopped changing (Yang and others, Remark 6).

A short packet names the step since which its matrices have stood. A receiver fills them in only
from a packet that named the same step, so a loss can cost it a packet but never mislead it.
"""

from dataclasses import dataclass

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.protocol.sharing.base import Packet

# Unchanged matrices still go out a few times at first, and now and then, for whoever missed them.
_FIRST_SENDS = 3


def refresh_steps(*, one_way: bool) -> int:
    """A receiver that cannot be heard may have restarted unnoticed, so it is served more often."""
    return 5 if one_way else 50


@dataclass
class _Sent:
    packet: Packet
    uses: int = 0


class ConvergedMatrices:
    def __init__(self, matrices_start: int, *, one_way: bool) -> None:
        self._refresh = refresh_steps(one_way=one_way)
        self._start = matrices_start
        self._sent: dict[int, _Sent] = {}
        self._held: dict[tuple[int, int], Packet] = {}

    def shorten(self, round_: int, packet: Packet) -> Packet:
        sent = self._sent.get(round_)
        if sent is None or not self._same_matrices(sent.packet, packet):
            sent = self._sent[round_] = _Sent(packet)
        sent.uses += 1
        short = packet._replace(
            values=packet.values[: self._start],
            integers=(),
            matrices_step=sent.packet.matrices_step,
        )
        if sent.uses > _FIRST_SENDS and sent.uses % self._refresh:
            return short
        return self._completed(short, sent.packet)

    def send_again(self) -> None:
        for sent in self._sent.values():
            sent.uses = 0

    def keep(self, sender: int, round_: int, packet: Packet) -> None:
        self._held[sender, round_] = packet

    def forget(self, sender: int) -> None:
        self._held = {key: packet for key, packet in self._held.items() if key[0] != sender}

    def restore(self, sender: int, round_: int, short: Packet) -> Packet:
        held = self._held.get((sender, round_))
        if held is None or held.matrices_step != short.matrices_step:
            raise RefusedError("incomplete", "it relies on matrices in a message that was lost")
        return self._completed(short, held)

    def _completed(self, short: Packet, full: Packet) -> Packet:
        values = np.concatenate([short.values, full.values[self._start :]])
        return short._replace(values=values, integers=full.integers)

    def _same_matrices(self, old: Packet, new: Packet) -> bool:
        if old.integers != new.integers:
            return False
        before = old.values[self._start :]
        size = np.abs(before)
        allowed = 1e-12 * size + 1e-16 * size.max(initial=0)
        return bool((np.abs(new.values[self._start :] - before) <= allowed).all())
