"""What a `flooding` node puts on the air in a round: small packets, within its budget."""

from collections.abc import Callable, Sequence
from math import ceil, inf

from dkf_ros.errors import RefusedError
from dkf_ros.filters.setting import Setting
from dkf_ros.flooding.audience import Audience, FixedAudience, OpenAudience
from dkf_ros.flooding.budget import Budget
from dkf_ros.flooding.offers import NO_HANDOVER, Offer, Offering
from dkf_ros.flooding.outbox import Outbox
from dkf_ros.models.linalg import Array
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.peers import MOST_PEERS, peer_key
from dkf_ros.wire import body
from dkf_ros.wire.datagram import room_for_payload
from dkf_ros.wire.pieces import LARGEST_PARCEL

_PATIENCE_SECONDS = 1  # For which fresh readings may wait before the budget is called too small
_WITHOUT_LIMIT = 2**19
_REMEDY = "Raise filter.bytes_per_second, or lower filter.rounds or the sensors' rates"


class Transmitter:
    """Attributes:
    is_radio: False where many trials' values share a packet, whose size then means nothing.
    """

    def __init__(self, setting: Setting, node: int, window: int, health: Health) -> None:
        network, options, period = setting.network, setting.options, setting.model.period
        name = network.namespaces[node]
        self.audience: Audience = (
            OpenAudience(peer_key(name), MOST_PEERS)
            if network.is_open
            else FixedAudience(network.receivers_from(node))
        )
        self.outbox = Outbox(self.audience, options.repeats)
        self.is_radio = setting.prior.mean.shape[-1] == 1
        self._room = room_for_payload(name) if self.is_radio else _WITHOUT_LIMIT
        self._budget = Budget(
            options.bytes_per_second, period, health.bytes_sent, eager=not network.is_open
        )
        largest = LARGEST_PARCEL if self.is_radio else inf
        self.offering = Offering(self.outbox, self._budget.rate * period, largest)
        self._health, self._window = health, window
        self._patience = max(ceil(_PATIENCE_SECONDS / period), 2)
        self._announced: set[int] = set()

    def next_step(self) -> None:
        budget, health = self._budget, self._health
        budget.next_step(health.bytes_sent)
        if budget.fresh_waited >= self._patience:
            what = "for the fresh readings, so other nodes get only some of them"
        elif budget.others_waited > max(self._window, self._patience):
            what = "to resend all that is lost or missed, so other nodes lack some readings"
        else:
            health.over_budget = ""
            return
        health.over_budget = (
            f"the budget of {budget.rate:g} bytes a second is too small {what}, and their "
            f"estimates are less certain than they could be. {_REMEDY}"
        )
        health.warn("budget", health.over_budget)

    def payloads(
        self, round_: int, live: set[int], settled: Callable[[], Offer | None]
    ) -> list[tuple[Sequence[int], Array]]:
        """The words and the handover of each of the round's packets. There is at least one."""
        handover = self._handover(settled) if self.offering.is_due() else NO_HANDOVER
        due, others = self.outbox.next_round(live)
        if self.is_radio:
            due = self._budget.choose(due, others, self._health.bytes_sent)
        else:
            due += others
        receipts = self.outbox.send(due)
        parcels: list[bytes] = []
        fresh = 0
        for copy in due:
            parcels.insert(fresh if copy.is_fresh else len(parcels), copy.parcel.data)
            fresh += copy.is_fresh
        peers = None
        if self.audience.shares_air and (round_ == 0 or live != self._announced):
            peers = self._announced = set(live)
        packed = body.packed(peers, receipts, parcels, fresh, self._room)
        payloads = [(words, NO_HANDOVER) for words in packed]
        if len(handover):
            words, _ = payloads[-1]
            if 8 * len(words) + handover.nbytes <= self._room:
                payloads[-1] = words, handover
            else:
                payloads.append(((), handover))
        return payloads

    def _handover(self, settled: Callable[[], Offer | None]) -> Array:
        if (self.is_radio and not self._budget.allows_fresh()) or (offer := settled()) is None:
            return NO_HANDOVER
        try:
            return self.offering.send(offer)
        except RefusedError as refusal:
            self._health.warn("large state", f"the settled belief cannot be sent: {refusal}")
            return NO_HANDOVER
