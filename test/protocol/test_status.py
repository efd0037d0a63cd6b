"""What nodes say of themselves, and what a watcher makes of it, on simulated clocks."""

from dataclasses import FrozenInstanceError, replace
from heapq import heappop, heappush
from itertools import count

import numpy as np
import pytest
from builders import scenario

from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.messages import Message
from dkf_ros.protocol.problems import Level
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.watch.fleet import Fleet
from dkf_ros.watch.overview import overview
from dkf_ros.watch.reports import ReportedPlace, described_by
from dkf_ros.watch.screen import screen

PERIOD = SECOND // 10
FLOODING = {"type": "flooding", "rounds": 2}


def team(nodes, options=FLOODING):
    sensors = [{"nodes": list(range(nodes)), "type": "position", "R": 0.01}]
    gate = {"gate": 0.999} if options is FLOODING else {}
    return scenario(graph={"type": "ring", "nodes": nodes}, filter=options, sensors=sensors, **gate)


class Hosts:
    """Each node on its own clock, by which its sensor stamps too. Times are seconds."""

    def __init__(self, setup, leads=None, delay=0.001):
        self.setup, self.now, self._delay = setup, 100 * SECOND, round(delay * SECOND)
        indices = range(len(setup.network))
        self._leads = [round((leads or {}).get(node, 0) * SECOND) for node in indices]
        self.nodes = [NodeRuntime(setup, node, 0, lambda *_: None) for node in indices]
        self.errors, self.dead, self.stopped = {}, set(), set()
        self._on_the_way, self._order, self._random = [], count(), np.random.default_rng(0)

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.now += SECOND // 100
            for index, node in enumerate(self.nodes):
                if index not in self.stopped:
                    self._read(index)
                    self._send(index, node.advance(self.now + self._leads[index]))
            while self._on_the_way and self._on_the_way[0][0] < self.now + SECOND // 100:
                time, _, sender, to, message = heappop(self._on_the_way)
                if to not in self.stopped:
                    self._send(
                        to, self.nodes[to].on_message(sender, message, time + self._leads[to])
                    )
        return self

    def _read(self, node):
        if self.now % PERIOD == 0 and node not in self.dead:
            place = np.array([3, -2]) + np.array([0.4, 0.3]) * (self.now / SECOND - 100)
            values = place + self.errors.get(node, 0) + self._random.normal(0, 0.1, 2)
            now = self.now + self._leads[node]
            self.nodes[node].take([Reading(node, now, values)], now)

    def _send(self, sender, outputs):
        for message in (each for each in outputs if isinstance(each, Message)):
            arrival = message.sent - self._leads[sender] + self._delay
            for to, node in enumerate(self.nodes):
                if sender in node.config.senders:
                    heappush(self._on_the_way, (arrival, next(self._order), sender, to, message))

    def statuses(self):
        return [
            node.status(self.now + lead) for node, lead in zip(self.nodes, self._leads, strict=True)
        ]

    def overview(self, seconds):
        """After so long, of the last second."""
        self.run(seconds - 1).statuses()
        reports = {
            status.name: [
                replace(described_by(self.setup, node), status=status, network_size=len(self.nodes))
            ]
            for node, status in enumerate(self.run(1).statuses())
            if node not in self.stopped
        }
        return overview(Fleet(reports, ()), "/")


def named(found):
    return {(*each["subjects"], each["code"]) for each in found["problems"]}


def codes(part):
    return [problem.code for problem in part.problems]


@pytest.mark.parametrize("lead", [0.2, -0.2])
def test_a_wrong_sensor_a_dead_one_and_a_wrong_clock_are_named_and_nothing_else(lead):
    hosts = Hosts(team(6), {4: lead}).run(1)
    hosts.errors[1], hosts.dead = np.array([3.0, -4.0]), {2}
    found = hosts.overview(5)
    assert named(found) == {
        ("sensor_1/position", "outvoted"),
        ("sensor_2/position", "silent"),
        ("sensor_4", "clock"),
    }
    assert found["suspects"] == ["sensor_1/position"]
    assert found["nodes"][4]["clock_offset_s"] == pytest.approx(lead, abs=0.005)
    assert [node["level"] for node in found["nodes"]] == [
        "OK",
        "ERROR",
        "STALE",
        "OK",
        "WARN",
        "OK",
    ]


@pytest.mark.parametrize("options", [FLOODING, {"type": "modified_ci", "rounds": 2}])
@pytest.mark.parametrize(("lead", "words"), [(0.2, "s ahead of"), (-0.2, "s behind")])
def test_the_clock_that_differs_from_most_is_named_on_its_own_node_too(options, lead, words):
    first, odd, third, far = Hosts(team(4, options=options), {1: lead}).run(4).statuses()
    (own,) = (problem for problem in odd.problems if problem.code in ("clock", "own_clock", "slow"))
    assert (own.code, words in own.text) == ("own_clock", True)
    for status in (first, third):
        (blamed,) = (part for part in status.parts if {"clock", "own_clock"} & set(codes(part)))
        assert (blamed.name, words in blamed.problems[0].text) == ("sensor_1", True)
    assert not {"clock", "own_clock"} & {problem.code for problem in far.problems}


