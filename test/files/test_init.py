"""`dkf init`: what it takes for the sensors of one target, and that its scenario runs."""

import json
import shlex
from datetime import datetime, timedelta
from math import cos, hypot, sin

import numpy as np
import pytest
import yaml
from builders import ROOT, real_data
from files.samples import (
    ODOMETRY,
    POINT,
    POSE,
    RANGE,
    TWIST,
    make,
    tf,
    types_with,
    write_bag,
    yaw,
)

from dkf_ros import load_scenario, replay
from dkf_ros.cli.main import main

TIMES = 100 + np.arange(60) / 5
ANCHORS = [(0, 0), (10, 0), (0, 10)]


def target(t):
    return 5 + 3 * cos(t / 2), 5 + 3 * sin(t / 2), 0


@pytest.fixture
def init(tmp_path, capsys):
    def run(recording):
        output = tmp_path / "my scenario.yaml"
        assert main(["init", str(recording), "--output", str(output), "--json"]) == 0
        return json.loads(capsys.readouterr().out), output

    return run


def logged(folder, header, row):
    path = folder / "log.csv"
    path.write_text("\n".join([header, *(row(t, *target(t)[:2]) for t in TIMES)]) + "\n")
    return path


def error_of(scenario, recording, folder):
    truth = folder / "t.tum"
    np.savetxt(truth, [[t, *target(t), 0, 0, 0, 1] for t in TIMES])
    return replay(load_scenario(scenario), recording, truth=truth)["position_rmse"]


@pytest.mark.parametrize(
    ("bag", "sensors"),
    [
        ("ar_markers.bag", ["/ar_pose_marker"]),
        ("drone_uwb.bag", ["/dwm1001/tag/581E/position", "/dwm1001/tag/D3B8/position"]),
        ("husky.bag", ["/fix"]),
        ("nav2_turtlebot.mcap", ["/amcl_pose", "/odom"]),
        ("person_follower.bag", ["/visualization_marker"]),
    ],
)
def test_each_real_bags_scenario_runs_unedited(init, bag, sensors):
    result, _ = init(real_data(f"bags/{bag}"))
    assert (result["sensors"], result["problem"]) == (sensors, None)
    assert result["trial"]["seconds"] > 5


def test_what_a_moving_camera_sees_comes_before_its_robots_own_pose(tmp_path, init):
    store = types_with(
        eye__Blob="int32 track_id\ngeometry_msgs/Point centroid",
        eye__Blobs="std_msgs/Header header\nBlob[] found",
    )
    entries = [("/r/tf_static", tf(("base", "eye", (1, 0, 0), yaw(0))), 100)]
    for t in TIMES:
        (x, y, _), robot = target(t), (t - 100, 0, 0)
        places = {4: (x - robot[0] - 1, y, 0)} | ({9: (2, t - 100, 0)} if t > 105 else {})
        found = [
            make("eye/msg/Blob", store=store, track_id=i, centroid=p) for i, p in places.items()
        ]
        messages = {
            "/r/blobs": make("eye/msg/Blobs", t, "eye", store=store, found=found * bool(t > 100)),
            "/r/tf": tf(("map", "base", robot, yaw(0)), seconds=t),
            "/r/pose": make(POSE, t, pose__position=robot),
            "/r/cmd_vel": make(TWIST, t, twist__linear=(1, 0, 0)),
            "/beacon": make(POINT, t, point=(1, 1, 0)),
            "/mast/fix": make(POINT, t + 18, point=(x + 0.05, y, 0)),
            "/vicon/person": make(POSE, t, pose__position=(x, y, 0)),
        }
        entries += [(topic, message, t) for topic, message in messages.items()]
    bag = write_bag(tmp_path / "bag", entries, store=store)
    result, scenario = init(bag)
    assert result["sensors"] == ["/mast/fix", "/r/blobs track_id 4"]
    assert result["left_out"].keys() == {"/beacon", "/r/blobs track_id 9", "/r/pose"}
    assert result["left_out"]["/beacon"] == "never moves"
    assert "its stamps are 18 s ahead" in scenario.read_text()
    assert error_of(scenario, bag, tmp_path) < 0.1
    first, second = map(shlex.split, result["commands"])
    assert first[:6] == ["dkf", "replay", str(scenario), str(bag), "--truth-topic", "/vicon/person"]
    assert second[:4] == ["dkf", "tune", str(scenario), str(bag)]


