"""Any consensus filter on one node: its payload as a flat packet, and the averaging of packets."""

from functools import lru_cache

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.filters.base import Filter, Inbox, Payload
from dkf_ros.filters.converged import ConvergedMatrices
from dkf_ros.filters.node import NodeFilter, Packet
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, stack_evidence
from dkf_ros.models.linalg import Array, gram

Tags = tuple[int, ...]
_LARGEST_KEPT_PLAN = 2000


class ConsensusNode(NodeFilter):
    """A packet is the payload's vectors, its matrices, and then n numbers for each tag.

    Row r of node j has the tag j n + r.
    """

    def __init__(self, kind: type[Filter], setting: Setting, node: int, seed: int) -> None:
        self.filter = kind(setting, node, seed)
        around = setting.network.neighbourhood(node)
        self._weights: dict[int, float] = dict(
            zip(around.senders.tolist(), around.weights.tolist(), strict=True)
        )
        self._first_tag = node * setting.model.size
        # A spare filter shows the payload's shape, so that packets can be checked from the start.
        shape = kind(setting, node, seed).begin(stack_evidence([], setting.prior))
        self._vector_shape = shape.vectors.shape
        self._matrices_start = shape.vectors.size
        self._rows_start = shape.vectors.size + shape.matrices.size
        self._has_rows = shape.tagged is not None
        self._tag_limit = len(setting.network) * setting.model.size if self._has_rows else 0
        send_converged = setting.options.send_converged
        self._omits = not (kind.sends_converged if send_converged is None else send_converged)
        self._converged = ConvergedMatrices(
            self._matrices_start, one_way=setting.network.sends_one_way(node)
        )
        self._step = 0
        self._values: Array = np.zeros(0)
        self._tags: Tags = ()

    def resume(self, step: int, belief: Belief) -> None:
        self._step, self.filter.belief = step, belief

    def predict(self) -> Belief:
        self._step += 1
        return self.filter.predict()

    def begin(self, evidence: Evidence) -> None:
        self._store(self.filter.begin(evidence))

    def _store(self, payload: Payload) -> None:
        parts = [payload.vectors.ravel(), payload.matrices]
        if payload.tagged is not None:
            parts.append(payload.tagged.ravel())
            self._tags = tuple(range(self._first_tag, self._first_tag + len(payload.tagged)))
        self._values = np.concatenate(parts)

    def _payload(self) -> Payload:
        values = self._values
        rows = values[self._rows_start :].reshape(-1, self.filter.size)
        return Payload(
            values[: self._matrices_start].reshape(self._vector_shape),
            values[self._matrices_start : self._rows_start],
            gram(rows) if self._has_rows else None,
        )

    def packet(self, round_: int, live: set[int]) -> Packet:
        packet = Packet(self._values, self._tags, self._step)
        return self._converged.shorten(round_, packet) if self._omits else packet

    def accept(self, sender: int, step: int, round_: int, packet: Packet) -> Packet:
        values, tags, _ = packet
        expected = self._rows_start + len(tags) * self.filter.size
        if len(values) != expected:
            if len(values) == self._matrices_start and self._omits:
                return self._converged.restore(sender, round_, packet)
            raise RefusedError("wrong_size", f"it has {len(values)} values, not {expected}")
        if tags and (len(tags) > self._tag_limit or min(tags) < 0 or max(tags) >= self._tag_limit):
            raise RefusedError("malformed", "its rows come from no node of this network")
        if self._omits:
            self._converged.keep(sender, round_, packet)
        return packet

    def combine(self, packets: dict[int, Packet]) -> None:
        if not self.filter.averages:
            self._store(self.filter.combine(self._payload(), self._inbox(packets)))
        elif packets:
            layouts, values = [], [self._values]
            for sender, weight in self._weights.items():
                if (packet := packets.get(sender)) is not None:
                    layouts.append((packet.tags, weight))
                    values.append(packet.values)
            joined = np.concatenate(values)
            plan = _kept_plan if len(joined) < _LARGEST_KEPT_PLAN else _averaging_plan
            self._tags, places, weights = plan(
                self._rows_start, self.filter.size, self._tags, tuple(layouts)
            )
            self._values = np.bincount(places, weights * joined)

    def _inbox(self, packets: dict[int, Packet]) -> Inbox:
        stacked, heard = np.zeros((len(self._weights), self._rows_start)), []
        for slot, sender in enumerate(self._weights):
            heard.append(float(sender in packets))
            if sender in packets:
                stacked[slot] = packets[sender].values
        vectors = stacked[:, : self._matrices_start].reshape(len(heard), *self._vector_shape)
        return Inbox(vectors, stacked[:, self._matrices_start :], np.array(heard))

    def finish(self) -> Belief:
        self.filter.belief = self.filter.finish(self._payload())
        return self.filter.belief

    def meet(self, neighbour: int) -> None:
        self._converged.send_again()


_Plan = tuple[Tags, Array, Array]


def _averaging_plan(
    shared: int, width: int, own: Tags, others: tuple[tuple[Tags, float], ...]
) -> _Plan:
    """The result's tags, and for each value of the packets end to end, its place and its weight.

    The node itself gets whatever weight the others leave.
    """
    layouts = [(own, 1.0 - sum(weight for _, weight in others)), *others]
    union = tuple(sorted({tag for tags, _ in layouts for tag in tags}))
    starts = {tag: shared + index * width for index, tag in enumerate(union)}
    places = []
    for tags, _ in layouts:
        rows = np.array([starts[tag] for tag in tags], dtype=np.intp)[:, None] + np.arange(width)
        places += [np.arange(shared), rows.ravel()]
    weights = np.repeat(
        [weight for _, weight in layouts], [shared + width * len(tags) for tags, _ in layouts]
    )
    return union, np.concatenate(places), weights


_kept_plan = lru_cache(maxsize=1024)(_averaging_plan)
