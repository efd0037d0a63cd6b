"""A Tracker against a textbook Kalman filter, and what it makes of bad arguments."""

import numpy as np
import pytest
from builders import scenario, scenario_file

from dkf_ros import InputError, Node, Tracker, analyze, load_scenario, replay, simulate

# Rows and noises that are off the axes.
SENSORS = {
    "sensor_0/position": (np.eye(2, 4), np.array([[0.3, 0.1], [0.1, 0.2]])),
    "sensor_1/velocity": (np.eye(2, 4, 2), np.array([[1.0, -0.4], [-0.4, 0.5]])),
}
LINEAR = [
    {"nodes": [node], "type": label.split("/")[1], "R": R.tolist()}
    for node, (label, (_, R)) in enumerate(SENSORS.items())
]
FLOODING = {"type": "flooding"}
POSITION = "sensor_0/position"


def tracker(**changes):
    return Tracker(scenario(**{"sensors": LINEAR, "filter": FLOODING} | changes))


def textbook(readings, time, start=0.0):
    """Readings are (time, label, values). The prior holds at `start`."""
    x, P, now = np.array([0.0, 0, 1, 0]), np.diag([25.0, 25, 4, 4]), start
    for stamp, label, y in [*sorted(readings, key=lambda each: each[0]), (time, None, None)]:
        dt, now = stamp - now, stamp
        A = np.kron([[1, dt], [0, 1]], np.eye(2))
        x, P = A @ x, A @ P @ A.T + np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
        if label:
            C, R = SENSORS[label]
            K = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
            x, P = x + K @ (y - C @ x), P - K @ C @ P
    return x, P


def drawn(count, seconds, seed=0):
    random = np.random.default_rng(seed)
    times = [0.031, *np.sort(random.uniform(0.04, seconds, count - 1)).round(4)]
    labels = random.choice(list(SENSORS), count).tolist()
    return [
        (time, label, SENSORS[label][0] @ [time, 2 - time, 1, -1] + random.normal(0, 0.4, 2))
        for time, label in zip(times, labels, strict=True)
    ]