def test_a_beacon_that_misreports_its_place_for_a_while_is_no_noisy_sensor(tmp_path, init):
    entries = []
    for t in TIMES:
        beacon = (12, -6, 0) if 104 < t < 106 else (12, 6, 0)
        entries += [
            ("/tag", make(POINT, t, point=target(t)), t),
            ("/beacon", make(POINT, t, point=beacon), t),
        ]
    result, _ = init(write_bag(tmp_path / "bag", entries))
    assert result["sensors"] == ["/tag"]


def test_robots_that_each_have_a_range_and_a_pose_are_observers(init):
    folder = ROOT / "test/cases/parked-robots"
    result, scenario = init(folder / "bag")
    assert (result["sensors"], result["left_out"]) == (["/r0/uwb", "/r1/uwb", "/r2/uwb"], {})
    scores = replay(load_scenario(scenario), folder / "bag", truth=folder / "truth.csv")
    assert scores["position_rmse"] < 0.15


def test_what_a_robot_follows_closely_is_not_that_robot(tmp_path, init):
    entries = []
    for t in TIMES:
        place = (t - 100, 0, 0)
        entries.append(("/tf", tf(("odom", "base", place, yaw(0)), seconds=t), t))
        entries.append(("/pose", make(POSE, t, "odom", pose__position=place), t))
        entries.append(("/legs", make(POINT, t, "base", point=(0.5, 0.3 * sin(t), 0)), t))
    result, _ = init(write_bag(tmp_path / "bag", entries))
    assert (result["sensors"], list(result["left_out"])) == (["/legs"], ["/pose"])


def test_a_twist_in_the_worlds_frame_is_noticed(init):
    _, scenario = init(ROOT / "test/cases/world-twist/bag")
    sensors = yaml.safe_load(scenario.read_text())["sensors"]
    assert [each.get("twist_frame") for each in sensors] == [None, "world"]


@pytest.mark.parametrize("has_tf", [True, False])
def test_anchors_are_placed_by_tf_or_left_for_the_user(tmp_path, init, has_tf):
    links = [("map", f"a{i}", (*at, 0), yaw(0)) for i, at in enumerate(ANCHORS)]
    entries = [("/tf_static", tf(*links), 100)] * has_tf
    for t in TIMES:
        for i, (x, y) in enumerate(ANCHORS):
            distance = hypot(target(t)[0] - x, target(t)[1] - y)
            entries.append((f"/uwb/{i}", make(RANGE, t, f"a{i}", range=distance), t))
    bag = write_bag(tmp_path / "bag", entries)
    result, scenario = init(bag)
    assert len(result["sensors"]) == 3
    if not has_tf:
        assert "where the anchors stand" in result["problem"]
        text = scenario.read_text()
        for at in ANCHORS:
            text = text.replace("[X, Y]", str(list(at)), 1)
        scenario.write_text(text)
    assert error_of(scenario, bag, tmp_path) < 0.15


@pytest.mark.parametrize(("second", "dimensions"), [(1, 3), (-1, 2)])
def test_heights_count_only_where_the_sensors_agree_on_them(tmp_path, init, second, dimensions):
    entries = [
        (topic, make(POINT, t, point=(*target(t)[:2], sign * (t - 100))), t)
        for t in TIMES
        for topic, sign in (("/a", 1), ("/b", second))
    ]
    _, scenario = init(write_bag(tmp_path / "bag", entries))
    assert len(load_scenario(scenario).model.positions) == dimensions


