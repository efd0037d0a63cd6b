"""The filter's work in CPU time, beside FilterPy's in the same run.

A broken exchange looks fast, so a line holds only if its estimates are right and none of its
readings was refused.
"""

import csv
import gc
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks import peers
from benchmarks.common import DATA, Cost, children_seconds, line, quickest, run_dkf, run_python
from benchmarks.recordings import newcomer
from dkf_ros import Node, Tracker, load_scenario, replay, tune
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.scenario.load import find_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator

RANGES, TRUTH = DATA / "uwb8/measurements.csv", DATA / "uwb8/truth.csv"
# The position RMSE that release 0.2 has on uwb8, and after tuning it from a newcomer's guesses.
RELEASED = {"flooding": 0.154568532, "centralized": 0.152804669}
RELEASED_TUNED = 0.052
RUNS, STEPS, NODES = 5, 1350, 2  # The steps are those of the whole of uwb8.


def timed(work: Callable[..., Any], *arguments: Any) -> Cost:
    """In this process and its children."""
    gc.collect()
    gc.freeze()  # What the benchmark itself holds is not the work's to walk.
    began = time.process_time() + children_seconds()
    result = work(*arguments)
    return Cost(time.process_time() + children_seconds() - began, 0, result)


def filterpy_step() -> Cost:
    """Over about as long as our own work takes, so that a short quick spell favours neither."""
    return Cost(sum(timed(peers.filterpy_step_seconds).seconds for _ in range(8)) / 80_000, 0, None)


def judge(work: str, ours: str, peer: str, ratio: float, target: str, is_right: bool) -> None:
    sign, bound = target.split()
    is_quick = ratio >= float(bound) if sign == ">=" else ratio <= float(bound)
    line(work, ours, peer, f"{ratio:.2f}", target, is_quick and is_right)
    if not is_right:
        print("    Its estimates have changed, or readings were refused.")


def replays() -> None:
    for name, hearing, peer, target in (
        ("flooding", "all", "8 FilterPy EKFs", ">= 2.5"),
        ("centralized", "one", "a FilterPy EKF", ">= 1"),
    ):
        ours, theirs = quickest(
            partial(timed, run_dkf, "replay", "uwb8", RANGES, "--truth", TRUTH, "--filter", name),
            partial(
                timed, run_python, "-m", "benchmarks.peers", find_scenario("uwb8"), RANGES, hearing
            ),
            runs=RUNS,
        )
        result = ours.result.result
        is_right = abs(result["position_rmse"] - RELEASED[name]) < 1e-8
        is_right &= not any(result["refused"].values())
        work, ratio = f"{name} replay of uwb8, speed", theirs.seconds / ours.seconds
        named = f"{peer}: {theirs.seconds:.2f} s"
        judge(work, f"{ours.seconds:.2f} s", named, ratio, target, is_right)


def recorded_ranges() -> list[Reading]:
    with RANGES.open() as file:
        return [
            Reading(
                int(row["sensor"]), round(float(row["time"]) * 1e9), np.array([float(row["range"])])
            )
            for row in csv.DictReader(file)
        ]


def simulated(scenario: Scenario, steps: int) -> list[Reading]:
    world, readings = World(scenario, random_generator(0)), []
    for step in range(1, steps + 1):
        world.move()
        readings += world.read(step * scenario.period_ns)
    return [each._replace(values=each.values[:, 0]) for each in readings]


Calls = list[tuple[Callable[..., Any], tuple[Any, ...]]]


