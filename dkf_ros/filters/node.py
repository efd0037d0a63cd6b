"""A filter as one node's protocol sees it: flat packets out and in."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array


class Packet(NamedTuple):
    values: Array  # Flat
    tags: tuple[int, ...] = ()
    matrices_step: int = 0  # The step since which the payload's matrices have not changed


class NodeFilter(ABC):
    """A step is `predict`, `begin`, then `packet` and `combine` for each round, then `finish`.

    Neighbours are named by their index in the network.
    """

    # False where packets hold only measurements, which are good whatever their sender believes.
    shares_estimates = True

    @abstractmethod
    def resume(self, step: int, belief: Belief) -> None:
        """Take `belief` as the estimate at `step`, the step before the next."""

    @abstractmethod
    def predict(self) -> Belief: ...

    @abstractmethod
    def begin(self, evidence: Evidence) -> None: ...

    @abstractmethod
    def packet(self, round_: int, live: set[int]) -> Packet:
        """What to send in this round. `live` holds the neighbours heard from lately."""

    @abstractmethod
    def accept(self, sender: int, step: int, round_: int, packet: Packet) -> Packet:
        """A packet that has just arrived, made ready for `combine`. Raises RefusedError."""

    @abstractmethod
    def combine(self, packets: dict[int, Packet]) -> None:
        """End a round with the packets that arrived, by sender."""

    @abstractmethod
    def finish(self) -> Belief: ...

    @abstractmethod
    def meet(self, neighbour: int) -> None:
        """This neighbour is new, or back, and may lack what it was sent before."""

    def absorb(self, sender: int, packet: Packet) -> bool:
        """Use an accepted packet of an earlier step, if this filter can."""
        return False

    def past(self, step: int) -> Belief | None:
        """The estimate at an earlier step, if a measurement can still be added to that step."""
        return None

    def add_past(self, step: int, evidence: Evidence) -> None:
        """Add the node's own measurements to a step for which `past` has an estimate."""
        raise NotImplementedError
