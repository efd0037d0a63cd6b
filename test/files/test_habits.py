"""Drivers' habits: units, directions, values that mean "no reading", and parallel arrays."""

from math import cos, nan, pi, radians, remainder, sin, tau

import numpy as np
import pytest
import yaml
from builders import ROOT
from files.samples import FIX, POINT, POSE, lone, make, plain, read, tf, types_with, write_bag, yaw
from numpy.testing import assert_allclose
from truths import true_samples

from dkf_ros import InputError, load_scenario, replay
from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.geodesy import Fixes
from dkf_ros.recordings.links import read_links
from dkf_ros.scenario.spec import Datum

POLAR = {"type": "range_bearing", "position": [1, 2], "R": 1}
RANGE = {"type": "range", "position": [1, 2], "R": 1}
POSITION = {"type": "position", "R": 1}


def case(name, **keys):
    folder = ROOT / "test" / "cases" / name
    document = yaml.safe_load((folder / "scenario.yaml").read_text())
    document["sensors"] = [sensor | keys for sensor in document["sensors"]]
    recording = folder / "bag" if (folder / "bag").exists() else folder / "data.csv"
    return replay(load_scenario(document), recording, truth=folder / "truth.csv")


@pytest.mark.parametrize(
    ("name", "keys", "most"),
    [
        ("nan-altitude", {}, 0.05),
        ("mm-in-frame", {}, 0.03),
        ("tag-size", {}, 0.06),
        ("all-65535", {"invalid": [65535]}, 0.10),
        ("occluded-alone", {}, 0.07),
        ("zero-range", {}, 0.07),
        ("degree-bearing", {"units": "deg", "angles": "clockwise"}, 0.07),
        ("compass-bearing", {"angles": "compass"}, 0.11),
        ("gps-e7", {"units": "1e-7 deg"}, 0.20),
    ],
)
def test_a_case_with_its_key(name, keys, most):
    assert case(name, **keys)["position_rmse"] <= most


def test_ids_in_an_array_beside_the_poses():
    assert case("parallel-ids")["mota"] >= 98


@pytest.fixture(params=["rows", "messages"])
def through(request, tmp_path):
    """What a sensor makes of these numbers, as the rows of a file or as a driver's messages."""

    def convert(sensor, names, *rows, **top):
        if request.param == "rows":
            lines = [
                f"time,sensor,{names}",
                *(f"{i},0,{str(row)[1:-1]}" for i, row in enumerate(rows)),
            ]
            (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
            return read(tmp_path / "log.csv", lone(sensor, **top))
        fields = names.split(",")
        store = types_with(a__Raw="\n".join(f"float64 {name}" for name in fields))
        paths = {} if "fields" in sensor else {"fields": {name: name for name in fields}}
        described = lone(sensor | {"topic": "/raw", "message": "a/Raw"} | paths, **top)
        converter = Converter(described, described.sensors[:1], warn=convert.warnings.append)
        messages = (
            make("a/msg/Raw", store=store, **dict(zip(fields, row, strict=True))) for row in rows
        )
        return [
            item
            for i, each in enumerate(messages)
            for item in converter.convert("/raw", each, i * 10**9)
        ]

    convert.warnings = []
    return convert


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"units": ["mm", "deg"]}, [2.5, radians(30)]),
        ({"units": {"range": "0.3048 m", "bearing": "0.1 deg"}}, [762, radians(3)]),
        ({"units": {"range": 0.01, "bearing": "deg"}, "angles": "clockwise"}, [25, -radians(30)]),
        ({"units": "deg", "angles": "compass"}, [2500, radians(60)]),
        ({"units": "deg", "angles": "compass", "heading": 0.25}, [2500, radians(60) - 0.25]),
    ],
)
def test_units_and_directions(through, keys, values):
    (reading,) = through(POLAR | keys, "range,bearing", [2500, 30])
    assert_allclose(reading.values, values)


def test_a_covariance_is_converted_with_its_values(through):
    keys = {"units": ["cm", "deg"], "angles": "clockwise"}
    names = "range,bearing,cov_range_range,cov_range_bearing,cov_bearing_bearing"
    (reading,) = through(POLAR | keys, names, [100, 5, 4, 1, 9])
    across = -0.01 * radians(1)
    assert_allclose(reading.covariance, [[4e-4, across], [across, radians(3) ** 2]])


def test_a_compass_on_a_robot_does_not_turn_with_it(through):
    sensor = {"type": "bearing", "R": 1, "heading": 0.2, "units": "deg", "angles": "compass"}
    (reading,) = through(sensor, "bearing,sensor_x,sensor_y,sensor_heading", [100, 3, 4, 20])
    assert_allclose(reading.pose.heading, radians(70))
    assert_allclose(remainder(reading.values[0] + 0.2 + radians(70), tau), radians(-10))


