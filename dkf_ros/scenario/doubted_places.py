"""Which filters can carry the error of a sensor's place."""

from dkf_ros.errors import InputError
from dkf_ros.scenario.spec import Scenario


def check_doubted_places(scenario: Scenario) -> None:
    """Raises InputError where `position_deviation` would be ignored."""
    doubted = [each for each in scenario.sensors if each.model.position_deviation is not None]
    if not doubted:
        return
    where, targets = f"sensors: {doubted[0].label} has a position_deviation", scenario.targets
    if targets is not None and targets.type == "anonymous":
        raise InputError(f"{where}, which tracks of anonymous targets cannot carry. Leave it out")
    if scenario.filter.type not in ("flooding", "centralized"):
        raise InputError(
            f"{where}, and {scenario.filter.type} has no states for a sensor's place. "
            "flooding would fit"
        )
