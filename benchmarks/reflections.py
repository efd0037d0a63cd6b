"""util_tdoa, on which reflections make the range differences agree on a false place.

An EKF with a hard gate keeps clear of that place or not, by which readings happen to come first.
So both filters are run many times, each time without one more of the first readings.
"""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import ExtendedKalmanFilter
from scipy.stats import chi2

from benchmarks.common import DATA
from dkf_ros import load_scenario, replay
from dkf_ros.scenario.spec import Scenario

FOLDER = DATA / "util_tdoa"
STARTS = 20


def anchors_of(scenario: Scenario) -> dict[int, np.ndarray]:
    anchors = {}
    for sensor in scenario.document["sensors"]:
        anchors[sensor["where"]["anchor_a"]] = np.array(sensor["parameters"]["reference"])
        anchors[sensor["where"]["anchor_b"]] = np.array(sensor["position"])
    return anchors


def difference(x: np.ndarray, reference: np.ndarray, anchor: np.ndarray) -> float:
    return float(np.linalg.norm(x[:3] - anchor) - np.linalg.norm(x[:3] - reference))


def gradient(x: np.ndarray, reference: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    away, back = ((x[:3] - each) / np.linalg.norm(x[:3] - each) for each in (anchor, reference))
    return np.append(away - back, np.zeros(3))[None]


def gated_ekf(scenario: Scenario, readings: Path) -> float:
    """Its RMSE, with the scenario's numbers."""
    document, anchors = scenario.document, anchors_of(scenario)
    noise, bound = document["model"]["acceleration_noise"], chi2.ppf(document["gate"], 1)
    peer, rows = ExtendedKalmanFilter(6, 1), np.loadtxt(readings, delimiter=",", skiprows=1)
    peer.x, peer.P = scenario.prior.mean[:, 0], scenario.prior.covariance
    peer.R, track = document["sensors"][0]["R"] * np.eye(1), []
    for (_, a, b, value), seconds in zip(rows, np.diff(rows[:, 0], prepend=0), strict=True):
        peer.F = np.eye(6) + seconds * np.eye(6, k=3)
        peer.Q = np.kron(Q_continuous_white_noise(2, seconds, noise), np.eye(3))
        peer.predict()
        pair = anchors[a], anchors[b]
        H = gradient(peer.x, *pair)
        if (value - difference(peer.x, *pair)) ** 2 < bound * (H @ peer.P @ H.T + peer.R).item():
            peer.update(value, gradient, difference, args=pair, hx_args=pair)
        track.append(peer.x[:3])
    time, *axes = np.loadtxt(FOLDER / "truth.csv", delimiter=",", skiprows=1).T
    errors = np.transpose(track) - [np.interp(rows[:, 0], time, axis) for axis in axes]
    return float(np.sqrt(np.square(errors).sum(axis=0).mean()))


def ours(scenario: Scenario, readings: Path) -> float:
    return replay(scenario, readings, truth=FOLDER / "truth.csv")["position_rmse"]


def main() -> None:
    if not FOLDER.exists():
        print("  util_tdoa: skipped, as it is not in the folder that DKF_DATA names")
        return
    scenario = load_scenario(FOLDER / "scenario.yaml", "centralized")
    header, *rows = (FOLDER / "measurements.csv").read_text().splitlines()
    print(f"  {'first readings left out':<26}{'RMSE, m':>10}{'a gated EKF':>14}")
    logging.disable(logging.WARNING)  # The reflections are warned of, and rightly.
    try:
        with TemporaryDirectory() as folder:
            for start in range(STARTS):
                (readings := Path(folder, "rows.csv")).write_text(
                    "\n".join([header, *rows[start:]])
                )
                errors = ours(scenario, readings), gated_ekf(scenario, readings)
                print("  {:<26}{:>10.2f}{:>14.2f}".format(start, *errors), flush=True)
    finally:
        logging.disable(logging.NOTSET)
