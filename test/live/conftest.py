"""Live tests use real rclpy and real DDS, on this host and on a domain of their own."""

import itertools
import os
import platform
import sys
from importlib.util import find_spec

import pytest

HAS_ROS_WHEELS = sys.platform == "linux" and platform.machine() == "x86_64"
_domains = itertools.count(os.getpid())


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
    monkeypatch.setenv("ROS_DOMAIN_ID", str(20 + next(_domains) % 48))
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)


@pytest.fixture
def bench(own_domain):
    from rig import Bench

    with Bench() as made:
        yield made
