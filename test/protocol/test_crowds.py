"""Anonymous targets under flooding: one name for each, through loss, joining and partitions."""

import numpy as np
import pytest
from builders import document

from dkf_ros import InputError, load_scenario
from dkf_ros.errors import RefusedError
from dkf_ros.estimators.anonymous.estimator import AnonymousTargets
from dkf_ros.estimators.anonymous.scan import MOST_DETECTIONS, Scan
from dkf_ros.estimators.record import Encoded
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.protocol.faults import Faults
from dkf_ros.simulation.population import Population
from dkf_ros.simulation.scores import Scoreboard
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import random_generator

PERIOD = 200_000_000
NOBODY = np.zeros(0)
CHAIN = {"type": "edges", "edges": [[0, 1], [1, 2], [2, 3]]}


def hall(*sensors, graph=CHAIN, dimensions=2, **targets):
    """By default, a camera that sees everything at each end of a chain."""
    return load_scenario(
        document(
            period=0.2,
            model={
                "type": "constant_velocity",
                "acceleration_noise": 0.05,
                "dimensions": dimensions,
            },
            prior={"covariance": 1},
            graph=graph,
            filter={"type": "flooding", "rounds": 3, "window_seconds": 1.2},
            targets={"type": "anonymous", **targets},
            sensors=[
                {"nodes": [0], "type": "position", "R": 0.01} | each
                for each in sensors or [{"nodes": [0, 3]}]
            ],
        )
    )


def walkers(step):
    return np.array([[0, 0], [1, 2], [5, 1.0]]) + np.array([[1, 0], [1, 0], [0, 1]]) * step / 10


def scan(sensor, step, points):
    noise = np.random.default_rng([sensor, step]).normal(0, 0.05, np.shape(points))
    return [Reading(sensor, step * PERIOD, each) for each in list(points + noise) or [NOBODY]]


def run(nodes, steps, points=walkers, sensors=(0, 1)):
    for step in steps:
        readings = [each for sensor in sensors for each in scan(sensor, step, points(step))]
        estimates = nodes.step(step, readings)
    return [estimate.belief for estimate in estimates]


def names_at(tracks, points):
    """The name of the one track at each point. There must be no other tracks."""
    points = np.array(points, dtype=float)
    near = np.linalg.norm(points[:, None] - tracks.means[:, : points.shape[1]], axis=2) < 0.4
    assert len(tracks.names) == len(points)
    assert (near.sum(axis=1) == 1).all()
    return tuple(tracks.names[column] for column in near.argmax(axis=1))


@pytest.mark.parametrize("graph", [CHAIN, {"type": "open", "nodes": 4}])
def test_every_node_has_the_centralized_tracks_whatever_the_order_of_a_scan(graph):
    scenario = hall(graph=graph)
    found = run(SteppedNetwork(scenario), range(1, 8))
    centralized = SteppedNetwork(scenario.pooled())
    for step in range(1, 8):
        readings = scan(0, step, walkers(step)) + scan(1, step, walkers(step))
        ((_, expected, _),) = centralized.step(step, readings[::-1])
    assert len(set(names_at(expected, walkers(7)))) == 3
    for tracks in found:
        assert tracks.names == expected.names
        assert np.array_equal(tracks.means, expected.means)


@pytest.mark.parametrize("late", [1, 3])
def test_a_node_that_joins_late_takes_the_names_and_doubles_nobody(late):
    nodes = SteppedNetwork(hall())
    before = names_at(run(nodes, range(1, 15))[0], walkers(14))
    nodes.network.launch(late)
    for step in range(15, 30):
        found = run(nodes, [step])
        assert step < 17 or {names_at(each, walkers(step)) for each in found} == {before}


def test_a_partition_that_heals_doubles_nobody_and_ends_with_one_name_for_each():
    nodes = SteppedNetwork(hall())
    run(nodes, [1], lambda _: np.zeros((0, 2)))
    nodes.network.cut = {(1, 2), (2, 1)}
    apart = [names_at(each, walkers(20)) for each in run(nodes, range(2, 21))]
    assert set(apart[0]).isdisjoint(apart[3])
    nodes.network.cut = set()
    for step in range(21, 35):
        names = {names_at(each, walkers(step)) for each in run(nodes, [step])}
        assert step < 23 or len(names) == 1
    assert set(names.pop()) < {*apart[0], *apart[3]}


def test_an_empty_scan_ends_a_track_and_a_scan_that_never_came_does_not():
    for sensors, left in (((0, 1), 0), ((), 3)):
        nodes = SteppedNetwork(hall(silence=2))
        run(nodes, range(1, 8))
        (tracks, *_) = run(nodes, range(8, 12), lambda _: np.zeros((0, 2)), sensors)
        assert len(tracks.names) == left
    assert not run(nodes, range(12, 19), sensors=())[0].names


