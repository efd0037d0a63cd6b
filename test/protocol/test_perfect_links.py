"""A replay that makes no messages gives exactly what the whole protocol gives."""

import numpy as np
import pytest
from builders import scenario

from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import as_tracks
from dkf_ros.simulation.perfect_links import needs_no_messages
from dkf_ros.simulation.stepping import SteppedNetwork, replay_steps

ANCHORS = {0: [-9, -8], 1: [9, -7], 3: [8, 9], 5: [-7, 9]}
PERIOD = 10**8
LINE = {"type": "edges", "nodes": 6, "edges": [[node, node + 1] for node in range(5)]}
ONE_WAY = LINE | {"edges": [*LINE["edges"], [5, 0]], "directed": True}


def ranging(graph=LINE, targets=None, **options):
    sensors = [
        {"nodes": [node], "type": "range", "position": place, "R": 0.01}
        for node, place in ANCHORS.items()
    ]
    return scenario(
        graph=graph,
        filter={"type": "flooding", **options},
        gate=0.99,
        sensors=sensors,
        targets=targets,
    )


def readings(steps, each_step=2):
    """At any moments, with outliers, repeats, a broken one, and a sensor that falls silent."""
    random, found = np.random.default_rng(0), []
    for step in steps:
        for stamp in sorted(random.integers(1, PERIOD, random.poisson(each_step)).tolist()):
            sensor = int(random.integers(4 if step < 10 else 3))
            sight = np.array([step % 1000 / 20, 1]) - list(ANCHORS.values())[sensor]
            value = np.linalg.norm(sight) + random.normal(0, 0.1 if random.random() < 0.9 else 5)
            found.append(Reading(sensor, step * PERIOD + stamp, np.array([value])))
    return [found[0], found[0], found[0]._replace(values=np.array([np.nan])), *found[1:]]


def numbers(tracks):
    return tracks.names, tracks.means.tobytes(), tracks.covariances.tobytes()


def everything(setup, inputs, *, perfect):
    nodes = SteppedNetwork(setup, advise=True, perfect=perfect)
    steps = [
        (
            [
                (each.step, each.late_rounds, *numbers(as_tracks(each.belief)))
                for each in (*step.estimates, step.centralized)
            ],
            sorted((sensor, each.stamp, each.weight) for sensor, each in step.verdicts),
        )
        for step in replay_steps(setup, inputs, nodes=nodes)
    ]
    assert bool(nodes.network.numbers_sent) != perfect
    return steps, nodes.sensor_scores(), nodes.refusals(), nodes.warnings()


@pytest.mark.parametrize(
    ("setup", "inputs"),
    [
        (ranging(rounds=1, window=5), readings(range(25))),
        (ranging(rounds=2), readings([*range(15), *range(90, 95), *range(50_000, 50_005)])),
        (ranging({"type": "ring", "nodes": 6}, rounds=3), readings(range(25), 0.5)),
        (
            ranging(targets={"type": "tagged"}, rounds=2),
            [each._replace(target=tag) for each in readings(range(15)) for tag in "ab"],
        ),
        (
            ranging(rounds=2),
            [
                each._replace(covariance=np.full((1, 1), np.finfo(float).max))
                if each.sensor == 2
                else each
                for each in readings(range(15))
            ],
        ),
    ],
    ids=["shortest window", "gaps", "sparse", "tags", "largest variance"],
)
def test_estimates_verdicts_and_warnings_are_those_of_the_whole_protocol(setup, inputs):
    assert needs_no_messages(setup)
    assert everything(setup, inputs, perfect=True) == everything(setup, inputs, perfect=False)


def test_large_bursts_still_cross_a_link_in_each_round():
    setup = ranging(rounds=1)
    inputs = [
        Reading(sensor, step * PERIOD, np.array([12 + count / 1000]))
        for step in range(1, 5)
        for sensor in range(4)
        for count in range(70)
    ]
    assert needs_no_messages(setup)
    assert everything(setup, inputs, perfect=True) == everything(setup, inputs, perfect=False)


@pytest.mark.parametrize(
    "setup",
    [
        ranging(rounds=1, window=4),
        ranging(type="modified_ci"),
        ranging(ONE_WAY),
        ranging(bytes_per_second=900),
    ],
    ids=["readings expire", "consensus", "one-way links", "budget"],
)
def test_messages_are_made_where_they_could_matter(setup):
    assert not needs_no_messages(setup)
