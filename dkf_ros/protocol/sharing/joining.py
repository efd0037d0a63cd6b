"""How consensus nodes that started apart, restarted or were reset come to share one estimate.

Every estimate has a lineage, and nodes fuse only within one. A later reset is senior, and after
that the older estimate. A senior offers its estimate to a junior, and information decides: the
junior takes it, or else ranks itself above the senior, which then takes the junior's.

A packet's handover starts with the step of the newest reading that its sender's estimate rests on.
"""

from math import ceil, nan
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.intersection import intersect
from dkf_ros.models.gaussian import Belief, contradict, log_volume, pack_belief, unpack_belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.protocol.neighbour import SILENT_STEPS
from dkf_ros.protocol.sharing.base import OFFER_STEPS, Packet, Scope, missed_reset
from dkf_ros.protocol.timing import LONGEST_COAST

NO_READING = -(2.0**62)
# For this long a node still leans on its prior, however sure of itself it is.
_YOUNG_SECONDS, _YOUNG_STEPS = 5, 10
# After this many steps in another lineage it plainly cannot hear us, and its estimate has settled.
_ESTRANGED_STEPS = 20


class Lineage(NamedTuple):
    epoch: int
    since: int

    def outranks(self, other: "Lineage") -> bool:
        return (self.epoch, -self.since) > (other.epoch, -other.since)


class _Offer(NamedTuple):
    lineage: Lineage
    step: int
    belief: Belief
    informed: float


class Joining:
    def __init__(
        self, model: MotionModel, first_step: int, epoch: int, *, fixed_gain: bool, one_way: bool
    ) -> None:
        """`one_way`: some out-neighbour cannot be heard."""
        self._model, self._fixed_gain, self._one_way = model, fixed_gain, one_way
        self.lineage = Lineage(epoch, first_step)
        self._first_step = self._changed_step = first_step
        self.informed = NO_READING
        self._theirs: dict[int, Lineage] = {}
        self._returned: set[int] = set()
        self._offer: _Offer | None = None
        # By neighbour: two lineages that differ, and the first and last steps at which they did.
        self._apart: dict[int, tuple[tuple[Lineage, Lineage], int, int]] = {}

    def replace(self, step: int, scope: Scope, *, with_prior: bool) -> None:
        """The estimate is replaced before this step."""
        self._offer, self.informed = None, NO_READING if with_prior else step
        if scope != "node":
            self._first_step = step
            self._join(Lineage(step if scope == "network" else self.lineage.epoch, step), step)

    def _join(self, lineage: Lineage, step: int) -> None:
        self.lineage, self._changed_step = lineage, step

    def meet(self, neighbour: int) -> None:
        self._returned.add(neighbour)

    def forget(self, neighbour: int) -> None:
        self._returned.discard(neighbour)
        self._theirs.pop(neighbour, None)
        self._apart.pop(neighbour, None)

    def handover(self, step: int, belief: Belief, live: set[int]) -> Array:
        """For a packet of this step. `belief` is the estimate of the step before."""
        unasked = self._one_way and (step % OFFER_STEPS == 0 or step == self._changed_step)
        if unasked or any(
            self.lineage.outranks(theirs) for each, theirs in self._theirs.items() if each in live
        ):
            return np.append(self.informed, pack_belief(belief))
        return np.array([self.informed], dtype=float)

    def hear(self, sender: int, step: int, packet: Packet, like: Belief) -> None:
        """Raises RefusedError."""
        informed = packet.handover.item(0) if len(packet.handover) else nan
        if not NO_READING <= informed <= step:
            raise RefusedError("malformed", "it does not say how old its newest reading is")
        theirs = self.lineage if packet[:2] == self.lineage else Lineage(*packet[:2])
        if len(packet.handover) > 1 and theirs.outranks(self.lineage):
            belief = unpack_belief(packet.handover[1:], *like.mean.shape)
            if not (self._offer and self._offer.lineage.outranks(theirs)):
                self._offer = _Offer(theirs, step - 1, belief, informed)
        self._theirs[sender] = theirs
        if sender in self._returned:
            self._returned.remove(sender)
            # It has gone without readings while away, and an average would spread its error.
            if (
                theirs == self.lineage
                and self.informed - max(informed, theirs.since) > SILENT_STEPS
            ):
                self._join(Lineage(theirs.epoch, theirs.since - 1), step + 1)

    def may_fuse(self, sender: int, step: int, packet: Packet) -> bool:
        if packet[:2] != self.lineage:
            both = Lineage(packet.epoch, packet.since), self.lineage
            lineages, first, last = self._apart.get(sender, (both, step, step))
            if lineages != both or step - last > SILENT_STEPS:
                first = step
            self._apart[sender] = both, first, step
            if step - first <= _ESTRANGED_STEPS:
                return False
        self.informed = max(self.informed, packet.handover.item(0))
        return True

    def settle(self, step: int, own: Belief) -> Belief:
        """The estimate to go on with, given the node's own at `step`, and any offer."""
        offer = self._offer
        if offer is None or offer.step > step:
            return own
        self._offer = None
        if not offer.lineage.outranks(self.lineage):
            return own
        theirs = self._model.coast(offer.belief, step - offer.step)
        chosen, lineage = theirs, offer.lineage
        if not missed_reset(lineage.epoch, self.lineage.epoch, self._first_step):
            chosen, far_better = self._choose(step, own, theirs, offer.informed)
            if far_better:
                lineage = Lineage(lineage.epoch, max(lineage.since - 1, -(2**62)))
        if chosen is not own:
            self.informed = (
                offer.informed if chosen is theirs else max(self.informed, offer.informed)
            )
        self._join(lineage, step + 1)
        return chosen

    def _choose(
        self, step: int, own: Belief, theirs: Belief, informed: float
    ) -> tuple[Belief, bool]:
        """The better estimate, and whether that is ours by so much that they should take it."""
        if self.informed == NO_READING and (informed > NO_READING or self._fixed_gain):
            return theirs, False
        if self._fixed_gain and informed == NO_READING:
            return own, True
        mine, other = self._aged(own, step - self.informed), self._aged(theirs, step - informed)
        young = step - self._first_step < max(
            _YOUNG_STEPS, ceil(_YOUNG_SECONDS / self._model.period)
        )
        if young and informed > NO_READING and contradict(mine, other):
            return theirs, False  # Our prior was out of date.
        size = self._model.size
        far_better = log_volume(mine.covariance) < log_volume(other.covariance) - size
        if self._fixed_gain:
            return own if far_better else theirs, bool(far_better)
        chosen = intersect(own, theirs, size)
        return chosen, bool(far_better and chosen is own)

    def _aged(self, belief: Belief, steps: float) -> Belief:
        """A fixed gain's covariance does not grow while readings stay away, but its error does."""
        if not self._fixed_gain:
            return belief
        steps = int(min(max(steps, 0), LONGEST_COAST))
        return Belief(belief.mean, self._model.coast(belief, steps).covariance)
