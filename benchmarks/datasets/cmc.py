"""cmc1 and cmc3, from github.com/researchwork888/Multi-view-3D-multi-object-tracking-dataset.
Its camera matrices need `pip install h5py`."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np

from benchmarks.datasets.files import Files, csv_text, find

RUNS = {"cmc1": "J_1_1", "cmc3": "J_6_1"}
CAMERAS = (1, 2, 3, 4)
PERIOD = 0.25
PIXEL_VARIANCE = 38**2
FLOOR, MARGIN = np.array([[2.03, 0], [6.3, 3.41]]), 0.25  # What every camera covers


def _floor_from_image(download: Path, camera: int) -> np.ndarray:
    name = f"cam{camera}_cam_mat"
    with import_module("h5py").File(find(download, f"{name}.mat")) as file:
        return np.linalg.inv(np.array(file[name]).T[:, [0, 1, 3]])


def _feet(boxes: np.ndarray, homography: np.ndarray, camera: int) -> Iterator[tuple[float, ...]]:
    for frame, _, left, top, width, height in boxes[:, :6]:
        *scaled, depth = homography @ [left + width / 2, top + height, 1]
        foot = np.array(scaled) / depth
        slope = (homography[:2, :2] - np.outer(foot, homography[2, :2])) / depth
        (xx, xy), (_, yy) = PIXEL_VARIANCE * slope @ slope.T
        if (foot >= FLOOR[0] - MARGIN).all() and (foot <= FLOOR[1] + MARGIN).all():
            yield (frame - 1) * PERIOD, camera, *foot, xx, xy, yy


def convert(download: Path) -> Files:
    files = {}
    for run, name in RUNS.items():
        feet: list[tuple[float, ...]] = []
        for camera in CAMERAS:
            boxes = np.loadtxt(find(download, f"DET_{name}_Cam{camera}.txt"))
            feet += _feet(boxes, _floor_from_image(download, camera), camera)
        people = np.loadtxt(find(download, f"GT_{name}_WORLD_CENTROID.txt"))
        truth = [((row[0] - 1) * PERIOD, row[1], row[7], row[8]) for row in people]
        files[f"{run}/measurements.csv"] = csv_text(
            "time,sensor,x,y,cov_x_x,cov_x_y,cov_y_y",
            "{:.2f},{},{:.4f},{:.4f},{:.6f},{:.6f},{:.6f}",
            sorted(feet),
        )
        files[f"{run}/truth.csv"] = csv_text(
            "time,target,x,y", "{:.2f},{:.0f},{:.4f},{:.4f}", sorted(truth)
        )
    return files
