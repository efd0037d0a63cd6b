"""Who hears a node, and to which of them it is the node's job to pass a parcel on.

Neighbours go by their index in the network, or on an open graph by their key.
"""

from dkf_ros.wire.body import Heard

NOBODY: frozenset[int] = frozenset()


class FixedAudience:
    """The scenario's receivers, each on a link of its own.

    Attributes:
        listeners: Those who hear this node and can give receipts.
        unheard: Those who may hear it but cannot answer: they are silent, or their link is one-way.
    """

    shares_air = False

    def __init__(self, receivers: tuple[int, ...]) -> None:
        self._receivers = frozenset(receivers)
        self.listeners, self.unheard = NOBODY, self._receivers

    def follow(self, live: set[int]) -> None:
        """`live` holds the neighbours heard from lately."""
        if live != self.listeners:
            self.listeners, self.unheard = self._receivers & live, self._receivers - live

    def may_hear(self, neighbour: int) -> bool:
        return neighbour in self._receivers

    def duty(self, source: int | None) -> frozenset[int]:
        """The listeners to whom this node must pass what came from `source`."""
        return self.listeners


class OpenAudience:
    """Whoever is in range, so that all of them hear each packet.

    Peers say whom they hear. Passing a parcel on is not this node's job if the peer that lacks it
    hears the node that it came from. Of several nodes that could bridge the two, the one with the
    smallest key does.
    """

    shares_air = True
    unheard = NOBODY

    def __init__(self, own_key: int, most_peers: int) -> None:
        self.key, self._most_peers = own_key, most_peers
        self._heard_by: dict[int, frozenset[int]] = {}  # Whom each peer says it hears
        self._live: frozenset[int] | None = None  # None once the duties are stale
        self.listeners = NOBODY
        self._duties: dict[int | None, frozenset[int]] = {}  # By source

    def note_peers(self, peer: int, heard: Heard) -> bool:
        """What a peer says it hears. Returns whether it has just begun to hear this node."""
        before = self._heard_by.get(peer, NOBODY)
        if heard.peers == before:
            return False
        now = heard.peers.union(key for key in before if not heard.start <= key < heard.end)
        self._heard_by[peer] = now if len(now) <= self._most_peers else heard.peers
        self._live = None
        return self.key in heard.peers and self.key not in before

    def forget(self, peer: int) -> None:
        self._heard_by.pop(peer, None)
        self._live = None

    def follow(self, live: set[int]) -> None:
        if self._live is None or live != self._live:
            self._live, self._duties = frozenset(live), {}
            self.listeners = frozenset(
                peer for peer in live if self.key in self._heard_by.get(peer, NOBODY)
            )

    def may_hear(self, neighbour: int) -> bool:
        return True

    def duty(self, source: int | None) -> frozenset[int]:
        if source not in self._duties:
            self._duties[source] = frozenset(
                peer for peer in self.listeners if source is None or self._bridges(source, peer)
            )
        return self._duties[source]

    def _bridges(self, source: int, peer: int) -> bool:
        assert self._live is not None
        near_source, near_peer = self._heard_by.get(source, NOBODY), self._heard_by[peer]
        if source in self._live and source in near_peer and peer in near_source:
            return False
        return all(self.key < other for other in near_source & near_peer & self._live)


Audience = FixedAudience | OpenAudience
