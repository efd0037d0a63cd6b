"""util_tdoa, from github.com/utiasDSL/util-uwb-dataset at its commit 4ec8f8ae."""

import struct
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.datasets.files import Files, csv_text, find, yaml_text

EVERY = 5  # Of each pair's readings
TRUTH_PERIOD = 0.05
TAG_ON_DRONE = (-0.01245, 0.00127, 0.0908)
ANCHORS = (
    (-3.0368, -4.0364, 0.2078),
    (-3.2323, 3.7561, 2.9467),
    (3.685, 3.7112, 0.1741),
    (4.1041, -4.2745, 3.2021),
    (-3.0415, -4.4105, 3.0431),
    (3.9263, -3.7879, 0.1968),
    (4.0615, 3.8549, 3.141),
    (-3.1619, 3.349, 0.1795),
)
_CHECKSUM_BYTES = 4


def _events(path: Path) -> Iterator[tuple[str, float, tuple[Any, ...]]]:
    """The name, seconds and values of each event in a Crazyflie's SD card log, of version 2."""
    content = path.read_bytes()[:-_CHECKSUM_BYTES]
    stream = BytesIO(content)

    def numbers(layout: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{layout}", stream.read(struct.calcsize(f"<{layout}")))

    def word() -> str:
        return b"".join(iter(lambda: stream.read(1), b"\0")).decode()

    kinds = {}
    for _ in range(numbers("BHH")[2]):
        (key,), name, (count,) = numbers("H"), word(), numbers("H")
        kinds[key] = name, "".join(word()[-2] for _ in range(count))  # Each reads `name(f)`.
    while stream.tell() < len(content):
        key, microseconds = numbers("HQ")
        yield kinds[key][0], microseconds / 1e6, numbers(kinds[key][1])


def _scenario(pairs: list[tuple[int, int]]) -> dict[str, Any]:
    return {
        "period": 0.05,
        "model": {"type": "constant_velocity", "dimensions": 3, "acceleration_noise": 0.5},
        "prior": {"mean": [1.5, 0, 0.1, 0, 0, 0], "covariance": 1},
        "graph": {"type": "ring", "nodes": len(ANCHORS)},
        "filter": {"type": "flooding", "rounds": 4},
        "gate": 0.999,
        "sensors": [
            {"nodes": [b], "name": f"from_{a}", "type": "range_difference", "R": 0.05}
            | {"where": {"anchor_a": a, "anchor_b": b}, "position": list(ANCHORS[b])}
            | {"parameters": {"reference": list(ANCHORS[a])}}
            for a, b in pairs
        ],
    }


def convert(download: Path) -> Files:
    events = list(_events(find(download, "0425-traj6")))
    poses = np.array([(time, *values) for name, time, values in events if name == "estPose"])
    start, readings = poses[0, 0], []
    poses = poses[np.unique((poses[:, 0] - start) // TRUTH_PERIOD, return_index=True)[1]]
    counts: Counter[tuple[int, int]] = Counter()
    for name, time, values in events:
        if name == "estTDOA" and time <= poses[-1, 0]:
            if counts[values[:2]] % EVERY == 0:
                readings.append((time - start, *values))
            counts[values[:2]] += 1
    tags = poses[:, 1:4] + Rotation.from_quat(poses[:, 4:]).apply(TAG_ON_DRONE)
    return {
        "util_tdoa/measurements.csv": csv_text(
            "time,anchor_a,anchor_b,difference", "{:.4f},{},{},{:.3f}", readings
        ),
        "util_tdoa/truth.csv": csv_text(
            "time,x,y,z", "{:.4f},{:.4f},{:.4f},{:.4f}", np.c_[poses[:, 0] - start, tags]
        ),
        "util_tdoa/scenario.yaml": yaml_text(_scenario(sorted(counts))),
    }