def test_nodes_that_share_a_wrong_clock_are_named_together():
    hosts = Hosts(team(5), {1: 0.3, 2: 0.3})
    assert named(hosts.overview(4)) == {("sensor_1", "sensor_2", "clock")}


def test_a_clock_so_far_off_that_its_messages_are_refused_is_still_the_one_cause():
    assert named(Hosts(team(3), {1: -30}).overview(3)) == {("sensor_1", "clock")}


def test_slow_links_are_not_taken_for_a_wrong_clock():
    found = Hosts(team(3), delay=0.2).overview(4)
    assert "clock" not in {each["code"] for each in found["problems"]}
    assert [node["clock_offset_s"] for node in found["nodes"]] == pytest.approx([0] * 3, abs=0.005)


def test_a_sound_network_has_no_problem_until_a_node_stops():
    hosts = Hosts(team(4))
    found = hosts.overview(3)
    assert "All is well" in screen(found, 80, None)
    assert [node["rate_hz"] for node in found["nodes"]] == [10] * 4
    hosts.stopped = {2}
    found = hosts.overview(3)
    assert named(found) == {("sensor_2", "absent")}
    assert screen(found, 80, None).startswith("3 of 4 nodes")


def test_a_node_that_cannot_keep_up_is_named_and_not_its_links():
    hosts = Hosts(team(3, options={"type": "modified_ci", "rounds": 2})).run(1)
    for _ in range(6):
        hosts.stopped = {1}
        hosts.run(0.8).stopped = set()
        hosts.run(0.02)
    assert ("sensor_1", "overloaded") in (found := named(hosts.overview(1)))
    assert not [each for each in found if ">" in each[0]]


def test_with_no_vote_the_sensor_that_fits_worst_is_named_even_beside_a_wrong_clock():
    hosts = Hosts(team(5, options={"type": "modified_ci", "rounds": 2}), {0: 0.2})
    hosts.errors[3] = np.array([2.0, 1.0])
    assert {subject for subject, _ in named(hosts.overview(6))} == {"sensor_0", "sensor_3/position"}


@pytest.mark.parametrize("kind", ["flooding", "modified_ci", "cbdf"])
def test_a_target_is_followed_from_any_nodes_first_reading_until_all_have_long_stopped(kind):
    hosts = Hosts(team(3, options={"type": kind, "rounds": 2}))
    presence, hosts.dead = hosts.nodes[2].advisor.presence, {0, 1, 2}
    assert not hosts.run(0.5).nodes[2].advisor.presence.is_followed
    hosts.dead = {1, 2}
    hosts.run(1)
    assert presence.is_followed
    hosts.dead = {0, 1, 2}
    hosts.run(2.5)
    assert presence.is_followed
    status = hosts.run(1.5).statuses()[2]
    assert (presence.is_followed, status.filter.level) == (False, Level.ERROR)
    assert codes(status.filter) == ["target_lost"]
    hosts.dead = set()
    assert not hosts.run(0.5).statuses()[2].filter.problems


def test_a_status_is_frozen_and_does_not_depend_on_how_often_it_is_asked_for():
    hosts = Hosts(team(3)).run(1)
    rates = [hosts.run(0.1).statuses()[0].sensors[0].values["rate_hz"] for _ in range(12)]
    assert rates[6:] == pytest.approx([10] * 6)
    status = hosts.statuses()[0]
    with pytest.raises(FrozenInstanceError):
        status.filter.name = "other"
    with pytest.raises(TypeError):
        status.filter.values["steps"] = 0


def test_nodes_are_compared_at_one_step_and_a_far_one_is_named():
    def report(node, step, x, y):
        places = {(False, "target"): ReportedPlace(np.array([x, y]), 0.01)}
        return replace(described_by(team(3), node), step=step, places=places)

    recent = {
        "sensor_0": [report(0, 10, 1, 2), report(0, 20, 9, 9)],
        "sensor_1": [report(1, 10, 1, 2)],
        "sensor_2": [report(2, 10, 4, 6)],
    }
    found = overview(Fleet(recent, ()), "/")
    assert [node["apart_m"] for node in found["nodes"]] == [0, 0, 5]
    assert named(found) == {("sensor_2", "apart")}


def test_a_large_network_fits_one_screen_with_its_faults_and_no_control_character():
    setup = team(40)
    reports = {name: [described_by(setup, node)] for node, name in enumerate(setup.namespaces)}
    reports["sensor_0"] = [replace(reports["sensor_0"][0], frame="map\x1b[2J")]
    lines = screen(overview(Fleet(reports, ["sensor_37"]), "/"), 100, 24).split("\n")
    assert len(lines) <= 24
    assert all(line.isprintable() for line in lines)
    assert any(line.split()[:2] == ["sensor_37", "STOPPED"] for line in lines)
