"""A node's settled state on its way to the neighbours, and theirs on the way here.

A small state rides in a packet's handover. A large one is cut into parcels, which are sent until
their receipts are in, but not passed on.
"""

from math import ceil
from struct import Struct
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.flooding.outbox import Copy, Outbox
from dkf_ros.flooding.parcel import Parcel
from dkf_ros.models.linalg import Array
from dkf_ros.wire import pieces, rows
from dkf_ros.wire.pieces import ParcelContent, Piece, key_of

NO_HANDOVER = np.zeros(0)
_EPOCH = Struct("<q")
_HANDOVER_REPEATS = 3  # Since no receipt tells of its loss
_ROUTINE_SHARE = 0.1  # Of the budget, for large states that no neighbour is known to lack
_ASSEMBLED_AT_ONCE = 2  # From one sender, as the pieces of one state may overtake another's


class Offer(NamedTuple):
    epoch: int
    step: int
    packed: Array


class Offering:
    """Says when the state is due, and sends it."""

    def __init__(self, outbox: Outbox, bytes_a_step: float, largest: float) -> None:
        """A state of more than `largest` bytes is cut."""
        self._outbox, self._bytes_a_step, self._largest = outbox, bytes_a_step, largest
        self._due = 0
        self._under_way: list[int] = []  # The keys of a large state's parcels
        self._step_under_way = self._quiet_steps = 0

    def urge(self) -> None:
        """A neighbour has come, or the state has changed."""
        self._due = _HANDOVER_REPEATS

    def next_step(self, oldest_of_use: int, *, routine: bool) -> None:
        self._quiet_steps -= 1
        if routine and self._quiet_steps <= 0:
            self._due = max(self._due, 1)
        if self._step_under_way < oldest_of_use:
            self.cancel()

    def cancel(self) -> None:
        while self._under_way:
            self._outbox.withdraw(self._under_way.pop())

    def is_due(self) -> bool:
        """A large state is never broken off for a newer one, or none might ever get across."""
        while self._under_way and self._under_way[-1] not in self._outbox:
            self._outbox.withdraw(self._under_way.pop())
        return self._due > 0 and not self._under_way

    def send(self, offer: Offer) -> Array:
        """Gives the handover for this round's packet."""
        if offer.packed.nbytes <= self._largest:
            self._due -= 1
            return offer.packed
        data = rows.deflate(_EPOCH.pack(offer.epoch) + offer.packed.tobytes())
        self._due, self._step_under_way = 0, offer.step
        self._quiet_steps = ceil(len(data) / (_ROUTINE_SHARE * self._bytes_a_step))
        if len(data) > pieces.MOST_BYTES:
            raise RefusedError("wrong_size", f"it has more than {pieces.MOST_BYTES} bytes")
        for each in pieces.cut(ParcelContent.STATE, offer.step, data):
            self._under_way.append(key := key_of(each))
            self._outbox.offer(Copy(Parcel(key, offer.step, each, {}), is_fresh=False))
        return NO_HANDOVER


class Assembly:
    """The pieces of the neighbours' large states, until each is whole."""

    def __init__(self) -> None:
        self._held: dict[int, dict[int, dict[int, Piece]]] = {}  # By sender, whole and number

    def add(self, sender: int, piece: Piece) -> Offer | None:
        """Raises RefusedError."""
        wholes = self._held.setdefault(sender, {})
        held = wholes.setdefault(piece.whole, {})
        held[piece.number] = piece
        if len(wholes) > _ASSEMBLED_AT_ONCE:
            del wholes[next(iter(wholes))]
        if len(held) < piece.total or (data := pieces.joined(piece, held.values())) is None:
            return None
        del wholes[piece.whole]
        data = rows.inflate(data)
        if not data or len(data) % 8:
            raise RefusedError("malformed", "its pieces make no settled belief")
        return Offer(_EPOCH.unpack_from(data)[0], piece.step, np.frombuffer(data)[1:])

    def forget(self, sender: int) -> None:
        self._held.pop(sender, None)
