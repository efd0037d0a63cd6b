"""Flooding: each node is the centralized filter on all the measurements that have reached it.

Measurements travel as records. A node keeps a window of past steps, and filters again from the
earliest step that gained a record. Nothing is counted twice, so the covariance is exact.
"""

from dataclasses import dataclass, field
from math import ceil
from typing import ClassVar

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.filters import records
from dkf_ros.filters.base import Traits
from dkf_ros.filters.node import NodeFilter, Packet
from dkf_ros.filters.records import Outbox, Record
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, condition


def window_steps(setting: Setting) -> int:
    """By default, three times the steps that a record needs to cross the network, and ten more."""
    return (
        setting.options.window or 3 * ceil(setting.network.diameter / setting.options.rounds) + 10
    )


@dataclass
class _Step:
    records: dict[int, Record] = field(default_factory=dict)
    own_records: int = 0


class Flooding(NodeFilter, Traits):
    """A packet's tags are its records', then the negated tags of the records it acknowledges."""

    option_names: ClassVar[tuple[str, ...]] = ("window", "repeats")
    shares_estimates = False

    def __init__(self, setting: Setting, node: int, life: int) -> None:
        """`life` differs from one start of this node to the next."""
        self._model = setting.model
        self._node, self._life, self._nodes = node, life, len(setting.network)
        self._window = window_steps(setting)
        self._width = sum(setting.prior.mean.shape)
        sensing = sum(setting.sensing)
        self._records_per_step = 2 * records.SERIALS * sensing
        self._packet_records = 4 * sensing + 16
        receivers = setting.network.receivers_from(node)
        self._outbox = Outbox(receivers, setting.options.repeats, self._packet_records)
        self._steps: dict[int, _Step] = {}
        self.resume(0, setting.prior)

    def resume(self, step: int, belief: Belief) -> None:
        # `belief` may already hold any record up to its step, so those are only relayed from now.
        self._step = self._settled = step
        self._stale_from = step + 1
        self._beliefs = {step: belief}
        self._forget([old for old in self._steps if not step - self._window < old <= step])

    def _forget(self, steps: list[int]) -> None:
        for step in steps:
            for tag in self._steps.pop(step, _Step()).records:
                self._outbox.withdraw(tag)

    def predict(self) -> Belief:
        latest = self.finish()
        self._step += 1
        expired = self._step - self._window
        self._forget([expired])
        while self._settled < expired:
            del self._beliefs[self._settled]
            self._settled += 1
        return self._model.predict(latest)

    def begin(self, evidence: Evidence) -> None:
        self.add_past(self._step, evidence)

    def past(self, step: int) -> Belief | None:
        if step <= self._settled or self._steps.get(step, _Step()).own_records == records.SERIALS:
            return None
        return self._beliefs.get(step)

    def add_past(self, step: int, evidence: Evidence) -> None:
        rows, values = evidence
        if not len(rows):
            return
        if len(rows) > self._model.size:
            basis, rows = np.linalg.qr(rows)
            values = basis.T @ values
        entry = self._steps.setdefault(step, _Step())
        tag = records.make_tag(self._node, self._life, entry.own_records, len(rows), step)
        entry.own_records += 1
        self._store(step, Record(tag, np.concatenate([rows, values], axis=1)))

    def _store(self, step: int, record: Record) -> None:
        self._steps[step].records[record.tag] = record
        self._outbox.offer(record)
        if step > self._settled:
            self._stale_from = min(self._stale_from, step)

    def packet(self, round_: int, live: set[int]) -> Packet:
        sent, receipts = self._outbox.next_round(live)
        values = np.concatenate([record.block for record in sent]).ravel() if sent else np.zeros(0)
        return Packet(values, (*(record.tag for record in sent), *(-tag for tag in receipts)))

    def accept(self, sender: int, step: int, round_: int, packet: Packet) -> Packet:
        if len(packet.tags) > 3 * self._packet_records:
            raise RefusedError("wrong_size", f"it has {len(packet.tags)} tags")
        expected = 0
        for tag in packet.tags:
            if tag >= 0:
                rows = records.rows_of(tag)
                if not 0 < rows <= self._model.size or records.origin_of(tag) >= self._nodes:
                    raise RefusedError("malformed", "it has a record that no node could have made")
                expected += rows * self._width
        if len(packet.values) != expected:
            raise RefusedError("wrong_size", f"it has {len(packet.values)} values, not {expected}")
        return packet

    def combine(self, packets: dict[int, Packet]) -> None:
        for sender in sorted(packets):
            self.absorb(sender, packets[sender])

    def absorb(self, sender: int, packet: Packet) -> bool:
        blocks, row = packet.values.reshape(-1, self._width), 0
        for signed in packet.tags:
            tag, first = abs(signed), row
            if signed > 0:
                row += records.rows_of(tag)
                self._outbox.acknowledge(sender, tag)
            step = records.step_of(tag, self._step)
            if step <= self._step - self._window:
                continue
            known = self._steps.setdefault(step, _Step()).records
            if tag in known:
                known[tag].holders.add(sender)
            elif signed > 0 and len(known) < self._records_per_step:
                self._store(step, Record(tag, blocks[first:row].copy(), {sender}))
        return True

    def finish(self) -> Belief:
        size = self._model.size
        for step in range(self._stale_from, self._step + 1):
            belief = self._model.predict(self._beliefs[step - 1])
            if known := self._steps.get(step, _Step()).records:
                stacked = np.concatenate([known[tag].block for tag in sorted(known)])
                products = stacked[:, :size].T @ stacked
                belief = condition(belief, products[:, :size], products[:, size:])
            self._beliefs[step] = belief
        self._stale_from = self._step + 1
        return self._beliefs[self._step]

    def meet(self, neighbour: int) -> None:
        for step in sorted(self._steps):
            for record in self._steps[step].records.values():
                record.holders.discard(neighbour)
                self._outbox.offer(record)
