"""The types that read C x. Their records carry C, so that all three travel as `linear`."""

from dkf_ros.kernel import rows
from dkf_ros.models.sensors.base import Parameters, SensorState, SensorType, TargetState


class Linear(SensorType):
    """Any rows of the state, given in the scenario."""

    name = "linear"
    kernel_kind = rows.LINEAR
    values: tuple[str, ...] = ()
    is_linear = True
    least_dimensions = 0


class Vector(Linear):
    """Some axes of a vector, which turns with the frame that it is given in."""

    is_vector = True
    least_dimensions = 1
    vectorized = True


class Position(Vector):
    name = "position"
    values = ("x", "y", "z")
    units = ("m",) * 3
    is_point = True
    point_dimensions = (1, 2, 3)

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        return [target.position[..., axis] for axis in range(3)]


class Velocity(Vector):
    name = "velocity"
    values = ("vx", "vy", "vz")
    units = ("m/s",) * 3

    def predict(self, target: TargetState, sensor: SensorState, parameters: Parameters) -> list:
        return [target.velocity[..., axis] for axis in range(3)]


STATE_UNITS = {name: each.units[0] for each in (Position, Velocity) for name in each.values}
