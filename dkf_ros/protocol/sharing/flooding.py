"""`flooding` on one node: the centralized estimator on all the readings that have reached it.

With no neighbours, and every sensor its own, this is the `centralized` filter.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Estimator, Verdict
from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.estimators.single import SingleTarget
from dkf_ros.estimators.tagged import TaggedTargets
from dkf_ros.filters.base import Traits
from dkf_ros.filters.setting import Setting
from dkf_ros.flooding.broadcast import BroadcastOutbox
from dkf_ros.flooding.log import Log, Runs
from dkf_ros.flooding.outbox import Copy, Outbox
from dkf_ros.flooding.parcel import Parcel, Parcels
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Estimated
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.peers import MOST_PEERS
from dkf_ros.protocol.sharing.base import OFFER_STEPS, Packet, Scope, Sharing

LONGEST_WINDOW = 10_000  # Steps
_DELAY_SECONDS = 5  # What the default window holds
_PARCELS_FOR_A_SENSOR = 32  # In one step
PARCELS_IN_A_PACKET = 4  # For each node that has a sensor
_OFFER_REPEATS = 3
_NO_HANDOVER = np.zeros(0)


def window_steps(setting: Setting) -> int:
    """By default some seconds, and three times the steps that a record needs to cross the graph."""
    options, period = setting.options, setting.model.period
    if options.window:
        return options.window
    if options.window_seconds:
        return min(ceil(options.window_seconds / period - 1e-9), LONGEST_WINDOW)
    hops = 0 if setting.network.is_open else setting.network.diameter
    crossing = ceil(hops / max(options.rounds, 1))
    return 3 * crossing + min(max(ceil(_DELAY_SECONDS / period), 10), LONGEST_WINDOW)


def estimator_of(setting: Setting) -> SingleTarget:
    return SingleTarget(setting.model, setting.prior, setting.patience, setting.mirror)


def _estimator_for_targets(setting: Setting) -> Estimator[Any]:
    if (targets := setting.targets) is None:
        return setting.design(estimator_of)
    if targets.type == "tagged":
        return TaggedTargets(setting.design(estimator_of), setting.model.size, targets)
    # It brings much of SciPy with it, which would slow every node's start.
    from dkf_ros.estimators.anonymous.estimator import AnonymousTargets

    return AnonymousTargets(setting.model, setting.prior, targets)


def _shared(setting: Setting) -> tuple[Runs[Any], Parcels]:
    estimator = _estimator_for_targets(setting)
    return Runs(estimator), Parcels(estimator, setting.model.period_ns)


class _Offer(NamedTuple):
    epoch: int
    step: int
    state: Any


class _Accepted(NamedTuple):
    parcels: list[Parcel]
    receipts: tuple[int, ...]
    offer: _Offer | None


class FloodingNode(Sharing, Traits):
    """A packet's handover is the settled state: on meeting, after a change, and once a second."""

    option_names: ClassVar[tuple[str, ...]] = ("window", "window_seconds", "repeats")

    def __init__(self, setting: Setting, node: int, step: int, epoch: int, health: Health) -> None:
        """It has the prior at `step`."""
        runs, self._parcels = setting.design(_shared)
        self._estimator, self._health = runs.estimator, health
        self._log = Log(runs, setting.design(window_steps), step)
        self._epoch, self._first_step = epoch, step + 1
        self._set_at: int | None = None  # The step of a state that was set on request
        self._private = False  # Whether that state is for this node alone
        sensing = MOST_PEERS if setting.network.is_open else sum(setting.sensing)
        self._most_in_a_step = _PARCELS_FOR_A_SENSOR * sensing
        room = PARCELS_IN_A_PACKET * sensing + 16
        self._most_in_a_packet = MOST_PEERS if setting.network.is_open else room
        self._outbox = self._new_outbox(setting, node)
        self._offer_steps = ceil(1 / setting.model.period)
        if setting.network.sends_one_way(node):
            self._offer_steps = min(self._offer_steps, OFFER_STEPS)
        self._offers_due, self._taken_at = 0, step - self._log.window - 1
        self._junior_heard = False
        self._fresh: Sequence[Record] = ()
        self._fresh_steps: set[int] = set()

    def _new_outbox(self, setting: Setting, node: int) -> Outbox | BroadcastOutbox:
        receivers = setting.network.receivers_from(node)
        return Outbox(receivers, setting.options.repeats, self._most_in_a_packet)

    def resume(self, step: int, belief: Belief) -> Estimated:
        state = self._estimator.start(belief)
        self._restart(step, state)
        return self._estimator.belief(state)

    def _restart(self, step: int, state: Any) -> None:
        for copy in self._log.in_window():
            if copy.parcel.step <= step - self._log.window:
                self._outbox.withdraw(copy.parcel.key)
        self._log.restart(step, state)

    def replace(self, belief: Belief | None, scope: Scope) -> None:
        step = self._log.step
        self._restart(step, self._estimator.start(belief))
        self._set_at, self._private = None if scope == "newcomer" else step, scope == "node"
        if scope == "network":
            self._epoch, self._offers_due = step + 1, _OFFER_REPEATS

    @property
    def oldest_open_step(self) -> int:
        return max(self._log.settled, self._log.step + 1 - self._log.window) + 1

    def begin(self, records: Sequence[Record], live: set[int]) -> None:
        log = self._log
        unsent = sum(map(self._outbox.withdraw, log.next_step()))
        if unsent and live:
            self._health.count_expired(unsent, log.step, log.window)
        self._fresh, self._fresh_steps = records, set()
        for parcel in self._parcels.wrap(records) if records else ():
            self._fresh_steps.add(parcel.step)
            if parcel.key not in log.copies(parcel.step):
                self._store(Copy(parcel))
        if self._junior_heard or log.step % self._offer_steps == 0:
            self._offers_due, self._junior_heard = max(self._offers_due, 1), False

    def _store(self, copy: Copy) -> None:
        self._log.add(copy)
        self._outbox.offer(copy)

    def packet(self, round_: int, live: set[int]) -> Packet:
        integers, values = self._parcels.pack(*self._outbox.next_round(live))
        return Packet(self._epoch, self._log.settled + 1, values, integers, 0, self._handover())

    def _handover(self) -> Array:
        log = self._log
        if not self._offers_due or (self._private and log.settled == self._set_at):
            return _NO_HANDOVER
        self._offers_due -= 1
        return self._estimator.pack(log.state(log.settled))

    def accept(self, sender: int, step: int, round_: int, packet: Packet) -> _Accepted:
        log = self._log
        parcels, receipts = self._parcels.unpack(Encoded(packet.integers, packet.values))
        if len(parcels) + len(receipts) > 3 * self._most_in_a_packet:
            raise RefusedError("wrong_size", f"it has {len(parcels) + len(receipts)} parcels")
        if any(parcel.step > step for parcel in parcels):
            raise RefusedError("malformed", "it has a record from its own future")
        # One that has run for less long than our window reaches back has missed something.
        if (packet.epoch, step - packet.since) < (self._epoch, log.step - log.settled - 1):
            self._junior_heard = True
        offer, settled = None, packet.since - 1
        if len(packet.handover) and packet.epoch >= self._epoch:
            same = log.has_state(settled) and packet.epoch == self._epoch
            if not (
                same and np.array_equal(self._estimator.pack(log.state(settled)), packet.handover)
            ):
                offer = _Offer(packet.epoch, settled, self._estimator.unpack(packet.handover))
        return _Accepted(parcels, receipts, offer)

    def combine(self, accepted: dict[int, _Accepted]) -> None:
        for sender in sorted(accepted):
            self.absorb(sender, accepted[sender])

    def absorb(self, sender: int, accepted: _Accepted) -> bool:
        log, outbox = self._log, self._outbox
        for parcel in accepted.parcels:
            outbox.acknowledge(sender, parcel.key)
            known = log.copies(parcel.step)
            if parcel.key in known:
                known[parcel.key].holders.add(sender)
            elif parcel.step <= log.step - log.window:
                self._health.count_expired(1, log.step, log.window)
            elif len(known) < self._most_in_a_step:
                self._store(Copy(parcel, {sender}, sender))
            else:
                self._health.warn(
                    "parcels",
                    f"left out readings beyond the limit of {self._most_in_a_step} parcels a step",
                )
        for key in accepted.receipts:
            outbox.note_receipt(sender, key)
        if accepted.offer is not None and self._take(accepted.offer):
            # One meeting may improve the settled state several times, as its parcels trickle in.
            self._health.handovers += log.step - self._taken_at > log.window
            self._taken_at = log.step
            self._offers_due = _OFFER_REPEATS
        return True

    def _take(self, offer: _Offer) -> bool:
        log = self._log
        if offer.epoch < self._epoch or offer.step < log.step - 2 * log.window:
            return False
        # A reset from before this node's start was not meant for what the node has learnt since.
        reset = offer.epoch > max(self._epoch, self._first_step)
        self._epoch = offer.epoch
        if reset:
            self._restart(offer.step, offer.state)
            self._set_at, self._private = offer.step, False
            return True
        if self._set_at is not None and offer.step < self._set_at:
            return False
        try:
            with np.errstate(all="ignore"):
                return log.merge(offer.step, offer.state)
        except np.linalg.LinAlgError:
            return False

    def finish(self) -> Estimated:
        return self._estimator.belief(self._log.state(self._log.step))

    def verdicts(self) -> list[Verdict]:
        if not self._fresh:
            return []
        own = {(record.source, record.stamp) for record in self._fresh}
        sources = {source for source, _ in own}
        return [
            verdict
            for step in sorted(filter(self._log.has_state, self._fresh_steps))
            for verdict in self._estimator.verdicts(self._log.state(step), sources)
            if verdict[:2] in own
        ]

    def meet(self, neighbour: int) -> None:
        self._offers_due = _OFFER_REPEATS
        for copy in self._log.in_window():
            copy.holders.discard(neighbour)
            self._outbox.offer(copy)
