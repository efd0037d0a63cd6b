"""The parts of the filter for a team of robots, and each kind of sighting that can place one."""

import numpy as np
import pytest
from swarms import (
    CAMERA,
    NAMES,
    PATHS,
    WANDERER,
    Central,
    document,
    nees,
    pose_error,
    run,
    simulated,
    swarm,
)

from dkf_ros import SensorType, load_scenario, register_sensor_type
from dkf_ros.errors import InputError
from dkf_ros.estimators.team.joint import Role
from dkf_ros.estimators.team.merging import intersect
from dkf_ros.estimators.team.smoother import TeamSmoother
from dkf_ros.estimators.team.ties import bundled
from dkf_ros.models.odometer import Odometer
from dkf_ros.models.planar import along_arc, between, compose

RANGE = {"type": "range", "R": 0.0025, "lifetime": 0}
BEARING = {"type": "bearing", "R": 0.0004, "lifetime": 0}
MOUNTED = {"mount": [0.3, 0.1], "heading": 0.7}
MAST = CAMERA | {"nodes": ["mast"], "position": [9, -4], "heading": 2}
HONEST = 6


@register_sensor_type
class Pinhole(SensorType):
    name = "test_team_pinhole"
    values = ("ahead", "aside")

    def predict(self, target, sensor, parameters):
        return (sensor.rotation.T @ (target.position - sensor.position))[:2]


SIGHTERS = {
    "camera": CAMERA | MOUNTED,
    "depth": CAMERA | {"depth": True, "noise_per_metre": 0.01, "scale": 1.05, "offset": [0.1, 0.2]},
    "range": RANGE | {"mount": [0.2, -0.1, 0.5]},
    "bearing": BEARING | MOUNTED,
    "position": {"type": "position", "R": 0.0025, "lifetime": 0} | MOUNTED,
    "user's": {"type": "test_team_pinhole", "R": 0.0025, "lifetime": 0} | MOUNTED,
    "fix": {"type": "position", "R": 0.01, "target": "self", "mount": [0.6, 0.4]},
    "fixed": MAST,
}


def test_an_arc_can_be_split_anywhere():
    motion = (0.8, -0.3, 1.1)
    halves = compose(along_arc(motion, 0.3), along_arc(motion, 0.7))
    np.testing.assert_allclose(halves, motion, atol=1e-12)
    np.testing.assert_allclose(along_arc(motion, -1), between(motion, (0, 0, 0)), atol=1e-12)


def test_dead_reckoning_has_the_covariance_of_its_own_noise():
    odometer, random, motion = Odometer(), np.random.default_rng(0), (0.05, 0.01, 0.04)
    pose, covariance = (1, 2, 0.6), np.zeros((3, 3))
    cloud = np.tile(np.array(pose, dtype=float), (20_000, 1))
    for _ in range(20):
        pose, covariance = odometer.drive(pose, covariance, (0, 0, 0), motion, 0.1)
        noisy = motion + random.standard_normal(cloud.shape) * np.sqrt(
            odometer.variances(motion, 0.1)
        )
        step = (noisy[:, 0] + 1j * noisy[:, 1]) * np.exp(
            1j * (cloud[:, 2] + (noisy[:, 2] - motion[2]) / 2)
        )
        cloud += np.column_stack([step.real, step.imag, noisy[:, 2]])
    np.testing.assert_allclose(covariance, np.cov(cloud.T), atol=4e-4)


@pytest.mark.parametrize("kind", [*SIGHTERS, "range_rate"])
def test_the_slopes_of_a_sighting_are_its_derivatives(kind):
    sighter = SIGHTERS.get(kind, {"type": "range_rate", "R": 0.01, "mount": [0.2, 0.1]})
    scenario = swarm(
        sighter, starts="abc", model=WANDERER, prior={"mean": [4, 1, 0.3, 0.2], "covariance": 0.1}
    )
    central = Central(scenario)
    for step, _, readings in simulated(scenario, 3):
        # Seen before the step's end, so that the robots and the target have moved since.
        early = [r._replace(stamp=r.stamp - 2 * 10**8 * bool(r.target)) for r in readings]
        central.step(step, early)
    state = central.state
    ties = [tie for judged in state.events.judged for tie in judged.ties]
    (bundle,) = bundled(ties, state.joint.variables, state.legs, state.stamp)
    mean, size = np.append(state.joint.mean, 0), len(state.joint.mean)
    stepped = bundle.linearize(mean + 1e-6 * np.eye(size, size + 1)).miss
    miss, slopes = bundle.linearize(mean)
    np.testing.assert_allclose(
        bundle.rows(slopes, size), np.moveaxis(miss - stepped, 0, -1) / 1e-6, atol=1e-4
    )


@pytest.mark.parametrize("kind", SIGHTERS)
def test_robots_join_where_they_truly_are(kind):
    starts = "" if kind in ("fix", "fixed") else "a"
    _, history = run(swarm(SIGHTERS[kind], starts=starts), 26 if kind in ("range", "depth") else 14)
    assert history[0][0].robots.names == tuple(starts)
    for name in NAMES:
        first = next(each for each in history if name in each[0].robots.names)
        assert nees(*pose_error(*first, name)) < HONEST
        assert np.abs(pose_error(*history[-1], name)[0]).max() < 0.6


