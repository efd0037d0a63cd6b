"""How the time of a `flooding` replay grows with the network."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import line, ring_file
from dkf_ros import load_scenario, replay
from dkf_ros.recordings.output.opening import open_output
from dkf_ros.simulation.world import World, random_generator


def replay_seconds(nodes: int, steps: int) -> float:
    """CPU time, for a ring with ring20's pattern of sensors."""
    with TemporaryDirectory() as folder:
        scenario = load_scenario(ring_file(folder, nodes), "flooding")
        world, bag = World(scenario, random_generator(0)), Path(folder, "bag")
        with open_output(bag, scenario) as output:
            for step in range(1, steps + 1):
                output.write_truth(step, world.move())
                output.write_readings(world.read(step * scenario.period_ns))
        began = time.process_time()
        replay(scenario, bag)
        return time.process_time() - began


def main() -> None:
    for nodes, steps in ((4, 100), (40, 100), (200, 30)):
        seconds = replay_seconds(nodes, steps)
        each = f"{seconds / nodes / steps * 1e3:.2f} ms for a node's step"
        line(f"replay {steps} steps of a ring of {nodes}", f"{seconds:.1f} s", each, "", "", None)
