"""Several targets on real nodes over real DDS."""

import numpy as np
import pytest
from builders import scenario
from geometry_msgs.msg import Pose, PoseArray
from numpy.testing import assert_allclose
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from dkf_ros import load_scenario
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.msg import Detections
from dkf_ros.ros.nodes.conversion import header, own_messages
from dkf_ros.ros.nodes.markers import Markers
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF
from dkf_ros.simulation.population import Population
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import random_generator
from dkf_ros.srv import SetState

TAGGED = {"type": "tagged", "simulated": {"count": 3}}


@pytest.mark.parametrize(
    "make",
    [lambda: load_scenario("crowd"), lambda: scenario(targets=TAGGED)],
    ids=["anonymous", "tagged"],
)
def test_live_nodes_give_the_offline_tracks(bench, make):
    setup = make()
    heard = bench.network(setup, simulated=True)
    inputs = {each.index: bench.publisher(Detections, each.own_topic) for each in setup.sensors}
    start = bench.publisher(Header, "target/start", subscribers=len(heard))
    start.publish(header(setup, setup.period_ns))
    world, offline = Population(setup, random_generator(0)), SteppedNetwork(make())
    for step in range(1, 11):
        world.move()
        readings = world.read(step * setup.period_ns)
        for reading, message in own_messages(setup, readings):
            inputs[reading.sensor].publish(message)
        live = bench.step(step, heard, setup.period)
        for message, (_, expected, _) in zip(live, offline.step(step, readings), strict=True):
            tracks = tracks_in(message, setup.model.size)
            assert tracks.names == expected.names
            assert_allclose(tracks.means, expected.means, rtol=0, atol=1e-9)
            assert_allclose(tracks.covariances, expected.covariances, rtol=0, atol=1e-9)
    assert len(tracks.names) >= 3


def test_a_drivers_arrays_give_labelled_markers_and_empty_ones_end_them(bench):
    camera = {"type": "position", "R": 0.01, "topic": "/people", "message": "PoseArray"}
    setup = scenario(
        targets={"type": "anonymous"},
        graph={"type": "chain", "nodes": 2},
        filter={"type": "flooding"},
        sensors=[camera | {"nodes": [0]}],
    )
    heard = bench.network(setup)
    values = {name: PARAMETERS[name].default for name in PARAMETERS_OF["markers"]}
    bench.add(Markers(setup, "", values))
    drawn, people = bench.listen(MarkerArray, "markers"), bench.publisher(PoseArray, "/people")

    def show(steps, places):
        for step in steps:
            array = PoseArray(header=header(setup, step * setup.period_ns))
            array.poses = [Pose() for _ in places]
            for pose, place in zip(array.poses, places, strict=True):
                pose.position.x, pose.position.y = place
            people.publish(array)
            last = bench.step(step, heard)[1]
        return tracks_in(last, setup.model.size)

    def labels(action):
        markers = (marker for array in drawn for marker in array.markers if marker.ns == "labels")
        return {each.text: each.pose.position.x for each in markers if each.action == action}

    bench.tick(0.05)
    tracks = show(range(1, 8), [(1.0, 2.0), (4.0, 0.0)])
    places = dict(zip(tracks.names, tracks.means[:, 0], strict=True))
    bench.wait(lambda: labels(Marker.ADD) == places)
    assert sorted(np.round(tracks.means[:, 0])) == [1, 4]
    assert show(range(8, 14), []).names == ()
    bench.wait(lambda: labels(Marker.DELETE))

    client = bench.probe.create_client(SetState, "sensor_0/set_state")
    bench.wait(client.service_is_ready)
    answer = client.call_async(SetState.Request(state=[0.0] * 4))
    bench.wait(answer.done)
    assert not answer.result().success
    assert "several" in answer.result().message
