"""An open graph: how often a record is sent, and a node's memory while robots pass through."""

import gc
import sys
from collections import Counter
from types import FunctionType, ModuleType

import numpy as np

from benchmarks.common import line
from dkf_ros import load_scenario
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.messages import Message
from dkf_ros.protocol.status import StatusWatch
from dkf_ros.scenario.nodes import node_config, timing_of
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.virtual_network import SimulatedNetwork
from dkf_ros.simulation.world import World, random_generator
from dkf_ros.wire.body import from_words

VISITORS, AT_A_TIME, STEPS_APART = 1000, 3, 5


def fleet(nodes: list[object], graph: str = "open", **sensor: object) -> Scenario:
    return load_scenario(
        {
            "period": 0.1,
            "model": {"type": "constant_velocity", "acceleration_noise": 0.5},
            "prior": {"covariance": [100, 100, 4, 4]},
            "graph": {"type": graph, "nodes": nodes},
            "filter": {"type": "flooding", "rounds": 2, "window_seconds": 2},
            "sensors": [{"nodes": nodes, "type": "position", "R": 0.25, **sensor}],
        }
    )


def sends_per_record(graph: str, faults: Faults, steps: int = 100) -> float:
    """Each of twenty nodes makes one record a step. A second more lets the last ones be resent."""
    scenario = fleet(list(range(20)), graph)
    sends: Counter[bytes] = Counter()

    def count(_: int, message: Message) -> None:
        sends.update(from_words(message.tags).parcels)

    nodes, world = (
        SteppedNetwork(scenario, faults, quiet=True),
        World(scenario, random_generator(0)),
    )
    nodes.step(0, [])
    nodes.network.tap = count
    for step in range(1, steps + 11):
        world.move()
        nodes.step(step, world.read(step * scenario.period_ns) if step <= steps else [])
    return sends.total() / len(sends)


def kilobytes(root: object) -> float:
    """Of all that can be reached from `root`, but for code and the simulation around it."""
    apart = type | ModuleType | FunctionType | SimulatedNetwork
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, apart):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return total / 1000


def memory_of_host() -> dict[int, float]:
    """By the number of visitors so far. Each has a file of its own, and a sensor that drifts."""
    air = fleet(list(range(AT_A_TIME + 1)))
    network, timing = SimulatedNetwork(air, 1, quiet=True), timing_of(air)
    host = network.agents[0]
    watch, random, sizes = StatusWatch(host), np.random.default_rng(0), {}
    for slot in range(1, AT_A_TIME + 1):
        del network.agents[slot]
    for visitor in range(1, VISITORS + 1):
        own = fleet([f"robot_{visitor}"], drift={"deviation": 0.1, "time": 1})
        network.launch(1 + visitor % AT_A_TIME, node_config(own, 0))
        for step in range(host.step + 1, host.step + 1 + STEPS_APART):
            for agent in network.agents.values():
                reading = Reading(0, step * timing.period, random.normal(0, 0.5, 2))
                agent.on_reading(reading, network.now)
            list(network.run_until(timing.begin(step + 1)))
        watch.status(network.now)
        if visitor % 250 == 0:
            sizes[visitor] = kilobytes(watch)
    return sizes


def main() -> None:
    for name, faults in (
        ("no faults", Faults()),
        ("10% loss", Faults(loss=0.1)),
        ("0.1 s delay", Faults(delay=0.1)),
    ):
        sends, work = sends_per_record("open", faults), f"sends of a record, 20 nodes, {name}"
        if faults == Faults():
            peer = f"a fixed complete graph: {sends_per_record('complete', faults, 20):.2f}"
            line(work, f"{sends:.2f}", peer, "", "at most 1.5", sends <= 1.5)
        else:
            line(work, f"{sends:.2f}", "", "", "", None)
    sizes = memory_of_host()
    first, last = sizes[250], sizes[VISITORS]
    earlier = ", ".join(f"{size:.0f}" for size in list(sizes.values())[:-1])
    work, peer = f"a node's memory after {VISITORS} visitors", f"after 250, 500, 750: {earlier}"
    line(work, f"{last:.0f} kB", peer, f"{last / first:.3f}", "flat", last < 1.02 * first)
