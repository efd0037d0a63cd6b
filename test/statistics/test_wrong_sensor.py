"""One wrong sensor does not mislead the team, and it alone is named."""

import re

import numpy as np
import pytest
from builders import scenario
from field import CASES, anchored, case, circle, follow, orbit, replayed, without
from random_teams import trial

from dkf_ros import Tracker, load_scenario
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.nodes import node_config
from dkf_ros.simulation.sensor_scores import suspects
from dkf_ros.simulation.stepping import SteppedNetwork

CONSENSUS = ["modified_ci", "ci", "cm", "hcmci"]


def named_in(log):
    return set(re.findall(r"\w+/(?:position|range)", log))


@pytest.mark.parametrize(
    ("name", "since", "filter_"),
    [("wrong-at-start", 0, "flooding"), ("wrong-at-start", 0, "centralized"),
     ("wrong-at-meeting", 12, "flooding")],
)  # fmt: skip
def test_the_team_is_as_good_as_without_the_wrong_sensor(name, since, filter_, tmp_path, caplog):
    folder = CASES / name
    setup = load_scenario(folder / "scenario.yaml", filter_)
    links = folder / "links.csv" if (folder / "links.csv").exists() else None
    data = without(folder / "data.csv", tmp_path / "data.csv", lambda time: time < since + 4)
    tracks, result = replayed(setup, data, folder / "truth.csv", links=links)
    assert result["suspects"] == ["r0/position"]
    assert named_in(caplog.text) == {"r0/position"}
    assert "outvoted" in caplog.text
    sound = tmp_path / "sound.csv"
    sound.write_text(re.sub(r".*,r0,.*\n", "", data.read_text()))
    best, result = replayed(setup, sound, folder / "truth.csv", links=links)
    assert result["suspects"] == []
    assert tracks.during(since).rmse < 1.2 * best.during(since).rmse
    assert tracks.during(since).nees.mean() < 1.5


def test_a_precise_sensor_that_creeps(caplog):
    tracks, result = case("creeping")
    assert tracks.rmse <= 0.15
    assert result["suspects"] == ["r3/position"]
    assert named_in(caplog.text) == {"r3/position"}


@pytest.mark.parametrize("name", ["flooding", "centralized", *CONSENSUS])
def test_two_sensors_that_disagree_are_both_covered(name, tmp_path, caplog):
    folder = CASES / "two-disagree"
    data = without(folder / "data.csv", tmp_path / "data.csv", lambda time: time < 4)
    setup = load_scenario(folder / "scenario.yaml", name)
    tracks, result = replayed(setup, data, folder / "truth.csv")
    apart = np.array([-4.0, 2.0])  # Where b puts the target, from where a does and it truly is
    share = np.clip(tracks.errors @ apart / (apart @ apart), 0, 1)
    assert np.linalg.norm(tracks.errors - share[..., None] * apart, axis=-1).max() < 0.5
    assert tracks.nees.max() < 1
    assert tracks._replace(errors=tracks.errors - apart).nees.max() < 1
    assert result["suspects"] == []
    assert "nothing can decide" in caplog.text


def test_one_of_two_robots_has_not_yet_localized():
    assert case("unlocalized-start")[0].rmse <= 3.3


def test_modified_ci_from_a_prior_on_an_anchor():
    tracks = case("prior-on-anchor-gate", "modified_ci")[0].during(1)
    assert tracks.rmse <= 0.5
    assert tracks.nees.mean() < 1.5


def team(count, filter_="flooding", graph="ring", **changes):
    sensors = [
        {"nodes": [0], "type": "position", "R": 0.0025},
        {"nodes": [*range(1, count)], "type": "position", "R": 0.04},
    ]
    graph = {"type": graph, "nodes": [*range(count)]}
    return scenario(graph=graph, sensors=sensors, gate=0.999, filter={"type": filter_}, **changes)


def run(network, count, steps, offset=lambda step: 0):
    """Each step's estimates, and their errors, while sensor 0 is off by `offset`."""
    random, truth = np.random.default_rng(3), orbit([1, 2], 4, 10, steps / 10)
    for step in range(1, steps + 1):
        values = truth[step, :2] + 0.04 * random.normal(size=(count, 2))
        values[0] += offset(step) * np.array([0.6, -0.8])
        readings = [Reading(sensor, step * 10**8, each) for sensor, each in enumerate(values)]
        beliefs = [each.belief for each in network.step(step, readings)]
        yield beliefs, np.linalg.norm([b.mean[:2, 0] - truth[step, :2] for b in beliefs], axis=1)


def test_a_wrong_robot_that_was_out_of_range_is_outvoted_again():
    def linked(one, other, now):
        return "sensor_0" not in (one, other) or not 3 < now / 1e9 < 18

    network = SteppedNetwork(team(4, graph="open"), links=linked)
    errors = np.array([each for _, each in run(network, 4, 260, lambda step: 30)])
    assert errors[:, 1:].max() < 0.5
    assert errors[100:175, 0].min() > 29
    assert errors[200:].max() < 0.5
    assert suspects(network.sensor_scores()) == ["sensor_0/position"]


