"""Six nodes on an open graph that follow ten tags, part for six seconds, and meet again."""

from collections import defaultdict

import numpy as np

from dkf_ros import load_scenario
from dkf_ros.protocol.faults import Faults
from dkf_ros.simulation.population import Population
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import random_generator

NODES, RATE = 6, 10
PARTING, MEETING = 2 * RATE, 8 * RATE  # Steps


def hall_document(**options):
    return {
        "period": 1 / RATE,
        "model": {"type": "constant_velocity", "acceleration_noise": 0.5},
        "graph": {"type": "open", "nodes": list(range(NODES))},
        "filter": {"type": "flooding", **options},
        "targets": {"type": "tagged", "simulated": {"count": 10, "area": [[0, 0], [900, 900]]}},
        "sensors": [{"nodes": list(range(NODES)), "type": "position", "R": 0.25}],
    }


def variance(tracks):
    return np.trace(tracks.covariances[:, :2, :2], axis1=1, axis2=2).mean()


class Meeting:
    """Attributes:
    sent: By node and step, its messages.
    ratios: By step, the worst node's variance over the centralized filter's.
    """

    def __init__(self, steps, packet_loss=0.1, seed=0, **options):
        scenario = load_scenario(hall_document(**options))
        world = Population(scenario, random_generator(seed))

        def linked(one, other, now):
            apart = PARTING < now // scenario.period_ns <= MEETING
            return not apart or (int(one[-1]) < NODES // 2) == (int(other[-1]) < NODES // 2)

        faults = Faults(packet_loss=packet_loss)
        nodes = SteppedNetwork(scenario, faults, seed, links=linked, quiet=True)
        central = SteppedNetwork(scenario.pooled(), quiet=True)
        self.sent, self.ratios = defaultdict(lambda: defaultdict(list)), {}
        nodes.step(0, [])
        nodes.network.tap = lambda node, message: self.sent[node][message.step].append(message)
        for step in range(1, steps + 1):
            self.truth = world.move()
            readings = world.read(step * scenario.period_ns)
            self.estimates = nodes.step(step, readings)
            best = variance(central.step(step, readings)[0].belief)
            self.ratios[step] = max(variance(each.belief) for each in self.estimates) / best
        self.healths = [agent.health for agent in nodes.network.agents.values()]

    def bytes_by_step(self, size):
        """(nodes, steps)"""
        steps = sorted(self.ratios)
        return np.array([[sum(map(size, sent[k])) for k in steps] for sent in self.sent.values()])

    def busiest_second(self, size):
        return max(np.convolve(each, np.ones(RATE)).max() for each in self.bytes_by_step(size))
