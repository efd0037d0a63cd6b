"""`dkf info`, and `dkf init` on the kinds of recording that other people make."""

import json
import sqlite3
from contextlib import closing
from math import atan2, cos, degrees, dist, hypot, sin

import numpy as np
import pytest
import yaml
from builders import ROOT
from files.samples import (
    ODOMETRY,
    POINT,
    POSE,
    RANGE,
    lone,
    make,
    plain,
    read,
    tf,
    types_with,
    write_bag,
    yaw,
)
from numpy.testing import assert_allclose
from truths import true_samples

from dkf_ros import InputError, load_scenario, replay
from dkf_ros.cli.main import main
from dkf_ros.recordings.drafting.draft import draft_scenario

CASES = ROOT / "test" / "cases"
TIMES = 100 + np.arange(40) / 5
ANCHORS = {11: (0, 0), 12: (10, 0), 13: (0, 10)}


def target(t):
    return 5 + 3 * cos(t / 2), 5 + 3 * sin(t / 2)


def logged(folder, header, rows, name="log.csv"):
    lines = [row for t in TIMES for row in np.atleast_1d(rows(t, *target(t)))]
    (folder / name).write_text("\n".join([header, *lines]) + "\n")
    return folder / name


def drafted(recording, **wishes):
    draft = draft_scenario(recording, **wishes)
    return draft, yaml.safe_load(draft.text)


def scores(name, recording):
    draft, document = drafted(CASES / name / recording)
    scenario = load_scenario(document, "centralized", 0)
    return draft, replay(scenario, CASES / name / recording, truth=CASES / name / "truth.csv")


@pytest.fixture
def dkf(tmp_path, capsys):
    def run(command, *words):
        output = ["--output", str(tmp_path / "s.yaml")] * (command == "init")
        status = main([command, *map(str, words), *output, "--json"])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def test_a_place_beside_a_range_in_millimetres_is_its_anchors():
    assert scores("millimetre-columns", "data.csv")[1]["position_rmse"] <= 0.05


def test_ids_beside_poses_make_tagged_targets_unless_one_is_named():
    assert scores("parallel-ids", "bag")[1]["mota"] >= 98
    draft, document = drafted(CASES / "parallel-ids/bag", target="7")
    assert (draft.sensors, "targets" in document) == (["/markers marker_ids 7"], False)


def test_cameras_that_differ_only_by_noise_see_one_tag():
    draft, result = scores("tag-frame-per-camera", "bag")
    assert (len(draft.sensors), result["position_rmse"] < 0.05) == (2, True)


@pytest.mark.parametrize(
    ("recording", "count", "keys"),
    [
        ("all-65535/data.csv", 4, {"invalid": [65535]}),
        ("zero-range/bag", 4, {"fields": {"range": "distances[0]"}}),
        ("compass-bearing/data.csv", 3, {"type": "bearing"}),
        ("gps-status-unset/bag", 1, {"topic": "/fix"}),
        ("gps-e7/bag", 1, {"units": "1e-7 deg"}),
        ("degree-bearing/bag", 1, {"units": "deg"}),
        ("mm-in-frame/bag", 1, {"units": "mm"}),
    ],
)
def test_a_cases_sensors_are_written_and_each_guess_is_a_question(recording, count, keys):
    draft, document = drafted(CASES / recording)
    assert len(document["sensors"]) == count
    assert keys.items() <= document["sensors"][0].items()
    assert draft.questions or "topic" in keys


def uwb_bag(folder, mocap="/vicon/cart"):
    store = types_with(
        radio__Range="std_msgs/Header header\nuint8 responder_id\nfloat64 distance\n"
        "float64 distance_dot\nfloat64 rssi\ngeometry_msgs/Point responder_location"
    )
    entries = []
    for t in TIMES:
        entries.append((mocap, make(POSE, t, pose__position=(*target(t), 0)), t))
        for name, place in ANCHORS.items():
            fields = {"distance": dist(place, target(t)), "distance_dot": sin(t + name)}
            fields |= {"responder_id": name, "responder_location": (*place, 0)}
            entries.append(("/uwb", make("radio/msg/Range", t, "", store=store, **fields), t))
    return write_bag(folder / "bag", entries, "SQLITE3", store=store)


def test_ranges_that_bring_their_anchors_place_beside_motion_capture(tmp_path, dkf):
    result = dkf("init", uwb_bag(tmp_path))
    sensors = yaml.safe_load((tmp_path / "s.yaml").read_text())["sensors"]
    assert [each["position"] for each in sensors] == [[*place, 0] for place in ANCHORS.values()]
    assert "--truth-topic /vicon/cart" in result["commands"][0]
    assert (result["trial"]["disagree"], result["trial"]["position_rmse"] < 0.1) == ([], True)


