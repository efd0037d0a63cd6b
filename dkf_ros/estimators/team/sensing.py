"""What any type of sensor would read of a subject from a robot's pose, and how that changes."""

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Observation
from dkf_ros.models.sensors.base import SensorState, TargetState
from dkf_ros.models.sensors.pose import rotation_of
from dkf_ros.models.sensors.sight import NEAREST_SQUARED

_STEP = 1e-5  # Of a numerical derivative
_STEPS = _STEP * np.vstack([np.zeros(7), np.eye(7)])
_FAILED = 100  # Deviations by which a reading misses where its type can predict none


def misses(observation: Observation, geometry: Array, velocity: Array) -> tuple[Array, Array]:
    """The readings less their predictions, (..., k, m), and the predictions' slopes (..., k, m, 7).

    Args:
        observation: k of one form, stacked, each in the frame of its observer.
        geometry: (..., k, 7): the observer's x, y and heading, and the subject's x, y, vx and vy.
        velocity: (k, 2): the observer's, along its own axes.
    """
    if not (observation.is_linear or observation.function.closed_form):
        return _by_differences(observation, geometry, velocity)
    # These depend only on the subject as the observer sees it. Complex numbers turn it there.
    facing = np.exp(1j * geometry[..., 2])
    point = (_complex(geometry[..., 3:5]) - _complex(geometry[..., :2])) / facing
    slopes = np.zeros((*point.shape, observation.size, 7))
    if observation.is_linear:
        C = observation.geometry
        by_point, by_velocity = _complex(C[..., :2]), _complex(C[..., 2:])
        moving = _complex(geometry[..., 5:]) / facing
        along = by_point.conj() * point[..., None] + by_velocity.conj() * moving[..., None]
        miss, slopes[..., 2] = observation.values[..., 0] - along.real, along.imag
        by_velocity = by_velocity * facing[..., None]
        slopes[..., 5], slopes[..., 6] = by_velocity.real, by_velocity.imag
    else:
        miss, by_point = _ranges_and_bearings(observation, point)
        slopes[..., 2] = (by_point.conj() * point[..., None]).imag
    by_point = by_point * facing[..., None]
    slopes[..., 3], slopes[..., 4] = by_point.real, by_point.imag
    slopes[..., :2] = -slopes[..., 3:5]
    return miss, slopes


def _complex(pairs: Array) -> Array:
    return pairs[..., 0] + 1j * pairs[..., 1]


def _ranges_and_bearings(observation: Observation, point: Array) -> tuple[Array, Array]:
    """The misses, and the gradients with respect to the point, as complex numbers."""
    mount, angles = observation.geometry[..., 0], observation.function.angles
    sight = (point - _complex(mount))[..., None]
    level = sight.real**2 + sight.imag**2 + NEAREST_SQUARED
    slant = np.sqrt(level + mount[:, 2:] ** 2)
    values = observation.values[..., 0]
    miss = np.where(angles, np.angle(np.exp(1j * values) * sight.conj()), values - slant)
    return miss, sight * np.where(angles, 1j / level, 1 / slant)


def _by_differences(
    observation: Observation, geometry: Array, velocity: Array
) -> tuple[Array, Array]:
    function = observation.function
    stepped = geometry[..., None, :] + _STEPS[: 8 if function.uses_velocity else 6]
    mount, _, tilt = observation.sensor_state()
    turn = rotation_of(stepped[..., 2:3] * (1, 0, 0))
    own = _spatial(velocity[:, None]) + observation.sensor_state().velocity
    predicted = function.predict(
        TargetState(_spatial(stepped[..., 3:5]), _spatial(stepped[..., 5:])),
        SensorState(
            _spatial(stepped[..., :2]) + (turn @ mount[..., None])[..., 0],
            (turn @ own[..., None])[..., 0],
            turn @ tilt,
        ),
    )
    rises = function.wrapped(predicted[..., 1:, :] - predicted[..., :1, :]).swapaxes(-1, -2)
    slopes = np.zeros((*rises.shape[:-1], 7))
    slopes[..., : rises.shape[-1]] = np.nan_to_num(rises) / _STEP
    miss = function.wrapped(observation.values[..., 0] - predicted[..., 0, :])
    deviations = np.sqrt(observation.R.diagonal(axis1=-2, axis2=-1))
    return np.where(np.isnan(miss), _FAILED * deviations, miss), slopes


def _spatial(pairs: Array) -> Array:
    return np.concatenate([pairs, np.zeros_like(pairs[..., :1])], axis=-1)
