"""The four runs of hanyang, from github.com/cucudasluv/UWB-dataset."""

import csv
from decimal import Decimal
from pathlib import Path

from benchmarks.datasets.files import Files, csv_text, find, ranging_scenario

RUNS = {
    "los1": "LOS/Trajectory_A/Case_1",
    "los2": "LOS/Trajectory_A/Case_2",
    "nlos1": "NLOS/Trajectory_A/Case_1",
    "nlos3": "NLOS/Trajectory_B/Case_3",
}
ANCHORS = ("A3", "A5", "A9", "A12")
TAG_HEIGHT = 1.0


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def convert(download: Path) -> Files:
    files: Files = {}
    for run, folder in RUNS.items():
        ranges, anchors = [], {}
        for anchor in ANCHORS:
            rows = _rows(find(download, f"{folder}/{anchor}.csv"))
            x, y, z = (float(rows[0][f"field.{axis}"]) for axis in "xyz")
            anchors[anchor] = [x, y, round(z - TAG_HEIGHT, 4)]
            ranges += [
                (Decimal(row["field.stamp"]).scaleb(-9), anchor, row["field.distanceFromTag"])
                for row in rows
            ]
        truth = [
            (float(row["timestamp"]) / 1e9, float(row["x"]), float(row["y"]))
            for row in _rows(find(download, f"{folder}/trajectory.csv"))
        ]
        made = {
            "measurements.csv": csv_text("time,sensor,range", "{},{},{}", sorted(ranges)),
            "truth.csv": csv_text("time,x,y", "{:.6f},{:.4f},{:.4f}", truth),
            "scenario.yaml": ranging_scenario(0.1, anchors, 0.01),
        }
        files |= {f"hanyang/{run}/{name}": text for name, text in made.items()}
    return files
