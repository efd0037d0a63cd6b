"""What real sensors do to an estimate: mirror images, outliers, gaps, and rates of their own."""

import numpy as np
import pytest
from builders import real_data, scenario
from field import anchored, case, circle, follow, orbit, replayed, wander, without

from dkf_ros import load_scenario, simulate
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.simulation.stepping import SteppedNetwork

BOTH = pytest.mark.parametrize("name", ["modified_ci", "flooding"])
PAIR = {"type": "chain", "nodes": 2}
POLAR = {"range": 0.01, "bearing": 1e-3, "range_bearing": [0.01, 0.01]}


@BOTH
@pytest.mark.parametrize("height", [100, 4])
def test_anchors_in_one_plane_give_the_priors_side_and_a_warning(name, height, caplog):
    tracks, _ = case("ceiling-anchors", name, prior={"covariance": [100, 100, height, 4, 4, 4]})
    assert tracks.during(2).rmse < 0.08
    assert tracks.nees.mean() < 1.3
    assert caplog.text.count("mirror image") == 1


@BOTH
def test_a_prior_beyond_the_anchors_plane_gives_the_other_side(name):
    prior = {"mean": [0, 0, 6, 0, 0, 0], "covariance": [100, 100, 100, 4, 4, 4]}
    tracks, _ = case("ceiling-anchors", name, prior=prior)
    assert tracks.during(2).errors[..., 2].mean() == pytest.approx(2 * (2.8 - 1), abs=0.1)


def test_it_waits_for_the_anchor_that_decides_and_says_that_it_may_be_either_place(caplog):
    prior = {"mean": [5, -8, 0, 0], "covariance": [400, 400, 1, 1]}
    setup = anchored([[0, 0], [10, 0], [5, 20]], "flooding", prior=prior)
    states = orbit([5, 8], 2, 10, 6)
    tracks = follow(setup, states, 10, lambda t, each: each if each.sensor < 2 or t > 4 else None)
    assert tracks.during(1, 4).distances.min() > 10
    assert tracks.during(0, 4).nees.mean() < 2
    assert tracks.during(4.3).distances.max() < 0.4
    assert "in one plane" not in caplog.text


@BOTH
def test_a_blocked_anchor_does_not_push_the_good_ones_out(name):
    tracks, result = case("blocked-anchor", name)
    assert tracks.distances.max() <= 0.3
    assert len(result["refused"]) == 1


def test_two_wild_readings_with_a_silence_between_do_not_carry_the_estimate_off():
    places = np.array([[0, 0], [10, 0], [20, 0], [10, 20]])
    setup = anchored(places, "flooding", gate=0.999)
    states = orbit([10, 8], 2, 10, 6)

    def spoil(time, reading):
        if reading.sensor < 3 or not 3 <= time <= 4.2:
            return reading
        mirror_image = states[round(10 * time), :2] * [1, -1]
        wild = reading._replace(values=np.array([np.linalg.norm(mirror_image - places[3])]))
        return wild if time in (3, 4.2) else None

    assert follow(setup, states, 10, spoil).during(1).distances.max() < 0.7


@BOTH
@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize("size", [1, 53])
def test_a_glitch_is_passed_over_at_any_rate(name, rate, size):
    sensors = [{"nodes": [0], "type": "position", "R": 0.01}]
    setup = scenario(graph=PAIR, sensors=sensors, gate=0.999, filter={"type": name})

    def glitch(time, reading):
        return reading._replace(values=reading.values + size * (2 < time <= 2.2))

    assert follow(setup, orbit([0, 0], 5, rate, 3), rate, glitch).during(1).distances.max() < 0.5


@BOTH
@pytest.mark.parametrize("patience", [0.5, 2])
def test_a_target_that_was_carried_off_is_followed_after_the_patience(name, patience):
    setup = anchored(circle(4, 80), name, gate=0.999, patience=patience)
    states = orbit([0, 0], 3, 10, 9)
    states[30:, :2] += [32, -24]
    tracks = follow(setup, states, 10)
    assert tracks.during(3.1, 2.9 + patience).distances.min() > 5
    assert tracks.during(5 + patience).distances.max() < 0.5


