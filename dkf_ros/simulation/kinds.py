"""One target or several: the world and the scores that a scenario calls for.

The modules for several load much of SciPy, so they load late.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.scores import Scoreboard, Scores
from dkf_ros.simulation.world import World

if TYPE_CHECKING:
    from dkf_ros.simulation.population import Population
    from dkf_ros.simulation.team_world import TeamWorld


def new_world(scenario: Scenario, random: np.random.Generator) -> "World | Population | TeamWorld":
    """Raises InputError if the scenario cannot be simulated."""
    if scenario.team is not None:
        from dkf_ros.simulation.team_world import TeamWorld

        return TeamWorld(scenario, random)
    if scenario.targets is None:
        return World(scenario, random)
    from dkf_ros.simulation.population import Population

    return Population(scenario, random)


def new_scoreboard(scenario: Scenario, nodes: Sequence[int] | None = None) -> Scores:
    if scenario.team is not None:
        from dkf_ros.simulation.team_scores import TeamScoreboard

        return TeamScoreboard(scenario, nodes)
    if scenario.targets is None:
        return Scoreboard(scenario, nodes)
    from dkf_ros.simulation.track_scores import TrackScoreboard

    return TrackScoreboard(scenario, nodes)


def was_scored(result: dict[str, Any]) -> bool:
    """Whether any step had a truth."""
    return result["ospa" if "ospa" in result else "mse"] is not None