def test_a_camera_misses_only_those_in_its_view_and_a_track_ends_when_it_leaves():
    west = {"field_of_view": [[-9, -9], [3, -9], [3, 9], [-9, 9]]}
    east = {"nodes": [3], "field_of_view": [[3, -9], [5, -9], [5, 9], [3, 9]]}
    nodes, names = SteppedNetwork(hall(west, east)), []
    for step in range(1, 32):
        place = np.array([[step / 5, 0]])
        readings = scan(0, step, place[place[:, 0] < 3])
        readings += scan(1, step, place[(place[:, 0] >= 3) & (place[:, 0] < 5)])
        names.append(nodes.step(step, readings)[1].belief.names)
    assert len(names[3]) == 1
    assert set(names[3:24]) == {names[3]}
    assert set(names[27:]) == {()}


@pytest.mark.parametrize(("radius", "left"), [(0.25, 2), (0, 1)])
def test_a_target_behind_another_is_kept(radius, left):
    camera = {"detection": {"viewpoint": [0, 0], "probability": 0.97}}
    nodes, line = SteppedNetwork(hall(camera, radius=radius).pooled()), np.array([[2.0, 0], [4, 0]])
    run(nodes, range(1, 12), lambda _: line, [0])
    assert len(run(nodes, range(12, 16), lambda _: line[:1], [0])[0].names) == left


def test_a_moving_scanner_finds_targets_by_range_and_bearing():
    scanner = {"type": "range_bearing", "R": [0.01, 1e-4], "field_of_view": 3, "reach": 20}
    scenario = hall(scanner).pooled()
    nodes, model = SteppedNetwork(scenario), scenario.sensors[0].model
    for step in range(1, 12):
        pose, stamp = Pose(np.array([-4, step / 5, 0]), 0.05 * step), step * PERIOD
        seen = model.measure(np.pad(walkers(step), ((0, 0), (0, 2))).T, pose).T
        ((_, tracks, _),) = nodes.step(step, [Reading(0, stamp, z, None, pose) for z in seen])
    names_at(tracks, walkers(11))


def test_scans_inside_a_step_in_three_dimensions():
    nodes = SteppedNetwork(hall({"axes": ["z", "x", "y"]}, dimensions=3, radius=0.1).pooled())
    start, velocity = np.array([[0, 0, 1], [0, 0, 3]]), np.array([1.5, 0, 0])
    for step in range(1, 15):
        stamps = step * PERIOD - np.array([170_000_000, 90_000_000])
        # Each detection is stamped a moment after the one before, as some drivers do.
        readings = [
            Reading(0, int(stamp) + 1000 * row, (point + velocity * stamp / 1e9)[[2, 0, 1]])
            for stamp in stamps
            for row, point in enumerate(start)
        ]
        ((_, tracks, _),) = nodes.step(step, readings)
    order = tracks.means[:, 2].argsort()
    np.testing.assert_allclose(tracks.means[order, :3], start + velocity * 14 / 5, atol=0.02)


def test_a_simulated_crowd_is_followed_over_lossy_links_with_an_honest_covariance():
    scenario = load_scenario("crowd")
    world, scoreboard = Population(scenario, random_generator(1)), Scoreboard(scenario)
    nodes, seen = SteppedNetwork(scenario, Faults(loss=0.3)), set()
    for step in range(1, 71):
        truth = world.move()
        estimates = nodes.step(step, world.read(step * PERIOD))
        scoreboard.add_step(dict(enumerate(estimates)), None, truth)
        seen.update(truth.names)
    result = scoreboard.result()
    assert len(seen) > 12 > len(truth.names)
    assert min(node["mota"] for node in result["nodes"]) > 85
    assert result["name_agreement"] > 0.99
    assert 0.6 < result["nees"] < 1.6


def test_the_excess_beyond_a_limit_is_refused_and_the_tracks_go_on(caplog):
    nodes = SteppedNetwork(hall({}, max_tracks=20).pooled())
    before = names_at(run(nodes, range(1, 8), sensors=[0])[0], walkers(7))
    swarm = np.random.default_rng(0).uniform(100, 900, (MOST_DETECTIONS + 47, 2))
    (tracks,) = run(nodes, [8], lambda step: np.vstack([walkers(step), swarm]), [0])
    assert names_at(tracks, walkers(8)) == before
    assert nodes.refusals() == {
        "sensor_0/position": {"too_many_detections": 50, "too_many_tracks": MOST_DETECTIONS - 20}
    }
    assert "limit of 300 detections" in caplog.text
    assert "targets.max_tracks" in caplog.text


