"""The simulated world that a scenario calls for."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.tracks import Tracks
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.world import World


class AnyWorld(Protocol):
    @property
    def robots(self) -> Mapping[str, Pose]:
        """Where each is, by namespace."""

    def move(self) -> Tracks:
        """One step on. Gives the truth then."""

    def read(self, stamp: int) -> list[Reading]:
        """What the sensors read now."""


def new_world(scenario: Scenario, random: np.random.Generator) -> AnyWorld:
    """Raises InputError if the scenario cannot be simulated."""
    if scenario.targets is None:
        return World(scenario, random)
    # These load much of SciPy.
    from dkf_ros.simulation.population import Population
    from dkf_ros.simulation.team_world import TeamWorld

    return (TeamWorld if scenario.team else Population)(scenario, random)
