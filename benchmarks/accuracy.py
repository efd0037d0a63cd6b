"""The manual's table: each real recording from one set of guesses, tuned, and then smoothed."""

import logging

from benchmarks.common import DATA
from benchmarks.recordings import newcomer
from dkf_ros import load_scenario, replay, tune
from dkf_ros.scenario.spec import Scenario

RECORDINGS = (
    *("uwb8", "plaza1", "mrclam7"),
    *(f"hanyang/{run}" for run in ("los1", "los2", "nlos1", "nlos3")),
)


def scored(scenario: Scenario, name: str, *, smooth: bool = False) -> str:
    readings, truth = DATA / name / "measurements.csv", DATA / name / "truth.csv"
    result = replay(scenario, readings, truth=truth, smooth=smooth)
    return "{position_rmse:.3f} / {median_error:.3f} ({nees:.2f})".format(**result)


def row(name: str) -> list[str]:
    guessed = newcomer(name, velocity_decay=5)
    tuned = load_scenario(tune(guessed, DATA / name / "measurements.csv")["scenario"])
    return [scored(guessed, name), scored(tuned, name), scored(tuned, name, smooth=True)]


def show(name: str, cells: list[str]) -> None:
    print(f"  {name:<24}" + "".join(f"{cell:>26}" for cell in cells), flush=True)


def main() -> None:
    show("RMSE / median, m (NEES)", ["guessed", "tuned with no truth", "and smoothed"])
    logging.disable(logging.WARNING)  # The guesses are warned of, and rightly.
    try:
        for name in RECORDINGS:
            show(name, row(name) if (DATA / name).exists() else ["not in DKF_DATA"])
    finally:
        logging.disable(logging.NOTSET)
