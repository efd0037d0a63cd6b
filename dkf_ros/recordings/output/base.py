"""What every kind of output is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading


class Output(ABC):
    """Only a bag keeps the readings, the truth, the start and who heard whom."""

    def write_step(
        self, step: int, readings: Sequence[Reading], truth: Any, estimates: Sequence[Any]
    ) -> None:
        """`truth` is the true state, the true Tracks or None. Each node has an Estimate."""
        for reading in readings:
            self.write_reading(reading)
        if truth is not None:
            self.write_truth(step, truth)
        for node, (_, (mean, covariance), late_rounds) in enumerate(estimates):
            self.write_estimate(node, step, mean[:, 0], covariance, late_rounds)

    @abstractmethod
    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        """`node` is an index in the network; `mean` is (n,) and `covariance` (n, n)."""

    def write_reading(self, reading: Reading) -> None:
        return

    def write_truth(self, step: int, state: Array) -> None:
        return

    def write_start(self, step: int) -> None:
        return

    def write_neighbours(self, node: int, step: int, names: Iterable[str]) -> None:
        return
