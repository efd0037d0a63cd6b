"""Other people's recordings, read as they are from a scenario file alone."""

import numpy as np
import pytest
from builders import real_data
from files.samples import SECOND, read
from numpy.testing import assert_allclose, assert_equal

from dkf_ros import load_scenario, replay
from dkf_ros.scenario.document import read_document


def one_node(*sensors, **changes):
    document = {
        "period": 0.1,
        "model": {"type": "constant_velocity", "acceleration_noise": 0.5},
        "prior": {"covariance": [100, 100, 4, 4]},
        "graph": {"type": "chain", "nodes": 1},
        "sensors": [{"nodes": [0], "type": "position", "R": 0.01} | each for each in sensors],
    }
    return load_scenario(document | changes)


def test_a_drones_tags_are_scored_against_its_own_motion_capture():
    tags = [
        {"topic": f"/dwm1001/tag/{tag}/position", "message": "Pose", "time_offset": -0.4}
        for tag in ("581E", "D3B8")
    ]
    bag, topic = real_data("bags/drone_uwb.bag"), "/vrpn_client_node/drone/pose"
    result = replay(one_node(*tags, frame="world"), bag, truth_topic=topic)
    print(result["position_rmse"])
    assert result["position_rmse"] <= 0.13


def test_a_marker_in_a_moving_robots_frame_is_where_tf2_puts_it():
    expected = np.loadtxt(real_data("../expected/person_follower.csv"), delimiter=",", skiprows=1)
    described = one_node({"topic": "/visualization_marker", "message": "Marker"}, frame="odom")
    items = read(real_data("bags/person_follower.bag"), described)
    found = [[item.stamp / SECOND, *item.values] for item in items if hasattr(item, "values")]
    print(len(found), np.abs(found - expected).max())
    assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_one_fiducial_among_several_gives_a_track(tmp_path):
    sensor = {"topic": "/ar_pose_marker", "message": "ar_track_alvar_msgs/AlvarMarkers"}
    described = one_node(sensor | {"each": "markers", "where": {"id": 0}}, frame="camera_link")
    bag = real_data("bags/ar_markers.bag")
    assert replay(described, bag, output=tmp_path / "track.tum")["refused"] == {}
    track, seen = np.loadtxt(tmp_path / "track.tum"), read(bag, described)
    times = [reading.stamp / SECOND for reading in seen]
    followed = np.transpose([np.interp(times, track[:, 0], track[:, axis]) for axis in (1, 2)])
    distances = np.linalg.norm(followed - [reading.values for reading in seen], axis=1)
    print(len(seen), np.median(distances))
    assert len(seen) > 100
    assert np.median(distances) < 0.02


def test_a_folder_from_rostopic_gives_the_readings_of_its_converted_copy():
    folder = real_data("hanyang/nlos1")
    document = read_document(folder / "scenario.yaml")
    converted = read(folder / "measurements.csv", load_scenario(document))
    for sensor in document["sensors"]:
        sensor["fields"] = {"range": "field.distanceFromTag"}
    as_saved = read(folder / "as_saved", load_scenario(document))
    assert len(as_saved) == pytest.approx(9400, abs=100)
    assert_equal(
        *([(*item[:2], *item.values) for item in items] for items in (as_saved, converted))
    )
