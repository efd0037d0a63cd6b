"""Four hosts, each a network namespace, with real packet loss, a partition, and a restart.

A fifth namespace holds the bridge, the simulator and the recorder; its packets are never dropped.
Neighbours are always on different hosts, and two networks run side by side, one for each filter.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from builders import ROOT, scenario_file
from rig import node_command, read_bag, started, states

from dkf_ros import load_scenario, replay

FILTERS = ("modified_ci", "flooding")
HOSTS, NODES, PERIOD = 4, 8, 0.1
SENSORS = [
    {"nodes": [0, 4], "type": "position", "axes": ["x"], "R": 0.25},
    {"nodes": [1, 5], "type": "velocity", "R": 1.0},
    {"nodes": [2, 3, 6], "type": "position", "axes": ["y"], "R": 0.25},
]
HUB = HOSTS
WAITER = """
import rclpy
from dkf_ros.msg import Estimate

rclpy.init()
node, heard = rclpy.create_node("waiter"), set()
for topic in {topics}:
    node.create_subscription(Estimate, topic, lambda _, topic=topic: heard.add(topic), 1)
while len(heard) < len({topics}):
    rclpy.spin_once(node)
rclpy.shutdown()
"""


def sh(*words, text=None):
    words = list(map(str, words))
    return subprocess.run(words, input=text, capture_output=True, text=True, check=True).stdout


def address(host):
    return f"10.77.0.{host + 1}"


class Hosts(ExitStack):
    def __enter__(self):
        super().__enter__()
        self.names = [f"dkf{os.getpid()}-{host}" for host in range(HOSTS + 1)]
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


def step_now():
    return int(time.time() / PERIOD)


def suffer(hosts, file, folder):
    """Runs the networks through the faults. Gives each one's first and last step, and the end."""
    environment = os.environ | {
        # As the manual sets up several machines.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(ROOT / "config" / "fastdds.xml"),
        # The namespaces share /dev/shm, through which Fast DDS would get around the firewall.
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
    }

    def start(host, name, executable, **parameters):
        command = node_command(
            executable, "-r", f"__ns:=/{name}", scenario=file, filter=name, **parameters
        )
        log = folder / f"{name}-{executable}-{host}.log"
        return stack.enter_context(started(hosts.on(host, *command), log, env=environment))

    def start_share(host):
        nodes = f"{host},{host + HOSTS}"
        return [start(host, name, "sensor_group", nodes=nodes, simulated=True) for name in FILTERS]

    def wait_for(topic):
        program = WAITER.format(topics=[f"{name}/{topic}" for name in FILTERS])
        subprocess.run(
            hosts.on(HUB, sys.executable, "-c", program), env=environment, check=True, timeout=90
        )

    faults = {}
    with ExitStack() as stack:
        for name in FILTERS:
            start(HUB, name, "recorder", record=folder / name, simulated=True)
        shares = [start_share(host) for host in range(HOSTS)]
        for name in FILTERS:
            start(HUB, name, "simulator", listeners=1)
        wait_for("target/truth")
        time.sleep(2)

        began = step_now()
        hosts.drop(30, lambda host: [other for other in range(HOSTS) if other != host])
        time.sleep(3)
        seen, dropped = hosts.heal()
        faults["loss"] = began, step_now()
        assert seen > 1000
        assert dropped / seen == pytest.approx(0.3, abs=0.04)
        time.sleep(3.2)

        began = step_now()
        hosts.drop(100, lambda host: [2, 3] if host < 2 else [0, 1])
        time.sleep(2)
        seen, dropped = hosts.heal()
        faults["partition"] = began, step_now()
        assert dropped == pytest.approx(seen, abs=20)
        assert seen > 500
        time.sleep(3.2)

        began = step_now()
        for process in shares[2]:
            process.kill()
        time.sleep(1)
        start_share(2)
        wait_for("sensor_2/estimate")
        faults["restart"] = began, step_now()
        time.sleep(5)
        return faults, step_now()


def test_four_hosts_come_through_loss_a_partition_and_a_restart(tmp_path):
    if not hasattr(os, "geteuid") or os.geteuid():
        pytest.skip("making network namespaces needs root")
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("it needs ip and nft: apt install iproute2 nftables")
    file = scenario_file(tmp_path, graph={"type": "ring", "nodes": NODES}, sensors=SENSORS)
    with Hosts() as hosts:
        faults, end = suffer(hosts, file, tmp_path)
    # Fast DDS goes on with its defaults when it cannot read a profile.
    assert not [log.name for log in tmp_path.glob("*.log") if "XMLPARSER" in log.read_text()]
    for name in FILTERS:
        check(load_scenario(file, name), tmp_path / name, faults, end)


def check(scenario, bag, faults, end):
    name, messages, faultless = scenario.filter.type, read_bag(bag), {}
    replay(scenario, bag, on_step=lambda s, _: faultless.update({s.step: s.estimates}))
    truth = states(messages[f"/{name}/target/truth"])
    live = [{e.step: e for e in messages[f"/{name}/sensor_{i}/estimate"]} for i in range(NODES)]
    # The restart is over when the recorder first hears the host again.
    killed = faults["restart"][0]
    back = max(min(step for step in live[node] if step > killed + 5) for node in (2, 6))
    faults = faults | {"restart": (killed, back)}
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
