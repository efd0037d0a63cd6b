"""MCAP files as other writers make them, within the specification."""

import struct

import pytest
from files.samples import POINT, lone, plain, points, read

from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.bags.storage.base import zstd
from dkf_ros.recordings.bags.storage.mcap import MAGIC

MSG = typestore().generate_msgdef(POINT, ros_version=2)[0]
RULE = "=" * 80
OWN = "driver_msgs/msg/Spot"
SPOT = """// generated
#include "geometry_msgs/msg/Point.idl"
#  include <std_msgs/msg/Header.idl>
#ifndef SPOT
#define SPOT
module driver_msgs { module msg {
  @verbatim (language="comment", text="Number #1")
  struct Spot { std_msgs::msg::Header header; geometry_msgs::msg::Point point; };
}; };
#endif
"""
INCLUDED = f"""{RULE}
IDL: geometry_msgs/msg/Point
module geometry_msgs {{ module msg {{ struct Point {{ double x; double y; double z; }}; }}; }};
{RULE}
IDL: std_msgs/msg/Header
#include "builtin_interfaces/msg/Time.idl"
module std_msgs {{ module msg {{
  struct Header {{ builtin_interfaces::msg::Time stamp; string frame_id; }};
}}; }};
"""
WHOLE = f"{RULE}\nIDL: {OWN}\n{SPOT}{INCLUDED}"


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def strings(*texts):
    return b"".join(struct.pack("<I", len(text.encode())) + text.encode() for text in texts)


def mcap(path, schema=(POINT, "ros2msg", MSG), *, added=b"", method="", compress=bytes):
    """Three points in one chunk. `added` follows the known fields wherever a record may grow."""
    records = record(3, b"\1\0" + strings(*schema) + added)
    records += record(4, b"\1\0\1\0" + strings("/point", "cdr") + bytes(4) + added)
    records += record(0x80, b"a private record")
    for _, message in points(3):
        data = bytes(typestore().serialize_cdr(message, POINT))
        records += record(5, struct.pack("<HIQQ", 1, 0, 10**11, 0) + data)
    stored = compress(records)
    chunk = struct.pack("<QQQI", 0, 0, len(records), 0) + strings(method)
    chunk += struct.pack("<Q", len(stored)) + stored + added
    body = record(1, strings("ros2", "") + added) + record(6, chunk) + record(15, bytes(4))
    path.write_bytes(MAGIC + body + record(2, bytes(20)) + MAGIC)
    return path


def two_frames(data):
    return zstd().compress(data[:100]) + zstd().compress(data[100:])


@pytest.mark.parametrize("added", [b"", b"\5 a field of a later version"])
@pytest.mark.parametrize(
    ("method", "compress"), [("", bytes), ("zstd", zstd().compress), ("zstd", two_frames)]
)
def test_bytes_after_a_records_known_fields_are_passed_over(
    tmp_path, caplog, added, method, compress
):
    file = mcap(tmp_path / "a.mcap", added=added, method=method, compress=compress)
    assert [item[2] for item in plain(read(file, lone()))] == [[0, 0], [1, -1], [2, -2]]
    assert not caplog.records


@pytest.mark.parametrize(
    ("encoding", "definition"),
    [
        ("ros2idl", WHOLE),
        ("ros2idl", WHOLE.replace("\n", "\r\n")),
        ("ros2idl", SPOT + INCLUDED),
        ("ros2idl", SPOT),
        ("ros2msg", "std_msgs/Header header\ngeometry_msgs/Point point\n"),
    ],
    ids=["as rosbag2 writes it", "CRLF", "no first rule", "includes left out", "msg, left out"],
)
def test_a_drivers_own_type_is_read_by_its_schema(tmp_path, encoding, definition):
    with Bag(mcap(tmp_path / "a.mcap", (OWN, encoding, definition))) as bag:
        assert [entry.message.point.y for entry in bag.messages(["/point"])] == [0, -1, -2]