def test_wild_detections_and_a_scan_that_comes_twice_change_nothing():
    plain, tried = (SteppedNetwork(hall({}).pooled(), quiet=True) for _ in range(2))
    flat, huge = np.diag([1e-14, 1]), np.diag([1e308, 1])
    for step in range(1, 6):
        readings = scan(0, step, walkers(step))
        wild = [([np.nan, 0], None), ([1e20, 0], None), ([0, 1], flat), ([0, 2], huge)]
        extra = [Reading(0, step * PERIOD, np.array(z, dtype=float), R) for z, R in wild]
        ((_, expected, _),) = plain.step(step, readings)
        ((_, tracks, _),) = tried.step(step, readings + extra + readings)
    assert len(tracks.names) == 3
    assert np.array_equal(tracks.means, expected.means)
    causes = {"not_finite": 5, "bad_covariance": 15, "duplicate": 15}
    assert tried.refusals() == {"sensor_0/position": causes}


@pytest.fixture
def tracker():
    view = {"field_of_view": [[-9, -9], [9, -9], [0, 30]], "detection": {"viewpoint": [0, -9]}}
    scenario = hall(view, radius=0.2)
    estimator = AnonymousTargets(scenario.model, scenario.prior, scenario.targets)

    def scan_of(source, step, points):
        covariances = np.tile(0.01 * np.eye(2), (len(points), 1, 1))
        detector = scenario.sensors[0].scanning.detector
        return Scan(step * PERIOD, source, detector, points, covariances)

    def state_of(source, first, rows):
        state = estimator.start()
        for step in range(first, 9):
            state = estimator.advance(state, step, [scan_of(source, step, walkers(step)[rows])])
        return state

    return estimator, scan_of, state_of


def test_a_merge_has_everyone_once_under_the_older_name_in_either_order(tracker):
    estimator, _, state_of = tracker
    older, younger = state_of(1, 1, [0, 1]), state_of(2, 4, [1, 2])
    merged = estimator.merge(younger, estimator.unpack(estimator.pack(older)))
    assert np.array_equal(estimator.pack(merged), estimator.pack(estimator.merge(older, younger)))
    names = names_at(estimator.belief(merged), walkers(8))
    assert names[:2] == names_at(estimator.belief(older), walkers(8)[:2])
    assert all(estimator.merge(merged, each) is merged for each in (older, younger, merged))
    # One name for two people: both stay, and one is renamed.
    rival = estimator.merge(state_of(1, 1, [0]), state_of(1, 1, [2]))
    assert len(set(names_at(estimator.belief(rival), walkers(8)[[0, 2]]))) == 2


def test_damaged_scans_and_states_are_refused_or_harmless(tracker):
    estimator, scan_of, state_of = tracker
    state, refused = state_of(1, 1, [0, 1, 2]), 0
    integers, values = estimator.encode(scan_of(1, 9, walkers(9)))
    for good in (values, estimator.pack(state)[:20]):
        for index, wild in np.ndindex(len(good), 4):
            damaged = good.copy()
            damaged[index] = (np.nan, -1, 0, 1e11)[wild]
            try:
                with np.errstate(all="ignore"):
                    if good is values:
                        after = estimator.advance(
                            state, 9, [estimator.decode(Encoded(integers, damaged))]
                        )
                    else:
                        merged = estimator.merge(state, estimator.unpack(damaged))
                        after = estimator.advance(merged, 9, [scan_of(1, 9, walkers(9))])
            except RefusedError:
                refused += 1
            else:
                assert len(after.crowd.names) >= 3
                estimator.unpack(estimator.pack(after))
    assert refused > len(values) + 20


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"filter": {"type": "modified_ci"}}, "modified_ci cannot follow anonymous .* flooding"),
        ({"targets": {"type": "tagged"}}, r"detection: is only for .*anonymous"),
        ({"targets": {"type": "anonymous", "silence": 0}}, "targets.silence: 0 is too small"),
        ({"sensors": [{"nodes": [0], "type": "range", "position": [0, 0]}]}, "Use position"),
        ({"sensors": [{"nodes": [0], "type": "position", "axes": "x"}]}, "needs every axis"),
        ({"sensors": [{"nodes": [0], "type": "position", "reach": 5}]}, "viewpoint: is missing"),
    ],
)
def test_what_cannot_work_is_refused_by_name(change, text):
    with pytest.raises(InputError, match=text):
        load_scenario(dict(load_scenario("crowd").document) | change)
