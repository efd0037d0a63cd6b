"""The recorder's bags have the run's times, and the message definitions of the ROS that ran."""

import struct

import pytest
from builders import dkf_json, scenario, scenario_file
from rig import SECOND, read_bag
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import Range

from dkf_ros.recordings.bags.definitions import store_of, typestore
from dkf_ros.ros.nodes.definitions import installed_definition
from dkf_ros.ros.nodes.recorder import Recorder

HUMBLE_RANGE = """
std_msgs/Header header
uint8 radiation_type
float32 field_of_view
float32 min_range
float32 max_range
float32 range
"""
ANCHORS = [
    {"nodes": [i], "type": "range", "position": at, "topic": "range", "message": "Range", "R": 1}
    for i, at in enumerate([[0, 0], [9, 0], [0, 9]])
]


@pytest.mark.real_time
def test_a_bag_of_unix_stamped_input_is_as_long_as_the_run(tmp_path):
    rows = [f"{1.7e9 + step / 10:.1f},0,{step},0" for step in range(1, 11)]
    (tmp_path / "in.csv").write_text("\n".join(["time,sensor,x,y", *rows]))
    file = scenario_file(tmp_path, sensors=[{"nodes": [0], "type": "position", "R": 1}])
    dkf_json("run", file, "--input", tmp_path / "in.csv", "--record", tmp_path / "bag")
    with AnyReader([tmp_path / "bag"]) as reader:
        assert 1.7e9 < reader.start_time / SECOND < reader.end_time / SECOND < 1.7e9 + 1.2
        assert reader.topics["/target/start"].msgcount == 1  # It came before the first /clock.
        assert reader.topics["/sensor_0/measurement"].msgcount == 10


def test_a_range_is_stored_under_the_running_distributions_definition(bench, tmp_path, monkeypatch):
    (folder := tmp_path / "humble/share/sensor_msgs/msg").mkdir(parents=True)
    (folder / "Range.msg").write_text(HUMBLE_RANGE)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "humble"))
    values = {"record": str(tmp_path / "bag"), "nodes": "", "simulated": False}
    recorder = bench.add(Recorder(scenario(sensors=ANCHORS), "", values))
    # The stamp, an empty frame, the radiation type and four floats: no variance.
    data = b"\0\1\0\0" + struct.pack("<iIIxB2x4f", 5, 0, 1, 0, 0.1, 0, 50, 7.5)
    bench.publisher(Range, "sensor_0/range").publish(data)
    bench.spin(0.05)
    recorder.close()
    (message,) = read_bag(tmp_path / "bag")["/sensor_0/range"]
    assert message.range == 7.5
    assert not hasattr(message, "variance")


@pytest.mark.parametrize(
    "name", ["nav_msgs/msg/Odometry", "diagnostic_msgs/msg/DiagnosticArray", "dkf_ros/msg/Estimate"]
)
def test_an_installed_definition_holds_every_type_that_it_uses(name):
    definition = installed_definition(name)
    assert "MSG: builtin_interfaces/Time" in definition
    assert store_of(name, definition).hash_rihs01(name) == typestore().hash_rihs01(name)
