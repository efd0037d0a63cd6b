"""Nodes of one process hand their payloads straight to each other, and nobody can tell."""

import numpy as np
import pytest
from builders import scenario
from numpy.testing import assert_allclose
from rig import SECOND
from std_msgs.msg import Header
from trial import Trial

from dkf_ros.msg import Measurement, SharedEstimate
from dkf_ros.protocol.faults import Faults
from dkf_ros.ros.nodes.conversion import header, measurement
from dkf_ros.ros.nodes.delivery import Courier
from dkf_ros.scenario.nodes import timing_of
from dkf_ros.wire import cdr


@pytest.fixture
def encoded(monkeypatch):
    """The senders of the payloads that went to DDS."""
    senders, encode = [], cdr.encode
    monkeypatch.setattr(cdr, "encode", lambda each: senders.append(each.sender) or encode(each))
    return senders


class Group:
    """Live nodes with one courier, beside an offline run on the same readings."""

    def __init__(self, bench, setup, **faults):
        self.bench, self.setup, self.trial = bench, setup, Trial(setup, Faults(**faults))
        self.estimates = bench.network(setup, simulated=True, courier=Courier(), **faults)
        self.inputs = [bench.publisher(Measurement, sensor.own_topic) for sensor in setup.sensors]
        bench.publisher(Header, "target/start").publish(header(setup, setup.period_ns))

    def step(self):
        """Both runs' estimates. The clock stops at every deadline, and between each two."""
        offline, timing = self.trial.run(), timing_of(self.setup)
        for reading in self.trial.readings[step := self.trial.step]:
            self.inputs[reading.sensor].publish(measurement(self.setup, reading))
        for half in range(2 * timing.rounds + 3):
            self.bench.tick((timing.begin(step) + half * timing.slot // 2) / SECOND)
        self.bench.wait(lambda: all(len(each) == step for each in self.estimates))
        return [each[-1] for each in self.estimates], offline

    def check_step(self):
        live, offline = self.step()
        for node, estimate in enumerate(live):
            assert_allclose(estimate.state, offline[node].belief.mean[:, 0], rtol=0, atol=1e-9)
            assert estimate.late_rounds == 0


@pytest.mark.parametrize("name", ["modified_ci", "flooding"])
def test_a_topic_is_published_just_while_someone_else_subscribes(bench, encoded, name):
    # On a chain with one round, a node that heard more than its neighbours would know too much.
    group = Group(
        bench, scenario(graph={"type": "chain", "nodes": 4}, filter={"type": name, "rounds": 1})
    )
    for _ in range(3):
        group.check_step()
    assert not encoded

    heard = bench.listen(SharedEstimate, "sensor_1/shared_estimate", best_effort=True)
    for _ in range(3):
        group.check_step()
    assert [each.step for each in heard] == [4, 5, 6]
    assert encoded == ["sensor_1"] * 3

    bench.probe.destroy_subscription(list(bench.probe.subscriptions)[-1])
    group.check_step()
    assert len(encoded) == 3


def test_loss_and_delay_are_applied(bench, encoded):
    group = Group(bench, scenario(filter={"type": "flooding", "rounds": 3}), loss=0.3, delay=0.002)
    late = [[each.late_rounds for each in group.step()[0]] for _ in range(30)]
    assert np.mean(late) / 3 == pytest.approx(1 - 0.7**2, abs=0.12)
    assert not encoded


def test_a_delay_longer_than_the_step_makes_every_round_late(bench):
    group = Group(bench, scenario(), delay=0.2)
    assert [each.late_rounds for each in group.step()[0]] == [3] * 4
