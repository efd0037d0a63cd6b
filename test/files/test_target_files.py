"""Recordings, truth and output with several targets."""

import base64
import csv
import re
from html import escape
from math import pi

import numpy as np
import pytest
from builders import real_data, scenario
from files.samples import SECOND, make, read, tf, write_bag, yaw

from dkf_ros import InputError, load_scenario, replay, simulate
from dkf_ros.recordings.truth import read_truth
from dkf_ros.report.page import page_html
from dkf_ros.report.review import review_bag

CAMERA = {"nodes": [0], "type": "position", "R": 0.01}


def several(kind, *sensors, **changes):
    return scenario(
        period=0.5,
        targets={"type": kind},
        graph={"type": "chain", "nodes": 2},
        filter={"type": "flooding", "rounds": 1},
        sensors=list(sensors) or [CAMERA | {"nodes": [0, 1]}],
        **changes,
    )


def written(folder, name, *lines):
    (folder / name).write_text("\n".join([*lines, ""]))
    return folder / name


def empty_scans(items):
    return [(item.sensor, item.stamp / SECOND) for item in items if not len(item.values)]


def test_a_camera_with_no_row_at_its_time_saw_nobody(tmp_path):
    slow, absent = {"nodes": [1], "detection": {"period": 1}}, {"nodes": [1], "name": "absent"}
    rows = [
        "0,0,1,1",
        "0,1/position,1,1",
        "0.5,0,,",
        "1.1,1/position,1,1",
        "1.5,0,1,1",
        "2.5,0,1,1",
    ]
    rows += ["3,0,1,1", "9000,0,1,1"]
    path = written(tmp_path, "scans.csv", "time,sensor,x,y", *rows)
    found = empty_scans(read(path, several("anonymous", CAMERA, CAMERA | slow, CAMERA | absent)))
    assert found[:5] == [(0, 0.5), (0, 1), (0, 2), (1, 2.1), (1, 3.1)]
    assert len(found) < 30
    assert {sensor for sensor, _ in found} == {0, 1}


def test_an_array_from_a_turning_camera_is_a_scan_with_its_viewpoint(tmp_path):
    def people(seconds, *places):
        poses = [make("geometry_msgs/msg/Pose", position=place) for place in places]
        return "/people", make("geometry_msgs/msg/PoseArray", seconds, "optical", poses=poses)

    optical = "robot", "optical", (0, 0, 1), (-0.5, 0.5, -0.5, 0.5)
    entries = [
        ("/tf", tf(("map", "robot", (3, 0, 0), yaw(turn)), optical, seconds=seconds))
        for seconds, turn in ((100, 0), (101, pi / 2), (102, pi / 2))
    ]
    entries += [people(100, (0, 0, 2), (1, 0, 2)), people(101), people(102, *[(0, 0, 2)] * 400)]
    camera = {"topic": "/people", "message": "PoseArray", "detection": {"viewpoint": "frame"}}
    setup = several("anonymous", CAMERA | camera | {"field_of_view": 1.5})
    bag = write_bag(tmp_path / "bag", entries)
    first, second, nobody, *rest = read(bag, setup)
    np.testing.assert_allclose([first.values, second.values], [[5, 0], [5, -1]], atol=1e-9)
    assert not len(nobody.values)
    np.testing.assert_allclose([*nobody.pose.position, nobody.pose.heading], [3, 0, 1, pi / 2])
    assert len(rest) == 301
    result = replay(setup, bag, output=tmp_path / "again")
    assert result["refused"]["sensor_0/position"]["too_many_detections"] == 1
    assert read(tmp_path / "again", setup)[2].pose.heading == pytest.approx(pi / 2)


def test_the_truth_is_interpolated_while_a_target_stays(tmp_path):
    rows = [f"{time},7.0,{time},0" for time in (0, 0.4, 0.8, 1.2, 6, 6.4)] + ["3,b,5,5", "2,b,4,5"]
    path = written(tmp_path, "truth.csv", "time,target,x,y", *rows)
    truth = read_truth(path, several("tagged"))

    def at(seconds):
        tracks = truth.at(round(seconds * SECOND))
        return tracks and dict(zip(tracks.names, tracks.means[:, 0], strict=True))

    assert at(0.5) == {"7": pytest.approx(0.5)}
    assert [at(2.25), at(4), at(6), at(-1), at(7)] == [{"b": 4.25}, {}, {"7": 6}, None, None]
    with pytest.raises(InputError, match="holds no true targets"):
        read_truth(written(tmp_path, "no_y.csv", "time,target,x,y", "0,a,0,"), several("tagged"))
    with pytest.raises(InputError, match="no column target"):
        read_truth(written(tmp_path, "one.csv", "time,x,y", "0,0,0"), several("tagged"))


