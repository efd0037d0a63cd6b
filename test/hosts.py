"""Hosts and a hub, each a network namespace, on one bridge. Firewalls drop their packets."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from builders import ROOT

from dkf_ros.wire.datagram import LARGEST_PACKET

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
    def __init__(self, owner, count=HOSTS):
        super().__init__()
        self._owner, self.count, self.hub = owner, count, count
        self.names = [f"dkf{owner}-{host}" for host in range(self.count + 1)]

    def __enter__(self):
        super().__enter__()
        for name in self.names:
            try:
                sh("ip", "netns", "add", name)
            except subprocess.CalledProcessError as error:
                self.close()
                pytest.skip(f"network namespaces cannot be made here: {error.stderr.strip()}")
            self.callback(sh, "ip", "netns", "delete", name)
        self.ip(self.hub, "link add lan type bridge mcast_snooping 0")
        for host in range(self.count):
            self.ip(
                self.hub, f"link add port{host} type veth peer name lan netns {self.names[host]}"
            )
            self.ip(self.hub, f"link set port{host} master lan up")
        for host in range(self.count + 1):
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
        command = self.on(self.hub, sys.executable, script, str(self._owner), *words)
        return json.loads(subprocess.check_output(command, env=environment))

    def drop(self, percent, senders_of, cut_off=lambda host: ()):
        """That share of the packets from a host's senders, and all of those it is cut off from."""
        for host in range(self.count):
            senders = f"ip saddr {{ {', '.join(map(address, senders_of(host)))} }} meta l4proto udp"
            rules = (
                f"{senders} counter\n{senders} numgen random mod 100 <= {percent - 1} counter drop"
            )
            if lost := ", ".join(map(address, cut_off(host))):
                rules += f"\nip saddr {{ {lost} }} drop"
            table = (
                f"table ip dkf {{ chain in {{ type filter hook input priority 0;\n{rules}\n}}\n}}"
            )
            # One transaction, so that nothing slips through between the old rules and the new.
            sh(*self.on(host, "nft", "-f", "-"), text=f"table ip dkf\ndelete table ip dkf\n{table}")

    def heal(self):
        """The packets seen and dropped since `drop`."""
        counts = []
        for host in range(self.count):
            counts.append([each["packets"] for each in self._counters(host, "dkf")])
            sh(*self.on(host, "nft", "delete", "table", "ip", "dkf"))
        return np.sum(counts, axis=0)

    def count_sent(self):
        """From now on, the messages that each host sends to the others, apart from discovery."""
        # RTPS sends messages to odd ports, and discovery to even ones.
        data = f"ip daddr != {address(self.hub)} oifname lan udp dport & 1 == 1"
        rules = f"{data} counter\n{data} meta length > {LARGEST_PACKET} counter"
        table = (
            f"table ip sent {{ chain out {{ type filter hook output priority 0;\n{rules}\n}}\n}}"
        )
        for host in range(self.count):
            sh(*self.on(host, "nft", "-f", "-"), text=table)

    def sent(self):
        """By host: the bytes so far with their IP headers, the packets, and those too large."""
        found = [self._counters(host, "sent") for host in range(self.count)]
        return np.array([(each["bytes"], each["packets"], big["packets"]) for each, big in found])

    def _counters(self, host, table):
        listing = json.loads(sh(*self.on(host, "nft", "-j", "list", "table", "ip", table)))
        rules = [item["rule"] for item in listing["nftables"] if "rule" in item]
        return [term["counter"] for rule in rules for term in rule["expr"] if "counter" in term]
