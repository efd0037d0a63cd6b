"""The same work in FilterPy and simdkalman. As a program: FilterPy's replay of uwb8."""

import csv
import json
import sys
import time
from collections import defaultdict
from math import ceil
from pathlib import Path

import numpy as np
import yaml
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter

A = np.kron([[1, 0.1], [0, 1]], np.eye(2))
Q = np.kron([[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]], np.eye(2))
C = np.eye(2, 4)


def filterpy_step_seconds() -> float:
    measurements = np.random.default_rng(0).normal(size=(10_000, 2))
    peer = KalmanFilter(4, 2)
    peer.F, peer.Q, peer.H = A, Q, C
    began = time.perf_counter()
    for measurement in measurements:
        peer.predict()
        peer.update(measurement)
    return (time.perf_counter() - began) / len(measurements)


def simdkalman_step_seconds() -> float:
    import simdkalman

    measurements = np.random.default_rng(0).normal(size=(2000, 250, 2))
    peer = simdkalman.KalmanFilter(A, Q, C, np.eye(2))
    began = time.perf_counter()
    peer.compute(measurements, 0, smoothed=False, filtered=True, observations=False)
    return (time.perf_counter() - began) / (2000 * 250)


def distance(x: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    return np.array([[np.linalg.norm(x[:2] - anchor)]])


def gradient(x: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    return (x[:2] - anchor).T @ C / np.linalg.norm(x[:2] - anchor)


def replay_ranges(scenario: Path, measurements: Path, hearing: str) -> list[list[float]]:
    """Eight extended filters that take `all` the ranges or their `own`, or `one` on all."""
    document = yaml.safe_load(scenario.read_text())
    anchors = [np.array(sensor["position"])[:, None] for sensor in document["sensors"]]
    steps = defaultdict(list)
    with measurements.open() as file:
        for row in csv.DictReader(file):
            step = ceil(float(row["time"]) / 0.1 - 1e-9)
            steps[step].append((int(row["sensor"]), float(row["range"])))

    peers = [ExtendedKalmanFilter(4, 1) for _ in range(1 if hearing == "one" else 8)]
    for peer in peers:
        peer.F, peer.Q, peer.R, peer.P = A, 0.1 * Q, np.array([[0.04]]), np.diag([9.0, 9, 1, 1])
    for step in range(min(steps), max(steps) + 1):
        for number, peer in enumerate(peers):
            peer.predict()
            for sensor, value in steps[step]:
                if hearing != "own" or sensor == number:
                    anchor = (anchors[sensor],)
                    peer.update(value, gradient, distance, args=anchor, hx_args=anchor)
    return [peer.x[:, 0].tolist() for peer in peers]


if __name__ == "__main__":
    print(json.dumps(replay_ranges(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])))
