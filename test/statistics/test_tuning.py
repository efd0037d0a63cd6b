"""`tune` on simulated recordings, whose true numbers are known."""

import numpy as np
import pytest
from field import CASES
from tuning_cases import ROAMING, anchors, by_name, document, record, simulated_rows, write_csv

from dkf_ros import load_scenario, replay, tune
from dkf_ros.estimators.record import Record
from dkf_ros.models.sensors import Observation
from dkf_ros.tuning.bursts import in_bursts


def tuned(sensors, recording, changes=None, **options):
    return tune(load_scenario(document(sensors, **changes or {})), recording, **options)


def assert_recovered(result, truths):
    """Of many 95% intervals a few must miss, but none by much."""
    numbers, misses = by_name(result), []
    for name, truth in truths.items():
        low, high = numbers[name]["interval"]
        assert low - (high - low) / 2 <= truth <= high + (high - low) / 2, numbers[name]
        misses += [name] * (not low <= truth <= high)
    assert len(misses) <= 1 + len(truths) // 8, misses


def left_open(result):
    return {name: each["reason"] for each in result["undetermined"] for name in each["names"]}


def test_it_recovers_the_numbers_of_ranges_and_finds_which_one_drifts(tmp_path):
    true = anchors()
    true[0] |= {"offset": 0.3, "scale": 1.05}
    true[1] |= {"R": 0.09}
    true[2] |= {"drift": {"deviation": 0.3, "time": 2}}
    known = [{"type": "position", "R": 0.04}]
    recording, truth = record(tmp_path, document(true + known), 40)
    result = tuned(anchors() + known, recording, hold=["sensors[4]"])
    truths = {"0].offset": 0.3, "0].scale": 1.05, "0].R": 0.01, "1].R": 0.09, "1].scale": 1}
    truths |= {"2].drift.deviation": 0.3, "2].drift.time": 2}
    assert_recovered(result, {"model.Q": 0.5} | {f"sensors[{k}": v for k, v in truths.items()})
    intervals = [by_name(result)[f"sensors[{i}].drift.deviation"]["interval"] for i in range(4)]
    assert [bool(each and each[0]) for each in intervals] == [False, False, True, False]
    assert "gate" not in result["scenario"]
    assert 0.5 < replay(load_scenario(result["scenario"]), recording, truth=truth)["nees"] < 1.5


def test_it_recovers_the_numbers_of_the_other_types_of_sensor(tmp_path):
    faults = [
        ({"type": "position", "R": [0.01, 0.04]}, {}),
        ({"type": "velocity", "R": 0.01}, {"scale": 1.1}),
        ({"type": "bearing", "position": [0, -20], "R": 1e-4}, {"offset": 0.03}),
        ({"type": "range_bearing", "position": [0, 20], "R": [0.04, 4e-4]}, {"scale": 0.97}),
        ({"type": "linear", "C": [[1, 1, 0, 0]], "R": 0.04}, {"offset": -0.4}),
    ]
    recording, _ = record(tmp_path, document([sensor | fault for sensor, fault in faults]), 16)
    hold = ["drift", "sensors[0].offset", "sensors[0].scale"]
    result = tuned([sensor for sensor, _ in faults], recording, hold=hold)
    truths = {"0].R.y": 0.04, "1].scale.vx": 1.1, "2].offset": 0.03, "2].R": 1e-4}
    truths |= {"3].scale.range": 0.97, "3].R.bearing": 4e-4, "4].offset": -0.4, "4].R": 0.04}
    assert_recovered(result, {f"sensors[{name}": value for name, value in truths.items()})


def test_first_guesses_do_not_matter(tmp_path):
    recording, _ = record(tmp_path, document(anchors(offset=0.2)), 20)
    found = []
    for motion, noise in ((10, 0.1), (0.1, 10), (1, 1e4)):
        model = ROAMING | {"Q": (motion * np.array(ROAMING["Q"])).tolist()}
        result = by_name(tuned(anchors(R=0.01 * noise), recording, {"model": model}, hold="drift"))
        found.append([result[name]["after"] for name in ("model.Q", "sensors[0].R")])
    assert found[1:] == [pytest.approx(found[0], rel=0.1)] * 2