def test_the_user_can_name_the_truth_and_what_to_use(tmp_path):
    bag = uwb_bag(tmp_path, "/cart/pose")
    draft, _ = drafted(bag)
    assert "/cart/pose" in draft.sensors
    assert any("--truth-topic" in question for question in draft.questions)
    assert "/cart/pose" not in drafted(bag, truth_topic="/cart/pose")[0].sensors
    draft, _ = drafted(bag, use=["/cart/*"])
    assert (draft.sensors, len(draft.left_out)) == (["/cart/pose"], 3)
    assert len(load_scenario(yaml.safe_load(draft.text.replace("#  - ", "  - "))).sensors) == 4
    for wishes in ({"use": ["/nothing"]}, {"target": "dog"}, {"truth_topic": "/nothing"}):
        with pytest.raises(InputError, match="/cart/pose"):
            draft_scenario(bag, **wishes)


def test_a_bag_with_no_definitions(tmp_path, dkf, monkeypatch):
    store = types_with(
        radio__Spot="float64 x\nfloat64 y", radio__Tag="std_msgs/Header header\nSpot position"
    )
    messages = [make("radio/msg/Tag", t, store=store, position=target(t)) for t in TIMES]
    entries = [("/tag", each, t) for each, t in zip(messages, TIMES, strict=True)]
    bag = write_bag(tmp_path / "bag", entries, "SQLITE3", store=store)
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    assert "no definition of radio/Tag" in dkf("info", bag)["streams"]["/tag"]["problem"]
    assert "--definitions a folder with radio/msg/Tag.msg" in dkf("init", bag)
    folder = tmp_path / "workspace/share/radio/msg"
    folder.mkdir(parents=True)
    (folder / "Tag.msg").write_text("std_msgs/Header header  # Höhe\r\nSpot position", "utf-16")
    assert "no definition of radio/Spot" in dkf("init", bag, "--definitions", tmp_path)
    (folder / "Spot.msg").write_text("float64 x\nfloat64 y\n")
    assert dkf("init", bag, "--definitions", tmp_path)["sensors"] == ["/tag"]
    scenario = load_scenario(tmp_path / "s.yaml")
    with pytest.raises(InputError, match="/tag cannot be read: the bag has no definition"):
        replay(scenario, bag)
    assert replay(scenario, bag, definitions=tmp_path, steps=3)["steps"] == 3
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "workspace"))
    assert replay(scenario, bag, steps=3)["steps"] == 3


def test_info_gives_types_rates_frames_fields_ids_and_the_tree(tmp_path, dkf, capsys):
    uwb = dkf("info", uwb_bag(tmp_path))["streams"]["/uwb"]
    assert (uwb["type"], uwb["count"], round(uwb["rate"])) == ("radio/Range", 120, 15)
    assert uwb["fields"]["responder_location.x"] == {"min": 0, "max": 10, "missing": 0}
    seen = uwb["ids"]["responder_id"]["12"]
    farthest = max(dist((10, 0), target(t)) for t in TIMES)
    assert (seen["count"], seen["fields"]["distance"]["max"]) == (40, farthest)
    assert main(["info", str(CASES / "tag-frame-per-camera/bag")]) == 0
    assert "  map\n    cam1  (static)\n      cam1_tag_0  (moving)" in capsys.readouterr().out


def test_every_range_with_no_place_is_in_the_file(tmp_path):
    entries = [("/odom", make(ODOMETRY, t, pose__pose__position=(t, 0, 0)), t) for t in TIMES]
    entries += [
        (f"/uwb/{i}", make(RANGE, t, "", range=1 + i), t) for t in TIMES[:4] for i in range(28)
    ]
    draft, _ = drafted(write_bag(tmp_path / "bag", entries))
    assert all(f"topic: /uwb/{i}," in draft.text for i in range(28))


def test_the_clock_that_most_topics_share_is_the_right_one(tmp_path):
    lags = {"/a": 5e6, "/b": 5e6, "/c": 0}
    entries = [
        (topic, make(POINT, 1e9 + t - lag, point=(*target(t), 0)), 1e9 + t)
        for t in TIMES
        for topic, lag in lags.items()
    ]
    sensors = drafted(write_bag(tmp_path / "bag", entries))[1]["sensors"]
    assert [each.get("stamp") for each in sensors] == [None, None, "arrival"]


def test_pixels_are_no_sensor(tmp_path):
    store = types_with(
        a__Tag="geometry_msgs/Point center\ngeometry_msgs/Point[] corners", a__Tags="Tag[] tags"
    )
    tag = make("a/msg/Tag", store=store, center=(320, 240, 0), corners=[make(POINT).point])
    bag = write_bag(
        tmp_path / "bag", [("/tags", make("a/msg/Tags", store=store, tags=[tag]))] * 5, store=store
    )
    headers = "time,x (px),y (px),score,n", "time,x,y,width,height", "time,x_px,y_px,a,b"
    for index, header in enumerate(headers):
        logged(tmp_path, header, lambda t, x, y: f"{t},{x},{y},9,9", f"{index}.csv")
    for recording in (bag, *tmp_path.glob("*.csv")):
        with pytest.raises(InputError, match="in the pixels of an image"):
            draft_scenario(recording)


