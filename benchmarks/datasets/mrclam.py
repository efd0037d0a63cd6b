"""mrclam7 and mrclam7_team, from MRCLAM_Dataset7 of asrl.utias.utoronto.ca/datasets/mrclam."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets.files import Files, csv_text, find, yaml_text

ROBOTS, FOLLOWED = (1, 2, 3, 4, 5), 5
START, END = 1248446183, 899.2  # Unix time, and seconds after it
ODOMETRY_PERIOD, TEAM_TRUTH_PERIOD, TRUTH_PERIOD = 0.1, 0.2, 0.05
REACH = 2  # Metres, of the radios in links_2m.csv


class Run:
    def __init__(self, download: Path) -> None:
        self._folder = find(download, "MRCLAM_Dataset7/Barcodes.dat").parent
        self._subjects = {code: int(subject) for subject, code in self.table("Barcodes")}
        self._truths = {robot: self._timed(f"Robot{robot}_Groundtruth") for robot in ROBOTS}

    def table(self, name: str) -> np.ndarray:
        return np.loadtxt(self._folder / f"{name}.dat")

    def _timed(self, name: str) -> np.ndarray:
        table = self.table(name)
        table[:, 0] -= START
        return table

    def poses(self, robot: int, times: Any) -> np.ndarray:
        known, x, y, heading = self._truths[robot].T
        x, y, heading = (np.interp(times, known, each) for each in (x, y, np.unwrap(heading)))
        return np.array([x, y, _wrapped(heading)]).T

    def sightings(self) -> list[tuple[float, int, int, float, float]]:
        """Time, observer, subject, range and bearing. Barcodes of no subject are dropped."""
        rows = [
            (time, robot, self._subjects[code], distance, bearing)
            for robot in ROBOTS
            for time, code, distance, bearing in self._timed(f"Robot{robot}_Measurement")
            if code in self._subjects
        ]
        return sorted(rows, key=lambda row: row[:2])

    def odometry(self, robot: int, times: np.ndarray) -> np.ndarray:
        """The logged velocities, summed. Each holds until the next."""
        known, speed, rate = self._timed(f"Robot{robot}_Odometry").T
        held = np.searchsorted(known, ticks := np.union1d(known, times[times > known[0]]), "right")
        speed, rate, spans = speed[held - 1], rate[held - 1], np.diff(ticks)
        heading = np.cumsum(np.r_[0, rate[:-1] * spans])
        moves = speed[:-1] * spans * np.exp(0.5j * (heading[:-1] + heading[1:]))
        place = np.interp(times, ticks, np.cumsum(np.r_[0, moves]))
        return np.column_stack([place.real, place.imag, _wrapped(np.interp(times, ticks, heading))])


def _wrapped(angle: Any) -> Any:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _name(subject: int) -> str:
    return f"r{subject}" if subject in ROBOTS else f"l{subject}"


def _followed(run: Run) -> Files:
    seen = [row for row in run.sightings() if row[2] == FOLLOWED != row[1]]
    first = seen[0][0]
    rows = [(t - first, robot, r, b, *run.poses(robot, t)) for t, robot, _, r, b in seen]
    times = np.arange(0, END - ODOMETRY_PERIOD - first, TRUTH_PERIOD)
    return {
        "mrclam7/measurements.csv": csv_text(
            "time,sensor,range,bearing,sensor_x,sensor_y,sensor_heading",
            "{:.3f},{},{:.3f},{:.3f},{:.4f},{:.4f},{:.4f}",
            rows,
        ),
        "mrclam7/truth.csv": csv_text(
            "time,x,y", "{:.2f},{:.4f},{:.4f}", np.c_[times, run.poses(FOLLOWED, times + first)]
        ),
    }


def _team_readings(run: Run) -> list[tuple[float, str, str]]:
    times = np.arange(0, END - ODOMETRY_PERIOD / 2, ODOMETRY_PERIOD)
    rows = [
        (time, _name(robot), ",,,{:.4f},{:.4f},{:.4f}".format(*pose))
        for robot in ROBOTS
        for time, pose in zip(times, run.odometry(robot, times), strict=True)
    ]
    rows += [
        (time, _name(robot), f"{_name(subject)},{distance:.3f},{bearing:.3f},,,")
        for time, robot, subject, distance, bearing in run.sightings()
    ]
    return sorted(rows, key=lambda row: (round(row[0], 3), row[1]))


def _links(times: np.ndarray, poses: dict[str, np.ndarray]) -> Iterator[tuple[Any, ...]]:
    for a, b in combinations(poses, 2):
        near = np.linalg.norm((poses[a] - poses[b])[:, :2], axis=1) <= REACH
        changes = np.flatnonzero(np.diff(np.r_[0, near, 0]))
        for first, after in changes.reshape(-1, 2):
            yield times[first], times[after - 1] + TEAM_TRUTH_PERIOD, a, b


def _team_scenario(run: Run) -> dict[str, Any]:
    names = list(map(_name, ROBOTS))
    return {
        "period": 0.2,
        "graph": {"type": "open", "nodes": names},
        "filter": {"rounds": 2, "type": "flooding"},
        "gate": 0.999,
        "sensors": [
            {"nodes": list(names), "type": "odometry"},
            {"nodes": list(names), "type": "range_bearing", "R": [0.01, 0.0009]},
        ],
        "robots": {
            _name(robot): {"start": run.poses(robot, 0).round(4).tolist(), "start_covariance": 1e-4}
            for robot in ROBOTS
        },
        "landmarks": {
            _name(int(row[0])): row[1:3].round(4).tolist()
            for row in run.table("Landmark_Groundtruth")
        },
    }


def convert(download: Path) -> Files:
    run, times = Run(download), np.arange(0, END - TEAM_TRUTH_PERIOD / 2, TEAM_TRUTH_PERIOD)
    poses = {_name(robot): run.poses(robot, times) for robot in ROBOTS}
    truth = [(time, name, *poses[name][i]) for name in poses for i, time in enumerate(times)]
    team = {
        "measurements.csv": csv_text(
            "time,sensor,target,range,bearing,odom_x,odom_y,odom_heading",
            "{:.3f},{},{}",
            _team_readings(run),
        ),
        "truth.csv": csv_text(
            "time,target,x,y,heading", "{:.1f},{},{:.4f},{:.4f},{:.4f}", sorted(truth)
        ),
        "links_2m.csv": csv_text(
            "start,end,a,b", "{:.1f},{:.1f},{},{}", sorted(_links(times, poses))
        ),
        "scenario.yaml": yaml_text(_team_scenario(run)),
    }
    return _followed(run) | {f"mrclam7_team/{name}": text for name, text in team.items()}