@pytest.mark.parametrize(("scale", "value"), [(1, 2.5), (1.07, 2.5), (1000, 2500), (1070, 2500)])
def test_a_unit_in_a_name_counts_unless_the_scale_has_it(through, scale, value):
    sensor = RANGE | {"fields": {"range": "distance_mm"}, "scale": scale}
    assert_allclose(through(sensor, "distance_mm", [2500])[0].values, [value])


def test_a_column_that_ends_in_a_unit_needs_no_fields(tmp_path):
    (tmp_path / "log.csv").write_text("time,sensor,range_cm,bearing_deg\n1,0,250,90\n")
    assert_allclose(read(tmp_path / "log.csv", lone(POLAR))[0].values, [2.5, pi / 2])


def test_one_coordinate_of_zero_is_no_invalid_reading(through):
    items = through(POSITION | {"invalid": [0, -1]}, "x,y", [0, 0], [0, 2], [3, -1], [3, 4])
    assert [each[2] for each in plain(items)] == ["no_data", [0, 2], "no_data", [3, 4]]


def test_a_habit_with_no_key_gets_a_warning(through, caplog):
    through(POLAR, "range,bearing", *[[65535, 90]] * 3)
    said = " ".join([*through.warnings, *caplog.messages])
    assert "`invalid: [65535]`" in said
    assert "`units: deg`" in said


def test_a_fix_that_a_logger_repeats_counts_once(through):
    rows = [1, 2], [1, 2], [1, 3], [1, 3], [1, 2]
    items = through(POSITION | {"skip_repeats": True}, "x,y", *rows)
    assert plain(items) == [(0, 0, [1, 2]), (0, 2, [1, 3]), (0, 4, [1, 2])]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"units": "furlong"}, "units: 'furlong' is unknown"),
        ({"units": "deg"}, "suits none of range"),
        ({"units": {"range": "deg"}}, "is no unit of length"),
        ({"units": {"rnage": "mm"}}, "units.rnage: unknown key"),
        ({"units": "0 m"}, "cannot be zero"),
        ({"angles": "clockwise"}, "is for a bearing or a heading"),
        ({"invalid": ["none"]}, "expected numbers"),
    ],
)
def test_a_bad_habit_is_named(keys, problem):
    with pytest.raises(InputError, match=problem):
        lone(RANGE | keys)


def converted(sensor, message, **top):
    described = lone(sensor | {"topic": "/in", "message": message.__msgtype__}, **top)
    warnings = []
    items = Converter(described, described.sensors[:1], warn=warnings.append).convert(
        "/in", message, 0
    )
    return items, warnings


def test_parallel_arrays_give_each_element_its_own():
    store = types_with(a__Ranges="uint16[] ids\nfloat64[] ranges\nfloat64[] variances")
    sensor = RANGE | {
        "each": "ranges",
        "where": {"ids": 9},
        "fields": {"cov_range_range": "variances"},
    }
    message = make("a/msg/Ranges", store=store, ids=[4, 9], ranges=[1, 2], variances=[5, 6])
    (reading,), _ = converted(sensor, message)
    assert (reading.values.tolist(), reading.covariance.tolist()) == ([2], [[6]])
    message.variances = np.ones(3)
    assert converted(sensor, message)[0][0].cause == "wrong_size"


@pytest.mark.parametrize("scale", [[2, 2], [2, 5]])
def test_a_scale_acts_in_the_sensors_frame_and_an_offset_in_the_scenarios(scale):
    turn, shift, seen = 0.7, np.array([30, -20]), np.array([3, 1])
    true = shift + np.array([[cos(turn), -sin(turn)], [sin(turn), cos(turn)]]) @ seen
    sensor = POSITION | {"scale": scale, "offset": [0.5, 0]}
    transforms = {"eye": {"translation": shift, "yaw": turn}}
    message = make(POINT, frame="eye", point=(*(seen * scale), 0))
    (reading,), warnings = converted(sensor, message, transforms=transforms)
    model = lone(sensor).sensors[0].model
    assert_allclose(
        model.measure(np.r_[true, 0, 0][:, None])[:, 0] - reading.values, [0.5, 0], atol=1e-9
    )
    assert (reading.origin.tolist(), warnings) == ([30, -20], [])


def test_an_offset_that_undid_the_old_scale_is_named():
    sensor = POSITION | {"scale": 2, "offset": [-30, 20]}
    top = {"transforms": {"eye": {"translation": [30, -20]}}}
    assert "seems to undo" in converted(sensor, make(POINT, frame="eye"), **top)[1][0]


