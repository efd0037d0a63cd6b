"""False detections: those that no other camera confirms, where another camera looks too."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.survey.pairing import CameraDetections, Overlap


class Clutter(NamedTuple):
    unconfirmed: float  # Detections
    exposure: float  # Scans times the area, or in space the volume, in which they were counted

    @property
    def density(self) -> float:
        """By Laplace's rule, so that it is never zero."""
        return (self.unconfirmed + 1) / self.exposure


def clutter_of(
    cameras: Sequence[CameraDetections], overlaps: Mapping[tuple[int, int], Overlap]
) -> list[Clutter]:
    """For each camera. What it shares with another is the hull of their matched detections."""
    sides: list[list[tuple[Array, Array]]] = [[] for _ in cameras]
    for pair, each in overlaps.items():
        for camera, own in zip(pair, (each.first, each.second), strict=True):
            sides[camera].append((np.unique(own), own[each.matched]))
    return [_clutter(camera, own) for camera, own in zip(cameras, sides, strict=True)]


def _clutter(camera: CameraDetections, sides: Sequence[tuple[Array, Array]]) -> Clutter:
    """Each of `sides` has the detections that were compared with one camera's, and matched."""
    confirmed = np.zeros(len(camera.times), bool)
    for _, matched in sides:
        confirmed[matched] = True
    totals = np.zeros(2)
    for compared, matched in sides:
        try:
            hull = ConvexHull(camera.points[matched])
        except (QhullError, ValueError):  # They lie on a line.
            continue
        lone = camera.points[compared[~confirmed[compared]]]
        inside = (lone @ hull.equations[:, :-1].T + hull.equations[:, -1] <= 0).all(axis=1)
        totals += inside.sum(), hull.volume * len(np.unique(camera.times[compared]))
    return Clutter(*(totals / max(len(sides), 1)).tolist())