@BOTH
def test_the_same_message_twice_counts_once(name):
    tracks, result = case("repeated-fix", name)
    assert np.sqrt(tracks.covariances[-1, :, 0, 0]) == pytest.approx(0.834, abs=1e-3)
    assert result["refused"] == {"gps/position": {"duplicate": 90}}


@BOTH
def test_a_range_with_a_bearing_is_as_good_as_the_two_apart_at_long_range(name):
    prior = {"mean": [50, 0, 0, 0], "covariance": [100, 100, 1, 1]}
    both = anchored([[0, 0]], name, "range_bearing", [0.01, 0.01], prior=prior)
    apart = [both.document["sensors"][0] | {"type": kind, "R": 0.01} for kind in POLAR][:2]
    states = orbit([50, 0], 5, 10, 60)
    together = follow(both, states, 10)
    separate = follow(load_scenario(both.document | {"sensors": apart}), states, 10)
    assert together.nees.mean() < 1.3
    assert together.rmse < 1.05 * separate.rmse
    assert abs(together.errors[..., 0].mean()) < 0.08  # Taken at its word, it is 0.25 m short.


@pytest.mark.parametrize("distance", [2, 200])
def test_one_range_and_bearing_is_as_uncertain_across_as_its_distance_makes_it(distance):
    setup = anchored([[0, 0]], "flooding", "range_bearing", [1e-4, 1e-4])
    tracks = follow(setup, np.array([[distance, 0.0, 0, 0]] * 2), 10)
    assert tracks.deviations.item() == pytest.approx(np.hypot(0.01, 0.01 * distance), rel=0.05)


@BOTH
def test_after_an_outage_it_is_within_its_covariance_and_back_within_a_second(name, tmp_path):
    folder = real_data("uwb8")
    cut = without(
        folder / "measurements.csv", tmp_path / "cut.csv", lambda t: 35 < t < 40 or 100 < t < 103
    )
    tracks, _ = replayed(load_scenario("uwb8", name), cut, folder / "truth.csv")
    after = tracks.during(99)
    assert after.distances.max() > 10
    # The ranges are 0.17 m too long, which this scenario does not know.
    assert (after.distances < 3 * after.deviations + 0.1).all()
    assert tracks.during(101).distances.max() < 0.3


@BOTH
@pytest.mark.parametrize("gate", [None, 0.999])
@pytest.mark.parametrize("angle", [0.3, 2.3])
def test_it_recovers_from_a_prior_beyond_the_anchors(name, gate, angle):
    mean = [32 * np.cos(angle), 32 * np.sin(angle), 0, 0]
    prior = {"mean": mean, "covariance": [900, 900, 4, 4]}
    setup = anchored(circle(8, 20), name, rounds=1, prior=prior, gate=gate)
    assert follow(setup, orbit([0, 0], 5, 10, 6), 10).during(5).distances.max() < 0.4


@BOTH
@pytest.mark.parametrize("kind", POLAR)
def test_with_no_prior_it_finds_a_target_anywhere_on_the_earth(name, kind):
    origin = np.array([5e5, 5e6])
    setup = anchored(circle(4, 20) + origin, name, kind, POLAR[kind])
    tracks = follow(setup, orbit(origin, 5, 10, 4), 10).during(3)
    assert tracks.distances.max() < 1
    assert tracks.nees.mean() < 2


@BOTH
@pytest.mark.parametrize("nodes", [[0], [0, 1]])
@pytest.mark.parametrize(
    ("kind", "rate", "period", "seconds"), [("position", 20, 1, 150), ("velocity", 100, 0.1, 15)]
)
def test_fast_sensors_leave_the_covariance_true(name, nodes, kind, rate, period, seconds):
    sensors = [{"nodes": nodes, "type": kind, "R": 0.01}]
    if kind == "velocity":
        sensors.append({"nodes": [0], "type": "position", "R": 1e4})
    setup = scenario(period=period, graph=PAIR, sensors=sensors, filter={"type": name})
    states = wander(setup, [0, 0, 1, 0], rate, seconds)
    tracks = follow(setup, states, rate, components=slice(2, 4) if kind == "velocity" else None)
    assert (0.75 if name == "flooding" or nodes == [0] else 0.5) < tracks.nees.mean() < 1.25