def calls_of_nodes(scenario: Scenario, by_step: dict[int, list[Reading]]) -> list[Calls]:
    """Runs the network. Gives all that each node was asked to do."""
    nodes = [Node(scenario, each) for each in scenario.network.ids]
    calls: list[Calls] = [[] for _ in nodes]

    def call(index: int, method: Callable[..., Any], *arguments: Any) -> Any:
        calls[index].append((method, arguments))
        return method(nodes[index], *arguments)

    for index in range(len(nodes)):
        call(index, Node.advance, scenario.period / 2)
    for step in range(1, STEPS + 1):
        for reading in by_step[step]:
            sensor = scenario.sensors[reading.sensor]
            call(sensor.node, Node.add, sensor.label, reading.stamp / 1e9, reading.values)
        while (now := min(node.wake_time for node in nodes)) < (step + 1) * scenario.period:
            due = [index for index, node in enumerate(nodes) if node.wake_time <= now]
            for index, packets in [(index, call(index, Node.advance, now)) for index in due]:
                for packet, hearer in product(packets, scenario.network.graph[index]):
                    call(hearer, Node.receive, packet, now)
    return calls


def run_alone(name: str, calls: list[Calls]) -> Cost:
    """Some nodes again, one after the other. They share no work, as on hosts of their own."""

    def run(node: Node, own: Calls) -> Node:
        for method, arguments in own:
            method(node, *arguments)
        return node

    ids = load_scenario(name).network.ids[:NODES]
    costs = [
        timed(run, Node(load_scenario(name, "flooding"), each), own)
        for each, own in zip(ids, calls, strict=False)
    ]
    seconds = sum(cost.seconds for cost in costs) / STEPS / NODES
    return Cost(seconds, 0, [cost.result for cost in costs])


def node_step(name: str, readings: Sequence[Reading], target: str) -> None:
    """Through `Node`, so with every packet made and read as bytes."""
    scenario, by_step = load_scenario(name, "flooding"), defaultdict(list)
    for reading in readings:
        by_step[step_of(reading.stamp, scenario.period_ns)].append(reading)
    work = partial(run_alone, name, calls_of_nodes(scenario, by_step))
    ours, theirs = quickest(work, filterpy_step, runs=RUNS)
    network, is_right = SteppedNetwork(scenario), True
    replayed = [network.step(step, by_step[step]) for step in range(1, STEPS + 1)][-1]
    for node, each in zip(ours.result, replayed, strict=False):
        mean, status = node.estimate(STEPS * scenario.period).mean, node.status()
        is_right &= np.allclose(mean, each.belief.mean[:, 0], 0, 1e-9)
        is_right &= not any(part.values["refused"] for part in status.sensors + status.neighbours)
    cost, peer = f"{ours.seconds * 1e6:.0f} us", f"a FilterPy step: {theirs.seconds * 1e6:.0f} us"
    ratio = ours.seconds / theirs.seconds
    judge(f"a flooding node's step on {name}", cost, peer, ratio, target, is_right)


def run_tracker(scenario: Scenario, rows: Sequence[tuple[int, float, float]]) -> Tracker:
    tracker, due = Tracker(scenario), scenario.period
    for sensor, seconds, value in rows:
        if seconds > due:
            tracker.estimate(seconds)
            due += scenario.period
        tracker.add(tracker.sensors[sensor], seconds, [value])
    return tracker


def run_ekf(scenario: Scenario, rows: Sequence[tuple[int, float, float]]) -> None:
    """As a user would: a prediction for each new stamp, and an update for each reading."""
    anchors = [each.model.fixed_place.position[:2, None] for each in scenario.sensors]
    peer, latest = ExtendedKalmanFilter(4, 1), None
    peer.F, peer.Q, peer.R, peer.P = peers.A, 0.1 * peers.Q, np.array([[0.04]]), 9 * np.eye(4)
    for sensor, seconds, value in rows:
        if seconds != latest:
            peer.predict()
        anchor, latest = (anchors[sensor],), seconds
        peer.update(value, peers.gradient, peers.distance, args=anchor, hx_args=anchor)


