"""The class that every type of sensor derives from, ours and the user's alike."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from dkf_ros.models.linalg import Array

Parameters = Mapping[str, Any]
NO_PARAMETERS: Parameters = MappingProxyType({})


class TargetState(NamedTuple):
    """In the scenario's frame. An axis that the model lacks is zero."""

    position: Array  # (3,)
    velocity: Array  # (3,)


class SensorState(NamedTuple):
    """In the scenario's frame."""

    position: Array  # (3,)
    velocity: Array  # (3,)
    rotation: Array  # (3, 3): the sensor's own axes, as columns


class SensorType:
    """A kind of sensor. A subclass needs only `name`, `values` and `predict`::

        @register_sensor_type
        class Brightness(SensorType):
            name = "brightness"
            values = ("lux",)

            def predict(self, target, sensor, parameters):
                sight = target.position - sensor.position
                return [parameters["candela"] / (sight @ sight)]

    Derivatives are never needed. Which values are angles, and what they depend on, is found by
    calling `predict`.

    Attributes:
        name: The `type` of such a sensor in a scenario.
        values: The names of a reading's values, as in a CSV header or under `fields`.
        units: Optional, one for each value. "m" marks a length, and "rad" or "deg" an angle.
        defaults: Optional: every parameter, with its default, or None if it must be given.
            A scenario that misspells one is then refused.
        vectorized: Set it if `predict` also takes arrays with leading axes, such as positions of
            (..., 3), and then gives one array of (...) for each value. That is far quicker.
    """

    name: str
    values: Sequence[str]
    units: Sequence[str] = ()
    defaults: Parameters | None = None
    vectorized = False

    # Only the built-in types set these.
    is_linear = False
    kernel_kind: int | None = None  # In `kernel.rows`, if the kernel has it compiled
    is_vector = False  # Its values are axes of a vector, which turns with the frame that it is in
    is_point = False  # That vector also shifts with the frame
    least_dimensions = 1
    point_dimensions: tuple[int, ...] = ()  # In which one reading says where the target is

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> Any:
        """The values of one noiseless reading, in the order of `values`.

        Args:
            target: Its `position` and `velocity`, arrays of three in the scenario's frame.
            sensor: Its `position` and `velocity` likewise, and its `rotation`, a matrix.
                `sensor.rotation.T @ v` is a vector v in the sensor's own frame.
            parameters: The sensor's `parameters` in the scenario. Lists come as arrays.
        """
        raise NotImplementedError

    def distance(self, values: Sequence[float], parameters: Parameters) -> float | None:
        """Optional: about how far a reading puts the target from the sensor, in metres.

        The search for a lost target starts at that distance.
        """
        return None

    def other_centres(self, parameters: Parameters) -> list[Array]:
        """Optional, where a reading depends only on the target's distances from the sensor and
        from some other points: those. If all lie in a plane, a mirror image fits as well."""
        return []