def test_a_bag_of_nothing_but_tf(tmp_path, init):
    entries = [("/tf", tf(("world", "cart", target(t), yaw(0)), seconds=t), t) for t in TIMES]
    bag = write_bag(tmp_path / "bag", entries)
    assert error_of(init(bag)[1], bag, tmp_path) < 0.05


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,sensor,x,y", lambda t, x, y: [f"{t},{name},{x},{y}" for name in ("7", "cam")]),
        ("Elapsed Time;pos_x;pos_y;acc_x", lambda t, x, y: [f"{t};{x};{y};9"]),
        ("time,sensor,x,y", lambda t, x, y: [f'{t},"left: #1",{x},{y}']),
        ("timestamp,East (mm),North (mm)", lambda t, x, y: [f"{t},{x * 1e3},{y * 1e3}"]),
        (
            "t,anchor_id,anchor_x,anchor_y,distance",
            lambda t, x, y: [f"{t},{a + 2 * b},{a},{b},{hypot(x - a, y - b)}" for a, b in ANCHORS],
        ),
    ],
)
def test_a_csv_file_by_its_columns_names(tmp_path, init, header, row):
    path = logged(tmp_path, header, lambda *point: "\n".join(row(*point)))
    assert error_of(init(path)[1], path, tmp_path) < 0.15


def test_a_folder_from_rostopic_with_its_truth(init):
    folder = real_data("hanyang/nlos1/as_saved")
    result, scenario = init(folder)
    assert result["sensors"] == ["A12.csv", "A3.csv", "A5.csv", "A9.csv"]
    assert f"--truth {folder}/trajectory.csv" in result["commands"][0]
    assert yaml.safe_load(scenario.read_text())["sensors"][1]["position"] == [2.5775, -0.87, 1.97]


def test_times_in_doubt_become_a_comment(tmp_path, init):
    path = logged(tmp_path, "time,x,y", lambda t, x, y: f"{round(t * 1e3)},{x},{y}")
    _, scenario = init(path)
    assert "Is their unit ms?" in scenario.read_text()
    assert error_of(scenario, path, tmp_path) < 0.05


def test_one_of_our_own_bags_gives_its_scenario_back(init):
    _, scenario = init(ROOT / "test/released/run_named")
    assert load_scenario(scenario).namespaces == ("mast", "relay", "tag")


def test_it_overwrites_nothing_and_says_when_there_is_no_sensor(tmp_path, capsys):
    bag = write_bag(tmp_path / "bag", [("/goal", make(POSE)), ("/cmd", make(ODOMETRY))])
    (tmp_path / "mine.yaml").write_text("mine")
    for name, problem in (("mine.yaml", "exists already"), ("new.yaml", "It has /cmd (nav_msgs")):
        assert main(["init", str(bag), "--output", str(tmp_path / name)]) == 2
        assert problem in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.glob("*.yaml")] == ["mine"]


def test_ids_that_look_like_numbers_stay_words(tmp_path, init):
    def row(t, x, y):
        anchors = zip(("0E12", "0E34", "1A2B"), ANCHORS, strict=True)
        return "\n".join(f"{t},{name},{a},{b},{hypot(x - a, y - b)}" for name, (a, b) in anchors)

    path = logged(tmp_path, "time,id,x,y,range", row)
    assert error_of(init(path)[1], path, tmp_path) < 0.1


def test_a_covariance_of_zeros_gets_an_r(tmp_path, init):
    path = logged(tmp_path, "time,x,y,cov_x_x,cov_y_y", lambda t, x, y: f"{t},{x},{y},0,0")
    assert error_of(init(path)[1], path, tmp_path) < 0.1


@pytest.mark.parametrize(
    ("form", "order"),
    [("%m/%d/%Y", "month_first"), ("%m/%d/%y", "month_first"), ("%d/%m/%y", "day_first")],
)
def test_dates_whose_order_shows_only_after_midnight(tmp_path, init, form, order):
    def row(t, x, y):
        time = datetime(2026, 3, 12, 23, 58, 15) + timedelta(seconds=t)
        return f"{time:{form} %H:%M:%S.%f},{x},{y}"

    (sensor,) = load_scenario(init(logged(tmp_path, "time,x,y", row))[1]).sensors
    assert sensor.feed.date_order == order


@pytest.mark.parametrize(
    ("header", "problem"),
    [
        ("time,x (ft),y (ft)", "x is in 'ft'"),
        ("time (min),x,y", "time is in 'min'"),
        ("time,range,signal", "is a range from a place that is not known"),
    ],
)
def test_a_file_that_could_not_be_replayed_is_refused_with_the_cause(
    tmp_path, capsys, header, problem
):
    path = logged(tmp_path, header, lambda t, x, y: f"{t},{x},{y}")
    assert main(["init", str(path), "--output", str(tmp_path / "s.yaml")]) == 2
    assert problem in capsys.readouterr().err