@pytest.mark.parametrize("has_millis", [True, False])
def test_a_loggers_time_of_day_and_repeated_fixes(tmp_path, has_millis):
    rows = [f"time,{'millis' if has_millis else 'count'},latitude,longitude,hdop"]
    for row in range(500):
        minutes, millis = divmod(55_000 + 20 * row, 60_000)
        unix = 1392364131000 + 20 * row if has_millis else row
        rows.append(f"7{48 + minutes}{millis:05},{unix},{51 + row // 5 * 1e-5:.6f},13,2")
    (tmp_path / "log.csv").write_text("\n".join(rows) + "\n")
    _, document = drafted(tmp_path / "log.csv")
    result = replay(load_scenario(document), tmp_path / "log.csv")
    assert_allclose(result["steps"] * document["period"], 10, atol=0.2)
    assert [each["received"] for each in result["sensors"].values()] == [100]
    assert document["sensors"][0]["R"] == 25
    assert "velocity_decay" not in document["model"]


def test_a_nodes_name_in_two_cases_is_one_node(tmp_path):
    path = logged(
        tmp_path, "time,sensor,x,y", lambda t, x, y: f"{t},{'DOOR' if t > 104 else 'door'},{x},{y}"
    )
    assert drafted(path)[1]["graph"]["nodes"] == ["door"]


def test_a_cell_beyond_all_reason_gives_no_traceback(tmp_path, dkf):
    path = logged(tmp_path, "time,x,y", lambda t, x, y: f"{t},{1e294 if t == 101 else x},{y}")
    assert dkf("init", path)["sensors"] == ["log.csv"]
    assert load_scenario(tmp_path / "s.yaml").sensors[0].model.R[0, 0] < 1


def test_a_column_of_any_name_can_be_an_id(tmp_path):
    path = logged(
        tmp_path,
        "time,mmsi,x,y",
        lambda t, x, y: [f"{t + i / 9},{230 + i},{x + 50 * i},{y}" for i in (0, 1)],
    )
    document = drafted(path)[1]
    assert (document["targets"], document["sensors"][0]["fields"]) == (
        {"type": "tagged"},
        {"target": "mmsi"},
    )


def test_several_readings_at_a_time_with_no_ids_are_anonymous_targets(tmp_path):
    path = logged(tmp_path, "time,x,y", lambda t, x, y: [f"{t},{x + 9 * i},{y}" for i in (0, 1)])
    assert drafted(path)[1]["targets"] == {"type": "anonymous"}


def test_a_truth_in_other_columns_of_the_same_file(tmp_path, dkf):
    path = logged(
        tmp_path,
        "time,x,y,gt_x_mm,gt_y_mm",
        lambda t, x, y: f"{t},{x + 0.1},{y},{1e3 * x},{1e3 * y}",
    )
    result = dkf("init", path)
    assert (result["sensors"], "--truth-topic gt" in result["commands"][0]) == (["log.csv"], True)
    assert 0.09 < result["trial"]["position_rmse"] < 0.12


def test_a_position_beside_ranges_may_be_a_copy_of_the_truth(tmp_path):
    logged(tmp_path, "Time,Position X,Position Y", lambda t, x, y: f"{t},{x},{y}", "gt.csv")
    for name, place in ANCHORS.items():
        rows = lambda t, x, y, at=place: f"{t},{dist(at, (x, y))},{x},{y}"  # noqa: E731
        logged(tmp_path, "Time,Range,Position X,Position Y", rows, f"anchor_{name}.csv")
    draft, document = drafted(tmp_path)
    assert [each["position"] for each in document["sensors"]] == [["X", "Y"]] * 3
    assert_allclose(true_samples(draft.truth, lone())[0][1][:2], target(100))
    (tmp_path / "places.csv").write_text(
        "id,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in ANCHORS.items())
    )
    assert [tuple(each["position"][:2]) for each in drafted(tmp_path)[1]["sensors"]] == [
        *ANCHORS.values()
    ]


def test_a_truth_shows_that_bearings_are_a_compasss(tmp_path):
    def rows(t, x, y):
        return [
            f"{t},{n},{a},{b},{degrees(atan2(x - a, y - b)) % 360}" for n, (a, b) in ANCHORS.items()
        ]

    path = logged(tmp_path, "time,station,station_x,station_y,azimuth", rows)
    truth = logged(tmp_path, "time,x,y", lambda t, x, y: f"{t},{x},{y}", "true.csv")
    document = drafted(path, truth=truth)[1]
    assert {(each["units"], each["angles"]) for each in document["sensors"]} == {("deg", "compass")}
    assert replay(load_scenario(document), path, truth=truth)["position_rmse"] < 0.2