@BOTH
def test_observers_whose_poses_are_uncertain_say_so(name):
    random, places = np.random.default_rng(0), circle(3, 8)
    spread = np.array([0.1, 0.1, 0, 0.03])
    sensors = [{"nodes": [0, 1, 2], "type": "range_bearing", "R": [0.0025, 1e-4], "mount": [1, 0]}]
    setup = scenario(graph={"type": "ring", "nodes": 3}, sensors=sensors, filter={"type": name})
    states = wander(setup, [0, 0, 0, 0], 10, 25)

    def carried(time, reading):
        model, state = setup.sensors[reading.sensor].model, states[round(time * 10)][:, None]
        true = Pose(np.append(state[:2, 0] + places[reading.sensor], 0), 1.0)
        values = model.measure(state, true)[:, 0] + random.normal(size=2) * [0.05, 0.01]
        error = spread * random.normal(size=4)
        told = Pose(true.position + error[:3], true.heading + error[3], np.diag(spread**2))
        return reading._replace(values=values, pose=told)

    assert 0.5 < follow(setup, states, 10, carried).nees.mean() <= 1.3


def test_a_velocity_that_decays_keeps_the_target_near_during_a_gap():
    def gap(**decay):
        model = {"type": "constant_velocity", "acceleration_noise": 0.5, **decay}
        sensors = [{"nodes": [0], "type": "position", "R": 0.01}]
        setup = scenario(model=model, sensors=sensors, graph={"type": "ring", "nodes": 1})
        states = orbit([0, 0], 5, 10, 63, speed=2)
        return follow(setup, states, 10, lambda t, each: None if 3 < t < 62.9 else each)

    assert gap(velocity_decay=5).distances.max() < 20 < 90 < gap().distances.max()


SCENES = {
    2: [[0, 0], [20, 0], [20, 20], [0, 20]],
    3: [[0, 0, 0], [20, 0, 20], [20, 20, 0], [0, 20, 20], [0, 0, 20], [20, 0, 0]],
}
MIXED = ["range", "range", "range_bearing", "range", "bearing", "bearing"]


@pytest.mark.parametrize(
    ("name", "dimensions", "kinds"),
    [
        *(("modified_ci", 2, [kind]) for kind in POLAR),
        *(("modified_ci", 3, kinds) for kinds in (["range"], ["range_bearing"], MIXED)),
        ("flooding", 2, MIXED[::-1]),
        ("flooding", 3, MIXED),
    ],
    ids=str,
)
def test_from_a_prior_as_wide_as_the_scene_the_covariance_is_true(name, dimensions, kinds):
    """`python -m benchmarks estimation` has every kind, with more trials."""
    places = SCENES[dimensions]
    sensors = [
        {"nodes": [node], "type": kind, "position": place, "R": POLAR[kind]}
        for node, (place, kind) in enumerate(zip(places, kinds * 6, strict=False))
    ]
    prior = {"mean": [10] * dimensions + [0] * dimensions}
    prior["covariance"] = [100] * dimensions + [1] * dimensions
    setup = load_scenario(anchored(places, name).document | {"sensors": sensors, "prior": prior})
    nees = simulate(setup, trials=12 if name == "flooding" else 30, steps=30).nees
    assert (0.7 if name == "flooding" else 0.3) <= nees <= 1.3


@BOTH
def test_it_can_be_simulated_with_no_prior(name):
    assert 0.3 < simulate(anchored(circle(3, 10) + 500, name), trials=3, steps=50).nees < 2


def test_a_burst_of_ranges_with_no_prior_counts_as_one_bound():
    network = SteppedNetwork(anchored([[0, 0]], "modified_ci"))
    burst = [Reading(0, 10**8, np.array([10 + index * 1e-6])) for index in range(1500)]
    (estimate,) = network.step(1, burst)
    assert estimate.belief.covariance[0, 0] == pytest.approx(100, rel=0.01)