def test_a_datums_heading_turns_a_fix_and_its_covariance():
    fix = make(FIX, latitude=46.001, longitude=7, position_covariance=np.diag([1, 4, 9]))
    fix.position_covariance_type = 2
    datum = {"latitude": 46, "longitude": 7, "heading": 0.5}
    (reading,), _ = converted({"type": "position"}, fix, datum=datum)
    north = np.array([sin(0.5), cos(0.5)])
    assert_allclose(reading.values, 111.15 * north, atol=0.01)
    assert_allclose(reading.covariance, np.eye(2) + 3 * np.outer(north, north))


def test_a_fix_with_no_altitude_is_at_the_last_one():
    fixes = Fixes(Datum(47, 8, 0))
    first, known, lost = (fixes.content(47, 8.04, each) for each in (nan, 1700, nan))
    assert_allclose(lost.values[:2], known.values[:2])
    assert_allclose(known.values[0] / first.values[0], 1 + 1700 / 6.39e6, rtol=1e-6)


def test_a_label_above_a_body_is_no_reading():
    marker = "visualization_msgs/msg/Marker"
    markers = [make(marker, type=kind, pose__position=(1, 2, z)) for kind, z in ((2, 0), (9, 1))]
    items, _ = converted(POSITION, make(f"{marker}Array", markers=markers), dimensions=3)
    assert [item.values.tolist() for item in items] == [[1, 2, 0]]


def test_pixels_are_never_metres():
    store = types_with(
        v__Box="geometry_msgs/Point center\nfloat64 size_x",
        v__Guess="float64 score\ngeometry_msgs/PoseWithCovariance pose",
        v__Detection="Box bbox\nGuess[] results",
        v__Deep="Box bbox\ngeometry_msgs/Point position",
        v__Tag="geometry_msgs/Point center\nfloat64[8] corners",
    )
    detection = make("v/msg/Detection", store=store, bbox__center=(320, 240, 0))
    assert "in the pixels" in converted(POSITION, detection)[0][0].detail
    detection.results = [make("v/msg/Guess", store=store, pose__pose__position=(1, 2, 3))]
    assert converted(POSITION, detection)[0][0].values.tolist() == [1, 2]
    deep = make("v/msg/Deep", store=store, bbox__center=(320, 240, 0), position=(4, 5, 6))
    assert converted(POSITION, deep)[0][0].values.tolist() == [4, 5]
    tag = make("v/msg/Tag", store=store, center=(320, 240, 0))
    assert "in the pixels" in converted(POSITION, tag)[0][0].detail


@pytest.mark.parametrize("period", [0.1, None])
def test_a_detector_that_is_silent_when_it_sees_nothing(tmp_path, caplog, period):
    """Each walker is seen for 6 s, and then nobody for 3 s."""
    entries, truth = [], ["time,target,x,y"]
    for step in range(240):
        time, (walker, age) = 100 + step / 10, divmod(step, 90)
        truth.append(f"{time},,," if age >= 60 else f"{time},{walker},{age / 10},{5 * walker}")
        if age < 60:
            poses = [make(POSE, pose__position=(age / 10, 5 * walker, 1)).pose]
            entries.append(("/seen", make("geometry_msgs/msg/PoseArray", time, poses=poses), time))
    (tmp_path / "truth.csv").write_text("\n".join(truth) + "\n")
    sensor = POSITION | {"topic": "/seen", "message": "PoseArray", "R": 0.01, "nodes": [0]}
    document = lone().document | {"targets": {"type": "anonymous"}, "prior": None}
    described = load_scenario(
        document
        | {
            "sensors": [sensor | {"detection": {"period": period}}],
            "filter": {"type": "centralized"},
        }
    )
    mota = replay(described, write_bag(tmp_path / "bag", entries), truth=tmp_path / "truth.csv")[
        "mota"
    ]
    assert (mota >= 85, "detection: {period: 0.1}" in caplog.text) == (bool(period), not period)
    live = Converter(described, described.sensors, warn=print)
    live.convert("/seen", entries[0][1], 100_030_000_000)
    stamps = [item.stamp for item in live.release(100_300_000_000) if not len(item.values)]
    assert stamps == ([100_100_000_000, 100_200_000_000] if period else [])


