"""Reading bags: every format, whole, cut off and damaged."""

import random
import shutil
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing, suppress

import pytest
from files.samples import (
    MEASUREMENT,
    POINT,
    POSE,
    RANGE,
    lone,
    make,
    plain,
    points,
    read,
    ros1_types,
    write_bag,
)

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.definitions import typestore

COUNT = 400
EXPECTED = [(0, pytest.approx(100 + i / 10), [i, -i]) for i in range(COUNT)]
FORMATS = [
    *(("MCAP", compression) for compression in ("NONE", "STORAGE", "FILE", "MESSAGE")),
    *(("SQLITE3", compression) for compression in ("NONE", "FILE", "MESSAGE")),
    *(("ROS1", compression) for compression in ("NONE", "BZ2", "LZ4")),
]
CUTTABLE = [case for case in FORMATS if case[1] not in ("FILE", "MESSAGE")]
POINTS = lone()


def bag_of_points(folder, storage="MCAP", compression="NONE", *, shuffled=False):
    entries = points(COUNT, ros1_types() if storage == "ROS1" else None)
    if shuffled:
        random.Random(0).shuffle(entries)
    name = "points.bag" if storage == "ROS1" else "points"
    return write_bag(folder / name, entries, storage, compression)


def data_file(bag):
    return bag if bag.is_file() else next(bag.glob(f"{bag.name}.*"))


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_every_format_gives_readings_in_order_of_stamp(tmp_path, caplog, storage, compression):
    bag = bag_of_points(tmp_path, storage, compression, shuffled=True)
    bare = shutil.copy(data_file(bag), tmp_path / "no ending? #1")
    assert plain(read(bag, POINTS)) == plain(read(bare, POINTS)) == EXPECTED
    assert not caplog.records


