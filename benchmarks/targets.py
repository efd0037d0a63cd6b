"""What a node costs with many tags and with a crowd, and how well it follows real people."""

import time
from collections.abc import Iterable
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from benchmarks.common import DATA, line
from dkf_ros import load_scenario, replay
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.nodes import node_config, timing_of
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import by_step
from dkf_ros.simulation.virtual_network import SimulatedNetwork

LEAST_MOTA = {"cmc1": 88, "cmc3": 83}
STONE_SOUP = 84.5  # The mean of MOTA and IDF1 on the two, with the best of its trackers
ROOM = np.array([4.77, 0.0])  # From one copy of the room to the next
ANCHORS = np.array([[0, 0], [20, 0], [20, 20], [0, 20]])

Steps = list[tuple[int, list[Reading]]]


class Cost(NamedTuple):
    """For one node and step."""

    milliseconds: float
    numbers: float


def _cost_once(scenario: Scenario, steps: Steps) -> Cost:
    """Nodes of one scenario object share their work, so here each has its own, as on a robot."""
    first, timing = steps[0][0], timing_of(scenario)
    network = SimulatedNetwork(scenario, first, quiet=True)
    for node in network.agents:
        network.launch(node, node_config(load_scenario(scenario), node)).start_at(first)
    began = time.process_time()
    for step, readings in steps:
        for reading in readings:
            network.deliver(reading)
        list(network.run_until(timing.begin(step + 1)))
    count = len(steps) * len(network.agents)
    return Cost(1e3 * (time.process_time() - began) / count, network.numbers_sent / count)


def _costs(*runs: tuple[Scenario, Steps]) -> list[Cost]:
    """The least of three turns."""
    turns = [[_cost_once(*run) for run in runs] for _ in range(3)]
    return [min(costs) for costs in zip(*turns, strict=True)]


def _tags(name: str, count: int) -> tuple[Scenario, Steps]:
    scenario = load_scenario(
        {
            "period": 0.1,
            "model": {"type": "constant_velocity", "acceleration_noise": 0.1},
            "prior": {"mean": [10, 10, 0, 0], "covariance": [25, 25, 1, 1]},
            "targets": {"type": "tagged"},
            "graph": {"type": "ring", "nodes": 4},
            "filter": {"type": name, "rounds": 2},
            "sensors": [
                {"nodes": [node], "type": "range", "position": place, "R": 0.01}
                for node, place in enumerate(ANCHORS)
            ],
        }
    )
    random, steps = np.random.default_rng(0), []
    places, velocities = random.uniform(5, 15, (count, 2)), random.normal(0, 0.5, (count, 2))
    for step in range(1, 21):
        ranges = np.linalg.norm((places + velocities * step / 10)[:, None] - ANCHORS, axis=2)
        ranges += random.normal(0, 0.1, ranges.shape)
        readings = [
            Reading(sensor, step * scenario.period_ns, np.array([value]), target=f"tag{tag:03}")
            for (tag, sensor), value in np.ndenumerate(ranges)
        ]
        steps.append((step, readings))
    return scenario, steps


def tags() -> None:
    for name in ("flooding", "modified_ci"):
        one, *others = _costs(*(_tags(name, count) for count in (1, 10, 100)))
        for count, many in zip((10, 100), others, strict=True):
            for unit, ours, alone in zip(("ms", "numbers"), many, one, strict=True):
                work = f"{name}, {count} tags: {unit} a node and step"
                ratio = ours / alone
                peer, target = f"one tag {alone:.2f}", f"at most {count}"
                line(work, f"{ours:.1f}", peer, f"{ratio:.1f}x", target, ratio <= count)


def _rooms(scenario: Scenario, steps: Steps, *, own_cameras: bool) -> tuple[Scenario, Steps]:
    """Ten copies of the room in a row, each with its people. The nodes stay four."""
    document = dict(scenario.document)
    sensors = []
    for room in range(10 if own_cameras else 1):
        for sensor in map(deepcopy, document["sensors"]):
            corners = np.array(sensor["field_of_view"]) + room * ROOM
            corners[1:3] += 0 if own_cameras else 9 * ROOM
            sensor["detection"]["viewpoint"] += room * ROOM
            sensors.append(sensor | {"field_of_view": corners})

    def copies(reading: Reading) -> Iterable[Reading]:
        for room in range(10):
            values = reading.values + room * ROOM if len(reading.values) else reading.values
            yield reading._replace(sensor=reading.sensor + 4 * room * own_cameras, values=values)

    wide = [
        (step, [copy for each in readings for copy in copies(each)]) for step, readings in steps
    ]
    return load_scenario(document | {"sensors": sensors}), wide


def crowd_cost(scenario: Scenario) -> None:
    with open_recording(DATA / "cmc3" / "measurements.csv", scenario) as recording:
        steps = list(by_step(scenario, recording.inputs()))
    (whole,) = _costs((scenario, steps))
    shown, peer = f"{whole.milliseconds:.2f}", "Stone Soup 1.9.1: 19 to 119, not run here"
    line("cmc3: ms a node and frame", shown, peer, "", "at most 5", whole.milliseconds <= 5)
    full = steps[100:140]  # All fifteen people are in the room.
    wide = [_rooms(scenario, full, own_cameras=own) for own in (False, True)]
    one, *others = _costs((scenario, full), *wide)
    for cameras, many in zip((4, 40), others, strict=True):
        work, ratio = f"150 people, {cameras} cameras: ms", many.milliseconds / one.milliseconds
        shown, peer = f"{many.milliseconds:.1f}", f"15 people, a tenth of the area: {one[0]:.2f}"
        line(work, shown, peer, f"{ratio:.1f}x", "at most 20", ratio <= 20)


def crowd_scores(scenario: Scenario) -> None:
    scores = []
    for name, least in LEAST_MOTA.items():
        files = {"recording": DATA / name / "measurements.csv", "truth": DATA / name / "truth.csv"}
        whole, lossy = (replay(scenario, **files, loss=loss) for loss in (0, 0.3))
        mota, idf1 = (min(node[key] for node in whole["nodes"]) for key in ("mota", "idf1"))
        scores += mota, idf1
        peer, target = f"IDF1 {idf1:.1f}", f"at least {least}"
        line(f"{name}: MOTA of the worst node", f"{mota:.1f}", peer, "", target, mota >= least)
        worst, agreed = min(node["mota"] for node in lossy["nodes"]), lossy["name_agreement"]
        fall = f"{worst - mota:+.1f}"
        line(
            "  with 30% of messages lost", f"{worst:.1f}", "", fall, "-5 at most", worst > mota - 5
        )
        line("  names that agree then", f"{agreed:.2%}", "", "", "at least 99%", agreed >= 0.99)
    mean, peer = float(np.mean(scores)), f"Stone Soup 1.9.1: {STONE_SOUP}, not run here"
    line("the mean of MOTA and IDF1", f"{mean:.1f}", peer, "", "more", mean > STONE_SOUP)


def main() -> None:
    tags()
    if not (DATA / "cmc3").is_dir():
        print("  The recordings cmc1 and cmc3 are not in the folder that DKF_DATA names.")
        return
    crowd_cost(load_scenario("cmc"))
    crowd_scores(load_scenario("cmc"))
