"""The meeting of meeting.py on real DDS: a network namespace and a process for each node.

Firewalls drop a tenth of the packets, make the split, and count what is sent. The hub gives the
readings, keeps the clock, and hears the estimates, and its own packets are never dropped.
"""

import json
import os
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import yaml
from hosts import Hosts
from meeting import MEETING, NODES, PARTING, RATE, hall_document, variance

from dkf_ros import load_scenario
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.simulation.population import Population
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import random_generator

LOSS_PERCENT = 10


def live_meeting(folder, steps):
    """`sent`: by second and node, the bytes, packets and large packets. `ratios`: by step, the
    worst node's variance over the centralized filter's. `dropped`: the share of the packets."""
    file = Path(folder) / "hall.yaml"
    file.write_text(yaml.safe_dump(hall_document()))
    with Hosts(os.getpid(), NODES) as hosts:
        return hosts.run_on_hub(__file__, file, str(steps))


def others(host):
    return [each for each in range(NODES) if each != host]


def other_half(host):
    return [each for each in range(NODES) if (each < NODES // 2) != (host < NODES // 2)]


def run_on_hub(hosts, bench, file, steps):
    from pacing import Pacer
    from rig import node_command, started

    from dkf_ros.msg import Detections, Tracks
    from dkf_ros.ros.nodes.conversion import own_messages

    scenario = load_scenario(file)
    pacer, world = Pacer(bench, scenario), Population(scenario, random_generator(0))
    central, best = SteppedNetwork(scenario.pooled(), quiet=True), []
    heard = [bench.listen(Tracks, f"{name}/tracks") for name in scenario.namespaces]

    def run_step():
        world.move()
        readings = world.read(pacer.step * scenario.period_ns)
        for reading, message in own_messages(scenario, readings):
            inputs[reading.sensor].publish(message)
        best.append(variance(central.step(pacer.step, readings)[0].belief))
        bench.spin(0.01)
        pacer.run(1)

    with ExitStack() as stack:
        for node in range(NODES):
            parameters = {"scenario": file, "node": node, "simulated": True, "use_sim_time": True}
            command = hosts.on(node, *node_command("sensor_node", **parameters))
            pacer.processes.append(
                stack.enter_context(started(command, file.parent / f"{node}.log"))
            )
        inputs = [bench.publisher(Detections, each.own_topic) for each in scenario.sensors]
        bench.wait(lambda: pacer.run(1) and all(heard), 180)
        bench.spin(2)  # For the nodes to discover each other
        for _ in range(RATE):
            run_step()
        best.clear()
        hosts.count_sent()
        first, totals, counts = pacer.step, [hosts.sent()], np.zeros(2)
        hosts.drop(LOSS_PERCENT, others)
        for step in range(1, steps + 1):
            run_step()
            if step in (PARTING, MEETING):
                counts += hosts.heal()
                hosts.drop(LOSS_PERCENT, others, other_half if step == PARTING else lambda _: ())
            if step % RATE == 0:
                totals.append(hosts.sent())
        seen, dropped = counts + hosts.heal()
        pacer.run(2)
    by_step = [{each.step: tracks_in(each, scenario.model.size) for each in node} for node in heard]
    ratios = [
        max(variance(node[step]) for node in by_step) / reference
        for step, reference in enumerate(best, first)
    ]
    return {"sent": np.diff(totals, axis=0).tolist(), "ratios": ratios, "dropped": dropped / seen}


if __name__ == "__main__":
    from rig import Bench

    with Bench() as bench:
        owner, file, steps = sys.argv[1:]
        print(json.dumps(run_on_hub(Hosts(owner, NODES), bench, Path(file), int(steps))))