def test_the_trial_says_that_the_sensors_disagree(tmp_path, dkf):
    def rows(t, x, y):  # In feet
        return [f"{t},{n},{a},{b},{hypot(x - a, y - b) / 0.3048}" for n, (a, b) in ANCHORS.items()]

    assert dkf("init", logged(tmp_path, "time,anchor,x,y,range", rows))["trial"]["disagree"]


@pytest.mark.parametrize(
    ("column", "kind", "parameters"),
    [
        ("tdoa", "range_difference", ["reference"]),
        ("rssi", "signal_strength", ["power"]),
        ("doppler", "range_rate", []),
    ],
)
def test_the_other_types_are_written_with_blanks(tmp_path, column, kind, parameters):
    path = logged(tmp_path, f"time,anchor,{column}", lambda t, x, y: [f"{t},1,{-x}", f"{t},2,{y}"])
    sensors = drafted(path)[1]["sensors"]
    assert [(each["type"], [*each.get("parameters", ())]) for each in sensors] == [
        (kind, parameters)
    ] * 2


def test_robots_with_odometry_that_see_names_are_a_team(tmp_path):
    """Both have frames of the same names, and a camera that looks left."""
    store = types_with(eye__Seen="std_msgs/Header header\nstring tag\ngeometry_msgs/Point point")
    entries = []
    for robot, other in (("r1", "r2"), ("r2", "r1")):
        entries.append(
            (f"/{robot}/tf_static", tf(("base", "eye", (0.5, 0, 0), yaw(np.pi / 2))), 100)
        )
        for t in TIMES:
            pose = {"pose__pose__position": (t - 100, 0, 0), "pose__pose__orientation": yaw(0.3)}
            entries.append(
                (f"/{robot}/odom", make(ODOMETRY, t, "odom", child_frame_id="base", **pose), t)
            )
            for tag in (other, "post"):
                seen = make("eye/msg/Seen", t, "eye", store=store, tag=tag, point=(2, 1, 0))
                entries.append((f"/{robot}/seen", seen, t))
    bag = write_bag(tmp_path / "bag", entries, store=store)
    document = drafted(bag)[1]
    assert [each["type"] for each in document["sensors"]] == ["odometry", "position"] * 2
    assert document["landmarks"] == {"post": "unknown"}
    odometry, sighting = read(bag, load_scenario(document))[:4:2]
    assert_allclose(odometry.values, [0, 0, 0.3])
    assert_allclose(sighting.values, [-0.5, 2])
    assert sighting.target == "r2"


def test_a_file_with_no_header_is_read_by_the_numbers_of_its_columns(tmp_path):
    (tmp_path / "log.txt").write_text("1.5,a,3,4\n2.5,a,5,6\n")
    with pytest.raises(InputError, match=r"column_4\. Add a header"):
        draft_scenario(tmp_path / "log.txt")
    fields = {"time": "column_1", "x": "column_3", "y": "column_4"}
    described = lone({"type": "position", "R": 1, "fields": fields})
    assert plain(read(tmp_path / "log.txt", described)) == [(0, 1.5, [3, 4]), (0, 2.5, [5, 6])]


def test_a_truth_beside_each_sensors_reading_is_no_sensor(tmp_path, dkf):
    def rows(t, x, y):
        return [f"{t},{n},{a},{b},{hypot(x - a, y - b)},{x},{y}" for n, (a, b) in ANCHORS.items()]

    result = dkf("init", logged(tmp_path, "time,sensor,sensor_x,sensor_y,range,gt_x,gt_y", rows))
    assert [each.type for each in load_scenario(tmp_path / "s.yaml").sensors] == ["range"] * 3
    assert result["trial"]["position_rmse"] < 0.1


def test_a_class_that_several_share_is_no_tag(tmp_path):
    def rows(t, x, y):
        return [f"{t},{name},{x + 9 * i},{y}" for i, name in enumerate(("person", "person", "dog"))]

    assert drafted(logged(tmp_path, "time,label,x,y", rows))[1]["targets"] == {"type": "anonymous"}


def test_robots_whose_frames_have_one_name_get_a_question(tmp_path):
    entries = [
        (f"/{robot}/seen", make(POINT, t, "eye", point=(*target(t), 0)), t)
        for t in TIMES
        for robot in "ab"
    ]
    draft, _ = drafted(write_bag(tmp_path / "bag", entries))
    assert any("do a, b share one frame eye?" in question for question in draft.questions)
