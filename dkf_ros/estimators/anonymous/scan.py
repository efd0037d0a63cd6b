"""A record of all that one sensor saw at one moment. An empty scan says that it saw nobody."""

from functools import lru_cache
from math import inf, tau
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.record import Encoded
from dkf_ros.models.detector import Detector
from dkf_ros.models.linalg import Array, pack, unpack
from dkf_ros.models.sensors import Pose
from dkf_ros.models.view import View

MOST_DETECTIONS = 300
TOO_MANY_DETECTIONS = f"its scan has more than the limit of {MOST_DETECTIONS} detections"
MOST_CORNERS = 100
LARGEST_VALUE = 1e12
_DETECTOR_SIZE, _PLACE_SIZE = 5, 4


class Scan(NamedTuple):
    stamp: int  # Nanoseconds
    source: int  # Which sensor took it: see `source_key`
    detector: Detector
    points: Array  # (m, d), in the scenario's frame
    covariances: Array  # (m, d, d)


def extreme_eigenvalues(matrices: Array) -> tuple[Array, Array]:
    """The least and the greatest, of symmetric (k, d, d) matrices."""
    if matrices.shape[-1] != 2:
        values = np.linalg.eigvalsh(np.where(np.isfinite(matrices), matrices, 0))
        return values[:, 0], values[:, -1]
    middle = (matrices[:, 0, 0] + matrices[:, 1, 1]) / 2
    reach = np.hypot(matrices[:, 0, 0] - middle, matrices[:, 0, 1])
    return middle - reach, middle + reach


def usable(points: Array, covariances: Array) -> Array:
    """(m,) flags: which detections have numbers that can be computed with."""
    with np.errstate(all="ignore"):
        least, greatest = extreme_eigenvalues(covariances)
        size = np.abs(points).sum(axis=1) + np.abs(covariances).sum(axis=(1, 2))
        return (size < LARGEST_VALUE) & (least > 1e-10 * greatest + 1 / LARGEST_VALUE)


def encode_scan(scan: Scan) -> Encoded:
    view, probability, clutter, place = scan.detector
    corners = np.zeros(0) if view.corners is None else view.corners.ravel()
    parts = [
        [probability, clutter, 0 if view.reach == inf else view.reach, view.angle, len(corners)],
        corners,
        [] if place is None else [*place.position, place.heading],
    ]
    if len(scan.points):
        parts += [scan.points.ravel(), pack(scan.covariances).ravel()]
    return Encoded((scan.stamp, scan.source, len(scan.points)), np.concatenate(parts))


def decode_scan(encoded: Encoded, dimensions: int) -> Scan:
    """Raises RefusedError unless it is a scan that some sensor could have made."""
    if len(encoded.integers) != 3 or not 0 <= encoded.integers[2] <= MOST_DETECTIONS:
        raise RefusedError("malformed", f"it has no scan of at most {MOST_DETECTIONS} detections")
    (stamp, source, count), values = encoded
    triangle = dimensions * (dimensions + 1) // 2
    start = len(values) - count * (dimensions + triangle)
    if start < _DETECTOR_SIZE:
        raise RefusedError("wrong_size", f"it has a scan of {len(values)} values")
    middle = start + count * dimensions
    points = values[start:middle].reshape(count, dimensions)
    covariances = unpack(values[middle:].reshape(count, triangle), dimensions)
    if not usable(points, covariances).all():
        raise RefusedError("malformed", "it has a detection whose numbers are impossible")
    return Scan(stamp, source, _detector(tuple(values[:start].tolist())), points, covariances)


@lru_cache(maxsize=256)
def _detector(numbers: tuple[float, ...]) -> Detector:
    probability, clutter, reach, angle, count, *rest = numbers
    if not (
        all(abs(number) < LARGEST_VALUE for number in numbers)
        and 0 < probability <= 1
        and clutter > 1 / LARGEST_VALUE**2
        and reach >= 0
        and 0 < angle <= tau
        and (count == 0 or count in range(6, 2 * MOST_CORNERS + 1, 2))
        and len(rest) - count in (0, _PLACE_SIZE)
    ):
        raise RefusedError("malformed", "it has a scan that no sensor could have made")
    corners, place = np.array(rest[: int(count)]).reshape(-1, 2), rest[int(count) :]
    view = View(reach or inf, angle, corners if count else None)
    if view.needs_place and not place:
        raise RefusedError("malformed", "it has a scan whose field of view lies nowhere")
    return Detector(
        view, probability, clutter, Pose(np.array(place[:3]), place[3]) if place else None
    )
