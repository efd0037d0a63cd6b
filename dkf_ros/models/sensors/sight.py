"""What ranges and bearings share: a tangent in closed form, in terms of the line of sight."""

from abc import ABC, abstractmethod

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import NO_PARAMETERS, SensorType
from dkf_ros.models.sensors.tangent import Tangent

# A target predicted right at the sensor lies in no direction, and its rows are then zero.
NEAREST_SQUARED = 1e-18
# Beyond this share of the distance, the deviation is too wide to linearize at the prediction.
WIDE = 0.25
QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])
LEVEL = np.array([[1.0], [1], [0]])


class SightType(SensorType, ABC):
    """Its angles are about z, so that an observation counts them from the frame's x axis, and
    needs no rotation."""

    vectorized = True
    defaults = NO_PARAMETERS

    @abstractmethod
    def tangent(self, sight: Belief, values: Array, R: Array) -> Tangent:
        """`sight` is a belief in the target's position less the sensor's, (..., 3, 1)."""


def trace(matrix: Array) -> Array:
    return np.einsum("...ii", matrix)[..., None, None]


def direction(angle: Array) -> Array:
    return np.concatenate([np.cos(angle), np.sin(angle), np.zeros_like(angle)], axis=-2)
