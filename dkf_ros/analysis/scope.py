"""Which scenarios the analysis takes, and the variants of a scenario that it compares."""

from dataclasses import replace
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.filters.base import Filter
from dkf_ros.scenario.spec import Scenario

# The errors of all nodes form one dense covariance, so time grows with the cube of this.
MOST_STATES = 2000
# Array entries touched, which at about 1e8 a second stands in for time and is repeatable.
MOST_WORK = 4e9


def require_linear(scenario: Scenario) -> None:
    for sensor in scenario.sensors:
        if not sensor.model.is_linear:
            fault = f"is a {sensor.type} sensor, so the error depends on the target's path"
        elif sensor.model.R is None:
            fault = "has no R in the scenario"
        elif sensor.model.drift is not None:
            fault = "has a drift"
        else:
            continue
        raise InputError(
            f"{scenario.name}: sensors: {sensor.label} {fault}. The exact analysis needs linear "
            "sensors with an R and no drift; use dkf simulate or dkf replay"
        )


def stacked_states(scenario: Scenario) -> int:
    return scenario.model.size * (1 if scenario.is_centralized else len(scenario.network))


def round_work(scenario: Scenario) -> float:
    """The cost of one round of the network's linear map; zero where the rounds are one product."""
    if not issubclass(scenario.traits, Filter) or scenario.traits.averages:
        return 0.0
    network, size = scenario.network, scenario.model.size
    measured = sum(sensor.model.size for sensor in scenario.sensors)
    sent = measured if scenario.filter.type == "cbdf" else size
    slots = 1 + max(len(network.senders_to(node)) for node in range(len(network)))
    return 1e4 + len(network) * slots * sent * (len(network) * size + measured)


def require_analysable(scenario: Scenario) -> None:
    if scenario.targets is not None and scenario.targets.type == "anonymous":
        raise InputError(
            f"{scenario.name}: targets.type: the exact analysis needs to know which target each "
            "reading is of. Use dkf simulate or dkf replay"
        )
    if scenario.setting.network.is_open:
        raise InputError(
            f"{scenario.name}: graph.type: the exact analysis needs a fixed graph, not an open "
            "one. Use complete for the best case, or dkf simulate"
        )
    require_linear(scenario)
    nodes, size = len(scenario.network), scenario.model.size
    if stacked_states(scenario) > MOST_STATES:
        raise InputError(
            f"{scenario.name}: graph.nodes: {nodes} nodes of {size} states are too many for the "
            f"exact analysis, which takes {MOST_STATES // size} such nodes; use dkf simulate"
        )
    if (work := round_work(scenario)) * scenario.filter.rounds > MOST_WORK:
        raise InputError(
            f"{scenario.name}: filter.rounds: {scenario.filter.rounds} rounds of "
            f"{scenario.filter.type} on {nodes} nodes are too many for the exact analysis, which "
            f"takes {int(MOST_WORK / work)} here; use dkf simulate"
        )


def with_options(scenario: Scenario, **options: Any) -> Scenario:
    """The scenario with other filter options, unchecked, and sharing everything else."""
    return replace(scenario, filter=replace(scenario.filter, **options))
