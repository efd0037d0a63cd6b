"""What a Monte Carlo run is given, and what it finds."""

from dataclasses import dataclass
from typing import Any

from dkf_ros.models.linalg import Array
from dkf_ros.network.contacts import LinkRule
from dkf_ros.protocol.faults import Faults
from dkf_ros.scenario.spec import Scenario

_SEEDS_APART = 1_000_003


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario
    trials: int
    steps: int
    seed: int
    faults: Faults
    links: LinkRule | None

    def seed_of(self, job: int) -> int:
        """Runs with different seeds share no job's."""
        return self.seed * _SEEDS_APART + job


@dataclass(frozen=True)
class MonteCarloResult:
    """Means over the trials. Scalars leave out the first fifth of the steps, but for the RMSEs."""

    trials: int
    steps: int
    mse: float  # Infinite where the error runs away
    # It holds the expected `mse` 95 times in 100. None with one trial, or an unbounded error
    mse_interval: tuple[float, float] | None
    centralized_mse: float
    nees: float | None  # None for a filter with no covariance of its own
    position_rmse: float | None  # None where the model has no positions
    centralized_position_rmse: float | None
    late_rounds: float
    node_mse: Array  # (N,)
    node_nees: Array | None
    node_position_rmse: Array | None
    step_mse: Array  # (steps,)
    step_centralized_mse: Array
    step_nees: Array | None
    node_bytes_per_second: Array | None = None
    # With several targets:
    mota: float | None = None
    idf1: float | None = None
    ospa: float | None = None
    track_scores: dict[str, Any] | None = None  # The result keys of `replay`