def test_a_gate_on_sound_readings_does_not_inflate_the_motions_noise(tmp_path):
    recording, truth = record(tmp_path, document(anchors()), 60)
    result = tuned(anchors(), recording, {"gate": 0.999}, hold=["sensors"])
    low, high = by_name(result)["model.Q"]["interval"]
    assert low < 0.5 < high < 2 * low
    assert replay(load_scenario(result["scenario"]), recording, truth=truth)["nees"] < 1.5


def huddle(**keys):
    places = ([30, 0], [32, 0], [30, 2], [32, 2])
    return [{"type": "range", "position": p, "R": 1e-6} | keys for p in places]


def test_anchors_in_a_huddle_leave_the_offset_open_and_allow_for_it(tmp_path):
    recording, truth = record(tmp_path, document(huddle(offset=0.3)), 20)
    result = tuned(huddle(), recording, hold=["drift", "scale"])
    assert "another place" in left_open(result)["sensors[0].offset"]
    assert not any({"offset", "scale"} & set(each) for each in result["scenario"]["sensors"])
    assert result["added_covariance"] == pytest.approx([0.045, 0.045, 0, 0], abs=0.005)
    assert replay(load_scenario(document(huddle())), recording, truth=truth)["nees"] > 100
    assert 0.7 < replay(load_scenario(result["scenario"]), recording, truth=truth)["nees"] < 1.3


def test_an_open_scale_is_allowed_for(tmp_path):
    recording, truth = record(tmp_path, document(huddle(scale=1.01)), 12)
    result = tuned(huddle(), recording, hold=["drift", "offset"])
    assert "another place" in left_open(result)["sensors[0].scale"]
    assert 0.7 < replay(load_scenario(result["scenario"]), recording, truth=truth)["nees"] < 1.3


def test_differences_that_are_not_fitted_are_allowed_for(tmp_path):
    sensors = huddle(drift={"deviation": 0.03, "time": 0.5})
    true = [each | {"offset": 0.03 * (each["position"][1] - 1)} for each in sensors]
    recording, _ = record(tmp_path, document(true), 3)
    drifting, steady = (tuned(each, recording, hold="scale") for each in (sensors, huddle()))
    turned = 0.03 / 2 * 31  # A baseline of 2 m, seen from 31 m
    gained = drifting["added_covariance"][0] - steady["added_covariance"][0]
    assert gained == pytest.approx(turned**2 / 2, rel=0.3)


def test_a_vague_height_does_not_widen_the_ground():
    folder = CASES / "ceiling-anchors"
    result = tune(load_scenario(folder / "scenario.yaml"), folder / "data.csv", hold="drift")
    x, y, z = result["added_covariance"][:3]
    assert x == y < z / 10


@pytest.mark.parametrize("offset", [0.05, 1])
def test_the_truth_sizes_the_allowance(tmp_path, offset):
    recording, truth = record(tmp_path, document(huddle(offset=offset)), 12)
    result = tuned(huddle(), recording, truth=truth, hold=["drift", "time_offset"])
    assert 0.8 < result["after"]["nees"] < 1.1


def test_anchors_in_a_huddle_give_their_differences(tmp_path):
    differences, places = (0.04, -0.04, -0.02, 0.02), ([3, 0], [5, 0], [3, 2], [5, 2])
    sensors = [{"type": "range", "position": [x + 4, y], "R": 1e-4} for x, y in places]
    true = [each | {"offset": 0.2 + own} for each, own in zip(sensors, differences, strict=True)]
    recording, _ = record(tmp_path, document(true), 30, seed=1)
    result = tuned(sensors, recording, hold=["drift", "scale"])
    assert "only the differences" in left_open(result)["sensors[0].offset"]
    offsets = [each["offset"] for each in result["scenario"]["sensors"]]
    assert offsets == pytest.approx(differences, abs=0.015)
    alike = tuned(sensors, record(tmp_path, document(sensors), 30, 1)[0], hold=["drift", "scale"])
    assert not any("offset" in each for each in alike["scenario"]["sensors"])


