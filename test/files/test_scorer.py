"""`dkf run` scores the same, however its processes' news is interleaved."""

import numpy as np
import pytest
from builders import scenario
from truths import single_truth

from dkf_ros.models.gaussian import Belief
from dkf_ros.protocol.messages import Estimate
from dkf_ros.ros.processes.plan import RunOptions
from dkf_ros.ros.processes.scorer import Scorer
from dkf_ros.ros.processes.uplink import Fed, Published, Started

STEPS = range(1000, 1300)


def published(node, steps):
    """One metre from the truth."""
    return [Published(node, Estimate(step, Belief(np.eye(4, 1), np.eye(4)), 0)) for step in steps]


def result_of(*reads, simulator):
    scorer = Scorer(scenario(), RunOptions("", nodes="0-1", simulator=simulator))
    for read in reads:
        for news in read:
            scorer.take(news)
        scorer.catch_up()
    return scorer.result()


@pytest.mark.parametrize("simulator", [True, False])
def test_one_process_may_be_far_ahead_after_a_stall(simulator):
    truths = [Fed(step, [], single_truth(0, 0, 0, 0)) for step in STEPS]
    reads = [Started(STEPS[0]), *published(0, STEPS)], published(1, STEPS) + truths, []
    result = result_of(*reads, simulator=simulator)
    assert [(node["estimates"], node["position_rmse"]) for node in result["nodes"]] == [
        (300, 1.0)
    ] * 2


def test_steps_are_still_counted_after_the_clock_has_gone_back():
    steps = [*STEPS, *range(50)]
    reads = (published(0, [step]) + published(1, [step]) for step in steps)
    assert [node["estimates"] for node in result_of(*reads, simulator=False)["nodes"]] == [350] * 2
