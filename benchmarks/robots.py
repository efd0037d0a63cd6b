"""Robots that estimate their own poses: errors on mrclam7_team, and one node's share of a core."""

import copy
import csv
import logging
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.common import DATA, line
from dkf_ros import load_scenario, replay, tune
from dkf_ros.protocol.faults import Faults
from dkf_ros.scenario.nodes import node_config
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.team_world import TeamWorld
from dkf_ros.simulation.world import random_generator

FOLDER = DATA / "mrclam7_team"
ROBOTS, STEPS = 20, 100


def team_of_twenty() -> dict[str, Any]:
    """Each drives its own square in a hall of 20 by 16 m. All hear all, and none has a start."""
    names = [f"r{number}" for number in range(ROBOTS)]
    square = np.array([[0, 0], [4, 0], [4, 4], [0, 4]])
    paths = [np.roll(square, n, axis=0) + (4 * (n % 5), 4 * (n // 5)) for n in range(ROBOTS)]  # noqa: RUF005
    camera = {"type": "range_bearing", "R": [0.01, 0.0009], "reach": 8, "field_of_view": 3}
    routes = {
        n: {"path": path.tolist(), "speed": 0.5} for n, path in zip(names, paths, strict=True)
    }
    return {
        "period": 0.2,
        "graph": {"type": "open", "nodes": names},
        "filter": {"type": "flooding", "rounds": 2},
        "sensors": [{"nodes": names, "type": "odometry"}, {"nodes": names, **camera}],
        "simulation": {"robots": routes},
    }


def node_cost(faults: Faults) -> None:
    """The timed node has a scenario of its own, so that it shares no work with the others."""
    scenario, spent, sightings = load_scenario(team_of_twenty()), [0.0], 0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.process_time()
            result = method(*arguments)
            spent[0] += time.process_time() - began
            return result

        return call

    nodes, world = (
        SteppedNetwork(scenario, faults, quiet=True),
        TeamWorld(scenario, random_generator(0)),
    )
    nodes.step(0, [])
    node = nodes.network.launch(1, node_config(load_scenario(team_of_twenty()), 1))
    for name in ("advance", "on_message", "take"):
        setattr(node, name, timed(getattr(node, name)))
    for step in range(1, STEPS + 1):
        world.move()
        readings = world.read(step * scenario.period_ns)
        sightings += len(readings) - ROBOTS
        estimates = nodes.step(step, readings)
    joined, share = len(estimates[1].belief.robots.names), spent[0] / STEPS / scenario.period
    work = f"one node of {ROBOTS} robots at 5 Hz, {faults.loss:.0%} loss"
    state = f"{sightings / STEPS:.0f} sightings a step; {joined} joined"
    line(work, f"{share:.1%} core", state, "", "under 20%", share < 0.2 and joined == ROBOTS)


def only_r1_sees_landmarks(folder: str, landmarks: dict[str, Any]) -> Path:
    path = Path(folder, "only_r1.csv")
    with (FOLDER / "measurements.csv").open() as source, path.open("w", newline="") as copied:
        rows = csv.reader(source)
        csv.writer(copied).writerows(r for r in rows if r[1] == "r1" or r[2] not in landmarks)
    return path


def r5_as_target(document: dict[str, Any]) -> dict[str, Any]:
    changed, others = copy.deepcopy(document), ["r1", "r2", "r3", "r4"]
    for sensor in changed["sensors"]:
        sensor["nodes"] = others
    del changed["robots"]["r5"]
    return changed | {"model": load_scenario("mrclam7").document["model"]}


def score(
    work: str,
    document: dict[str, Any],
    most: float | None,
    recording: Path | None = None,
    **options: Any,
) -> None:
    """With nothing lost, `centralized` gives what every flooding node does, and sooner."""
    scenario = load_scenario(document, None if "links" in options else "centralized")
    result = replay(
        scenario, recording or FOLDER / "measurements.csv", truth=FOLDER / "truth.csv", **options
    )
    joined = max(robot["joined"] for robot in result["robots"].values())
    error, state = result["position_rmse"], f"NEES {result['nees']:.2f}; all joined by {joined:g} s"
    target = f"at most {most}" if most else ""
    line(
        work, f"{error:.3f} m", state, "", target, error <= most and joined <= 100 if most else None
    )


def main() -> None:
    for faults in (Faults(), Faults(loss=0.1)):
        node_cost(faults)
    if not FOLDER.is_dir():
        print(f"  {FOLDER} is missing; set DKF_DATA")
        return
    logging.getLogger("dkf_ros").setLevel(logging.ERROR)
    given = dict(load_scenario(FOLDER / "scenario.yaml").document)
    score("mrclam7_team as it stands", given, 0.17)
    score("r5 as a target with no odometry", r5_as_target(given), 0.95)
    score(
        "landmarks unknown",
        given | {"landmarks": dict.fromkeys(given["landmarks"], "unknown")},
        None,
    )
    for work, hold, most in (
        ("with depth held off", ["depth"], 0.14),
        ("which finds depth", [], 0.08),
    ):
        tuned = tune(load_scenario(given), FOLDER / "measurements.csv", hold=hold)["scenario"]
        score(f"tuned with no truth, {work}", tuned, most)
    score("the same, smoothed", tuned, None, smooth=True)
    with TemporaryDirectory() as folder:
        fewer = only_r1_sees_landmarks(folder, given["landmarks"])
        score("only r1 sees landmarks", given, 0.22, fewer)
        score("the same, with no starts", given | {"robots": {}}, 0.24, fewer)
        score(
            "the same with starts, and radios of 2 m",
            given,
            0.25,
            fewer,
            links=FOLDER / "links_2m.csv",
        )
