"""What the field does to live nodes: bad messages, odd clocks and QoS, and operators' requests."""

import re
from array import array

import numpy as np
import pytest
from builders import ROOT, scenario
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from numpy.testing import assert_allclose
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rig import SECOND
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from dkf_ros.msg import SharedEstimate
from dkf_ros.ros.nodes.conversion import set_stamp
from dkf_ros.ros.nodes.feeder import Simulator
from dkf_ros.ros.nodes.markers import Markers
from dkf_ros.srv import SetState

POSE = {
    "nodes": [0],
    "type": "position",
    "topic": "pose",
    "message": "geometry_msgs/PoseWithCovarianceStamped",
    "R": 0.25,
}
PAIR = {"type": "chain", "nodes": 2}
PRIOR = {"mean": [0, 0, 0, 0], "covariance": 100}
PROPER = {(0, 0): 0.01, (1, 1): 0.01}


def pose(seconds, x=3.0, y=4.0, frame="map", covariance=PROPER):
    message = PoseWithCovarianceStamped()
    set_stamp(message.header.stamp, round(seconds * SECOND))
    message.header.frame_id = frame
    message.pose.pose.position.x, message.pose.pose.position.y = x, y
    for (row, column), value in covariance.items():
        message.pose.covariance[6 * row + column] = value
    return message