def assert_equal(estimate, expected, tolerance=1e-9):
    for part, wanted in zip(estimate, expected, strict=True):
        assert part.shape == wanted.shape
        np.testing.assert_allclose(part, wanted, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("epoch", [0, 1_700_000_000, -50])
@pytest.mark.parametrize("asks", [False, True])
def test_it_equals_a_kalman_filter_in_any_order_and_between_steps(epoch, asks):
    readings, ours, held = drawn(300, 30), tracker(), []
    delays = np.random.default_rng(1).uniform(0, 4.9, len(readings))
    delays[0] = 2  # The earliest is not the first to come, so the prior's time moves back.
    for index in np.argsort([time for time, *_ in readings] + delays):
        time, label, values = readings[index]
        ours.add(label, float(f"{epoch + time:.4f}"), values)
        held.append(readings[index])
        if asks and len(held) % 9 == 0:
            ours.estimate(epoch + time + 9)
            times = [time for time, *_ in held]
            start, now = np.ceil(min(times) * 10) / 10 - 0.1, round(max(times) + 0.0123, 4)
            assert_equal(ours.estimate(float(f"{epoch + now:.4f}")), textbook(held, now, start))
    for time in (readings[-1][0], 30, 30.037, 41.2345):
        assert_equal(ours.estimate(float(f"{epoch + time:.4f}")), textbook(readings, time))
    assert not ours.refused


def test_a_time_within_the_latest_step_has_the_readings_taken_by_then():
    readings, ours = (
        [(time, POSITION, np.array([time, 1])) for time in (0.05, 0.12, 0.17)],
        tracker(),
    )
    for time, label, values in readings:
        ours.add(label, time, values)
    assert_equal(ours.estimate(0.1), textbook(readings[:1], 0.1))
    assert_equal(ours.estimate(0.15), textbook(readings[:2], 0.15))
    with pytest.raises(InputError, match=r"before the latest step, at 0\.1 s"):
        ours.estimate(0.09)


@pytest.mark.parametrize("gap", [60, 600])
def test_a_gap_is_crossed_exactly(gap):
    ours, before = tracker(), drawn(20, 2)
    readings = [*before, *((time + gap, *rest) for time, *rest in before)]
    for time, label, values in readings:
        ours.add(label, time, values)
    assert_equal(ours.estimate(gap + 2.05), textbook(readings, gap + 2.05), 1e-6)


def test_after_years_the_target_is_unknown_until_it_is_read_again():
    ours = tracker()
    ours.add(POSITION, 1, [1, 2])
    assert ours.estimate(1e9) is None
    ours.add(POSITION, 1e9, [70, 80])
    assert ours.estimate(1e9).mean[:2] == pytest.approx([70, 80])


def test_late_and_repeated_readings_are_counted_and_change_nothing(caplog):
    ours = tracker()
    ours.add(POSITION, 20, [1, 2])
    before = ours.estimate(20)
    ours.add(POSITION, 20, [1, 2])
    ours.add(POSITION, 5, [9, 9])
    assert_equal(ours.estimate(20), before, 0)
    assert ours.refused == {POSITION: {"duplicate": 1, "late": 1}}
    assert "15 s older than the newest" in caplog.text


def test_a_stray_stamp_far_ahead_makes_no_other_reading_late():
    readings, ours = drawn(200, 20), tracker()
    for index, (time, label, values) in enumerate(readings):
        ours.add(label, time, values)
        if index % 50 == 10:
            ours.add(POSITION, 1e9 + index, [0, 0])
    assert_equal(ours.estimate(20), textbook(readings, 20))
    assert not ours.refused


def test_a_first_stamp_far_ahead_costs_only_the_next_reading():
    readings, ours = drawn(100, 10), tracker()
    ours.add(POSITION, 1e9, [0, 0])
    ours.estimate(1e9)
    for time, label, values in readings:
        ours.add(label, time, values)
    assert_equal(ours.estimate(10), textbook(readings[1:], 10))
    assert ours.refused == {readings[0][1]: {"late": 1}}
    for time in (1, 1.5):
        ours.add(POSITION, time, [9, 9])
    assert_equal(ours.estimate(10), textbook(readings[1:], 10))


def test_the_public_functions_take_a_scenarios_name_or_file(tmp_path):
    file, recording = scenario_file(tmp_path), tmp_path / "in.csv"
    recording.write_text("time,sensor,x\n0.1,0,1\n0.2,0,2\n")
    assert Tracker(file).scenario.document == load_scenario(file).document
    assert Node("ring20", 3).sensors == Node(load_scenario("ring20"), 3).sensors
    assert analyze("ring20")["mse"] == pytest.approx(0.3777, abs=1e-4)
    assert (
        simulate(file, trials=2, steps=5).mse
        == simulate(load_scenario(file), trials=2, steps=5).mse
    )
    assert replay(file, recording)["steps"] == 2


def test_it_shares_no_array_with_its_caller():
    ours, values = tracker(), np.array([1.0, 2.0])
    ours.add(POSITION, 0.1, values)
    values[:] = 99
    for part in ours.estimate(0.1):
        part[:] = 99
    assert_equal(ours.estimate(0.1), textbook([(0.1, POSITION, np.array([1, 2]))], 0.1))


@pytest.mark.parametrize("covariance", [0.5, [0.5, 0.5], [[0.5, 0], [0, 0.5]]])
def test_a_readings_own_covariance_time_offset_and_added_covariance_count(covariance):
    model = {"type": "constant_velocity", "dimensions": 2, "acceleration_noise": 1.0}
    plain = tracker(sensors=[LINEAR[0] | {"R": 0.5}])
    ours = tracker(
        sensors=[LINEAR[0] | {"time_offset": -0.25}],
        model=model | {"added_covariance": [1, 2, 0, 0]},
    )
    plain.add(POSITION, 1.0, [1, 2])
    ours.add(POSITION, 1.25, [1, 2], covariance)
    mean, spread = plain.estimate(1.3)
    assert_equal(ours.estimate(1.3), (mean, spread + np.diag([1, 2, 0, 0])))


def test_a_sensors_units_and_invalid_values_count_as_in_a_recording():
    plain, ours = tracker(), tracker(sensors=[LINEAR[0] | {"units": "mm", "invalid": [65535]}])
    plain.add(POSITION, 1.0, [1.5, -2], 0.04)
    ours.add(POSITION, 1.0, [1500, -2000], 40_000)
    ours.add(POSITION, 1.1, [65535, 65535])
    assert_equal(ours.estimate(1.2), plain.estimate(1.2))
    assert ours.refused == {POSITION: {"no_data": 1}}


def test_a_target_is_unknown_until_ranges_place_it():
    anchors = [[-9, -8], [9, -7], [8, 9]]
    sensors = [
        {"nodes": [node], "type": "range", "position": place, "R": 0.01}
        for node, place in enumerate(anchors)
    ]
    ours = tracker(sensors=sensors, prior=None)
    assert (ours.estimate(0), ours.tracks(0)) == (None, {})
    for count in range(12):
        ours.add(
            ours.sensors[count % 3], count / 20, np.hypot(*np.subtract(anchors[count % 3], [1, 2]))
        )
    assert ours.tracks(0.57)["target"].mean[:2] == pytest.approx([1, 2], abs=0.05)


def test_a_moving_sensor_reads_from_its_pose():
    ours = tracker(sensors=[{"nodes": [0], "type": "range_bearing", "R": [1e-4, 1e-6]}])
    with pytest.raises(InputError, match="no pose"):
        ours.add("sensor_0/range_bearing", 0.1, [2, 0.3])
    ours.add("sensor_0/range_bearing", 0.1, [2, 0.3], pose=[1, -1, 0.5])
    wanted = [1 + 2 * np.cos(0.8), -1 + 2 * np.sin(0.8)]
    assert ours.estimate(0.1).mean[:2] == pytest.approx(wanted, abs=0.01)


def test_each_tag_has_its_own_filter_and_ends_after_its_silence():
    ours, readings = tracker(targets={"type": "tagged"}), {7: drawn(30, 3), "cart": drawn(30, 3, 1)}
    for tag, its in readings.items():
        for time, label, values in its:
            ours.add(label, time, values, target=tag)
    assert list(ours.tracks(3.05)) == ["7", "cart"]
    for tag, its in readings.items():
        assert_equal(ours.estimate(3.05, tag), textbook(its, 3.05))
    assert ours.estimate(3.05, "other") is None
    assert ours.tracks(1e6) == {}
    with pytest.raises(InputError, match="Name one"):
        ours.estimate(3.05)
    with pytest.raises(InputError, match="target"):
        ours.add(POSITION, 3.1, [1, 2])


def test_a_scan_may_come_whole_or_a_detection_at_a_time():
    sensors = [{"nodes": [0], "type": "position", "R": 0.01}]
    whole, single = (tracker(targets={"type": "anonymous"}, sensors=sensors) for _ in range(2))
    for time in np.arange(1, 31) / 10:
        scan = [[time, 0], [-3, 2 + time]]
        whole.add(POSITION, time, scan)
        for detection in scan:
            single.add(POSITION, time, detection)
            single.tracks(time)
    tracks = whole.tracks(3.04)
    places = sorted(track.mean[:2].tolist() for track in tracks.values())
    assert places == [pytest.approx(each, abs=0.01) for each in ([-3, 5.04], [3.04, 0])]
    for name, track in single.tracks(3.04).items():
        assert_equal(track, tracks[name])
    for time in np.arange(31, 60) / 10:
        whole.add(POSITION, time, [])
    assert whole.tracks(6) == {}


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sensor": "door"}, "Its sensors are: sensor_0/position"),
        ({"sensor": ["x"]}, "has no sensor"),
        *(({"time": bad}, "time") for bad in (np.nan, np.inf, "1", None, 1.7e18, 10**400, [1], 1j)),
        *(({"values": bad}, "numbers") for bad in ("12", None, [1, [2]], {"x": 1}, [1j, 2])),
        ({"values": [1, 2, 3]}, "3 values"),
        ({"values": []}, "0 values"),
        ({"values": [[1, 2], [3, 4]]}, "x, y"),
        ({"values": [1, np.nan]}, "not finite"),
        *(({"covariance": bad}, "covariance") for bad in (-1, np.nan, [1, 2, 3], [[1, 2], [2, 1]])),
        ({"target": "crate"}, "tagged"),
        ({"pose": [1, 2, 3]}, "takes no pose"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_argument_is_named_and_changes_nothing(changes, complaint):
    ours = tracker()
    ours.add(POSITION, 0.1, [1, 2])
    before = ours.estimate(0.2)
    with pytest.raises(InputError, match=complaint):
        ours.add(**{"sensor": POSITION, "time": 9.0, "values": [1, 2]} | changes)
    assert_equal(ours.estimate(0.2), before, 0)
