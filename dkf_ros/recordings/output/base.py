"""What every kind of output is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import Tracks
from dkf_ros.protocol.messages import Estimate


class Output(ABC):
    """Only a bag keeps the readings, the truth, the start and who heard whom."""

    def write_step(
        self,
        step: int,
        readings: Sequence[Reading],
        truth: Tracks | None,
        estimates: Sequence[Estimate],
    ) -> None:
        """`estimates` are in the order of the nodes."""
        self.write_readings(readings)
        if truth is not None:
            self.write_truth(step, truth)
        for node, estimate in enumerate(estimates):
            self.write_tracks(node, step, estimate.tracks, estimate.late_rounds)

    @abstractmethod
    def write_tracks(self, node: int, step: int, tracks: Tracks, late_rounds: int) -> None:
        """`node` is an index in the network."""

    def write_readings(self, readings: Sequence[Reading]) -> None:
        return

    def write_truth(self, step: int, truth: Tracks) -> None:
        return

    def write_start(self, step: int) -> None:
        return

    def write_neighbours(self, node: int, step: int, names: Iterable[str]) -> None:
        return
