"""How many processes a run gets, and how far its topics reach. None of this starts a node."""

import os

import pytest

from dkf_ros.ros import discovery
from dkf_ros.ros.processes import plan as planning
from dkf_ros.ros.processes.plan import RunOptions, plan

RANGE, ONLY = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"


@pytest.mark.parametrize(
    ("events", "options", "count"),
    [
        (True, {}, 1),
        (False, {}, 1),
        (True, {"speed": 10}, 2),
        (False, {"speed": 5}, 4),
        (False, {"speed": 5, "nodes": "0-9"}, 2),
        (False, {"speed": 100}, 8),
        (True, {"speed": 10, "filter": "flooding"}, 3),
        (True, {"processes": 0}, 20),
        (True, {"processes": 20}, 20),
    ],
)
def test_there_are_enough_processes_for_the_load(monkeypatch, events, options, count):
    monkeypatch.setattr(planning, "has_events_executor", lambda: events)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    _, processes = plan(RunOptions("ring20", **options))
    assert sum(each.executable.startswith("sensor") for each in processes) == count


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        ({}, None),
        ({"ROS_DISTRO": "humble"}, None),
        ({"ROS_DISTRO": "jazzy", RANGE: "SUBNET"}, f"{RANGE}=LOCALHOST"),
        ({"ROS_DISTRO": "jazzy", RANGE: "SUBNET", ONLY: "1"}, None),
        ({"ROS_DISTRO": "jazzy", RANGE: "LOCALHOST"}, None),
        ({"ROS_DISTRO": "kilted", RANGE: "SUBNET", ONLY: "1"}, f"{RANGE}=LOCALHOST"),
        ({"ROS_DISTRO": "humble", ONLY: "0"}, f"{ONLY}=1"),
        ({"ROS_DISTRO": "humble", ONLY: "0", RANGE: "LOCALHOST"}, f"{ONLY}=1"),
    ],
)
def test_simulated_data_stay_on_the_host_or_one_line_says_how(monkeypatch, variables, remedy):
    monkeypatch.setattr(os, "environ", dict(variables))
    discovery.keep_discovery_local()
    notice = discovery.reach_notice("/clock")
    assert notice.endswith(f"export {remedy}") if remedy else notice is None
