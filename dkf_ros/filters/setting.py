"""What a filter is built from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, gram, pad_rows
from dkf_ros.models.mirror import Mirror
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.team import Team
from dkf_ros.models.tracks import Targets
from dkf_ros.network.network import Network

Design = TypeVar("Design")


@dataclass(frozen=True)
class FilterOptions:
    """The scenario's `filter` section. None stands for a default that follows from the rest."""

    type: str = "modified_ci"
    rounds: int = 3
    covariance: str = "exact"
    omega: float | Literal["consensus"] | None = None
    send_converged: bool | None = None
    learn: bool = True
    poles: tuple[complex, ...] | None = None
    own_measurement: bool = False
    gain_design: str = "distributed"
    gain: float | None = None
    window: int | None = None
    window_seconds: float | None = None
    repeats: int = 3
    bytes_per_second: float | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """The whole set-up. A filter takes from it, once, only what its paper grants a node."""

    model: MotionModel
    prior: Belief
    network: Network
    options: FilterOptions
    sensing: tuple[bool, ...]  # Whether each node has a sensor
    # Each node's R^-1/2 C, or None unless every sensor is linear and has an R.
    rows: tuple[Array, ...] | None
    patience: int  # Nanoseconds for which readings may disagree before the estimate is doubted
    mirror: Mirror
    targets: Targets | None = None  # None for one target
    team: Team | None = None
    _designs: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def padded_rows(self) -> Array:
        """(N, m, n), where m is the most that any node has."""
        assert self.rows is not None
        most = max(len(rows) for rows in self.rows)
        return np.stack([pad_rows(rows, most) for rows in self.rows])

    @cached_property
    def total_information(self) -> Array:
        """The sum of C'R^-1 C over the network."""
        return gram(self.padded_rows).sum(axis=0)

    def design(self, compute: Callable[["Setting"], Design]) -> Design:
        """compute(self), worked out once for all the nodes of a process."""
        if compute not in self._designs:
            self._designs[compute] = compute(self)
        design: Design = self._designs[compute]
        return design
