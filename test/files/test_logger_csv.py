"""CSV files as loggers write them, and the truth from TUM files and any bag's topics."""

from math import nan, pi

import numpy as np
import pytest
from files.samples import POSE, SECOND, lone, make, plain, read, tf, write_bag, yaw
from numpy.testing import assert_allclose, assert_array_equal
from truths import true_samples

from dkf_ros.errors import InputError

POSITION = {"type": "position", "R": 1}
NOON = 1_772_366_400_250_000_000  # 1 March 2026, 12:00:00.25 UTC


def anchors(**keys):
    """Ranges for node 0; the keys' values are for the first and the second."""
    return lone(
        *(
            {"type": "range", "position": [i, 0], "R": 1, "name": name}
            | {key: values[i] for key, values in keys.items()}
            for i, name in enumerate(("left", "right"))
        )
    )


def save(folder, text, name="log.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("heading", "cell", "keys"),
    [
        ("time", "1772366400.25", {}),
        ("timestamp", "1772366400250", {}),
        ("Stamp", "1772366400250000", {}),
        ("#timestamp [ns]", "1772366400250000000", {}),
        ("time", "1.77236640025e+18", {}),
        ("time_us", "1772366400250000", {}),
        ("When (ms)", "1772366400250", {"fields": {"time": "When (ms)"}}),
        ("time", "250", {"time_unit": "ms", "time_offset": 1772366400}),
        ("millis", "250", {"time_offset": 1772366400}),
        ("header.stamp.sec,header.stamp.nanosec", "1772366400,250000000", {}),
        ("t_secs,t_nsecs", "1772366400,250000000", {"fields": {"time": "t_secs"}}),
        ("time", "2026-03-01T12:00:00.25Z", {}),
        ("datetime", "2026-03-01 13:30:00.250000+01:30", {}),
        ("time", "2026/03/01 07:00:00.25 -0500", {}),
        ("time", "2026-03-01-12-00-00.25", {}),
        ("time", '"01.03.2026 12:00:00,25"', {}),
        ("time", "1 Mar 2026 12:00:00.25", {}),
        ("time", '"March 1, 2026 12:00:00.25 PM"', {}),
        ("time", "3/1/2026 12:00:00.25 PM", {"date_order": "month_first"}),
        ("time", "01/03/26 12:00:00.25", {"date_order": "day_first"}),
        ("date,time", "2026-03-01,12:00:00.25", {}),
    ],
)
def test_times_in_any_unit_or_as_dates(tmp_path, caplog, heading, cell, keys):
    path = save(tmp_path, f"{heading},sensor,x,y\n{cell},0,1,2\n")
    assert [reading.stamp for reading in read(path, lone(POSITION | keys))] == [NOON]
    assert not caplog.records


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("01/03/2026 12:00:00", "ambiguous: it may have its day or its month first.*date_order"),
        ("26-03-01 12:00:00", "ambiguous: it has no year of four digits"),
        ("2026-02-30 12:00:00", "is no date"),
        ("2026-03-01", "a date with a time of day"),
        ("5000000000", "no evident unit.*time_unit"),
    ],
)
def test_a_time_that_is_ambiguous_is_not_guessed(tmp_path, cell, problem):
    with pytest.raises(InputError, match=f"row 2: .*{problem}"):
        read(save(tmp_path, f"time,sensor,x,y\n{cell},0,1,2\n"), lone(POSITION))


def test_a_day_past_the_twelfth_settles_the_order_of_a_files_dates(tmp_path):
    rows = "28/02/2026 12:00:00.25,0,1,2\n01/03/2026 12:00:00.25,0,1,2\n"
    found = read(save(tmp_path, f"time,sensor,x,y\n{rows}"), lone(POSITION))
    assert [reading.stamp for reading in found] == [NOON - 86400 * SECOND, NOON]


@pytest.mark.parametrize(("step", "warnings"), [(100, 1), (100.0, 0), (1, 0)])
def test_whole_numbers_far_apart_may_be_milliseconds(tmp_path, caplog, step, warnings):
    rows = "".join(f"{i * step},0,1,2\n" for i in range(9))
    read(save(tmp_path, f"time,sensor,x,y\n{rows}"), lone(POSITION))
    assert ["time_unit" in message for message in caplog.messages] == [True] * warnings


def test_a_row_may_hold_several_sensors_or_be_chosen_by_where(tmp_path):
    wide = save(tmp_path, "time,d[0] (mm),d[1]\n1,2500,3\n2,,4\n")
    described = anchors(fields=[{"range": "d[0] (mm)"}, {"range": "d[1]"}])
    assert plain(read(wide, described)) == [(0, 1, [2.5]), (1, 1, [3]), (1, 2, [4])]
    long = save(tmp_path, "time,Anchor,range\n1,0x1A,2\n2,7.0,3\n3,8,4\n")
    described = anchors(where=[{"anchor": "0x1A"}, {"anchor": 7}])
    assert plain(read(long, described)) == [(0, 1, [2]), (1, 2, [3])]
    with pytest.raises(InputError, match=r"fits several sensors .* no column sensor"):
        read(long, anchors())
    with pytest.raises(InputError, match=r"has no column dist; it has time, anchor, range"):
        read(long, anchors(fields=[{"range": "dist"}] * 2))


