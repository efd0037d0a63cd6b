"""Live tests use real rclpy and real DDS, on this host and on a domain of their own."""

import itertools
import os
import platform
import sys
from importlib.util import find_spec

import pytest

HAS_ROS_WHEELS = sys.platform == "linux" and platform.machine() == "x86_64"
DOMAINS = range(20, 68)


def own_domains():
    """Workers of pytest-xdist run side by side, so each has a share. It starts anywhere in it."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    share = DOMAINS[worker :: int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))]
    return (share[count % len(share)] for count in itertools.count(os.getpid()))


_domains = own_domains()


class WithoutRos(pytest.File):
    def collect(self):
        pytest.skip("rclpy is not installed, and pip has none for this platform")


def pytest_pycollect_makemodule(module_path, parent):
    if not HAS_ROS_WHEELS and find_spec("rclpy") is None:
        return WithoutRos.from_parent(parent, path=module_path)
    return None


@pytest.fixture(autouse=True)
def own_domain(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(next(_domains)))
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)


@pytest.fixture
def bench(own_domain):
    from rig import Bench

    with Bench() as made:
        yield made
