"""Teams on real DDS: a courier between two groups of hosts, and the simulator's robots."""

import json
import os
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from builders import scenario, scenario_file
from hosts import Hosts, require_namespaces
from pacing import Pacer
from rig import SECOND, Bench, node_command, started
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from dkf_ros import load_scenario
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.msg import Estimate, Measurement, Neighbours
from dkf_ros.ros.nodes.conversion import header
from dkf_ros.ros.nodes.delivery import Courier
from dkf_ros.ros.nodes.markers import Markers
from dkf_ros.ros.nodes.robots import RobotPublisher
from dkf_ros.ros.processes.uplink import Fed
from dkf_ros.scenario.nodes import timing_of
from dkf_ros.simulation.robots import robot_poses

WEST, EAST, COURIER, UNUSED = range(4)
ROBOTS = {WEST: ["seer", "west"], EAST: ["blind", "east"], COURIER: ["courier"]}
SENSORS = {WEST: "seer", EAST: "blind"}
WINDOW, PERIOD = 10, SECOND // 10


def file_of(host, folder):
    """It names only this host's robots."""
    (own := folder / str(host)).mkdir()
    sensors = [{"nodes": [SENSORS[host]], "type": "position", "R": 0.01}] if host < 2 else None
    return scenario_file(
        own,
        graph={"type": "open", "nodes": ROBOTS[host]},
        filter={"type": "flooding", "rounds": 2, "window": WINDOW},
        sensors=sensors,
    )


def carry(hosts, bench, folder):
    """Gives every robot's estimates by step, whom each heard, and the steps of the journey."""
    files = {host: file_of(host, folder) for host in ROBOTS}
    setup, names = load_scenario(files[WEST]), [name for own in ROBOTS.values() for name in own]
    pacer = Pacer(bench, setup)
    estimates = {name: bench.listen(Estimate, f"{name}/estimate") for name in names}
    heard = {name: bench.listen(Neighbours, f"{name}/neighbours") for name in names}

    def start(host):
        command = node_command("sensor_group", scenario=files[host], use_sim_time=True)
        process = stack.enter_context(started(hosts.on(host, *command), folder / f"{host}.log"))
        pacer.processes.append(process)

    def courier_near(group):
        near = {COURIER, group}
        hosts.drop(100, lambda host: set(range(4)) - (near if host in near else {host}))

    def run_until(condition):
        bench.wait(lambda: bench.spin(0.05) or (pacer.run(1) and condition()), 180)

    def hears(name, other):
        return heard[name] and other in heard[name][-1].names

    def sighted():
        stamped = header(setup, pacer.step * setup.period_ns)
        sensor.publish(Measurement(header=stamped, values=[30.0, -20.0]))
        return estimates["courier"] and estimates["courier"][-1].covariance[10] < 0.5

    with ExitStack() as stack:
        courier_near(WEST)
        start(WEST)
        start(EAST)
        run_until(lambda: hears("west", "seer") and hears("east", "blind"))
        sensor = bench.publisher(Measurement, "seer/measurement")
        start(COURIER)
        run_until(sighted)
        pacer.run(3)
        courier_near(UNUSED)
        arrived = pacer.run(2 * WINDOW + 5)
        courier_near(EAST)
        run_until(lambda: hears("east", "courier") and hears("courier", "east"))
        last = pacer.run(4)
        run_until(lambda: all(each and each[-1].step >= last for each in estimates.values()))
    states = {
        name: {each.step: [*each.state, *each.covariance] for each in own}
        for name, own in estimates.items()
    }
    return {
        "before": {name: states[name][arrived - 1] for name in names},
        "after": {name: states[name][last] for name in names},
        "heard": {name: sorted({n for each in heard[name] for n in each.names}) for name in names},
    }


def test_a_robot_in_nobodys_file_carries_the_estimate_between_two_groups(tmp_path):
    require_namespaces()
    with Hosts(os.getpid()) as hosts:
        found = hosts.run_on_hub(__file__, tmp_path)
    assert found["heard"] == {
        "seer": ["courier", "west"],
        "west": ["courier", "seer"],
        "blind": ["courier", "east"],
        "east": ["blind", "courier"],
        "courier": ["blind", "east", "seer", "west"],
    }
    before, after = found["before"], found["after"]
    assert before["west"][:2] == pytest.approx([30, -20], abs=3)
    for name in ROBOTS[EAST]:
        assert abs(before[name][1]) < 1
        assert after[name] == pytest.approx(after["west"], rel=1e-6, abs=1e-9)
    assert not [log.name for log in tmp_path.glob("*.log") if "refused" in log.read_text()]


def test_radios_decide_who_hears_whom_and_the_markers_show_it(bench):
    robots = {"far": {"path": [[0, 2], [0, 9]], "speed": 10}, "near": {"path": [0, 0]}}
    setup = scenario(
        graph={"type": "open"},
        sensors=[{"nodes": ["far"], "type": "position", "R": 1, "reach": 3}],
        simulation={"robots": robots, "radio_range": 5.5},
    )
    bench.network(setup, courier=Courier(), simulated=True)
    timing = timing_of(setup)
    viewer = bench.add(Markers(setup, "", {"simulated": True, "use_sim_time": True}))
    poses, arrays = RobotPublisher(viewer), bench.listen(MarkerArray, "markers")
    heard = bench.listen(Neighbours, "near/neighbours")
    start = bench.publisher(Header, "target/start", subscribers=2)
    start.publish(header(setup, 101 * setup.period_ns))
    bench.wait(lambda: arrays and bench.probe.count_subscribers("near/neighbours") == 2)

    def run(steps):
        for step in steps:
            deadlines = (timing.deadline(step, round_) for round_ in range(timing.rounds))
            for time in (timing.begin(step), *deadlines):
                bench.tick(time / SECOND)
            bench.wait(
                lambda step=step: heard and stamp_ns(heard[-1].header.stamp) == step * PERIOD
            )
            poses.publish(Fed(step, [], None, robot_poses(setup, (step - 100) * setup.period)))

    def marker(group, number):
        return next((m for m in arrays[-1].markers if (m.ns, m.id) == (group, number)), Marker())

    run(range(101, 104))
    bench.wait(lambda: {point.y for point in marker("graph", 1).points} == {0, 5})
    assert marker("names", 0).text == "far"
    reach = [np.hypot(point.x, point.y - 5) for point in marker("views", 0).points]
    assert reach == pytest.approx([3] * 33)
    run(range(104, 107))
    bench.wait(lambda: marker("graph", 1).action == Marker.DELETE)
    assert [list(each.names) for each in heard[-5:]] == [["far"], ["far"], [], [], []]


if __name__ == "__main__":  # On the hub, which hears every host and passes nothing on.
    with Bench() as bench:
        print(json.dumps(carry(Hosts(sys.argv[1]), bench, Path(sys.argv[2]))))