def test_a_where_that_nothing_fits_is_named(tmp_path, caplog):
    path = save(tmp_path, "time,id,range\n1,7,2\n")
    assert len(read(path, anchors(where=[{"id": 7}, {"id": 8}]))) == 1
    assert caplog.messages == [f"{path}: nothing in it fits the `where` of sensor_0/right"]
    with pytest.raises(InputError, match="fits the `where` of sensor_0/left, sensor_0/right"):
        read(path, anchors(where=[{"id": 6}, {"id": 8}]))


def test_a_folder_has_a_file_for_each_sensor(tmp_path, caplog):
    save(tmp_path, "%time,field.stamp,field.d\n3000000000,2500000000,4\n", "left.csv")
    save(tmp_path, "timestamp;range\n1;5,5\n", "B 2.csv")
    save(tmp_path, "time,x,y\n4,1,2\n", "_slash_point.csv")
    save(tmp_path, "time,x,y\n5,9,9\n", "truth.csv")
    keys = {"fields": [{"range": "field.d"}, {}], "file": [None, "B 2.csv"]}
    found = read(tmp_path, anchors(**keys))
    assert plain(found) == [(1, 1, [5.5]), (0, 2.5, [4]), (2, 4, [1, 2])]
    assert found[1].arrival == 3 * SECOND
    assert plain(read(tmp_path, anchors(**keys, stamp=["arrival", None])))[1] == (0, 3, [4])
    assert not caplog.records
    with pytest.raises(InputError, match=r"no file for sensor_0/right.* has B 2\.csv, "):
        read(tmp_path, anchors(fields=keys["fields"]))


def test_covariance_columns_a_target_and_a_frame(tmp_path):
    text = "time,sensor,target,x,y,cov_x_x,cov_x_y,vy2\n1,0,7.0,1,2,4,0.5,1\n1,0,bob,3,4,,,\n"
    sensor = {"type": "position", "fields": {"cov_y_y": "vy2"}, "frame": "odom"}
    first, second = read(save(tmp_path, text), lone(sensor, transforms={"odom": {"yaw": pi / 2}}))
    assert (first.target, second.target, second.covariance) == ("7", "bob", None)
    assert_allclose(first.values, [-2, 1])
    assert_allclose(first.covariance, [[1, -0.5], [-0.5, 4]])


def test_latitude_and_longitude_and_a_height_that_is_missing(tmp_path):
    path = save(tmp_path, "time,sensor,lat (deg),lon (deg),altitude\n1,0,46.001,7,\n")
    sensor = POSITION | {"fields": {"latitude": "lat", "longitude": "lon"}}
    (reading,) = read(path, lone(sensor, dimensions=3, datum={"latitude": 46, "longitude": 7}))
    assert_allclose(reading.values, [0, 111.15, 0], atol=0.01)
    assert_array_equal(reading.covariance, np.diag([1, 1, 1e10]))


@pytest.mark.parametrize("start", ["", "# ground truth\n# timestamp tx ty tz qx qy qz qw\n"])
def test_the_truth_from_a_tum_file(tmp_path, start):
    path = save(tmp_path, f"{start}2.5 1 2 3 0 0 0 1\n1.5e0 4 5 6 0 0 0 1 \n", "truth.txt")
    stamps, states = zip(*true_samples(path, lone(dimensions=3)), strict=True)
    assert stamps == (1.5 * SECOND, 2.5 * SECOND)
    assert_array_equal(states, [[4, 5, 6, nan, nan, nan], [1, 2, 3, nan, nan, nan]])


def test_the_truth_from_any_topic_is_brought_into_the_scenarios_frame(tmp_path, caplog):
    entries = [
        (topic, make(POSE, 100 + i, frame, pose__position=(x, 2, 0)))
        for topic, frame in (("/mocap/1", "world"), ("/other", "room"))
        for i, x in enumerate((1, nan))
    ]
    poses = [entries[i][1].pose for i in range(2)]
    entries.append(("/crowd", make("geometry_msgs/msg/PoseArray", 100, poses=poses)))
    entries.append(("/tf_static", tf(("map", "world", (10, 0, 0), yaw(0)))))
    bag = write_bag(tmp_path / "bag", entries)
    assert_array_equal([s for _, s in true_samples(bag, lone(), "mocap/1")], [[11, 2, nan, nan]])
    assert not caplog.records
    assert_array_equal([s for _, s in true_samples(bag, lone(), "/other")], [[1, 2, nan, nan]])
    assert ["nothing joins the truth's frame" in text for text in caplog.messages] == [True]
    for topic, problem in (
        (None, r"--truth-topic \(these hold positions: /crowd, /mocap/1, /other\)"),
        ("/mocap", "has no topic /mocap"),
        ("/crowd", "several positions in one message"),
    ):
        with pytest.raises(InputError, match=problem):
            true_samples(bag, lone(), topic)
