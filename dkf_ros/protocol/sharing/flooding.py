"""`flooding` on one node: the centralized estimator on all the readings that have reached it.

With no neighbours, and every sensor its own, this is the `centralized` filter.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import ceil
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.record import Record
from dkf_ros.filters.base import Traits
from dkf_ros.filters.setting import Setting
from dkf_ros.flooding.audience import NOBODY, OpenAudience
from dkf_ros.flooding.log import Log, Runs
from dkf_ros.flooding.offers import NO_HANDOVER, Assembly, Offer
from dkf_ros.flooding.outbox import Copy, with_holder
from dkf_ros.flooding.parcel import Parcel, Parcels
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.tracks import Estimated
from dkf_ros.protocol.estimation import estimator_for_targets, window_steps
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sharing.base import OFFER_STEPS, Packet, Scope, Sharing, missed_reset
from dkf_ros.protocol.sharing.transmitter import Transmitter
from dkf_ros.wire import body
from dkf_ros.wire.body import Body
from dkf_ros.wire.message import Message
from dkf_ros.wire.pieces import ParcelContent, Piece

# The most parcels of one step that are kept: for each node with a sensor, or on an open graph.
_PARCELS_FOR_A_NODE, _OPEN_PARCELS = 256, 8192
_NO_NEIGHBOUR = -1
_RESENT_STEPS = 10  # For which a parcel may keep arriving, after it has crossed the graph


class _Offered(NamedTuple):
    epoch: int
    step: int
    state: Any


_Accepted = tuple[Body, int, _Offered | None]  # With the step of its message


def _shared(setting: Setting) -> tuple[Runs[Any], Parcels]:
    """What the nodes of one process need to work out only once."""
    estimator, nodes = setting.design(estimator_for_targets), len(setting.network)
    under_way = nodes * min(setting.design(window_steps), nodes + _RESENT_STEPS)
    return Runs(estimator), Parcels(estimator, setting.model.period_ns, under_way)


class FloodingNode(Sharing, Traits):
    """It offers its settled state on meeting, after a change, and once a second.

    Attributes:
        log: The records of the window, and the estimator's states.
        made: The parcels of the last `begin`.
    """

    option_names: ClassVar[tuple[str, ...]] = (
        *("window", "window_seconds", "repeats", "bytes_per_second"),
    )

    def __init__(
        self,
        setting: Setting,
        node: int,
        step: int,
        epoch: int,
        health: Health,
        *,
        linked: bool = True,
    ) -> None:
        """It has the prior at `step`. Unless it is `linked`, it has no packets: see `made`."""
        runs, self._parcels = setting.design(_shared)
        self._estimator, self._health = runs.estimator, health
        self.log = Log(runs, setting.design(window_steps), step)
        self._is_team, self._published = setting.team is not None, self.log.state(step)
        self._epoch, self._first_step = epoch, step + 1
        self._set_at: int | None = None  # The step of a state that was set on request
        self._private = False  # Whether that state is for this node alone
        network = setting.network
        sensing = sum(setting.sensing)
        self._most_in_a_step = _OPEN_PARCELS if network.is_open else _PARCELS_FOR_A_NODE * sensing
        has_scans = setting.targets is not None and setting.targets.type == "anonymous"
        self._needs_no_rows = not (setting.options.rounds or has_scans or setting.team)
        self._linked = linked and setting.options.rounds > 0
        self._transmitter = Transmitter(setting, node, self.log.window, health)
        self._outbox, self._offering = self._transmitter.outbox, self._transmitter.offering
        self._assembly = Assembly()
        self._offer_steps = ceil(1 / setting.model.period)
        if network.sends_one_way(node):
            self._offer_steps = min(self._offer_steps, OFFER_STEPS)
        self._taken_at = step - self.log.window - 1
        self._junior_heard = self._has_met = False
        self._restarted: set[int] = set()  # Neighbours, since the window was last offered
        self._fresh: Sequence[Record] = ()
        self.made: list[Parcel] = []

    def resume(self, step: int, belief: Belief) -> Estimated:
        log = self.log
        if self._is_team and log.step < step <= log.step + log.window:
            # Its log goes on, so that the readings of the skipped steps still count.
            with suppress(np.linalg.LinAlgError):
                while log.step < step:
                    for key in log.next_step():
                        self._outbox.withdraw(key)
                return self.finish()
        # No belief of one target stands for a team, whose robots would lose their frames.
        state = self._published if self._is_team else self._estimator.start(belief)
        self._restart(step, state)
        return self._estimator.belief(state)

    def starting_estimate(self) -> Estimated:
        return self._estimator.belief(self.log.state(self.log.step))

    def _restart(self, step: int, state: Any) -> None:
        for copy in self.log.in_window():
            if copy.parcel.step <= step - self.log.window:
                self._outbox.withdraw(copy.parcel.key)
        self._offering.cancel()
        self.log.restart(step, state)

    def replace(self, belief: Belief | None, scope: Scope) -> None:
        step = self.log.step
        self._restart(step, self._estimator.start(belief))
        self._set_at, self._private = None if scope == "newcomer" else step, scope == "node"
        if scope == "network":
            self._epoch = step + 1
            self._offering.urge()

    @property
    def oldest_open_step(self) -> int:
        return max(self.log.settled, self.log.step + 1 - self.log.window) + 1

    # A step

    def begin(self, records: Sequence[Record], live: set[int]) -> None:
        log, for_radio = self.log, self._linked and self._transmitter.is_radio
        left = log.next_step()
        self._fresh = records
        if self._needs_no_rows:
            self.made = list(self._parcels.kept(records))
        else:
            self.made = self._parcels.wrap(records, for_radio=for_radio)
        for parcel in self.made:
            if parcel.key not in log.copies(parcel.step):
                self._store(Copy(parcel))
        if not self._linked:
            return
        self._transmitter.next_step()
        unsent = sum(map(self._outbox.withdraw, left))
        if unsent and live and not self._health.over_budget:
            self._health.count_expired(unsent, log.step, log.window)
        routine = self._junior_heard or log.step % self._offer_steps == 0
        self._offering.next_step(log.step - 2 * log.window, routine=routine)
        self._junior_heard = False

    def take(self, parcels: Iterable[Parcel]) -> None:
        """What other nodes have `made`, from a simulation that carries parcels itself."""
        for parcel in parcels:
            self._receive(parcel, _NO_NEIGHBOUR, is_fresh=True)

    def _store(self, copy: Copy) -> None:
        parcel = copy.parcel
        self.log.add(copy)
        if self._linked and parcel.data:
            self._outbox.offer(copy)
        for refusal in parcel.refusals:
            sender = _NO_NEIGHBOUR if copy.source is None else copy.source
            self._health.count_left_out(refusal, sender, self.log.step)
        if parcel.piece is not None:
            held = (each.parcel for each in self.log.copies(parcel.step).values())
            if (whole := self._parcels.joined(parcel.piece, held)) is not None:
                self._store(Copy(whole, source=copy.source))

    def finish(self) -> Estimated:
        state = self._published = self.log.state(self.log.step)
        if self._estimator.failures(state):
            self._health.failed_steps += 1
            self._health.warn("failed", "a track's numbers make no estimate; it starts again")
        return self._estimator.belief(state)

    def verdicts(self) -> list[Verdict]:
        if not self._fresh:
            return []
        own = {(record.source, record.stamp) for record in self._fresh}
        sources = {source for source, _ in own}
        return [
            verdict
            for step in sorted(filter(self.log.has_state, {each.step for each in self.made}))
            for verdict in self._estimator.verdicts(self.log.state(step), sources)
            if (verdict.source, verdict.stamp) in own
        ]

    # Sending

    def packets(self, round_: int, live: set[int]) -> list[Packet]:
        if self._has_met:
            self._offer_window()
        since, packets = self.log.settled + 1, []
        for words, handover in self._transmitter.payloads(round_, live, self._settled):
            packets.append(Packet(self._epoch, since, NO_HANDOVER, words, 0, handover))
        return packets

    def _settled(self) -> Offer | None:
        log = self.log
        if self._private and log.settled == self._set_at:
            return None
        return Offer(self._epoch, log.settled, self._estimator.pack(log.state(log.settled)))

    # Receiving

    def accept(self, sender: int, message: Message) -> _Accepted:
        log, contents = self.log, body.from_words(message.tags)
        step, epoch, since = message.step, message.epoch, message.since
        missed_our_reset = epoch < self._epoch
        # One that has run for less long than our window reaches back has missed something.
        is_younger = step - since < log.step - log.settled - 1
        if missed_our_reset or (is_younger and epoch == self._epoch):
            self._junior_heard = True
        offer = None
        if len(message.handover):
            offer = self._news(Offer(epoch, since - 1, message.handover))
        if contents.heard and isinstance(audience := self._transmitter.audience, OpenAudience):
            has_begun_to_hear_us = audience.note_peers(sender, contents.heard)
            if has_begun_to_hear_us:
                self._has_met = True
        return contents, step, offer

    def _news(self, offer: Offer) -> _Offered | None:
        """None if it is older than our reset, or just what we have. Raises RefusedError."""
        if offer.epoch < self._epoch:
            return None
        if offer.epoch == self._epoch and self.log.has_state(offer.step):
            own = self._estimator.pack(self.log.state(offer.step))
            if np.array_equal(own, offer.packed):
                return None
        return _Offered(offer.epoch, offer.step, self._estimator.unpack(offer.packed))

    def combine(self, accepted: dict[int, _Accepted]) -> None:
        for sender in sorted(accepted):
            self.absorb(sender, accepted[sender])

    def absorb(self, sender: int, accepted: _Accepted) -> bool:
        (_, receipts, parcels, fresh), step, offer = accepted
        keys = []
        for number, data in enumerate(parcels):
            try:
                parcel = self._parcels.read(data)
                if parcel.step > step:
                    raise RefusedError("malformed", "it is from its sender's future")
            except RefusedError as refusal:
                self._health.count_left_out(refusal, sender, self.log.step)
            else:
                if not self._outbox.note_echo(sender, parcel.key):
                    keys.append(parcel.key)
                    self._receive(parcel, sender, is_fresh=number < fresh)
        if keys:
            self._outbox.acknowledge(sender, keys)
        if receipts:
            self._outbox.note_receipts(sender, receipts)
        if offer is not None:
            self._consider(offer)
        return True

    def _receive(self, parcel: Parcel, sender: int, *, is_fresh: bool) -> None:
        log = self.log
        known = log.copies(parcel.step)
        if copy := known.get(parcel.key):
            copy.holders = with_holder(copy.holders, sender)
        elif parcel.piece is not None and parcel.piece.content is ParcelContent.STATE:
            self._outbox.note_receipts(sender, [parcel.key])  # Our own state may be the same.
            self._receive_state(parcel.piece, sender)
        elif parcel.step <= log.step - log.window:
            self._health.count_expired(1, log.step, log.window)
        elif len(known) < self._most_in_a_step:
            self._store(Copy(parcel, with_holder(NOBODY, sender), sender, is_fresh))
        else:
            self._health.warn(
                "parcels",
                f"left out readings beyond the limit of {self._most_in_a_step} parcels a step",
            )

    def _receive_state(self, piece: Piece, sender: int) -> None:
        try:
            offer = self._assembly.add(sender, piece)
            if offer is not None and offer.epoch > offer.step + 1:
                raise RefusedError("malformed", "its history is impossible")
            news = offer and self._news(offer)
        except RefusedError as refusal:
            health = self._health.neighbours.get(sender, self._health.strangers)
            health.refused[refusal.cause] += 1
            text = f"refused the settled belief of {health.name}: {refusal}"
            self._health.warn(f"{health.name} {refusal.cause}", text)
        else:
            if news:
                self._consider(news)

    def _consider(self, offer: _Offered) -> None:
        if self._take(offer):
            log = self.log
            # One meeting may improve the settled state several times, as its parcels trickle in.
            self._health.handovers += log.step - self._taken_at > log.window
            self._taken_at = log.step
            self._offering.urge()

    def _take(self, offer: _Offered) -> bool:
        log = self.log
        if offer.epoch < self._epoch or offer.step < log.step - 2 * log.window:
            return False
        reset = missed_reset(offer.epoch, self._epoch, self._first_step)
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

    # Neighbours that come and go

    def note_loss(self) -> None:
        self._outbox.note_loss()

    def note_restart(self, neighbour: int) -> None:
        self._restarted.add(neighbour)

    def meet(self, neighbour: int) -> None:
        """On an open graph nothing is worth sending to it until it says that it hears this node."""
        if isinstance(audience := self._transmitter.audience, OpenAudience):
            audience.forget(neighbour)
        else:
            self._has_met = True

    def _offer_window(self) -> None:
        self._offering.urge()
        for copy in self.log.in_window():
            if self._restarted:
                copy.holders -= self._restarted
            if copy.parcel.data:
                self._outbox.offer(copy)
        self._has_met, self._restarted = False, set()

    def forget(self, neighbour: int) -> None:
        self._assembly.forget(neighbour)
        self._restarted.discard(neighbour)
        if isinstance(audience := self._transmitter.audience, OpenAudience):
            audience.forget(neighbour)