def test_white_noise_gets_no_drift(tmp_path):
    recording, _ = record(tmp_path, document(anchors()), 30, seed=2)
    result = tuned(anchors(), recording, hold=["offset", "scale"])
    assert not any("drift" in each for each in result["scenario"]["sensors"])


def test_fast_sensors_are_read_in_bursts_and_slow_ones_whole():
    seen = Observation("range", np.ones((1, 1)), np.eye(1), np.zeros((3, 1)))
    fast = [Record(index * 2_000_000, 1, seen) for index in range(10_000)]
    slow = [Record(index * 10**9 // 3, 2, seen) for index in range(60)]
    kept = in_bursts(sorted(fast + slow, key=lambda record: record.stamp))
    assert [record for record in kept if record.source == 2] == slow
    stamps = np.array([record.stamp for record in kept if record.source == 1]) / 1e9
    assert 2000 < len(stamps) <= 3000
    assert np.median(np.diff(stamps)) == pytest.approx(0.002)
    assert np.diff([0, *stamps, 20]).max() < 1


def test_two_position_sensors_give_their_difference_unless_one_is_held(tmp_path):
    sensor = {"type": "position", "R": 0.01}
    recording, _ = record(tmp_path, document([sensor, sensor | {"offset": [1, 0]}]), 20)
    free = tuned([sensor, sensor], recording, hold=["drift"])
    offsets = [each["offset"] for each in free["scenario"]["sensors"]]
    assert offsets == [pytest.approx([x, 0], abs=0.03) for x in (-0.5, 0.5)]
    assert "only the differences" in left_open(free)["sensors[0].offset.x"]
    assert not any("all sides" in each["record"] for each in free["undetermined"])
    held = tuned([sensor, sensor], recording, hold=["drift", "sensors[0]"])
    assert held["scenario"]["sensors"][0] == sensor | {"nodes": [0]}
    assert_recovered(held, {"sensors[1].offset.x": 1})
    assert max(held["added_covariance"] or [0]) < 0.01 < free["added_covariance"][0]


def test_a_silent_sensor_is_named_and_distrusted(tmp_path):
    recording, _ = record(tmp_path, document(anchors()), 12)
    result = tuned([*anchors(), {"type": "position", "R": 0.5}], recording)
    silent = result["scenario"]["sensors"][4]
    assert (silent["R"], silent["drift"]["deviation"]) == (0.5, [0.3, 0.3])
    assert left_open(result)["sensors[4].R.x"] == "the sensor never spoke"


@pytest.mark.parametrize("seconds", [0.2, 3])
def test_a_recording_that_is_too_short_changes_no_number(tmp_path, seconds):
    result = tuned(anchors(R=1), record(tmp_path, document(anchors()), seconds)[0])
    assert all(number["before"] == number["after"] for number in result["numbers"])
    assert "too short" in left_open(result)["model.Q"]


def test_a_target_at_rest_does_not_fix_the_motion(tmp_path):
    model = {"type": "constant_velocity", "acceleration_noise": 0.5}
    still = {
        "model": model | {"acceleration_noise": 0},
        "prior": {"covariance": [4, 4, 1e-12, 1e-12]},
    }
    recording, _ = record(tmp_path, document(anchors(), **still), 15)
    result = tuned(anchors(), recording, {"model": model}, hold=["drift"])
    assert result["scenario"]["model"]["acceleration_noise"] == 0.5
    assert "model.acceleration_noise" in left_open(result)


def test_outliers_bring_a_gate_and_leave_the_noise_true(tmp_path):
    rows, _ = simulated_rows(document(anchors()), 100)
    for row in rows[20::31]:
        row["range"] += 5
    result = tuned(anchors(), write_csv(tmp_path / "wild.csv", rows), hold=["drift"])
    assert result["scenario"]["gate"] == 0.999
    noises = {f"sensors[{index}].R": 0.01 for index in range(4)}
    assert_recovered(result, noises | {"model.Q": 0.5})


def test_covariances_that_readings_bring_get_a_factor(tmp_path):
    rows, _ = simulated_rows(document([{"type": "position", "R": 0.04}] * 2), 20)
    claimed = [row | {"cov_x_x": 0.01, "cov_x_y": 0, "cov_y_y": 0.01} for row in rows]
    recording = write_csv(tmp_path / "claimed.csv", claimed)
    result = tuned([{"type": "position"}] * 2, recording, hold=["drift"])
    assert_recovered(result, {f"sensors[{index}].covariance_factor": 4 for index in range(2)})
    ratios = replay(load_scenario(result["scenario"]), recording)["sensors"]
    assert 0.7 < ratios["sensor_0/position"]["innovation_ratio"] < 1.3


def test_what_a_receiver_claims_beyond_its_scatter_is_allowed_for(tmp_path):
    rows, _ = simulated_rows(document([{"type": "position", "R": 0.04}]), 12)
    claimed = [row | {"cov_x_x": 4, "cov_x_y": 0, "cov_y_y": 4} for row in rows]
    result = tuned([{"type": "position"}], write_csv(tmp_path / "gps.csv", claimed), hold=["drift"])
    assert result["added_covariance"][:2] == pytest.approx([4, 4], rel=0.1)


def test_the_truth_shows_a_shared_delay(tmp_path):
    rows, truth = simulated_rows(document(anchors()), 30)
    late = write_csv(tmp_path / "late.csv", [row | {"time": row["time"] + 0.4} for row in rows])
    result = tuned(anchors(), late, truth=write_csv(tmp_path / "truth.csv", truth), hold=["drift"])
    assert_recovered(result, {"sensors[3].time_offset": -0.4})
    assert result["after"]["position_rmse"] < result["before"]["position_rmse"] / 3


def test_every_tag_counts(tmp_path):
    rows = [
        row | {"target": f"tag{seed}"}
        for seed in range(3)
        for row in simulated_rows(document(anchors()), 12, seed)[0]
    ]
    changes, widths = {"targets": {"type": "tagged"}}, []
    for some in (rows[: len(rows) // 3], rows):
        recording = write_csv(tmp_path / "tags.csv", some)
        result = tuned(anchors(R=0.1), recording, changes, hold=["drift"])
        assert_recovered(result, {"model.Q": 0.5, "sensors[0].R": 0.01})
        widths.append(np.ptp(np.log(by_name(result)["model.Q"]["interval"])))
    assert widths[1] < 0.8 * widths[0]


def test_the_truth_of_every_tag_shows_the_delay(tmp_path):
    rows, truths = [], []
    for seed in range(2):
        own, truth = simulated_rows(document(anchors()), 14, seed)
        rows += [row | {"target": f"tag{seed}", "time": row["time"] + 0.4} for row in own]
        truths += [row | {"target": f"tag{seed}"} for row in truth if seed]
    result = tuned(
        anchors(),
        write_csv(tmp_path / "tags.csv", rows),
        {"targets": {"type": "tagged"}},
        truth=write_csv(tmp_path / "truth.csv", truths),
        hold=["drift", "offset", "scale"],
    )
    assert_recovered(result, {"sensors[0].time_offset": -0.4})


def test_a_moving_camera_gets_one_scale_about_itself():
    folder = CASES / "tag-size"
    given = dict(load_scenario(folder / "scenario.yaml").document)
    given["sensors"] = [each | {"scale": 0.9} for each in given["sensors"]]
    result = tune(load_scenario(given), folder / "bag", hold="drift")
    assert [each["scale"] for each in result["scenario"]["sensors"]] == pytest.approx(
        [1, 1.25], abs=0.01
    )
    scores = replay(load_scenario(result["scenario"]), folder / "bag", truth=folder / "truth.csv")
    assert scores["position_rmse"] < 0.06


def test_empty_slots_that_read_zero_do_not_spoil_the_fit():
    folder = CASES / "zero-range"
    result = tune(load_scenario(folder / "scenario.yaml"), folder / "bag", hold="drift")
    scores = replay(load_scenario(result["scenario"]), folder / "bag", truth=folder / "truth.csv")
    assert scores["position_rmse"] < 0.07
