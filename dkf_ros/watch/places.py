"""Where a scenario's sensors and landmarks are, and the part of an estimate that a map shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.models.tracks import Tracks, is_unknown
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.simulation.robots import sensor_place


class SensorView(NamedTuple):
    type: str
    place: Array  # x, y, z and heading; empty if it has none
    outline: Array  # (k, 2), around what it can see
    rides: bool  # Both are in its robot's frame


def sensor_view(sensor: SensorSpec) -> SensorView:
    view = sensor.view
    if view and view.corners is not None and sensor.model.moves:
        return SensorView(sensor.type, np.zeros(0), view.outline(), rides=False)
    place = sensor_place(sensor, Pose(np.zeros(3), 0.0) if sensor.model.moves else None)
    return SensorView(
        sensor.type,
        np.zeros(0) if place is None else np.append(place.position, place.heading),
        view.outline(place) if view else np.zeros((0, 2)),
        sensor.model.moves,
    )


def known_landmarks(scenario: Scenario) -> dict[str, tuple[float, float]]:
    team = scenario.team
    landmarks = team.landmarks if team else {}
    return {name: place for name, place in landmarks.items() if place is not None}


def positions_of(tracks: Tracks, positions: Sequence[int]) -> Tracks:
    """The tracks whose place is known, with no other state. A model with none keeps them all."""
    axes = list(positions) or list(range(tracks.means.shape[1]))
    means, covariances = tracks.means[:, axes], tracks.covariances
    is_known = np.isfinite(means[:, :2]).all(axis=1)
    if covariances.shape[1]:
        covariances = covariances[:, axes][:, :, axes]
        is_known &= np.isfinite(covariances).all(axis=(1, 2))
        is_known &= ~is_unknown(covariances)[:, :2].any(axis=1)
    names = tuple(tracks.names[row] for row in np.flatnonzero(is_known))
    return Tracks(names, means[is_known], covariances[is_known])
