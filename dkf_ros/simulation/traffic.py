"""Each node's bytes a second, where a run makes no real packets that could be counted."""

import logging

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.simulation.experiment import Experiment
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator

_log = logging.getLogger(__name__)
# Without changing links, this many steps of single nodes show the traffic, or the fewest steps.
_SAMPLED_NODE_STEPS, _FEWEST_STEPS = 600, 5
_MOST_NODES = 200


def sampled_traffic(experiment: Experiment) -> Array | None:
    """From one trial of one target, with its own packets. None for a very large network."""
    scenario, steps, seed = experiment.scenario, experiment.steps, experiment.seed
    nodes, links = len(scenario.network), experiment.links
    if nodes > _MOST_NODES:
        return None
    if links is None:
        steps = min(steps, max(_SAMPLED_NODE_STEPS // nodes, _FEWEST_STEPS))
    world = World(scenario, random_generator(seed))
    network = SteppedNetwork(scenario, experiment.faults, seed, links=links, quiet=True)
    for step in range(1, steps + 1):
        world.move()
        network.step(step, world.read(step * scenario.period_ns))
    warn_of_traffic(network)
    return np.array(network.bytes_per_second())


def warn_of_traffic(network: SteppedNetwork) -> None:
    """What a quiet network's nodes would have said of their packets and their budget."""
    healths = [agent.health for agent in network.network.agents.values()]
    for complaints in (
        [each.fragmented for each in healths],
        [each.over_budget for each in healths],
    ):
        if complaint := next(filter(None, complaints), None):
            _log.warning("%s", complaint)
