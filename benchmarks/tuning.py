"""`dkf tune` from a newcomer's guesses: on the real recordings, and on a short and a long one."""

import csv
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.common import DATA, line
from benchmarks.recordings import newcomer
from dkf_ros import load_scenario, replay, tune
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.world import World, random_generator

MOST_ERRORS = {
    "uwb8": 0.095,
    "plaza1": 7,
    "hanyang/los1": 0.75,
    "hanyang/los2": 2.0,
    "hanyang/nlos1": 0.78,
    "hanyang/nlos3": 0.55,
    "mrclam7": 0.80,
}
MOST_MEDIANS = {"plaza1": 1.0}


def timed_tune(scenario: Scenario, recording: Path) -> tuple[dict[str, Any], float]:
    """It runs on one core, so CPU time is its duration on a machine with nothing else to do."""
    began = time.process_time()
    return tune(scenario, recording), time.process_time() - began


def real(name: str) -> None:
    recording, truth = DATA / name / "measurements.csv", DATA / name / "truth.csv"
    result, seconds = timed_tune(newcomer(name), recording)
    share = seconds / result["seconds"]
    recorded = f"recorded in {result['seconds']:.0f} s"
    line(f"{name}: fitted in", f"{seconds:.0f} s", recorded, f"{share:.2f}", "< 1", share < 1)
    scores = replay(load_scenario(result["scenario"]), recording, truth=truth)
    for key, least, most in (
        ("position_rmse", 0, MOST_ERRORS[name]),
        ("median_error", 0, MOST_MEDIANS.get(name, MOST_ERRORS[name])),
        ("nees", 0.5, 2),
        ("coverage", 0.8, 1),
    ):
        value = scores[key]
        line(f"  {key}", f"{value:.3f}", "", "", f"{least} to {most}", least <= value <= most)
    if name == "uwb8":
        tuned, untuned = (
            replay(load_scenario(each, "modified_ci", 3), recording, truth=truth)
            for each in (result["scenario"], newcomer(name))
        )
        for key in ("position_rmse", "nees"):
            ours, before = tuned[key], untuned[key]
            peer, ratio = f"not tuned: {before:.3f}", f"{ours / before:.2f}"
            line(f"  modified_ci: {key}", f"{ours:.3f}", peer, ratio, "<= 1", ours <= before)


def _ranges(errors: dict[str, Any]) -> Scenario:
    corners = ([-20, -20], [20, -20], [20, 20], [-20, 20])
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-0.05, 0, -0.2, 0], [0, -0.05, 0, -0.2]]
    return load_scenario(
        {
            "period": 0.1,
            "model": {"type": "continuous", "dimensions": 2, "A": A, "Q": [0, 0, 0.5, 0.5]},
            "graph": {"type": "ring", "nodes": 4},
            "filter": {"type": "flooding"},
            "sensors": [
                {"nodes": [node], "type": "range", "position": place} | errors
                for node, place in enumerate(corners)
            ],
        }
    )


def _simulated(path: Path, seconds: int) -> Path:
    true = _ranges({"R": 0.01, "offset": 0.2, "drift": {"deviation": 0.1, "time": 3}})
    world = World(true, random_generator(0))
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "sensor", "range"])
        for step in range(1, 10 * seconds + 1):
            world.move()
            writer.writerows((step / 10, r.sensor, r.values.item()) for r in world.read(0))
    return path


def growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (
            timed_tune(_ranges({"R": 0.1}), _simulated(Path(folder, "ranges.csv"), seconds))[1]
            for seconds in (60, 600)
        )
    peer, ratio = f"one minute: {short:.1f} s", long / short
    line("ten simulated minutes", f"{long:.1f} s", peer, f"{ratio:.1f}", "<= 10", ratio <= 10)


def main() -> None:
    growth()
    for name in MOST_ERRORS:
        if (DATA / name).exists():
            real(name)
        else:
            print(f"  {name} is not in the folder that DKF_DATA names")
