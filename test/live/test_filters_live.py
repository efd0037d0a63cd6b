"""Every filter on real nodes over real DDS gives what it gives without ROS."""

import numpy as np
import pytest
from builders import scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from trial import VARIANTS, Trial, variant_id

from dkf_ros import load_scenario
from dkf_ros.errors import RefusedError
from dkf_ros.msg import Measurement, SharedEstimate
from dkf_ros.protocol.messages import Message
from dkf_ros.ros.nodes.conversion import header, measurement
from dkf_ros.wire import cdr


def run_both(bench, setup, steps):
    estimates = bench.network(setup, simulated=True)
    hearers = len(estimates) if setup.is_centralized else 1
    inputs = {
        sensor.index: bench.publisher(Measurement, sensor.own_topic, subscribers=hearers)
        for sensor in setup.sensors
    }
    bench.publisher(Header, "target/start", subscribers=len(estimates)).publish(
        header(setup, setup.period_ns)
    )
    trial = Trial(setup)
    for step in range(1, steps + 1):
        offline = trial.run()
        for reading in trial.readings[step]:
            inputs[reading.sensor].publish(measurement(setup, reading))
        for node, live in enumerate(bench.step(step, estimates, setup.period)):
            assert live.late_rounds == 0
            assert_allclose(live.state, offline[node].belief.mean[:, 0], rtol=0, atol=1e-9)
            assert_allclose(live.covariance, offline[node].belief.covariance.ravel(), atol=1e-9)
    return live


@pytest.mark.parametrize("options", [{"type": "centralized"}, *VARIANTS], ids=variant_id)
def test_live_nodes_equal_the_offline_run(bench, options):
    run_both(bench, scenario(filter=options), 15)


def test_cbdf_on_a_directed_ring(bench):
    setup = load_scenario("directed5")
    assert (setup.filter.type, setup.network.directed) == ("cbdf", True)
    run_both(bench, setup, 15)


def test_ranges_on_live_nodes(bench):
    run_both(bench, load_scenario("uwb8"), 15)


def test_live_dkf_nodes_learn_the_centralized_gain(bench):
    last = run_both(bench, scenario(filter={"type": "dkf"}), 30)
    centralized = Trial(scenario().pooled()).run(300)[0].belief.covariance
    assert_allclose(last.covariance, centralized.ravel(), atol=1e-9)


INTEGERS = st.integers(-(2**63), 2**63 - 1)
TEXT = st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=9)
DOUBLES = st.lists(st.floats(allow_nan=False), max_size=3).map(np.array)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.builds(
        Message,
        **dict.fromkeys(["step", "sent", "born", "epoch", "since", "matrices_step"], INTEGERS),
        round=st.integers(0, 2**16 - 1),
        following=st.just(0),
        remarks=st.just(""),
        sender=TEXT,
        setup=TEXT,
        values=DOUBLES,
        handover=DOUBLES,
        tags=st.lists(INTEGERS, max_size=3).map(tuple),
    )
)
def test_the_wire_format_is_rclpys(message):
    def plain(fields):
        return {
            name: value if isinstance(value := getattr(fields, name), int | str) else list(value)
            for name in SharedEstimate.get_fields_and_field_types()
        }

    assert plain(deserialize_message(cdr.encode(message), SharedEstimate)) == plain(message)
    theirs = serialize_message(SharedEstimate(**plain(message)))
    assert plain(cdr.decode(theirs)) == plain(message)
    with pytest.raises(RefusedError):
        cdr.decode(cdr.encode(message)[:-1])
