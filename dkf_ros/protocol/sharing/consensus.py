"""Any consensus filter on one node: its payload as a flat packet, and the averaging of packets."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.update import Judged, verdicts_of
from dkf_ros.filters.base import Filter, Inbox, Payload
from dkf_ros.filters.own_evidence import OwnEvidence
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, stack_evidence
from dkf_ros.models.linalg import Array, gram
from dkf_ros.network.in_links import InLinks
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.peers import KEY_LIMIT, MOST_PEERS, peer_key
from dkf_ros.protocol.sharing.base import Packet, Scope, Sharing
from dkf_ros.protocol.sharing.converged import ConvergedMatrices
from dkf_ros.protocol.sharing.dissent import Dissent
from dkf_ros.protocol.sharing.joining import NO_READING, Joining
from dkf_ros.wire.message import Message

Origins = tuple[int, ...]
_LARGEST_KEPT_PLAN = 2000
_MOST_OPEN_ORIGINS = 16 * MOST_PEERS  # Nodes within the rounds' reach


class ConsensusNode(Sharing):
    """A packet is the payload's vectors, its matrices, and then n numbers for each origin.

    Its integers are those origins: row r of node j is j n + r. On an open graph, j is the node's
    key, and a node gives itself and each neighbour that it hears the same weight.
    """

    def __init__(
        self,
        kind: type[Filter],
        setting: Setting,
        node: int,
        seed: int,
        fixed_rows: Mapping[int, Array],
        step: int,
        epoch: int,
        health: Health,
    ) -> None:
        """It has the prior at `step`. `fixed_rows` are what a fixed gain expects of each source."""
        self.filter = kind(setting, node, seed)
        self._prior = self._estimate = setting.prior
        self._health, self._fixed_rows = health, fixed_rows
        self._side = setting.mirror.side
        self._own = OwnEvidence(setting, fixed_gain=kind.fixed_gain)
        self._judged: list[Judged] = []
        one_way = setting.network.sends_one_way(node)
        self._joining = Joining(
            setting.model, step + 1, epoch, fixed_gain=kind.fixed_gain, one_way=one_way
        )
        around = InLinks(setting.network, node)
        self._weights: dict[int, float] = dict(
            zip(around.senders.tolist(), around.weights.tolist(), strict=True)
        )
        network = setting.network
        self._is_open = network.is_open
        own = peer_key(network.namespaces[node]) if network.is_open else node
        self._dissent = Dissent(setting.model, own, setting.patience)
        self._records: Sequence[Record] = ()
        self._first_origin = own * setting.model.size
        # A spare filter shows the payload's shape, so that packets can be checked from the start.
        shape = kind(setting, node, seed).begin(stack_evidence([], setting.prior))
        self._vector_shape = shape.vectors.shape
        self._matrices_start = shape.vectors.size
        self._rows_start = shape.vectors.size + shape.matrices.size
        self._has_rows = shape.by_origin is not None
        rows = setting.model.size * self._has_rows
        self._most_origins = rows * (_MOST_OPEN_ORIGINS if network.is_open else len(network))
        self._origin_limit = rows * (KEY_LIMIT if network.is_open else len(network))
        send_converged = setting.options.send_converged
        self._omits = not (kind.sends_converged if send_converged is None else send_converged)
        self._converged = ConvergedMatrices(self._matrices_start, one_way=one_way)
        self._step = step
        self._values: Array = np.zeros(0)
        self._origins: Origins = ()

    def resume(self, step: int, belief: Belief) -> Belief:
        self._step, self._estimate = step, belief
        return belief

    def starting_estimate(self) -> Belief:
        return self._estimate

    def replace(self, belief: Belief | None, scope: Scope) -> None:
        self._estimate = self._prior if belief is None else belief
        self._joining.replace(self._step + 1, scope, with_prior=belief is None)

    @property
    def oldest_open_step(self) -> int:
        return self._step + 1

    @property
    def newest_reading(self) -> float:
        return self._joining.informed if self._joining.informed > NO_READING else -np.inf

    def begin(self, records: Sequence[Record], live: set[int]) -> None:
        self._step += 1
        previous = self._joining.settle(self._step - 1, self._estimate)
        self._health.handovers += previous is not self._estimate
        previous = self._own.loosened(self._step, previous, records)
        self._estimate = self.filter.belief = previous
        step, prediction = self._step, self.filter.predict()
        if self._is_open:
            reached = {origin // self.filter.size for origin in self._origins}
            self._own.sharers = max(len(live) + 1, len(reached))
        if self.filter.fixed_gain:
            found = self._own.fixed_evidence(step, records, prediction, self._fixed_rows)
        else:
            found = self._own.evidence(step, records, previous, prediction)
        evidence, self._judged = found
        self._records = records
        self._handover = self._dissent.before(self._joining.handover(step, previous, live))
        if records:
            self._joining.informed = step
        self._store(self.filter.begin(evidence))

    def _store(self, payload: Payload) -> None:
        parts = [payload.vectors.ravel(), payload.matrices]
        if payload.by_origin is not None:
            parts.append(payload.by_origin.ravel())
            self._origins = tuple(
                range(self._first_origin, self._first_origin + len(payload.by_origin))
            )
        self._values = np.concatenate(parts)

    def _payload(self) -> Payload:
        values = self._values
        rows = values[self._rows_start :].reshape(-1, self.filter.size)
        return Payload(
            values[: self._matrices_start].reshape(self._vector_shape),
            values[self._matrices_start : self._rows_start],
            gram(rows) if self._has_rows else None,
        )

    def packets(self, round_: int, live: set[int]) -> list[Packet]:
        return [self.packet(round_)]

    def packet(self, round_: int) -> Packet:
        packet = Packet(
            *self._joining.lineage, self._values, self._origins, self._step, self._handover
        )
        return self._converged.shorten(round_, packet) if self._omits else packet

    def accept(self, sender: int, message: Message) -> Packet:
        return self.accept_packet(sender, message.step, message.round, Packet.of(message))

    def accept_packet(self, sender: int, step: int, round_: int, packet: Packet) -> Packet:
        packet = self._completed(sender, round_, packet)
        if len(packet.handover) > 1:
            packet = packet._replace(handover=self._dissent.hear(packet.handover, step))
        self._joining.hear(sender, step, packet, self._prior)
        return packet

    def _completed(self, sender: int, round_: int, packet: Packet) -> Packet:
        values, origins = packet.values, packet.integers
        expected = self._rows_start + len(origins) * self.filter.size
        if len(values) != expected:
            if len(values) == self._matrices_start and self._omits:
                return self._converged.restore(sender, round_, packet)
            raise RefusedError("wrong_size", f"it has {len(values)} values, not {expected}")
        if origins and (
            len(origins) > self._most_origins
            or min(origins) < 0
            or max(origins) >= self._origin_limit
        ):
            raise RefusedError("malformed", "its rows come from no node of this network")
        if self._omits:
            self._converged.keep(sender, round_, packet)
        return packet

    def combine(self, accepted: dict[int, Packet]) -> None:
        may_fuse, step = self._joining.may_fuse, self._step
        packets = {each: one for each, one in accepted.items() if may_fuse(each, step, one)}
        if self._is_open:
            self._weights = dict.fromkeys(sorted(packets), 1 / (len(packets) + 1))
        if not self.filter.averages:
            self._store(self.filter.combine(self._payload(), self._inbox(packets)))
        elif packets:
            layouts, values = [], [self._values]
            for sender, weight in self._weights.items():
                if (packet := packets.get(sender)) is not None:
                    layouts.append((tuple(packet.integers), weight))
                    values.append(packet.values)
            joined = np.concatenate(values)
            plan = _kept_plan if len(joined) < _LARGEST_KEPT_PLAN else _averaging_plan
            self._origins, places, weights = plan(
                self._rows_start, self.filter.size, self._origins, tuple(layouts)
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
        belief = self.filter.finish(self._payload())
        self._estimate = belief if self._side is None else self._side.fold(belief)
        stance = self._own.stance(self._step, self._records, self._estimate)
        return self._dissent.covered(self._step, self._estimate, stance)

    def verdicts(self) -> Iterator[Verdict]:
        if self._dissent.is_undecided:
            return (verdict._replace(disputed=True) for verdict in verdicts_of(self._judged))
        return verdicts_of(self._judged)

    def meet(self, neighbour: int) -> None:
        self._converged.send_again()
        self._joining.meet(neighbour)

    def forget(self, neighbour: int) -> None:
        self._converged.forget(neighbour)
        self._joining.forget(neighbour)


_Plan = tuple[Origins, Array, Array]


def _averaging_plan(
    shared: int, width: int, own: Origins, others: tuple[tuple[Origins, float], ...]
) -> _Plan:
    """The result's origins, and for each value of the packets end to end, its place and its weight.

    The node itself gets whatever weight the others leave.
    """
    layouts = [(own, 1.0 - sum(weight for _, weight in others)), *others]
    union = tuple(sorted({origin for origins, _ in layouts for origin in origins}))
    starts = {origin: shared + index * width for index, origin in enumerate(union)}
    places = []
    for origins, _ in layouts:
        rows = np.array([starts[origin] for origin in origins], dtype=np.intp)[:, None] + np.arange(
            width
        )
        places += [np.arange(shared), rows.ravel()]
    weights = np.repeat(
        [weight for _, weight in layouts], [shared + width * len(origins) for origins, _ in layouts]
    )
    return union, np.concatenate(places), weights


_kept_plan = lru_cache(maxsize=1024)(_averaging_plan)
