"""Sensors that use their whole rotation or their velocity, fed by other people's messages."""

import numpy as np
import pytest
from files.samples import POINT, POSE, lone, make
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from dkf_ros.inputs.convert import Converter

FED = {"topic": "/in", "message": POINT, "pose_topic": "/pose", "pose_message": POSE, "R": 1}


def test_a_camera_and_a_radar_on_a_banking_drone():
    camera = {"type": "bearing_elevation", "fields": {"bearing": "point.x", "elevation": "point.y"}}
    radar = {"type": "range_rate", "fields": {"range_rate": "point.z"}}
    body, velocity = Rotation.from_euler("ZYX", [2.5, 0.4, -1.2]), np.array([3.0, -1, 0.5])
    sight = np.array([4.0, 2, -6]) - 0.1 * velocity
    ahead, left, up = body.inv().apply(sight)
    values = (
        *(np.arctan2(left, ahead), np.arctan2(up, np.hypot(ahead, left))),
        -velocity @ sight / np.linalg.norm(sight),
    )
    for keys, expected in ((camera, values[:2]), (radar, values[2:])):
        setup = lone(FED | keys, dimensions=3)
        converter = Converter(setup, setup.sensors[:1], warn=pytest.fail)
        for seconds in (0, 0.2):
            place = {"pose__position": seconds * velocity, "pose__orientation": body.as_quat()}
            given = {key: tuple(each) for key, each in place.items()}
            converter.convert("/pose", make(POSE, 10 + seconds, "map", **given), 0)
        (reading,) = converter.convert("/in", make(POINT, 10.1, "drone", point=values), 0)
        assert_allclose(reading.values, expected)
        state = setup.model.position_rows.T @ [[4], [2], [-6]]
        assert_allclose(setup.sensors[0].model.measure(state, reading.pose)[:, 0], expected)
