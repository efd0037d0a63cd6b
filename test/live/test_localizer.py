"""Robots that share no map, each in the place of AMCL."""

from math import cos, sin

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from rig import read_bag
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from dkf_ros import load_scenario
from dkf_ros.inputs.frames import Frames
from dkf_ros.inputs.tree import TransformTree
from dkf_ros.models.planar import wrapped
from dkf_ros.msg import Detections, Tracks
from dkf_ros.ros.nodes.bodies import heading_of, set_heading, transform
from dkf_ros.ros.nodes.conversion import header, own_messages
from dkf_ros.ros.nodes.markers import Markers
from dkf_ros.ros.nodes.recorder import Recorder
from dkf_ros.simulation.worlds import new_world

ROBOTS = ("ada", "bert", "cleo")
NOISE = {"forward": 0.04, "sideways": 0.02, "heading": 0.03, "turn": 0.03, "floor": 0.002}
ODOMETRY = {"type": "odometry", "noise": NOISE}
TEAM = {
    "period": 0.2,
    "output_rate": 10,
    "graph": {"type": "chain", "nodes": list(ROBOTS)},
    "filter": {"type": "flooding", "rounds": 2},
    "robots": {"ada": {"start": [1, 2, float(np.arctan2(3, 4))]}},
    "sensors": [
        ODOMETRY | {"nodes": ["ada", "cleo"]},
        ODOMETRY | {"nodes": ["bert"], "message": "TFMessage"},
        {
            "nodes": list(ROBOTS),
            "type": "range_bearing",
            "R": [4e-4, 1e-4],
            "reach": 9,
            "lifetime": 0,
        },
    ],
    "simulation": {
        "robots": {
            "ada": {"path": [[1, 2], [9, 8]], "speed": 0.6},
            "bert": {"path": [[5, 1], [2, 9]], "speed": 0.8},
            "cleo": {"path": [[40, 30], [35, 20]], "speed": 0.5},  # Out of everyone's sight
        }
    },
}


class Drivers:
    """The robots' own programs. All call their frames odom and base_link, each on its own tf."""

    def __init__(self, bench, setup):
        self._setup, self._world = setup, new_world(setup, np.random.default_rng(0))
        self._tf = {
            name: bench.publisher(TFMessage, f"{name}/tf", subscribers=0) for name in ROBOTS
        }
        self._odometry = {
            name: bench.publisher(Odometry, f"{name}/odom") for name in ("ada", "cleo")
        }
        self._cameras = {name: bench.publisher(Detections, f"{name}/detections") for name in ROBOTS}

    def drive(self, stamp):
        """Gives the true poses."""
        truth, readings = self._world.move().robots, self._world.read(stamp)
        for name, reading in zip(truth.names, readings, strict=False):
            stamped, (x, y, heading) = header(self._setup, stamp), reading.values.tolist()
            stamped.frame_id = "odom"
            link = transform(stamped, "base_link", [x, y, 0.0], heading)
            self._tf[name].publish(TFMessage(transforms=[link]))
            if name in self._odometry:
                message = Odometry(header=stamped, child_frame_id="base_link")
                message.pose.pose.position.x, message.pose.pose.position.y = x, y
                set_heading(message.pose.pose.orientation, heading)
                self._odometry[name].publish(message)
        for reading, message in own_messages(self._setup, readings[len(ROBOTS) :]):
            self._cameras[self._setup.sensors[reading.sensor].robot].publish(message)
        return dict(zip(truth.names, truth.means, strict=True))


def looked_up(setup, messages, stamp):
    """base_link in the map, through everything that was said on one tf topic."""
    tree = TransformTree("tf", pytest.fail)
    for message in messages:
        tree.hear(message, stamp, static=False)
    rotation, (x, y, _) = Frames(setup, [tree]).lookup("base_link", stamp)
    return np.array([x, y, np.arctan2(rotation[1, 0], rotation[0, 0])])


def assert_near(pose, truth):
    assert_allclose([*(pose - truth)[:2], 2 * wrapped(pose[2] - truth[2])], 0, atol=0.25)


def planar(pose):
    return np.array([pose.position.x, pose.position.y, heading_of(pose.orientation)])


def test_each_robot_is_found_through_its_own_tf_where_it_truly_is(bench, tmp_path, capfd):
    setup = load_scenario(TEAM)
    estimates = bench.network(setup)
    values = {"record": str(tmp_path / "bag"), "nodes": "", "simulated": False}
    recorder = bench.add(Recorder(setup, "", values))
    bench.add(Markers(setup, "", {}))
    drivers, shared = Drivers(bench, setup), bench.listen(TFMessage, "/tf")
    tf = {name: bench.listen(TFMessage, f"{name}/tf") for name in ROBOTS}
    poses = {name: bench.listen(PoseWithCovarianceStamped, f"{name}/robot_pose") for name in ROBOTS}
    predicted, robots = (
        bench.listen(Odometry, "bert/predicted"),
        bench.listen(Tracks, "bert/robots"),
    )

    def run(steps):
        for step in steps:
            truth = drivers.drive(step * setup.period_ns)
            bench.step(step, estimates, 0.2)
        bench.spin(0.02)
        return truth

    bench.tick(19.9)
    truth = run(range(100, 130))
    for name in ("ada", "bert"):
        assert_near(looked_up(setup, tf[name], 129 * setup.period_ns), truth[name])
        assert_near(planar(poses[name][-1].pose.pose), truth[name])
    (bert,) = (track for track in robots[-1].tracks if track.name == "bert")
    assert list(poses["bert"][-1].pose.covariance[[0, 1, 5, 7, 11, 35]]) == [
        bert.covariance[index] for index in (0, 1, 2, 4, 5, 8)
    ]
    assert_near(planar(predicted[-1].pose.pose), truth["bert"])
    assert not poses["cleo"]
    frames = {link.child_frame_id for message in shared for link in message.transforms}
    assert {"ada/bert", "bert/bert"} <= frames
    assert not {"odom", "ada/cleo"} & frames

    clicks, click = (
        bench.publisher(type(poses["ada"][0]), "cleo/initialpose"),
        PoseWithCovarianceStamped(),
    )
    place, turn, (x, y, heading) = (
        click.pose.pose.position,
        click.pose.pose.orientation,
        truth["cleo"],
    )
    place.x, place.y, turn.z, turn.w = x, y, sin(heading / 2), cos(heading / 2)
    for click.header.frame_id in ("odom", "map"):
        clicks.publish(click)
        bench.spin(0.02)
    truth = run(range(130, 142))
    (warning,) = (line for line in capfd.readouterr().err.splitlines() if "[WARN]" in line)
    assert "refused an initialpose: it is in 'odom'" in warning
    assert_near(looked_up(setup, tf["cleo"], 141 * setup.period_ns), truth["cleo"])

    arrays = bench.listen(MarkerArray, "markers")
    markers = {(each.ns, each.id): each for each in bench.wait(lambda: arrays)[-1].markers}
    for group, slack in [
        ("paths", 0.25),
        ("dead_reckoning", 0.8),
        ("robot_covariances", 1.5),
        ("robots", 0.8),
    ]:
        end = markers[group, 1].points[-1]
        assert_allclose([end.x, end.y], truth["bert"][:2], atol=slack)
    recorder.close()
    recorded = read_bag(tmp_path / "bag")
    assert {track.name for track in recorded["/ada/robots"][-1].tracks} == set(ROBOTS)
    assert len(recorded["/bert/robot_pose"]) == len(poses["bert"])