def test_a_hidden_body_is_no_truth(tmp_path):
    (tmp_path / "t.tum").write_text("1 0 0 0 0 0 0 0\n2 0 0 0 0 0 0 1\n3 4 5 0 0 0 0 0\n")
    assert [stamp // 10**9 for stamp, _ in true_samples(tmp_path / "t.tum", lone())] == [2, 3]


def test_a_poses_covariance_is_turned_with_its_frame(tmp_path):
    sensor = {
        "type": "range",
        "R": 1,
        "topic": "/r",
        "message": POINT,
        "fields": {"range": "point.x"},
    }
    sensor |= {"pose_topic": "/pose", "pose_message": "PoseWithCovarianceStamped"}
    spread = np.diag([4.0, 1, 0, 0, 0, 0.25])
    spread[0, 5] = spread[5, 0] = 0.5
    kind = "geometry_msgs/msg/PoseWithCovarianceStamped"
    pose = make(kind, 100, "odom", pose__pose__orientation=yaw(0), pose__covariance=spread)
    entries = [("/tf_static", tf(("map", "odom", (1, 2, 0), yaw(0.6)))), ("/pose", pose)]
    entries += [("/r", make(POINT, 100, point=(3, 0, 0))), ("/point", make(POINT, 101))]
    covariance = read(write_bag(tmp_path / "bag", entries), lone(sensor))[0].pose.covariance
    ahead = np.array([cos(0.6), sin(0.6)])
    assert_allclose(covariance[:2, :2], np.eye(2) + 3 * np.outer(ahead, ahead))
    assert_allclose(covariance[:2, 3], 0.5 * ahead)


def test_a_doubt_in_the_heading_swings_a_position_about_its_robot(tmp_path):
    sensor = POSITION | {"topic": "/seen", "message": POINT, "robot_frame": "base", "R": 0.01}
    sensor |= {"pose_topic": "/pose", "pose_message": "PoseWithCovarianceStamped"}
    together = np.array([0.3, -0.1, 0, 0, 0, 0.02])  # One error that moves x, y and the heading
    fields = {"pose__pose__position": (5, 1, 0), "pose__pose__orientation": yaw(0.4)}
    kind = "geometry_msgs/msg/PoseWithCovarianceStamped"
    pose = make(kind, 100, pose__covariance=np.outer(together, together), **fields)
    entries = [("/pose", pose), ("/seen", make(POINT, 100, "base", point=(3, 2, 0)))]
    entries.append(("/point", make(POINT, 101)))
    reading = read(write_bag(tmp_path / "bag", entries), lone(sensor))[0]

    def seen(error):
        x, y, *_, heading = np.array([5, 1, 0, 0, 0, 0.4]) + error * together
        return np.array(
            [x + 3 * cos(heading) - 2 * sin(heading), y + 3 * sin(heading) + 2 * cos(heading)]
        )

    effect = (seen(1e-4) - seen(-1e-4)) / 2e-4
    assert_allclose(reading.values, seen(0))
    assert_allclose(reading.covariance, 0.01 * np.eye(2) + np.outer(effect, effect), atol=1e-9)


def test_a_header_with_a_mark_inside_it_gets_one_message(tmp_path):
    (tmp_path / "links.csv").write_text("start,#end,a,b\n0,1,0,1\n")
    with pytest.raises(InputError, match="the header has no column end"):
        read_links(tmp_path / "links.csv", lone())


def test_each_robot_takes_its_own_odometry_from_a_shared_tf():
    sensor = {"nodes": ["r1", "r2"], "type": "odometry", "topic": "/tf", "message": "TFMessage"}
    graph = {"type": "chain", "nodes": ["r1", "r2"]}
    team = load_scenario(
        {"period": 0.1, "graph": graph, "filter": {"type": "flooding"}, "sensors": [sensor]}
    )
    message = tf(
        ("r2/odom", "r2/base_footprint", (3, 4, 0), yaw(2.5)),
        ("r2/base_footprint", "r2/base_link", (0, 0, 1), yaw(0)),
        ("r1/odom", "r1/base_link", (1, 2, 0), yaw(-0.5)),
    )
    first, second = Converter(team, team.sensors, warn=print).convert("/tf", message, 0)
    assert_allclose([first.values, second.values], [[1, 2, -0.5], [3, 4, 2.5]])


@pytest.mark.parametrize("offset", [-1.5, 1.5])
def test_no_advice_undoes_a_time_offset(tmp_path, caplog, offset):
    entries = [
        ("/point", make(POINT, 100 + i / 10, point=(i / 10, 0, 0)), 100.01 + i / 10)
        for i in range(80)
    ]
    sensor = POSITION | {"nodes": [0], "topic": "/point", "message": POINT, "time_offset": offset}
    changes = {"sensors": [sensor], "filter": {"type": "flooding", "window_seconds": 3}}
    replay(load_scenario(lone().document | changes), write_bag(tmp_path / "bag", entries))
    assert "time_offset" not in caplog.text