class Pair:
    """Node 0 hears poses, and node 1 only node 0. The first step is step 10."""

    def __init__(self, bench, sensor=POSE, qos=10, root="", start=0.95, **changes):
        self.bench, self.root = bench, root
        self.scenario = scenario(graph=PAIR, prior=PRIOR, sensors=[sensor], **changes)
        self.estimates = bench.network(self.scenario, root)
        self._hold_looks()
        self.poses = bench.publisher(PoseWithCovarianceStamped, f"{root}/sensor_0/pose", qos)
        self.reports = bench.listen(DiagnosticArray, "/diagnostics")
        if start:
            bench.tick(start)

    def step(self, step, *messages):
        for message in messages:
            self.poses.publish(message)
        return self.bench.step(step, self.estimates)

    def status(self, name, until=lambda _: True):
        """Such a status from the next look, with its values as numbers."""

        def found():
            self.reports.clear()
            for node in self.bench.followers:
                node.reporter.look()
            self._hold_looks()
            self.bench.spin()
            statuses = (status for report in self.reports for status in report.status)
            return next((s for s in statuses if s.name == name and until(s)), None)

        status = self.bench.wait(found)
        return status, {pair.key: float(pair.value) for pair in status.values}

    def _hold_looks(self):
        """A status covers the time since the last, which must not depend on the machine's speed."""
        for node in self.bench.followers:
            node.reporter.next_look.set(3600 * SECOND)

    def call(self, kind, name, **fields):
        client = self.bench.probe.create_client(kind, name)
        self.bench.wait(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.bench.wait(future.done)
        return future.result()


HUGE = {(axis, axis): 1.797e308 for axis in (2, 3, 4)}
LARGE = {(axis, axis): 1e6 for axis in (2, 3, 4)}
ODOM = {"transforms": {"odom": {"translation": [7, 1], "yaw": np.pi / 2}}}


@pytest.mark.parametrize(
    ("message", "variance", "changes"),
    [
        (pose(1, covariance={}), 0.25, {}),
        (pose(1, covariance=PROPER | HUGE), 0.01, {}),
        (pose(1, covariance=PROPER | LARGE), 0.01, {}),
        (pose(1, covariance=PROPER | {(0, 1): 1e-9}), 0.01, {}),
        (pose(1, frame="/map"), 0.01, {}),
        (pose(1, frame=""), 0.01, {}),
        (pose(1, 3.0, 4.0, frame="odom", covariance=PROPER | HUGE), 0.01, ODOM),
    ],
    ids=["zero", "huge z", "large z", "asymmetric", "/map", "no frame", "transformed"],
)
def test_a_pose_that_is_used(bench, message, variance, changes):
    for estimate in Pair(bench, **changes).step(10, message):
        assert_allclose(estimate.state[:2], [3, 4], atol=0.02)
        assert estimate.covariance[0] == pytest.approx(variance, rel=0.01)


def test_poses_that_are_refused_are_counted_and_reach_nobody(bench, capfd):
    pair = Pair(bench, {key: value for key, value in POSE.items() if key != "R"})
    bad = [
        pose(1, covariance={}),
        pose(1, covariance=PROPER | {(0, 0): -1}),
        *[pose(1, x=np.nan)] * 3,
        pose(1, covariance={(0, 0): 1, (0, 1): 2, (1, 0): 2, (1, 1): 1}),
        pose(1, frame="odom"),
    ]
    for estimate in pair.step(10, *bad):
        assert list(estimate.state) == [0, 0, 0, 0]
    for step in range(11, 22):  # The pose in another frame waits a second for its transform.
        pair.step(step)
    status, values = pair.status("sensor_0: sensor position")
    assert (values["refused"], values["used"], values["refused_not_finite"]) == (7, 0, 3)
    assert len([key for key in values if key.startswith("refused_")]) == 5
    assert status.level == DiagnosticStatus.WARN
    log = capfd.readouterr().err
    assert log.count("sensor_0/position: refused") == 5  # One for each cause
    assert "odom" in log
    assert pair.step(22, pose(2.2))[1].state[0] == pytest.approx(3, abs=0.01)


def test_a_zero_covariance_and_a_zero_stamp_are_each_warned_of_once(bench, capfd):
    pair = Pair(bench)
    assert pair.step(10, pose(0, covariance={}))[1].state[0] == pytest.approx(3, abs=0.05)
    pair.step(11, pose(0, covariance={}), pose(0, covariance={}))
    warnings = [line for line in capfd.readouterr().err.splitlines() if "WARN" in line]
    assert len(warnings) == 2
    assert ["stamp" in line for line in warnings].count(True) == 1


def test_stamps_out_of_order_are_used_while_their_step_is_open(bench):
    pair = Pair(bench)
    pair.step(10, pose(1.0, x=1.0), pose(1.2, x=3.0), pose(1.1, x=2.0))
    assert pair.step(11)[0].state[0] == pytest.approx(2, abs=0.02)
    assert pair.step(12, pose(1.1, x=90.0))[0].state[0] == pytest.approx(3, abs=0.02)
    _, values = pair.status("sensor_0: sensor position")
    assert (values["used"], values["refused_late"]) == (3, 1)


def test_a_clock_that_jumps_back_restarts_the_network_and_old_messages_are_ignored(bench):
    pair = Pair(bench, start=39.95)
    shared = bench.listen(SharedEstimate, "sensor_0/shared_estimate", best_effort=True)
    assert pair.step(400, pose(40))[1].state[0] == pytest.approx(3, abs=0.01)
    bench.wait(lambda: shared)
    bench.tick(9.95)
    bench.publisher(SharedEstimate, "sensor_0/shared_estimate").publish(shared[0])
    for step in (100, 101):
        for estimate in pair.step(step):
            assert list(estimate.state) == [0, 0, 0, 0]
    assert pair.status("sensor_1: neighbour sensor_0")[1]["refused_clock"] == 1


def test_a_first_clock_that_comes_late_starts_the_filter_there(bench):
    pair = Pair(bench, start=None)
    assert pair.status("sensor_0: filter")[0].message == "waiting for /clock"
    bench.tick(1.7e9)
    bench.tick(1.7e9 + 0.03)
    bench.wait(lambda: all(pair.estimates))
    assert [[each.step for each in heard] for heard in pair.estimates] == [[17 * 10**9]] * 2


@pytest.mark.parametrize("reliability", [ReliabilityPolicy.BEST_EFFORT, ReliabilityPolicy.RELIABLE])
def test_publishers_of_either_reliability_are_heard(bench, reliability):
    pair = Pair(bench, qos=QoSProfile(depth=5, reliability=reliability))
    assert pair.step(10, pose(1))[1].state[0] == pytest.approx(3, abs=0.01)


def test_two_networks_under_two_namespaces_do_not_hear_each_other(bench):
    one, two = Pair(bench, root="/one", start=None), Pair(bench, root="/deep/two")
    two.poses.publish(pose(1, x=-8.0))
    assert one.step(10, pose(1))[1].state[0] == pytest.approx(3, abs=0.01)
    assert bench.wait(lambda: two.estimates[1])[0].state[0] == pytest.approx(-8, abs=0.01)


def test_a_second_publisher_is_named(bench, capfd):
    pair = Pair(bench)
    bench.add(Node("intruder")).create_publisher(PoseWithCovarianceStamped, "sensor_0/pose", 1)
    pair.status("sensor_0: filter", lambda status: "/intruder" in status.message)
    assert "/sensor_0/pose has 2 publishers: /intruder, /probe" in capfd.readouterr().err


def test_a_neighbours_rubbish_is_counted_and_the_node_goes_on(bench):
    pair = Pair(bench)
    shared = bench.listen(SharedEstimate, "sensor_0/shared_estimate", best_effort=True)
    pair.step(10, pose(1))
    real = bench.wait(lambda: shared)[0]
    impostor = bench.publisher(SharedEstimate, "sensor_0/shared_estimate")
    real.step = 11
    for values in (real.values[:-1], array("d", [np.nan] * len(real.values))):
        real.values = values
        impostor.publish(real)
    impostor.publish(SharedEstimate())
    impostor.publish(b"\0\1\0\0 too short..")
    assert pair.step(11, pose(1.1))[1].state[0] == pytest.approx(3, abs=0.01)
    _, values = pair.status("sensor_1: neighbour sensor_0")
    causes = "wrong_size", "not_finite", "mismatch", "malformed"
    assert [values[f"refused_{cause}"] for cause in causes] == [1] * 4


def test_diagnostics_give_rate_consistency_age_and_loss(bench):
    pair = Pair(bench)
    for step in range(10, 20):
        pair.step(step, pose(step / 10, x=3.0 + step % 2))
    status, sensor = pair.status("sensor_0: sensor position")
    assert sensor["used"] == 10
    assert sensor["innovation_ratio"] > 4
    assert "innovations" in status.message
    assert sensor["rate_hz"] > 0
    bench.tick(1.95)
    status, link = pair.status("sensor_1: neighbour sensor_0")
    assert (link["age_s"], link["loss"], link["received"], status.message) == (0.03, 0, 30, "ok")
    _, node = pair.status("sensor_1: filter")
    assert (node["late_rounds"], node["round_subscribers"], node["estimate_subscribers"]) == (
        0,
        1,
        1,
    )


def test_the_gate_lets_a_live_filter_recover_from_a_wrong_prior(bench):
    pair = Pair(bench, gate=0.999)
    track = [pair.step(step, pose(step / 10, x=900.0))[1].state[0] for step in range(10, 22)]
    assert track[:10] == [0] * 10  # For the default patience of a second
    assert track[-1] == pytest.approx(900, abs=0.5)


def test_services_set_and_reset_a_node_or_the_network(bench):
    pair = Pair(bench)
    pair.step(10, pose(1))
    refusal = pair.call(SetState, "sensor_1/set_network_state", state=[1.0, np.nan, 0.0, 0.0])
    assert (refusal.success, "x, y, vx, vy" in refusal.message) == (False, True)
    assert pair.call(SetState, "sensor_1/set_network_state", state=[50.0, 60.0, 0.0, 0.0]).success
    pair.step(11)
    assert_allclose([each.state for each in pair.step(12)], [[50, 60, 0, 0]] * 2, atol=1e-9)

    assert pair.call(Trigger, "sensor_0/reset").success
    assert [round(each.state[0]) for each in pair.step(13)] == [0, 50]
    assert [round(each.state[0]) for each in pair.step(14)] == [50, 50]

    tight = (1e-6 * np.eye(4)).ravel().tolist()
    assert pair.call(SetState, "sensor_0/set_state", state=[9.0, 0, 0, 0], covariance=tight).success
    assert pair.step(15)[0].state[0] == pytest.approx(9, abs=0.01)

    assert pair.call(Trigger, "sensor_0/reset_network").success
    pair.step(16)
    assert_allclose([each.state for each in pair.step(17)], 0, atol=1e-9)


def test_markers_show_the_graph_the_estimates_and_their_ellipses(bench):
    pair = Pair(bench)
    bench.add(Markers(pair.scenario, "", {}))
    arrays = bench.listen(MarkerArray, "markers")
    bench.wait(lambda: arrays)
    pair.step(10, pose(1))
    markers = {}
    while ("covariances", 1) not in markers:
        markers |= {(m.ns, m.id): m for m in bench.wait(lambda: arrays and arrays.pop()).markers}
    assert len(markers["graph", 0].points) == len(markers["graph", 1].points) == 2
    centre = markers["estimates", 1].points[0]
    assert (centre.x, centre.y) == pytest.approx((3, 4), abs=0.01)
    radii = [np.hypot(p.x - centre.x, p.y - centre.y) for p in markers["covariances", 1].points]
    assert radii == pytest.approx([0.1 * 5.991**0.5] * len(radii), rel=0.01)


def test_the_manual_lists_every_topic_and_service_in_the_ros_graph(bench):
    setup = scenario()
    bench.network(setup)
    bench.add(Markers(setup, "", {}))
    bench.add(Simulator(setup, "", {"speed": 1.0}))
    bench.spin(0.2)
    manual = (ROOT / "docs" / "ros.md").read_text()
    stated = set(re.findall(r"^\| `/?([\w/]+)` \| `(\w+/\w+)` \|", manual, re.MULTILINE))
    found = bench.probe.get_topic_names_and_types() + bench.probe.get_service_names_and_types()
    assert stated >= {
        (re.sub(r"sensor_\d", "NODE", name[1:]), re.sub("/(msg|srv)/", "/", kind))
        for name, (kind,) in found
        if not kind.startswith(("rcl_interfaces", "type_description_interfaces"))
    }
