"""Four hosts, each a network namespace, with real packet loss, a partition, and a restart.

A fifth namespace holds the bridge, the simulator and the recorder; its packets are never dropped.
Neighbours are always on different hosts, and two networks run side by side, one for each filter.
The test keeps the clock from the fifth too, so the faults last as many steps on any machine.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from builders import ROOT, scenario_file
from diagnostic_msgs.msg import DiagnosticArray
from pacing import Pacer
from rig import Bench, node_command, read_bag, started, states

from dkf_ros import load_scenario, replay

FILTERS = ("modified_ci", "flooding")
HOSTS, NODES, PERIOD = 4, 8, 0.1
SENSORS = [
    {"nodes": [0, 4], "type": "position", "axes": ["x"], "R": 0.25},
    {"nodes": [1, 5], "type": "velocity", "R": 1.0},
    {"nodes": [2, 3, 6], "type": "position", "axes": ["y"], "R": 0.25},
]
HUB = HOSTS


def sh(*words, text=None):
    words = list(map(str, words))
    return subprocess.run(words, input=text, capture_output=True, text=True, check=True).stdout


def address(host):
    return f"10.77.0.{host + 1}"


class Hosts(ExitStack):
    def __init__(self, owner):
        super().__init__()
        self.names = [f"dkf{owner}-{host}" for host in range(HOSTS + 1)]

    def __enter__(self):
        super().__enter__()
        for name in self.names:
            try:
                sh("ip", "netns", "add", name)
            except subprocess.CalledProcessError as error:
                self.close()
                pytest.skip(f"network namespaces cannot be made here: {error.stderr.strip()}")
            self.callback(sh, "ip", "netns", "delete", name)
        self.ip(HUB, "link add lan type bridge mcast_snooping 0")
        for host in range(HOSTS):
            self.ip(HUB, f"link add port{host} type veth peer name lan netns {self.names[host]}")
            self.ip(HUB, f"link set port{host} master lan up")
        for host in range(HOSTS + 1):
            self.ip(host, "link set lo up")
            self.ip(host, f"address add {address(host)}/24 dev lan")
            self.ip(host, "link set lan up")
            self.ip(host, "route add 224.0.0.0/4 dev lan")
        return self

    def ip(self, host, words):
        sh("ip", "-n", self.names[host], *words.split())

    def on(self, host, *command):
        return ["ip", "netns", "exec", self.names[host], *command]

    def drop(self, percent, senders_of):
        for host in range(HOSTS):
            senders = f"ip saddr {{ {', '.join(map(address, senders_of(host)))} }} meta l4proto udp"
            rules = (
                f"{senders} counter\n{senders} numgen random mod 100 <= {percent - 1} counter drop"
            )
            table = (
                f"table ip dkf {{ chain in {{ type filter hook input priority 0;\n{rules}\n}}\n}}"
            )
            sh(*self.on(host, "nft", "-f", "-"), text=table)

    def heal(self):
        """The packets seen and dropped since `drop`."""
        counts = []
        for host in range(HOSTS):
            listing = json.loads(sh(*self.on(host, "nft", "-j", "list", "table", "ip", "dkf")))
            sh(*self.on(host, "nft", "delete", "table", "ip", "dkf"))
            terms = [
                term
                for item in listing["nftables"]
                for term in item.get("rule", {}).get("expr", [])
            ]
            counts.append([term["counter"]["packets"] for term in terms if "counter" in term])
        return np.sum(counts, axis=0)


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
    if not hasattr(os, "geteuid") or os.geteuid():
        pytest.skip("making network namespaces needs root")
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("it needs ip and nft: apt install iproute2 nftables")
    file = scenario_file(tmp_path, graph={"type": "ring", "nodes": NODES}, sensors=SENSORS)
    environment = os.environ | {
        # As the manual sets up several machines.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(ROOT / "config" / "fastdds.xml"),
        # The namespaces share /dev/shm, through which Fast DDS would get around the firewall.
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    with Hosts(os.getpid()) as hosts:
        command = hosts.on(HUB, sys.executable, __file__, str(os.getpid()), file)
        faults, end = json.loads(subprocess.check_output(command, env=environment))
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
