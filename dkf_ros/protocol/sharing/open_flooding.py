"""`flooding` on an open graph, where each packet reaches whoever is in range."""

from typing import Any

from dkf_ros.errors import RefusedError
from dkf_ros.filters.setting import Setting
from dkf_ros.flooding.broadcast import BroadcastOutbox
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.peers import MOST_PEERS, peer_key
from dkf_ros.protocol.sharing.base import Packet
from dkf_ros.protocol.sharing.flooding import FloodingNode

_UNCHANGED = -1


def split_peers(integers: tuple[int, ...]) -> tuple[frozenset[int] | None, tuple[int, ...]]:
    """Whom a packet's sender hears, if it says so, and the other integers. Raises RefusedError."""
    if not (integers and _UNCHANGED <= integers[0] < min(len(integers), MOST_PEERS + 1)):
        raise RefusedError("wrong_size", "it does not say whom its sender hears")
    if integers[0] == _UNCHANGED:
        return None, integers[1:]
    return frozenset(integers[1 : 1 + integers[0]]), integers[1 + integers[0] :]


class OpenFloodingNode(FloodingNode):
    """A packet's integers start with the peers that its sender hears: their count, and their keys.

    They go out in each step's first round, and whenever they change.
    """

    _outbox: BroadcastOutbox

    def __init__(self, setting: Setting, node: int, step: int, epoch: int, health: Health) -> None:
        super().__init__(setting, node, step, epoch, health)
        self._announced: set[int] = set()

    def _new_outbox(self, setting: Setting, node: int) -> BroadcastOutbox:
        return BroadcastOutbox(peer_key(setting.network.namespaces[node]), self._most_in_a_packet)

    def packet(self, round_: int, live: set[int]) -> Packet:
        packet = super().packet(round_, live)
        if round_ and live == self._announced:
            return packet._replace(integers=(_UNCHANGED, *packet.integers))
        self._announced = set(live)
        return packet._replace(integers=(len(live), *sorted(live), *packet.integers))

    def accept(self, sender: int, step: int, round_: int, packet: Packet) -> Any:
        heard, rest = split_peers(packet.integers)
        accepted = super().accept(sender, step, round_, packet._replace(integers=rest))
        if heard is not None and self._outbox.note_peers(sender, heard):
            super().meet(sender)
        return accepted

    def meet(self, neighbour: int) -> None:
        """Nothing is worth sending to a peer until it says that it hears this node."""
        self._outbox.forget(neighbour)

    def forget(self, neighbour: int) -> None:
        self._outbox.forget(neighbour)
