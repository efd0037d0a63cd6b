"""Public Nodes over a plain Python transport."""

import numpy as np
import pytest
from builders import scenario

from dkf_ros import InputError, Node, Tracker, replay
from dkf_ros.models.tracks import as_tracks
from dkf_ros.protocol.catalogue import FILTERS

SENSORS = [
    {"nodes": [0], "type": "position", "R": [[0.3, 0.1], [0.1, 0.2]]},
    {"nodes": [2], "type": "position", "R": 0.5},
]
STEPS = 15


def network(kind="flooding", **changes):
    return scenario(**{"filter": {"type": kind, "rounds": 3}, "sensors": SENSORS} | changes)


def drawn(epoch=0, tags=(None,)):
    """For each step: (node, time, values, tag)."""
    random = np.random.default_rng(0)
    return {
        step: [
            (node, round(epoch + step / 10 - early, 3), random.normal([step / 10, 1], 0.3), tag)
            for node, early in ((0, 0.03), (2, 0.0))
            for tag in tags
        ]
        for step in range(1, STEPS + 1)
    }


class Air:
    """Every packet reaches every node at once, its sender too."""

    def __init__(self, setup, spoil=lambda packet: [packet]):
        self.nodes, self._spoil = [Node(setup, each) for each in setup.network.ids], spoil

    def add(self, readings):
        for index, time, values, tag in readings:
            for node in self.nodes:
                if (label := f"sensor_{index}/position") in node.sensors:
                    node.add(label, time, values, target=tag)

    def run(self, now, until):
        while now < until:
            for packet in [packet for node in self.nodes for packet in node.advance(now)]:
                for node in self.nodes:
                    for heard in self._spoil(packet):
                        node.receive(heard, now)
            now = max(now, min(node.wake_time for node in self.nodes))

    def steps(self, readings, epoch=0):
        for step, its in readings.items():
            self.add(its)
            time = epoch + step / 10
            self.run(time, time + 0.099)
            yield [node.tracks(time) for node in self.nodes]


def replayed(setup, readings, folder):
    rows = [
        f"{time:.3f},{node},{x},{y},{tag or ''}\n"
        for its in readings.values()
        for node, time, (x, y), tag in its
    ]
    (folder / "in.csv").write_text("time,sensor,x,y,target\n" + "".join(rows))
    steps = []
    replay(setup, folder / "in.csv", on_step=lambda step, _: steps.append(step.estimates))
    return steps


@pytest.mark.parametrize(
    ("kind", "changes", "epoch"),
    [
        *((kind, {}, 0) for kind in FILTERS),
        ("flooding", {}, 1_700_000_000),
        ("flooding", {"filter": {"type": "flooding", "rounds": 1}}, 0),
        ("flooding", {"targets": {"type": "tagged"}}, 0),
        ("modified_ci", {"targets": {"type": "tagged"}}, 0),
    ],
)
def test_nodes_give_what_a_replay_gives(tmp_path, kind, changes, epoch):
    setup = network(kind, **changes)
    readings = drawn(epoch, ("a", "b") if setup.targets else (None,))
    steps = zip(Air(setup).steps(readings, epoch), replayed(setup, readings, tmp_path), strict=True)
    for ours, theirs in steps:
        for tracks, estimate in zip(ours, theirs, strict=True):
            wanted = as_tracks(estimate.belief)
            assert tuple(tracks) == wanted.names
            means, covariances = zip(*tracks.values(), strict=True)
            np.testing.assert_allclose(means, wanted.means, atol=1e-9, rtol=0)
            np.testing.assert_allclose(covariances, wanted.covariances, atol=1e-9, rtol=0)