def tracker() -> None:
    scenario = load_scenario("uwb8", "centralized")
    rows = [(each.sensor, each.stamp / 1e9, each.values.item()) for each in recorded_ranges()]
    ours, theirs = quickest(
        *(partial(timed, run, scenario, rows) for run in (run_tracker, run_ekf)), runs=RUNS
    )
    steps: list[Any] = []
    replay(scenario, RANGES, on_step=lambda step, _: steps.append(step))
    found = ours.result.estimate(steps[-1].step * scenario.period).mean
    is_right = np.allclose(found, steps[-1].centralized.belief.mean[:, 0], 0, 1e-9)
    judge(
        "a Tracker on uwb8, asked once a step, speed",
        f"{ours.seconds / len(rows) * 1e6:.1f} us",
        f"a FilterPy EKF: {theirs.seconds / len(rows) * 1e6:.1f} us a reading",
        theirs.seconds / ours.seconds,
        ">= 2",
        is_right and not ours.result.refused,
    )


def tuning() -> None:
    ours, theirs = quickest(partial(timed, tune, newcomer("uwb8"), RANGES), filterpy_step, runs=2)
    each = ours.seconds / ours.result["readings"]
    error = replay(load_scenario(ours.result["scenario"]), RANGES, truth=TRUTH)["position_rmse"]
    peer = f"a FilterPy step: {theirs.seconds * 1e6:.0f} us"
    work, is_right = "dkf tune of uwb8, for a reading", error <= 1.05 * RELEASED_TUNED
    judge(work, f"{each * 1e6:.0f} us", peer, each / theirs.seconds, "<= 20", is_right)


def anchors_around(count: int, errors: dict[str, Any]) -> Scenario:
    angles = 0.7 + 2 * np.pi * np.arange(count) / count
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-0.05, 0, -0.2, 0], [0, -0.05, 0, -0.2]]
    return load_scenario(
        {
            "period": 0.1,
            "model": {"type": "continuous", "dimensions": 2, "A": A, "Q": [0, 0, 0.5, 0.5]},
            "graph": {"type": "ring", "nodes": count},
            "filter": {"type": "flooding"},
            "sensors": [
                {"nodes": [node], "type": "range", "position": place} | errors
                for node, place in enumerate((28 * np.c_[np.cos(angles), np.sin(angles)]).tolist())
            ],
        }
    )


def tune_anchors(count: int, folder: str, seconds: int) -> Cost:
    """For each reading. Its result is whether the white noise was found."""
    true = anchors_around(count, {"R": 0.01, "offset": 0.2, "drift": {"deviation": 0.1, "time": 3}})
    rows = [f"{r.stamp / 1e9},{r.sensor},{r.values.item()}" for r in simulated(true, 10 * seconds)]
    (path := Path(folder, "ranges.csv")).write_text("\n".join(["time,sensor,range", *rows]))
    cost = timed(tune, anchors_around(count, {"R": 0.1}), path)
    noise = np.median([sensor["R"] for sensor in cost.result["scenario"]["sensors"]])
    return Cost(cost.seconds / len(rows), 0, 0.008 < noise < 0.0125)


def growth() -> None:
    with TemporaryDirectory() as folder:
        for seconds in (20, 60):
            few, many = quickest(
                *(partial(tune_anchors, n, folder, seconds) for n in (4, 40)), runs=2
            )
            work, ratio = (
                f"dkf tune of {seconds} s from 40 sensors, for a reading",
                many.seconds / few.seconds,
            )
            ours, peer = f"{many.seconds * 1e6:.0f} us", f"4 sensors: {few.seconds * 1e6:.0f} us"
            judge(work, ours, peer, ratio, "<= 4", few.result and many.result)


def main() -> None:
    if RANGES.exists():
        replays()
        tracker()
        tuning()
        node_step("uwb8", recorded_ranges(), "<= 20")
    else:
        print("  uwb8: skipped, as it is not in the folder that DKF_DATA names")
    node_step("ring20", simulated(load_scenario("ring20"), STEPS), "<= 32")
    growth()