def test_tags_go_from_csv_through_a_bag_to_csv_and_their_names_stay_text(tmp_path):
    names = {"7": "7", "-3": "-3", '"a ""b"", c"': 'a "b", c', "=1+1": "'=1+1"}
    rows = [
        f"{step / 2},{cell},{3 * tag + step / 4},1"
        for step in range(1, 9)
        for tag, cell in enumerate(names)
    ]
    recording = written(tmp_path, "in.csv", "time,target,x,y,sensor", *(f"{r},1" for r in rows))
    truth, setup = written(tmp_path, "truth.csv", "time,target,x,y", *rows), several("tagged")
    first = replay(setup, recording, truth=truth, output=tmp_path / "bag")
    again = replay(setup, tmp_path / "bag", output=tmp_path / "out.csv")
    assert (first["mota"], first["idf1"], first["name_agreement"]) == (100, 100, 1)
    assert first["tracks"] == 4
    assert 0 < first["ospa"] < first["position_rmse"] < 0.05
    assert again["nodes"] == first["nodes"]
    with (tmp_path / "out.csv").open() as file:
        table = list(csv.DictReader(file))
    assert list(table[0])[:5] == ["time", "node", "target", "x", "y"]
    last = {row["target"]: round(float(row["x"])) for row in table if row["time"] == "4.0"}
    assert last == dict(zip(names.values(), (2, 5, 8, 11), strict=True))
    with pytest.raises(InputError, match="a trajectory is of one target"):
        replay(setup, recording, output=tmp_path / "out.tum")


@pytest.mark.parametrize("kind", ["tagged", "anonymous"])
def test_the_report_has_the_replays_scores_and_draws_the_names(tmp_path, kind):
    rows = [f"{step / 2},<b>$x${tag},{3 * tag},{step / 4}" for step in range(9) for tag in (1, 2)]
    recording = written(tmp_path, "in.csv", "time,target,x,y,sensor", *(f"{r},1" for r in rows))
    truth = written(tmp_path, "truth.csv", "time,target,x,y", *rows) if kind == "tagged" else None
    result = replay(several(kind), recording, truth=truth, output=tmp_path / "bag")
    review = review_bag(tmp_path / "bag", rounds=2)
    for node in result["nodes"]:  # A replay's bag holds no packets to count.
        assert node.pop("bytes_per_second") > 0
    assert review.result["nodes"] == result["nodes"]
    assert review.result["replay"]["mota"] == result["mota"] == (100 if truth else None)
    page = page_html(review)
    pictures = dict(re.findall(r'alt="([^"]+)" src="[^,]+,([^"]+)"', page))
    assert ("Error over time" in pictures) == ("There is no truth" not in page) == bool(truth)
    first, second = review.history.snapshots.kept[-1].tracks.names
    for name in (first, second):
        assert escape(name) in base64.b64decode(pictures["Names"]).decode()
    assert "<b>" not in page


def test_simulated_tags_with_drifting_sensors_have_an_honest_covariance():
    drifting = CAMERA | {"nodes": [0, 1], "drift": {"deviation": 0.2, "time": 3}}
    model = {"type": "constant_velocity", "acceleration_noise": 0.1}
    result = simulate(several("tagged", drifting, model=model), trials=2, steps=60)
    assert 0.7 < result.nees < 1.3
    assert result.position_rmse > 0.15
    assert result.track_scores["switches"] < result.track_scores["false_tracks"]


@pytest.mark.parametrize(("name", "mota", "idf1"), [("cmc1", 95, 95), ("cmc3", 92, 75)])
def test_real_people(name, mota, idf1):
    folder = real_data(name)
    result = replay(load_scenario("cmc"), folder / "measurements.csv", truth=folder / "truth.csv")
    assert min(node["mota"] for node in result["nodes"]) > mota
    assert min(node["idf1"] for node in result["nodes"]) > idf1
    assert result["name_agreement"] > 0.99
