"""Four hosts and a hub, each a network namespace, on one bridge. Firewalls drop their packets."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from builders import ROOT

HOSTS = 4
HUB = HOSTS


def require_namespaces():
    if not hasattr(os, "geteuid") or os.geteuid():
        pytest.skip("making network namespaces needs root")
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("it needs ip and nft: apt install iproute2 nftables")


def sh(*words, text=None):
    words = list(map(str, words))
    return subprocess.run(words, input=text, capture_output=True, text=True, check=True).stdout


def address(host):
    return f"10.77.0.{host + 1}"


class Hosts(ExitStack):
    def __init__(self, owner):
        super().__init__()
        self._owner = owner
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

    def run_on_hub(self, script, *words):
        """What a script prints as JSON. Its first argument makes the same Hosts again."""
        environment = os.environ | {
            # As the manual sets up several machines.
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_DEFAULT_PROFILES_FILE": str(ROOT / "config" / "fastdds.xml"),
            # The namespaces share /dev/shm, through which Fast DDS would get around the firewall.
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        command = self.on(HUB, sys.executable, script, str(self._owner), *words)
        return json.loads(subprocess.check_output(command, env=environment))

    def drop(self, percent, senders_of):
        for host in range(HOSTS):
            senders = f"ip saddr {{ {', '.join(map(address, senders_of(host)))} }} meta l4proto udp"
            rules = (
                f"{senders} counter\n{senders} numgen random mod 100 <= {percent - 1} counter drop"
            )
            table = (
                f"table ip dkf {{ chain in {{ type filter hook input priority 0;\n{rules}\n}}\n}}"
            )
            # One transaction, so that nothing slips through between the old rules and the new.
            sh(*self.on(host, "nft", "-f", "-"), text=f"flush ruleset\n{table}")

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
