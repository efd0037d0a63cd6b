"""What `flooding` would send on lossless links, for a simulation that makes no packets."""

from collections.abc import Sequence

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.network.network import Network
from dkf_ros.wire import body, datagram
from dkf_ros.wire.message import Message

_RECEIPT_BYTES, _PADDING_BYTES = 8, 4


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

    def add(self, origin: int, parcels: Sequence[bytes]) -> None:
        self._counts[origin] += len(parcels)
        self._sizes[origin] += body.size_of(parcels)

    def bytes_sent(self, rounds: int, setup: str) -> Array:
        """By node, after this many rounds in all."""
        nothing = np.zeros(0)
        blank = Message("", 0, 0, 0, 0, setup, 0, 0, nothing, (0,), 0, nothing)
        headers = np.array([datagram.size(blank._replace(sender=name)) for name in self._names])
        sizes = np.array(self._sizes)
        receipts = _RECEIPT_BYTES * np.array(self._counts)
        return np.asarray(
            rounds * (headers + _PADDING_BYTES) + self._relays @ sizes + ~self._relays @ receipts
        )
