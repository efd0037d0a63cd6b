"""How a node shares what it knows, as its rounds see it: records in, packets out and in."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Estimated
from dkf_ros.wire.message import Message

NEVER_RESET = -1
# A receiver that cannot be heard cannot ask, so it is offered the estimate this often.
OFFER_STEPS = 5

# Whom a new estimate is for. A newcomer has only a prior, and takes up its neighbours' estimate.
Scope = Literal["network", "node", "newcomer"]


def missed_reset(their_epoch: int, own_epoch: int, first_step: int) -> bool:
    """Whether a neighbour tells of a reset of the network that this node must still follow.

    One from before the node's first step was not meant for what it has learnt since.
    """
    return their_epoch > max(own_epoch, first_step)


class Packet(NamedTuple):
    """The part of a message that is the filter's."""

    epoch: int  # The step of the network's last reset
    since: int  # The step since which the estimate has run; under flooding, the first not settled
    values: Array  # Flat
    integers: Sequence[int]
    matrices_step: int  # The step since which the payload's matrices have not changed
    handover: Array  # An estimate for whoever may lack it

    @classmethod
    def of(cls, message: Message) -> "Packet":
        tags, rest = tuple(message.tags), (message.matrices_step, message.handover)
        return cls(message.epoch, message.since, message.values, tags, *rest)


class Sharing(ABC):
    """A step is `begin`, then `packets` and `combine` for each round, then `finish`.

    Neighbours are named by their index in the network, or on an open graph by their `peer_key`.
    """

    @abstractmethod
    def resume(self, step: int, belief: Belief) -> Estimated:
        """Go on from the node's own belief at `step`, after steps that it missed.

        Gives the estimate then. With several targets that is no tracks, until they are heard of.
        """

    @abstractmethod
    def starting_estimate(self) -> Estimated:
        """What a new one begins from, or one that has just been given `replace`."""

    @abstractmethod
    def replace(self, belief: Belief | None, scope: Scope) -> None:
        """Take this estimate, or else the prior, in place of the last step's."""

    @property
    @abstractmethod
    def oldest_open_step(self) -> int:
        """The earliest step of which the next `begin` can still use a reading."""

    @property
    def newest_reading(self) -> float | None:
        """The step of the newest reading in the estimate, where the covariance may not show it."""
        return None

    @abstractmethod
    def begin(self, records: Sequence[Record], live: set[int]) -> None:
        """The node's own records, by stamp. `live` holds the neighbours heard from lately."""

    @abstractmethod
    def packets(self, round_: int, live: set[int]) -> Sequence[Packet]:
        """Neighbours `combine` the last, and `absorb` any before it."""

    @abstractmethod
    def accept(self, sender: int, message: Message) -> Any:
        """One that has just arrived, made ready for `combine`. Raises RefusedError."""

    @abstractmethod
    def combine(self, accepted: dict[int, Any]) -> None:
        """End a round with what arrived, by sender."""

    @abstractmethod
    def finish(self) -> Estimated: ...

    @abstractmethod
    def verdicts(self) -> Iterable[Verdict]:
        """After `finish`: on the records that `begin` was given."""

    @abstractmethod
    def meet(self, neighbour: int) -> None:
        """This neighbour is new, or back, and may lack what it was sent before."""

    def note_loss(self) -> None:  # noqa: B027
        """A neighbour's message has not come, and a later one has."""

    def note_restart(self, neighbour: int) -> None:  # noqa: B027
        """Before `meet`: this neighbour has nothing of what it was sent before."""

    def forget(self, neighbour: int) -> None:  # noqa: B027
        """This neighbour on an open graph has been gone for long."""

    def absorb(self, sender: int, accepted: Any) -> bool:
        """Use what was accepted for a round that is over, if this filter can."""
        return False
