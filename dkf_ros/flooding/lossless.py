"""What `flooding` would send on lossless links, for a simulation that makes no packets."""

from collections.abc import Iterable

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.network.network import Network
from dkf_ros.wire import body, datagram, pieces, rows
from dkf_ros.wire.message import Message

_RECEIPT_BYTES, _PADDING_BYTES = 8, 4
# Deflating costs time, so one parcel in so many shows how far a node's parcels shrink.
_SAMPLED = 16


class LosslessTraffic:
    """An estimate, without the settled beliefs. A node sends each parcel once, or only a receipt
    if all its neighbours are nearer to the parcel's origin."""

    def __init__(self, network: Network) -> None:
        hops, self._names = network.hops(), network.namespaces
        self._relays = np.array(
            [
                (hops[list(network.receivers_from(node))] >= hops[node]).any(axis=0)
                for node in range(len(network))
            ]
        )
        self._counts, self._sizes = [0] * len(network), [0] * len(network)
        self._sampled, self._deflated = np.zeros(len(network)), np.zeros(len(network))

    def add(self, origin: int, parcels: Iterable[bytes]) -> None:
        """Parcels that are not deflated, as a node without links makes them."""
        for parcel in parcels:
            if self._counts[origin] % _SAMPLED == 0:
                piece = pieces.read(parcel)
                data = rows.to_bytes(rows.from_bytes(piece.data))
                self._sampled[origin] += len(parcel)
                self._deflated[origin] += body.size_of(pieces.cut(piece.content, piece.step, data))
            self._counts[origin] += 1
            self._sizes[origin] += len(parcel)

    def bytes_sent(self, rounds: int, setup: str) -> Array:
        """By node, after this many rounds in all."""
        nothing = np.zeros(0)
        blank = Message("", 0, 0, 0, 0, setup, 0, 0, nothing, (0,), 0, nothing)
        headers = np.array([datagram.size(blank._replace(sender=name)) for name in self._names])
        sizes = self._sizes * self._deflated / np.maximum(self._sampled, 1)
        receipts = _RECEIPT_BYTES * np.array(self._counts)
        return np.asarray(
            rounds * (headers + _PADDING_BYTES) + self._relays @ sizes + ~self._relays @ receipts
        )
