"""uwb8, from github.com/LIAS-CUHKSZ/Efficient-Pose-Estimation-via-UWB-measurements."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.datasets.files import Files, csv_text, find

TAG, TAGS = 2, 3
TAG_ON_TROLLEY = (0.2034, 0.1451)
EVERY_RANGE, EVERY_POSE = 5, 2
TRUTH_MARGIN = 0.05  # Seconds before and after the ranges


def _table(path: Path) -> tuple[list[datetime], np.ndarray]:
    with path.open(newline="") as file:
        rows = [row for row in csv.reader(file) if row[0][:1].isdigit()]
    times = [datetime.strptime(row[0], "%Y-%m-%d %H:%M:%S.%f") for row in rows]
    return times, np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])


def convert(download: Path) -> Files:
    times, ranges = _table(find(download, "UWB_dynamic_exp_fast.csv"))
    pose_times, poses = _table(find(download, "motion_capture_dynamic_exp_fast.csv"))
    seconds, pose_seconds = (
        np.array([(time - times[0]).total_seconds() for time in each])
        for each in (times, pose_times)
    )
    readings = [
        (time, anchor, value)
        for time, row in zip(seconds[::EVERY_RANGE], ranges[::EVERY_RANGE, TAG::TAGS], strict=True)
        for anchor, value in enumerate(row)
        if np.isfinite(value)
    ]
    # The columns' order is not the one that the download describes. This one fits the ranges.
    yaw = Rotation.from_quat(poses[:, [6, 3, 5, 4]]).as_euler("ZYX")[:, 0]
    tag = poses[:, 0] + 1j * poses[:, 1] + np.exp(1j * yaw) * complex(*TAG_ON_TROLLEY)
    near = (pose_seconds > -TRUTH_MARGIN) & (pose_seconds < seconds[-1] + TRUTH_MARGIN)
    truth = np.column_stack([pose_seconds, tag.real, tag.imag])[near][::EVERY_POSE]
    return {
        "uwb8/measurements.csv": csv_text("time,sensor,range", "{:.3f},{},{:.4f}", readings),
        "uwb8/truth.csv": csv_text("time,x,y", "{:.3f},{:.4f},{:.4f}", truth),
    }
