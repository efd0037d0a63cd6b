"""The fields of the messages that this package sends, for rclpy and for bags alike."""

from math import isnan
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.spec import Scenario

NOT_ESTIMATED_VARIANCE = 1e6


class MeasurementFields(NamedTuple):
    """A dkf_ros/Measurement but for its header, which is the reading's stamp and the scenario's
    frame: `Measurement(header=header, **fields._asdict())`."""

    sensor: str
    values: list[float]
    covariance: list[float]
    sensor_pose: list[float]


class OdometryFields(NamedTuple):
    """For a nav_msgs/Odometry with the identity orientation, so that the twist needs no turning."""

    position: Array  # (3,)
    velocity: Array  # (3,)
    pose_covariance: Array  # (36,)
    twist_covariance: Array  # (36,)


def measurement_fields(scenario: Scenario, reading: Reading) -> MeasurementFields:
    pose = []
    if reading.pose is not None:
        x, y, z = reading.pose.position.tolist()
        spread = [] if reading.pose.covariance is None else _floats(reading.pose.covariance)
        has_height = z != 0 or len(scenario.model.positions) == 3 or bool(spread)
        position = [x, y, z] if has_height else [x, y]
        pose = [*position, reading.pose.heading, *spread]
    return MeasurementFields(
        scenario.sensors[reading.sensor].name,
        _floats(reading.values),
        [] if reading.covariance is None else _floats(reading.covariance),
        list(map(float, pose)),
    )


def _floats(array: Array) -> list[float]:
    return np.asarray(array, dtype=float).ravel().tolist()


def odometry_fields(model: MotionModel, mean: Array, covariance: Array) -> OdometryFields:
    """With an empty covariance, as of the truth, what is known has a variance of zero. A component
    of the mean that is NaN counts as not estimated."""
    mean = np.ravel(mean)
    position, pose_covariance = _part(model.positions, mean, covariance)
    velocity, twist_covariance = _part(model.velocities, mean, covariance)
    return OdometryFields(position, velocity, pose_covariance, twist_covariance)


def _part(places: tuple[int, ...], mean: Array, covariance: Array) -> tuple[Array, Array]:
    vector, matrix = np.zeros(3), np.zeros(36)
    matrix[::7] = NOT_ESTIMATED_VARIANCE
    known = [(axis, place) for axis, place in enumerate(places) if not isnan(mean[place])]
    for axis, place in known:
        vector[axis] = mean[place]
        for other_axis, other in known:
            matrix[6 * axis + other_axis] = covariance[place, other] if covariance.size else 0
    return vector, matrix
