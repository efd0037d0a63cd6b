"""A calibrated reading that needs no knowledge of its sensor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.sensors.base import SensorState
from dkf_ros.models.sensors.function import SensorFunction
from dkf_ros.models.sensors.linear import Linear
from dkf_ros.models.sensors.pose import Pose, about_z, rotation_of
from dkf_ros.models.sensors.registry import function_of

_AT_REST, _UNTURNED = np.zeros(3), np.eye(3)


class Observation(NamedTuple):
    """Leading axes run over readings or trials. The angles of a type that has a tangent in closed
    form are counted from the frame's x axis. Any other's values are in the sensor's own frame."""

    kind: str  # The name of its type
    values: Array  # (..., m, trials)
    R: Array  # (..., m, m)
    geometry: Array  # C, (..., m, n), if linear; else the sensor's position, (..., 3, 1)
    place_covariance: Array | None = None  # (..., 4, 4), of that position and of the heading
    attitude: Array | None = None  # (..., 3, 1): the sensor's heading, pitch and roll, if needed
    velocity: Array | None = None  # (..., 3, 1): the sensor's, if it moves and that matters
    parameters: str = ""  # Of its type, as JSON

    @property
    def size(self) -> int:
        return self.values.shape[-2]

    @property
    def is_linear(self) -> bool:
        return self.kind == Linear.name

    @property
    def function(self) -> SensorFunction:
        return function_of(self.kind, self.parameters)

    @property
    def form(self) -> tuple[object, ...]:
        """Observations of one form can be stacked."""
        absent = self.place_covariance is None, self.attitude is None, self.velocity is None
        return self.kind, self.values.shape[-2], self.parameters, absent

    @property
    def distance(self) -> float | None:
        """About how far from the sensor it puts the target, if it says."""
        return self.function.distance(self.values.ravel()[: self.size].tolist())

    def sensor_state(self) -> SensorState:
        """With one more axis behind the leading ones, for the points at which it is evaluated."""
        return SensorState(
            transpose(self.geometry),
            _AT_REST if self.velocity is None else transpose(self.velocity),
            _UNTURNED if self.attitude is None else rotation_of(transpose(self.attitude)),
        )


def stack(observations: Sequence[Observation]) -> Observation:
    """Observations of one form, along a new axis that is the last of the leading ones."""
    kinds, values, R, geometry, *optional, parameters = zip(*observations, strict=True)
    place, attitude, velocity = (None if each[0] is None else _stacked(each) for each in optional)
    arrays = _stacked(values), _stacked(R), _stacked(geometry)
    return Observation(kinds[0], *arrays, place, attitude, velocity, parameters[0])


def _stacked(parts: Sequence[Array]) -> Array:
    if len(parts) == 1:
        return parts[0][..., None, :, :]
    stacked = np.array(parts)
    return stacked if stacked.ndim == 3 else stacked.swapaxes(0, -3)


def seen_from(observation: Observation, robot: Pose) -> Observation:
    """A nonlinear observation in a level robot's own frame, in the frame of the robot's pose."""
    function, turn = observation.function, about_z(robot.heading)
    values, attitude, velocity = observation.values, observation.attitude, observation.velocity
    if function.closed_form:
        values = values + robot.heading * np.array(function.angles)[:, None]
    elif attitude is not None:
        attitude = attitude + np.array([[robot.heading], [0], [0]])
    return observation._replace(
        values=values,
        geometry=robot.position[:, None] + turn @ observation.geometry,
        attitude=attitude,
        velocity=None if velocity is None else turn @ velocity,
    )
