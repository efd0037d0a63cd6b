"""Four hosts, each a network namespace, with real packet loss, a partition, and a restart.

A fifth namespace holds the bridge, the simulator and the recorder; its packets are never dropped.
Neighbours are always on different hosts, and two networks run side by side, one for each filter.
The test keeps the clock from the fifth too, so the faults last as many steps on any machine.
"""

import json
import os
import re
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from builders import scenario_file
from diagnostic_msgs.msg import DiagnosticArray
from hosts import HOSTS, HUB, Hosts, require_namespaces
from pacing import Pacer
from rig import Bench, node_command, read_bag, started, states

from dkf_ros import load_scenario, replay

FILTERS = ("modified_ci", "flooding")
NODES, PERIOD = 8, 0.1
SENSORS = [
    {"nodes": [0, 4], "type": "position", "axes": ["x"], "R": 0.25},
    {"nodes": [1, 5], "type": "velocity", "R": 1.0},
    {"nodes": [2, 3, 6], "type": "position", "axes": ["y"], "R": 0.25},
]


def all_are_matched(reports):
    """Whether, by their diagnostics, the nodes hear all that they should and are recorded."""
    latest = {
        status.name: {pair.key: float(pair.value) for pair in status.values}
        for report in reports
        for status in report.status
    }
    links = [values["age_s"] for name, values in latest.items() if ": neighbour" in name]
    return (
        len(links) == 2 * NODES * len(FILTERS)
        and max(links) < 2 * PERIOD
        and all(values.get("received", 1) for values in latest.values())
        and all(values.get("estimate_subscribers", 1) for values in latest.values())
    )


def suffer(hosts, bench, file, folder):
    """Runs the networks through the faults. Gives each one's first and last step, and the end."""

    def start(host, name, executable, **parameters):
        parameters |= {"scenario": file, "filter": name, "use_sim_time": True}
        command = node_command(executable, "-r", f"__ns:=/{name}", **parameters)
        log = folder / f"{name}-{executable}-{host}.log"
        process = stack.enter_context(started(hosts.on(host, *command), log))
        pacer.processes.append(process)
        return process

    def start_share(host):
        nodes = f"{host},{host + HOSTS}"
        return [start(host, name, "sensor_group", nodes=nodes, simulated=True) for name in FILTERS]

    def wait_until_matched():
        """How long discovery takes is DDS's affair, and depends on the machine."""
        reports.clear()
        bench.wait(lambda: bench.spin(0.2) or (pacer.run(1) and all_are_matched(reports)), 180)

    pacer = Pacer(bench, load_scenario(file), [f"/{name}" for name in FILTERS])
    reports, faults = bench.listen(DiagnosticArray, "/diagnostics"), {}
    with ExitStack() as stack:
        for name in FILTERS:
            start(HUB, name, "recorder", record=folder / name, simulated=True)
        shares = [start_share(host) for host in range(HOSTS)]
        for name in FILTERS:
            start(HUB, name, "simulator", listeners=1)
        pacer.wait_for_start()
        wait_until_matched()

        began = pacer.run(10)
        hosts.drop(30, lambda host: [other for other in range(HOSTS) if other != host])
        faults["loss"] = began, pacer.run(30)
        seen, dropped = hosts.heal()
        assert seen > 1000
        assert dropped / seen == pytest.approx(0.3, abs=0.04)

        began = pacer.run(30)
        hosts.drop(100, lambda host: [2, 3] if host < 2 else [0, 1])
        faults["partition"] = began, pacer.run(20)
        seen, dropped = hosts.heal()
        assert dropped == pytest.approx(seen, abs=20)
        assert seen > 500

        began = pacer.run(30)
        for process in shares[2]:
            process.kill()
        pacer.run(10)
        start_share(2)
        wait_until_matched()
        faults["restart"] = began, pacer.step
        return faults, pacer.run(30)


def test_four_hosts_come_through_loss_a_partition_and_a_restart(tmp_path):
    require_namespaces()
    file = scenario_file(tmp_path, graph={"type": "ring", "nodes": NODES}, sensors=SENSORS)
    with Hosts(os.getpid()) as hosts:
        faults, end = hosts.run_on_hub(__file__, file)
    (notice,) = re.findall(".*local network.*", (tmp_path / "flooding-simulator-4.log").read_text())
    assert "export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in notice
    # Fast DDS goes on with its defaults when it cannot read a profile.
    assert not [log.name for log in tmp_path.glob("*.log") if "XMLPARSER" in log.read_text()]
    for name in FILTERS:
        check(load_scenario(file, name), tmp_path / name, faults, end)


def check(scenario, bag, faults, end):
    name, messages, faultless = scenario.filter.type, read_bag(bag), {}
    replay(scenario, bag, on_step=lambda s, _: faultless.update({s.step: s.estimates}))
    truth = states(messages[f"/{name}/target/truth"])
    live = [{e.step: e for e in messages[f"/{name}/sensor_{i}/estimate"]} for i in range(NODES)]
    killed, back = faults["restart"]
    for node, estimates in enumerate(live):
        alive = [s for s in range(min(truth), end) if node % HOSTS != 2 or not killed <= s < back]
        assert np.mean([step in estimates for step in alive]) >= 0.99, (name, node)

    def ratios(steps):
        """Squared error and reported variance, over those of a faultless run on the same data."""
        sums = np.zeros((2, 2))
        for step in steps:
            for node, estimates in enumerate(live):
                ours, ideal = estimates[step], faultless[step][node].belief
                sums[0] += np.sum((ours.state - truth[step]) ** 2), np.sum(ours.covariance[::5])
                sums[1] += np.sum((ideal.mean[:, 0] - truth[step]) ** 2), ideal.covariance.trace()
        return sums[0] / sums[1]

    lossy = range(*faults["loss"])
    assert np.mean([each[step].late_rounds for each in live for step in lossy]) > 1
    assert ratios(range(*faults["partition"]))[1] > 1.3
    for fault, (_, ended) in faults.items():
        after = ratios(range(ended + 20, ended + 30))
        print(name, fault, "error and variance 2 s later, over faultless:", after.round(3))
        assert after.max() < 1.15, (name, fault)


if __name__ == "__main__":  # On the hub, whose network the test's own process cannot reach.
    with Bench() as bench:
        file = Path(sys.argv[2])
        print(json.dumps(suffer(Hosts(sys.argv[1]), bench, file, file.parent)))