@pytest.mark.parametrize("kind", ["flooding", "centralized", "modified_ci"])
@pytest.mark.parametrize("tag", [None, "crate"])
def test_between_steps_a_node_uses_its_readings_that_are_not_yet_shared(kind, tag):
    setup = network(
        kind,
        graph={"type": "ring", "nodes": 1},
        sensors=SENSORS[:1],
        targets=tag and {"type": "tagged"},
    )
    node, tracker = Node(setup, 0), Tracker(setup)
    late = [0.45] if kind != "modified_ci" else []
    for time in (0.1, 0.2, 0.3, 0.6, 0.7, *late, 0.73, 0.76):
        for each in (node, tracker):
            each.add("sensor_0/position", time, [time, -time], target=tag)
        now = max(time, 0.7 if time in late else 0) + 0.01
        for part, wanted in zip(node.estimate(now, tag), tracker.estimate(now, tag), strict=True):
            np.testing.assert_allclose(part, wanted, atol=1e-9, rtol=0)
        node.advance(now)


def test_bad_packets_are_counted_and_change_nothing():
    stranger = Node(
        network(
            graph={"type": "ring", "nodes": ["x", "y"]}, sensors=[SENSORS[0] | {"nodes": ["x"]}]
        ),
        "x",
    )
    foreign = [*stranger.advance(0.1), *stranger.advance(0.15)][0]

    def spoil(packet):
        flipped = packet[:9] + bytes([packet[9] ^ 4]) + packet[10:]
        return [b"", packet[:-1], flipped, None, "text", foreign, packet, bytearray(packet)]

    clean, noisy = Air(network()), Air(network(), spoil)
    *_, (ours, theirs) = zip(noisy.steps(drawn()), clean.steps(drawn()), strict=True)
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(one["target"].mean, other["target"].mean)
    counts = noisy.nodes[1].status().filter.values
    assert all(counts[f"refused_{cause}"] > STEPS for cause in ("malformed", "damaged", "stranger"))
    assert not clean.nodes[1].status().problems


def test_a_node_goes_on_after_a_long_gap():
    air = Air(network())
    list(air.steps(drawn()))
    *_, last = air.steps(drawn(3600), 3600)
    for tracks in last:
        assert tracks["target"].mean[:2] == pytest.approx([1.5, 1], abs=0.5)
        assert tracks["target"].covariance[0, 0] < 0.1


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="no node 'door'"):
        Node(network(), "door")
    node = Node(network(), 0)
    with pytest.raises(InputError, match="node 0 has no sensor 'sensor_2/position'"):
        node.add("sensor_2/position", 0.1, [1, 2])
    with pytest.raises(InputError, match="not finite"):
        node.add("sensor_0/position", 0.1, [1, np.inf])
    with pytest.raises(InputError, match="time"):
        node.advance(np.nan)
    node.advance(5.0)
    with pytest.raises(InputError, match="before the latest step"):
        node.estimate(4.0)


def test_only_a_numerical_failure_is_swallowed_and_the_node_outlives_any(monkeypatch):
    node = Node(network("centralized"), 0)
    node.advance(0.05)

    def failing(error):
        def finish(_):
            raise error

        monkeypatch.setattr("dkf_ros.protocol.sharing.flooding.FloodingNode.finish", finish)

    failing(np.linalg.LinAlgError())
    node.advance(0.15)
    assert node.status().filter.values["failed_steps"] == 1
    failing(ValueError("a slip"))
    with pytest.raises(ValueError, match="a slip"):
        node.advance(0.25)
    monkeypatch.undo()
    node.add("sensor_0/position", 0.3, [3, 4], 1e-6)
    node.advance(0.35)
    assert node.estimate(0.3).mean[:2] == pytest.approx([3, 4], abs=1e-3)


@pytest.mark.parametrize("graph", ["ring", "open"])
def test_nodes_agree_with_a_tracker_though_packets_are_lost_and_readings_late(graph):
    setup, random = network(graph={"type": graph, "nodes": 4}), np.random.default_rng(0)
    air, tracker = Air(setup, lambda packet: [packet] * (random.random() > 0.3)), Tracker(setup)
    readings = drawn()
    readings[9] += readings[4]
    readings[4] = []
    for node, time, values, _ in (each for its in readings.values() for each in its):
        tracker.add(f"sensor_{node}/position", time, values)
    *_, last = air.steps(readings | {step: [] for step in range(STEPS + 1, STEPS + 16)})
    for tracks in last:
        for part, wanted in zip(tracks["target"], tracker.estimate(3), strict=True):
            np.testing.assert_allclose(part, wanted, atol=1e-9, rtol=0)
