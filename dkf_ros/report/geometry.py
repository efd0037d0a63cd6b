"""Where to draw nodes, and the outline of a covariance."""

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.scenario.spec import Scenario

_CIRCLE_RADIUS = 10.0
_RADIUS_95 = np.sqrt(-2 * np.log(0.05))


def node_places(scenario: Scenario) -> Array:
    """(N, 3): at a node's fixed sensor or its path's start, else on a circle about the prior."""
    count, positions = len(scenario.network), list(scenario.model.positions)
    angles = 2 * np.pi * np.arange(count) / count
    places = _CIRCLE_RADIUS * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    places[:, : len(positions)] += scenario.prior.mean[positions, 0]
    for node, name in enumerate(scenario.namespaces):
        if name in scenario.robots:
            places[node] = scenario.robots[name].route.points[0]
    for sensor in scenario.sensors:
        if place := sensor.model.fixed_place:
            places[sensor.node] = place.position
    return places


def wedge(pose: Pose) -> Array:
    """Points (4, 3) around a triangle, one metre long, that points where a robot faces."""
    angles = pose.heading + np.array([0, 2.5, -2.5, 0])
    return pose.position + 0.55 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def ellipse(covariance: Array) -> Array:
    """Points (k, d) about the origin that enclose 95% of the first two axes."""
    plane = covariance[:2, :2]
    variances, axes = np.linalg.eigh(plane)
    angles = np.linspace(0, 2 * np.pi, 25)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, : len(plane)]
    outline = _RADIUS_95 * (circle * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return np.pad(outline, ((0, 0), (0, len(covariance) - len(plane))))
