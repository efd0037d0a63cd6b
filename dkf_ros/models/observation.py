"""How an observation is made linear.

`rows`, (6, n), take a state to the target's x, y, z, vx, vy and vz, as a model's `kinematic_rows`
do. The first three will do for a type that does not read the velocity.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.sensors.base import SensorState, TargetState
from dkf_ros.models.sensors.observation import Observation, seen_from, stack
from dkf_ros.models.sensors.pose import about_z
from dkf_ros.models.sensors.starts import sensor_distance, starting_points
from dkf_ros.models.sensors.tangent import LEAST_STEP, Tangent, statistical_tangent

__all__ = [
    "Linearized",
    "Observation",
    "linearize",
    "place_rows",
    "seen_from",
    "sensor_distance",
    "slack",
    "stack",
    "starting_points",
    "within_range",
]

_REFUTED = 25  # Squared deviations
_FAR_VAGUER = 100  # A belief's variance, over the square of the distance that a reading says
# Metres. One that says none brings only a belief that is beyond any prior to within its reach.
_USUAL_REACH, _BEYOND_ANY_PRIOR = 30.0, 30_000.0
_IMPOSSIBLE = 100  # Deviations by which a reading misses where its type can predict none
# A step forth and one back in each of a sensor's x, y, z and heading.
_PLACE_STEPS = LEAST_STEP * np.vstack([np.eye(4), -np.eye(4)])
_PLACE_TURNS = np.array([about_z(step) for step in _PLACE_STEPS[:, 3]])


class Linearized(NamedTuple):
    """y = C x + noise of covariance R."""

    C: Array  # (..., m, n)
    y: Array  # (..., m, trials)
    R: Array  # (..., m, m)


def linearize(observation: Observation, near: Belief, rows: Array) -> Linearized:
    """A linear measurement that holds, within its noise, wherever `near` allows the state to be.

    Where the type's own code fails, C is zero and the reading is a gross outlier.
    """
    if observation.is_linear:
        return Linearized(observation.geometry, observation.values, observation.R)
    if observation.function.closed_form:
        slopes, along, curvature = _sight_tangent(observation, near, rows)
        C, y = slopes @ rows[:3], along + slopes @ observation.geometry
    else:
        C, y, curvature = _any_tangent(observation, near, rows)
    R = observation.R + curvature
    if observation.place_covariance is not None:
        effect = place_rows(observation, near, rows)
        R = R + effect @ observation.place_covariance @ transpose(effect)
    return Linearized(C, y, R)


def _sight_tangent(observation: Observation, near: Belief, rows: Array) -> Tangent:
    rows = rows[:3]
    sight = Belief(rows @ near.mean - observation.geometry, rows @ near.covariance @ rows.T)
    return observation.function.sight_tangent(sight, observation.values, observation.R)


def _any_tangent(observation: Observation, near: Belief, rows: Array) -> Tangent:
    function, sensor = observation.function, observation.sensor_state()
    assert len(rows) == 6 or not function.uses_velocity
    axes = np.flatnonzero(rows[: 6 if function.uses_velocity else 3].any(axis=1))
    rows = rows[axes]

    def predict(points: Array) -> Array:
        return function.predict(_target(points, axes), sensor)

    kinematics = Belief(rows @ near.mean, rows @ near.covariance @ rows.T)
    slopes, y, curvature = statistical_tangent(
        predict, function.wrapped, kinematics, observation.values
    )
    if (failed := np.isnan(y)).any():
        deviations = observation.R.diagonal(axis1=-2, axis2=-1)[..., None] ** 0.5
        y = np.where(failed, _IMPOSSIBLE * deviations, y)
        slopes, curvature = np.nan_to_num(slopes), np.nan_to_num(curvature)
    return Tangent(slopes @ rows, y, curvature)


def _target(points: Array, axes: Array) -> TargetState:
    """From points (..., k) that have these of the six axes."""
    kinematics = np.zeros((*points.shape[:-1], 6))
    kinematics[..., axes] = points
    return TargetState(kinematics[..., :3], kinematics[..., 3:])


def place_rows(observation: Observation, near: Belief, rows: Array) -> Array:
    """(..., m, 4): how a nonlinear reading changes with its sensor's x, y, z and heading."""
    function = observation.function
    if function.closed_form:
        slopes = _sight_tangent(observation, near, rows).rows
        turn = np.zeros((*slopes.shape[:-1], 1))
        turn[..., function.angles, :] = 1
        return -np.concatenate([slopes, turn], axis=-1)
    position, velocity, rotation = observation.sensor_state()
    predicted = function.predict(
        _target(transpose(rows @ near.mean), np.arange(len(rows))),
        SensorState(position + _PLACE_STEPS[:, :3], velocity, _PLACE_TURNS @ rotation),
    )
    rise = function.wrapped(predicted[..., :4, :] - predicted[..., 4:, :])
    return np.nan_to_num(transpose(rise)) / (2 * LEAST_STEP)


def within_range(observation: Observation, near: Belief, rows: Array) -> Linearized | None:
    """That the target is no further from a sensor than its range, where `near` is far vaguer.

    No tangent can bring an estimate in from that far. For one observation, with no leading axis.
    """
    if observation.is_linear or not (function := observation.function).uses_position:
        return None
    if function.closed_form and any(function.angles):  # Its tangent holds at any distance.
        return None
    rows, distance = rows[:3], observation.distance
    reach, vague = _USUAL_REACH**2, _BEYOND_ANY_PRIOR**2
    if distance is not None:
        reach = distance**2 + (observation.R.item() if function.closed_form else 0)
        vague = _FAR_VAGUER * reach
    if not reach or np.vdot(rows @ near.covariance, rows) < vague:
        return None
    used = rows.any(axis=1)
    return Linearized(rows[used], observation.geometry[used], reach * np.eye(used.sum()))


def slack(observation: Observation, near: Belief, rows: Array) -> Array:
    """How much variance the position lacks, (..., 1, 1), if a nonlinear reading refutes `near`.

    Tangents cannot lead out of a wrong place. With this much more, their curvature outweighs the
    miss, and they lose their hold. It is zero where the reading is within five deviations.
    """
    C, y, R = linearize(observation, near, rows)
    miss = np.abs(y - C @ near.mean)
    variances = (C @ near.covariance @ transpose(C) + R).diagonal(axis1=-2, axis2=-1)[..., None]
    miss = miss * (miss**2 > _REFUTED * variances)
    if not miss.any():
        return miss[..., :1, :]
    function, sight = observation.function, rows[:3] @ near.mean - observation.geometry
    distance = np.sqrt(transpose(sight) @ sight) * function.uses_position
    if function.closed_form:
        miss[..., function.angles, :] *= distance
    else:
        slopes = np.linalg.norm(C @ rows[:3].T, axis=-1, keepdims=True)
        miss = miss / np.where(slopes > 0, slopes, np.inf)
        # A slope says nothing of what lies further off than the sensor.
        miss = np.minimum(miss, distance) if function.uses_position else miss
    metres = miss.max(axis=-2, keepdims=True)
    return 8 * metres * np.maximum(distance, metres)
