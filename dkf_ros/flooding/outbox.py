"""Which parcels a node still has reason to send, and to whom it owes a receipt."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from dkf_ros.flooding.audience import NOBODY, Audience, OpenAudience
from dkf_ros.flooding.parcel import Parcel

# Rounds from sending a parcel until a prompt neighbour's receipt is in.
_LEAST_ROUND_TRIP = 2
_TIMED_RECEIPTS = 16
# After this many sends the link is slow or very bad, and each further one waits twice as long.
_PROMPT_SENDS = 4
_MOST_DOUBLINGS = 4
# For this long after a loss, the prompt sends on a fixed link wait for no receipt. On an open
# graph, where one missing receipt of many would cost a whole parcel, each receipt is sent twice.
_LOSSY_ROUNDS = 200
_MOST_RECEIPTS = 8192  # In a round


@lru_cache(maxsize=4096)
def with_holder(holders: frozenset[int], neighbour: int) -> frozenset[int]:
    """Shared, as a set for each copy would be most of a node's memory."""
    return holders | {neighbour}


@dataclass(slots=True)
class Copy:
    """A node's own copy of a parcel, and how far it has been passed on. Times are rounds."""

    parcel: Parcel
    holders: frozenset[int] = NOBODY  # Neighbours known to have it
    source: int | None = None  # The neighbour that it first came from; None for its own
    is_fresh: bool = True  # It is crossing the network for the first time
    sends: int = 0  # Since it was last offered
    first_sent: int = 0  # The first of those; zero if it has never been sent
    on_air: int = 0  # When it was last offered or sent, on an open graph by anyone


class Outbox:
    """Each parcel goes out once, and again only while a listener has given no receipt for it.

    A neighbour that cannot answer gets `repeats`. Where passing a parcel on is another node's job,
    the others step in one by one if no receipt comes.
    """

    def __init__(self, audience: Audience, repeats: int) -> None:
        self._audience, self._repeats = audience, repeats
        self._offered: dict[int, Copy] = {}  # Until withdrawn, as a receipt may come at any time
        self._waiting: dict[int, Copy] = {}
        self._receipts: set[int] = set()
        self._receipts_before: set[int] = set()
        self._round = self._lossy_until = 0
        self._round_trips = deque([_LEAST_ROUND_TRIP], maxlen=_TIMED_RECEIPTS)
        self._round_trip = _LEAST_ROUND_TRIP

    def __contains__(self, key: int) -> bool:
        return key in self._waiting

    def offer(self, copy: Copy) -> None:
        copy.sends, copy.on_air = 0, self._round
        self._offered[copy.parcel.key] = self._waiting[copy.parcel.key] = copy

    def withdraw(self, key: int) -> bool:
        """Whether it never went out, although a fixed link's neighbour lacks it.

        On an open graph that is no fault: robots may be apart for longer than the window.
        """
        self._offered.pop(key, None)
        copy, audience = self._waiting.pop(key, None), self._audience
        if copy is None or copy.first_sent or audience.shares_air:
            return False
        return not audience.listeners | audience.unheard <= copy.holders

    def note_receipts(self, sender: int, keys: Sequence[int]) -> None:
        for key in keys:
            if (copy := self._offered.get(key)) is not None:
                if copy.source is None and copy.sends and not copy.holders:
                    self._round_trips.append(self._round + 1 - copy.first_sent)
                    self._round_trip = max(_LEAST_ROUND_TRIP, min(self._round_trips))
                copy.holders = with_holder(copy.holders, sender)

    def note_echo(self, sender: int, key: int) -> bool:
        """Whether a fixed link's neighbour is passing on what this node has sent. That needs no
        receipt: had it missed this node's copy, it would send its own again."""
        copy = self._waiting.get(key)
        if copy is None or not copy.sends or sender in copy.holders or self._audience.shares_air:
            return False
        copy.holders = with_holder(copy.holders, sender)
        return True

    def note_loss(self) -> None:
        """A missing receipt is not taken for one. It may only be late, and on a machine that is
        behind, sending more would make the next later still."""
        self._lossy_until = self._round + _LOSSY_ROUNDS

    def acknowledge(self, sender: int, keys: Sequence[int]) -> None:
        """These parcels have been heard."""
        if self._audience.may_hear(sender) and len(self._receipts) < _MOST_RECEIPTS:
            self._receipts.update(keys)
        if self._audience.shares_air:
            for key in self._waiting.keys() & keys:
                self._waiting[key].on_air = self._round

    def next_round(self, live: set[int]) -> tuple[list[Copy], list[Copy]]:
        """What is due: fresh parcels that have not been sent yet, and all the others."""
        self._round += 1
        audience = self._audience
        audience.follow(live)
        listeners, unheard, shares_air = audience.listeners, audience.unheard, audience.shares_air
        fresh: list[Copy] = []
        others: list[Copy] = []
        done = []
        for copy in self._waiting.values():
            if shares_air:  # A node's own goes out once in any case: someone may just have come.
                unasked = copy.source is None and not copy.first_sent
            else:
                unasked = not unheard <= copy.holders and copy.sends < self._repeats
            if not unasked and listeners <= copy.holders:
                done.append(copy)
            elif not unasked and shares_air and audience.duty(copy.source) <= copy.holders:
                if self._steps_in(copy):
                    others.append(copy)
            elif not copy.sends:
                (fresh if copy.is_fresh else others).append(copy)
            elif unasked or self._is_overdue(copy):
                others.append(copy)
        for copy in done:
            copy.is_fresh = False
            del self._waiting[copy.parcel.key]
        return fresh, others

    def send(self, copies: Sequence[Copy]) -> list[int]:
        """These go out in this round. Gives the receipts that they do not imply."""
        receipts, round_ = self._receipts, self._round
        for copy in copies:
            if not copy.sends:
                copy.first_sent = round_
            copy.sends += 1
            copy.on_air = round_
            receipts.discard(copy.parcel.key)
        before, self._receipts_before, self._receipts = self._receipts_before, receipts, set()
        if self._audience.shares_air and round_ < self._lossy_until:
            return sorted(receipts | before)
        return sorted(receipts)

    def _is_overdue(self, copy: Copy) -> bool:
        is_eager = self._round < self._lossy_until and not self._audience.shares_air
        if is_eager and copy.sends < _PROMPT_SENDS:
            return True
        doublings = min(max(copy.sends - _PROMPT_SENDS, 0), _MOST_DOUBLINGS)
        return self._round - copy.on_air >= self._round_trip << doublings

    def _steps_in(self, copy: Copy) -> bool:
        audience = self._audience
        assert isinstance(audience, OpenAudience)
        # The turn differs from node to node, and from parcel to parcel.
        turn = (copy.parcel.key ^ audience.key) % (len(audience.listeners) + 1)
        patience = self._round_trip * (2 + turn) << min(copy.sends, _MOST_DOUBLINGS)
        return self._round - copy.on_air >= patience
