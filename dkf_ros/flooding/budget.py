"""The bytes a second that a node may send, as a token bucket.

Fresh parcels come first. A backlog and all resending get what is left, so however much is lost,
the node sends no more. Headers and receipts are counted, but never held back.
"""

from collections.abc import Sequence
from math import inf

from dkf_ros.flooding.outbox import Copy
from dkf_ros.wire.pieces import LARGEST_PARCEL

# With no budget in the scenario, fresh parcels never wait. The budget is then this rate or, if that
# is more, what the node usually must send, and enough to resend its fresh parcels on a lossy link.
DEFAULT_BYTES_PER_SECOND = 17_000
_RESENDS, _EAGER_RESENDS = 2, 4
_USUAL_SECONDS = 10
_BURST_SECONDS = 0.25  # What may be saved up, and what fresh parcels may borrow
_RESERVE = 0.25  # Of that
_PARCEL_OVERHEAD = 1.2  # For its length and its share of a packet's header, until those are known


class Budget:
    """Attributes:
    rate: Bytes a second.
    fresh_waited: For how many steps in a row it has held back fresh parcels.
    others_waited: The same for any other parcels.
    """

    def __init__(
        self, bytes_per_second: float | None, period: float, sent: int, *, eager: bool
    ) -> None:
        """`sent` is the node's count of bytes so far. An `eager` outbox, which a fixed graph has,
        repeats a parcel before its receipt can be in."""
        self._eager = eager
        self._resends = _EAGER_RESENDS if eager else _RESENDS
        self.is_set = bytes_per_second is not None
        self.rate = bytes_per_second or DEFAULT_BYTES_PER_SECOND
        self._income = self.rate * period
        self._burst = max(self.rate * _BURST_SECONDS, self._income)
        self._credit, self._sent = self._burst, sent
        self._step_spent = self._step_fresh = self._step_others = 0.0
        self._usual_need, self._steps, self._usual_steps = 0.0, 0, max(_USUAL_SECONDS / period, 1)
        self._holds_fresh = self._holds_others = False
        self.fresh_waited = self.others_waited = 0

    def next_step(self, sent: int) -> None:
        self._pay(sent)
        income, most = self._income, self._burst
        if not self.is_set:
            need = self._step_spent - self._step_others + self._resends * self._step_fresh
            weight = 1 / min(max(self._steps, 1), self._usual_steps)
            self._usual_need += weight * (need - self._usual_need)
            self._steps += 1
            income = max(income, self._usual_need)
            most *= income / self._income
        self._credit = min(self._credit + income, most)
        # A debt for what cannot be held back must not silence the node for long afterwards.
        self._credit = max(self._credit, -2 * most - LARGEST_PARCEL)
        self._step_spent = self._step_fresh = self._step_others = 0.0
        self.fresh_waited = self.fresh_waited + 1 if self._holds_fresh else 0
        self.others_waited = self.others_waited + 1 if self._holds_others else 0

    def _pay(self, sent: int) -> None:
        self._credit -= sent - self._sent
        self._step_spent += sent - self._sent
        self._sent = sent

    def allows_fresh(self) -> bool:
        return not self.is_set or self._credit > -self._burst

    def choose(self, fresh: list[Copy], others: list[Copy], sent: int) -> list[Copy]:
        """Those that may go now. `sent` is the node's count of bytes so far."""
        self._pay(sent)
        chosen, size = _within(fresh, self._credit + self._burst if self.is_set else inf)
        self._step_fresh += size
        self._holds_fresh, self._holds_others = len(chosen) < len(fresh), False
        if not others:
            return chosen
        credit = self._credit - size * _PARCEL_OVERHEAD
        # A backlog leaves a reserve, so that a fresh parcel that is lost can be resent at once.
        for is_fresh, reserve in ((True, 0), (False, _RESERVE * self._burst)):
            some = [copy for copy in others if copy.is_fresh == is_fresh]
            # Of eager repeats, only the older ones are surely lost.
            oldest_first = is_fresh and self._eager
            more, size = _within(some, credit - reserve, newest_first=not oldest_first)
            credit -= size * _PARCEL_OVERHEAD
            self._step_others += size
            self._holds_others |= len(more) < len(some)
            chosen += more
        return chosen


def _within(
    copies: Sequence[Copy], credit: float, *, newest_first: bool = True
) -> tuple[list[Copy], int]:
    """Those that the credit pays for, and their bytes. The last may overdraw it, so that a large
    one gets its turn."""
    size = sum([len(copy.parcel.data) for copy in copies])
    if size * _PARCEL_OVERHEAD < credit:
        return list(copies), size
    chosen, size, order = [], 0, -1 if newest_first else 1
    for copy in sorted(copies, key=lambda copy: (order * copy.parcel.step, copy.sends)):
        if size * _PARCEL_OVERHEAD >= credit:
            break
        chosen.append(copy)
        size += len(copy.parcel.data)
    return chosen, size