def test_a_sensor_counts_again_once_it_agrees_again_and_the_nodes_agree_throughout():
    network, states = SteppedNetwork(team(4), advise=True), []
    for beliefs, errors in run(network, 4, 100, lambda step: 2 * (20 <= step < 60)):
        assert all(np.array_equal(each.mean, beliefs[0].mean) for each in beliefs)
        health = network.network.agents[0].health.sensors[0]
        states.append((health.suspect, beliefs[0].covariance[0, 0], errors.max()))
    suspect, variance, error = np.array(states).T
    assert suspect[[15, 55, 99]].tolist() == [0, 1, 0]
    assert variance[99] == pytest.approx(variance[15], rel=0.2)
    assert variance[55] > 2 * variance[15]
    assert error[45:].max() < 0.3
    (warning,) = network.warnings()
    assert "sensor_0/position: it is outvoted" in warning


@pytest.mark.parametrize("prior", [None, {"covariance": [25, 25, 4, 4]}])
def test_a_node_that_starts_from_a_confident_and_wrong_prior_drags_nobody(prior):
    network = SteppedNetwork(team(4, prior=prior))
    start = network._start
    misled = team(4, prior={"mean": [60, -30, 0, 0], "covariance": 0.01})

    def with_one_misled(step):
        start(step)
        network.network.launch(2, node_config(misled, 2)).start_at(step)

    network._start = with_one_misled
    assert max(errors.max() for _, errors in run(network, 4, 30)) < 0.3


@pytest.mark.parametrize("gate", [None, 0.999])
@pytest.mark.parametrize("deviation", [0.5, 3, 10])
@pytest.mark.parametrize("angle", [0.4, 2.5, 4.4])
def test_a_wrong_prior_is_given_up_as_soon_as_every_anchor_has_read(gate, deviation, angle):
    mean = np.add([5, 0], 6.5 * deviation * np.array([np.cos(angle), np.sin(angle)]))
    prior = {"mean": [*mean, 0, 0], "covariance": [deviation**2, deviation**2, 4, 4]}
    setup = anchored(np.add(circle(4, 40), [3, 1]), "centralized", R=0.04, prior=prior, gate=gate)

    def in_turn(time, reading):
        return reading if round(10 * time) % 12 == 3 * reading.sensor + 1 else None

    tracks = follow(setup, orbit([0, 0], 5, 10, 3), 10, in_turn)
    assert tracks.during(0.95).distances.max() < 3  # The prior is up to 65 m off.


@pytest.mark.parametrize(("count", "words"), [(3, "outvoted"), (2, "nothing can decide")])
def test_a_tracker_tells_of_the_vote(count, words, caplog):
    tracker = Tracker(team(count, graph="chain"))
    for step in range(1, 30):
        for node in range(count):
            tracker.add(f"sensor_{node}/position", step / 10, [1, 2] if node else [4, -2])
        estimate = tracker.estimate(step / 10)
    assert caplog.text.count(words) == len(caplog.records) == 4 - count
    assert "sensor_0/position" in caplog.text
    assert count == 2 or estimate.mean[:2] == pytest.approx([1, 2], abs=0.01)


def test_in_a_consensus_the_sensor_that_the_estimate_follows_is_told_of_the_dissent_too():
    network = SteppedNetwork(team(2, "modified_ci", "chain"), advise=True)
    *_, (beliefs, errors) = run(network, 2, 60, lambda step: 9 * (step > 15))
    for belief, error in zip(beliefs, errors, strict=True):
        assert np.trace(belief.covariance[:2, :2]) > max(error, 9 - error) ** 2 * 0.9
    (warning,) = network.warnings()
    assert "nothing can decide" in warning
    assert named_in(warning) == {"sensor_0/position", "sensor_1/position"}


def test_a_consensus_with_one_dissenter_among_four_keeps_its_covariance():
    sensors = [{"nodes": [0, 1, 2, 3], "type": "position", "R": 0.04}]
    network = SteppedNetwork(scenario(sensors=sensors, gate=0.999))
    *_, (beliefs, errors) = run(network, 4, 50, lambda step: 9 * (step > 15))
    assert errors.max() < 0.3
    assert max(each.covariance[0, 0] for each in beliefs) < 0.1


@pytest.mark.parametrize("name", ["modified_ci", "modified_cm", "ci", "hcmci", "flooding"])
def test_no_result_depends_on_the_origin(name):
    def errors(origin):
        prior = {"mean": [*origin, 0, 0], "covariance": [9, 9, 1, 1]}
        setup = anchored(circle(8, 4) * [1.2, 1] + origin, name, R=0.04, rounds=3, prior=prior)
        return follow(setup, orbit(origin, 2, 20, 3), 20).errors

    assert np.abs(errors(np.array([388096.0, 3948996])) - errors(np.zeros(2))).max() < 1e-4


@pytest.mark.parametrize("first", [0, 5, 10])
def test_random_teams(first):
    """Every fault at every timing. `python test/random_teams.py` draws many more."""
    trials = [trial(seed) for seed in range(first, first + 5)]
    assert [each for each in trials if not each.holds or each.named_when_sound] == []