def test_ranges_between_robots_that_drive_straight_decide_nothing():
    """The mirror image fits as well."""
    routes = {
        name: {"path": [path[0], [9 * each for each in path[1]]]} for name, path in PATHS.items()
    }
    central, history = run(
        swarm(RANGE | {"nodes": ["a"], "target": "b"}, simulation={"robots": routes}), 24
    )
    assert history[-1][0].robots.names == ("a",)
    assert "do not yet decide" in central.health.unjoined["b"]


def test_with_nothing_else_the_frame_is_the_first_robots():
    _, history = run(swarm(CAMERA, starts=""), 6)
    assert history[0][0].robots.names == ("a",)
    assert max(np.abs(pose_error(*history[-1], name)[0]).max() for name in NAMES) < 0.3


@pytest.mark.parametrize("sighter", [CAMERA, RANGE, BEARING])
def test_an_unknown_landmark_is_found(sighter):
    scenario = swarm(
        sighter, starts="abc", landmarks={"p": "unknown"}, simulation={"landmarks": {"p": [8, 7]}}
    )
    mean, covariance = run(scenario, 10)[0].state.joint.marginal((Role.LANDMARK, "p"))
    assert nees(mean - [8, 7], covariance) < HONEST
    assert covariance.trace() < 0.1


@pytest.mark.parametrize("sighter", [CAMERA, RANGE, BEARING])
def test_a_target_is_found_with_no_prior(sighter):
    tracks, truth = run(swarm(sighter, starts="abc", model=WANDERER), 8)[1][-1]
    assert tracks.names == ("target",)
    assert nees(tracks.means[0] - truth.means[0], tracks.covariances[0]) < HONEST
    assert tracks.covariances[0, :2, :2].trace() < 0.1


def test_a_target_is_no_better_known_than_the_robots_that_see_it():
    given = document(
        CAMERA, model=WANDERER, targets={"type": "tagged", "simulated": {"count": 2, "speed": 0.1}}
    )
    given["robots"]["a"]["start_covariance"] = [4, 9, 1e-6]
    tracks, truth = run(load_scenario(given), 8)[1][-1]
    assert tracks.names == truth.names
    np.testing.assert_allclose(tracks.covariances[:, [0, 1], [0, 1]], [[4, 9]] * 2, atol=0.1)


def test_a_merge_is_the_covariance_intersection():
    joint = run(swarm(CAMERA, starts="abc"), 2)[0].state.joint.only([(Role.ROBOT, "a")])
    own, other = np.diag([0.01, 1, 1e-10]), np.diag([1, 0.01, 1e-10])
    apart = np.array([0.5, 0.3, 2 * np.pi])
    merged, share = intersect(
        joint._replace(covariance=own), joint._replace(mean=joint.mean + apart, covariance=other)
    )
    assert share == 0.5
    np.testing.assert_allclose(merged.mean - joint.mean, [0.5 / 101, 30 / 101, 0], atol=1e-6)
    np.testing.assert_allclose(merged.covariance.diagonal()[:2], 2 / 101, rtol=1e-6)


def test_smoothing_spreads_a_late_sighting_back_along_the_path():
    scenario = swarm(
        CAMERA,
        starts="abc",
        landmarks={"p": [9, 9], "q": [-5, 3]},
        model=WANDERER,
        odometry={"noise": {}},
    )
    central, notes, filtered = Central(scenario), [], []
    smoother = TeamSmoother(central.estimator)
    for step, truth, readings in simulated(scenario, 40):
        kept = [each for each in readings if not each.target or step % 10 == 0]
        filtered.append((central.step(step, kept), truth))
        notes.append(smoother.forward(step, central.state))
    smoothed = [
        (smoother.backward(n), t) for n, (_, t) in zip(notes[::-1], filtered[::-1], strict=True)
    ]
    before, after = (
        [pose_error(*each, n) for each in h for n in NAMES] for h in (filtered, smoothed)
    )
    assert sum(e[:2] @ e[:2] for e, _ in after) < 0.5 * sum(e[:2] @ e[:2] for e, _ in before)
    assert 0.5 < np.mean([nees(*each) for each in after]) < 1.6
    assert smoothed[5][0].covariances[0].trace() < filtered[-6][0].covariances[0].trace()


@pytest.mark.parametrize(
    ("sensors", "changes", "words"),
    [
        (
            [],
            {"filter": {"type": "modified_ci"}},
            "modified_ci cannot estimate.*flooding would fit",
        ),
        ([], {"robots": {"z": {"start": [0, 0, 0]}}}, "robots.z: has no odometry"),
        ([], {"robots": {"a": {"start": [0, 0]}}}, "robots.a.start: has 2 numbers"),
        ([], {"landmarks": {"a": [0, 0]}}, "landmarks.a: needs a name"),
        ([], {"landmarks": {"p": "unkown"}}, r"landmarks.p: expected \[x, y\] or unknown"),
        ([], {"targets": {"type": "tagged"}}, "model: is missing"),
        ([], {"model": WANDERER | {"dimensions": 3}}, "in the plane"),
        ([{"type": "odometry"}], {}, "a has two odometry sensors"),
        ([RANGE | {"depth": True}], {}, "depth: is only for a range_bearing"),
        ([{"type": "velocity", "R": 1}], {}, "cannot ride on the robot a"),
    ],
)
def test_a_scenario_that_cannot_work_is_refused(sensors, changes, words):
    with pytest.raises(InputError, match=words):
        swarm(*sensors, **changes)