@pytest.mark.parametrize(("storage", "compression"), CUTTABLE)
def test_a_bag_that_is_cut_off_gives_its_start_and_a_warning(
    tmp_path, caplog, storage, compression
):
    file = data_file(bag_of_points(tmp_path, storage, compression))
    whole, counts = file.read_bytes(), []
    for share in (0.7, 0.8, 0.9, 0.99):
        caplog.clear()
        file.write_bytes(whole[: int(share * len(whole))])
        found = plain(read(file, POINTS))
        counts.append(len(found))
        assert found == EXPECTED[: len(found)]
        if storage != "SQLITE3" or len(found) < COUNT:
            assert ["cut off" in message for message in caplog.messages] == [True]
    assert counts == sorted(counts)
    assert counts[0] >= COUNT / 4
    # SQLite fills a page from its end, so a cut loses all of that page's 4096 bytes.
    assert counts[-1] >= COUNT - (4096 // 64 if storage == "SQLITE3" else 0)


def test_the_messages_before_a_cut_inside_a_chunk_are_kept(tmp_path):
    file = data_file(bag_of_points(tmp_path))
    whole = file.read_bytes()
    file.write_bytes(whole[: whole.index(struct.pack("<dd", 150, -150))])
    assert plain(read(file, POINTS)) == EXPECTED[:150]


@pytest.mark.parametrize("compression", ["NONE", "BZ2", "LZ4"])
def test_a_ros1_bag_whose_recorder_died_in_an_open_chunk(tmp_path, caplog, compression):
    file = bag_of_points(tmp_path, "ROS1", compression)
    data = bytearray(file.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    size = data.rindex(b"\x09\0\0\0size=") + 9
    (length,) = struct.unpack_from("<I", data, size + 4)
    data[size : size + 8] = bytes(8)
    active = tmp_path / "points.bag.active"
    active.write_bytes(data[: size + 8 + length])
    assert plain(read(active, POINTS)) == EXPECTED
    assert len(caplog.messages) == 1


def test_a_damaged_chunk_loses_only_its_own_messages(tmp_path, caplog):
    file = data_file(bag_of_points(tmp_path, "MCAP", "STORAGE"))
    file.write_bytes(file.read_bytes().replace(b"\x28\xb5\x2f\xfd", b"junk", 1))
    assert plain(read(file, POINTS)) == EXPECTED[100:]
    assert len(caplog.messages) == 1


@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: [cut"])
def test_a_split_bag_without_its_metadata(tmp_path, caplog, metadata):
    folder, entries = tmp_path / "run", points(COUNT)
    folder.mkdir()
    for part in range(2):
        written = write_bag(tmp_path / f"part{part}", entries[200 * part :][:200])
        data_file(written).rename(folder / f"run_{part}.mcap")
    if metadata is not None:
        (folder / "metadata.yaml").write_text(metadata)
    assert plain(read(folder, POINTS)) == EXPECTED
    assert ["metadata.yaml" in message for message in caplog.messages] == [True]
    (folder / "run_2.mcap").touch()
    assert plain(read(folder, POINTS)) == EXPECTED


def test_messages_still_in_sqlites_write_ahead_log_are_read_and_the_bag_is_untouched(tmp_path):
    file = data_file(bag_of_points(tmp_path, "SQLITE3"))
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "PRAGMA journal_mode = WAL;"
            "INSERT INTO messages SELECT NULL, topic_id, timestamp, data FROM messages;"
        )
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert len(read(crashed, POINTS)) == 2 * COUNT
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


@pytest.mark.parametrize("distribution", ["ROS2_HUMBLE", "ROS2_JAZZY"])
def test_a_bag_without_definitions_in_either_version_of_range(tmp_path, caplog, distribution):
    store = typestore(distribution)
    entries = [
        ("/range", make(RANGE, store=store, range=2.0, max_range=5.0)),
        ("/sensor_1/measurement", make(MEASUREMENT, 2, store=store, values=[3, 4])),
    ]
    bag = write_bag(tmp_path / "bag", entries, "SQLITE3", store=store)
    with closing(sqlite3.connect(data_file(bag))) as database:
        database.execute("DROP TABLE message_definitions")
    sonar = {"type": "range", "position": [0, 0], "R": 1, "topic": "/range", "message": RANGE}
    assert plain(read(bag, lone(sonar))) == [(0, 1, [2]), (1, 2, [3, 4])]
    assert not caplog.records


def test_a_message_that_cannot_be_decoded_is_left_out_with_one_warning(tmp_path, caplog):
    bag = bag_of_points(tmp_path, "SQLITE3")
    with closing(sqlite3.connect(data_file(bag))) as database, database:
        database.execute("UPDATE messages SET data = x'00010000ff' WHERE id <= 5")
    assert plain(read(bag, POINTS)) == EXPECTED[5:]
    assert ["/point" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("storage", "compression"), CUTTABLE)
def test_no_damage_gives_a_traceback(tmp_path, storage, compression):
    store = ros1_types() if storage == "ROS1" else None
    file = data_file(write_bag(tmp_path / "small", points(20, store), storage, compression))
    whole, generator, survived = file.read_bytes(), random.Random(1), 0
    filled = [index for index, byte in enumerate(whole) if byte not in b"\0 "]
    for trial in range(60):
        data = bytearray(whole if trial % 4 else whole[: generator.choice(filled)])
        for index in generator.sample(filled, 3):
            data[index : index + 1] = generator.randbytes(1)
        file.write_bytes(data)
        with suppress(InputError):
            survived += bool(read(file, POINTS))
    assert survived > 5


def test_a_missing_topic_lists_the_bags_topics(tmp_path):
    bag = write_bag(tmp_path / "bag", [("/odom/pose", make(POSE)), ("/sonar", make(RANGE))])
    with pytest.raises(
        InputError, match=r"no topic /point.*/odom/pose \(geometry_msgs/Pose.*/sonar"
    ):
        read(bag, POINTS)


def test_a_topic_of_another_type_names_both_types(tmp_path):
    with pytest.raises(InputError, match=f"/point holds {POSE}, and the scenario expects {POINT}"):
        read(write_bag(tmp_path / "bag", [("/point", make(POSE))]), POINTS)


@pytest.mark.parametrize(
    ("files", "name", "problem"),
    [
        ({}, "absent.mcap", "no such file"),
        ({}, ".", "holds no .mcap"),
        ({"a.mcap": b""}, "a.mcap", "is empty"),
        ({"a.bag": b"time,sensor"}, "a.bag", "is not a bag"),
        ({"a.mcap": b"\x89MCAP0\r\n"}, "a.mcap", "holds no topic"),
        ({"a.mcap": b"", "b.bag": b""}, ".", "several bags"),
    ],
)
def test_what_is_no_bag(tmp_path, caplog, files, name, problem):
    for file, content in files.items():
        (tmp_path / file).write_bytes(content)
    with pytest.raises(InputError, match=problem):
        read(tmp_path / name, POINTS)
    assert not caplog.records


def test_a_network_under_a_namespace_is_found_unless_there_are_two(tmp_path):
    described = lone({"type": "position", "R": 1, "topic": "camera", "message": POINT})
    first, second = ((f"/{ns}/sensor_0/camera", make(POINT)) for ns in ("site/a", "site/b"))
    assert len(read(write_bag(tmp_path / "one", [first, *points(1)]), described)) == 2
    with pytest.raises(InputError, match=r"several namespaces .*/site/a, /site/b"):
        read(write_bag(tmp_path / "two", [first, second, *points(1)]), described)
    both = [(f"/{ns}/sensor_1/measurement", make(MEASUREMENT)) for ns in "ab"]
    assert len(read(write_bag(tmp_path / "three", [*both, *points(1)]), POINTS)) == 1


def test_a_zero_stamp_takes_the_log_time_on_the_stamps_clock(tmp_path, caplog):
    same = [("/point", make(POINT, 0), 50), ("/point", make(POINT, 50.9), 51)]
    assert [item[1] for item in plain(read(write_bag(tmp_path / "a", same), POINTS))] == [50, 50.9]
    assert len(caplog.messages) == 1
    simulated = [("/point", make(POINT, t), 1_700_000_000 + t) for t in (0, 1, 2)]
    found = plain(read(write_bag(tmp_path / "b", simulated), POINTS))
    assert [item[1] for item in found] == [0, 1, 2]


def test_the_plain_reader_gives_topics_and_log_times(tmp_path):
    entries = [("/a", make(POINT, point=(1, 2, 3)), 7), ("/b", make(RANGE), 8)]
    with Bag(write_bag(tmp_path / "bag", entries) / "metadata.yaml") as bag:
        assert bag.topics == {"/a": POINT, "/b": RANGE}
        ((topic, log_time, message),) = bag.messages(["/a"])
    assert (topic, log_time, message.point.z) == ("/a", 7 * 10**9, 3)


def test_without_rosbags_or_ros_csv_is_read_and_a_bag_says_what_to_install(tmp_path):
    (tmp_path / "a.csv").write_text("time,sensor,range\n1,0,2\n")
    program = (
        "import sys; sys.modules['rosbags'] = sys.modules['rclpy'] = None\n"
        "from dkf_ros.recordings import reader; import dkf_ros.recordings.output.opening\n"
        "from dkf_ros.scenario.load import load_scenario\n"
        "for path in sys.argv[1:]: print(reader.open_recording(path, load_scenario('uwb8')).count)"
    )
    command = [sys.executable, "-c", program, tmp_path / "a.csv", bag_of_points(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout == "1\n"
    assert "InputError: bags need the rosbags library" in done.stderr
