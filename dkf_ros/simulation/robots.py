"""The simulated robots: where they and their sensors are, and whose radios reach each other."""

from math import inf

from dkf_ros.errors import InputError
from dkf_ros.models.detector import needs_pose
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose
from dkf_ros.network.contacts import LinkRule, Radios
from dkf_ros.scenario.spec import Scenario, SensorSpec


def robot_poses(scenario: Scenario, seconds: float) -> dict[str, Pose]:
    """By namespace, this long after the simulation's start."""
    return {name: robot.route.pose_at(seconds) for name, robot in scenario.robots.items()}


def carrier(sensor: SensorSpec) -> str:
    """The namespace of the sensor's node, also where the sensors have been pooled."""
    return sensor.label.partition("/")[0]


def sensor_place(sensor: SensorSpec, robot: Pose | None) -> Pose | None:
    """A nonlinear sensor has a place or a mount of its own; any other is at its robot."""
    if sensor.model.is_placed and (robot or not sensor.model.moves):
        return sensor.model.place(robot)
    if sensor.scanning and not sensor.scanning.from_frame:
        return sensor.scanning.detector.place
    return robot


def sees(sensor: SensorSpec, robot: Pose | None, positions: Array) -> bool:
    """Whether the one target at `positions` (d, 1) is in the sensor's view."""
    if sensor.view is None:
        return True
    (seen,) = sensor.view.sees(positions, sensor_place(sensor, robot))
    return bool(seen)


def check_placed(scenario: Scenario, sensor: SensorSpec) -> None:
    """Raises InputError if the simulator would need to know where the sensor is, and cannot."""
    moves = needs_pose(sensor.model, sensor.scanning)
    needs_place = moves or (sensor.view is not None and sensor.view.needs_place)
    is_robot = carrier(sensor) in scenario.robots
    if needs_place and not is_robot and sensor_place(sensor, None) is None:
        raise InputError(
            f"{scenario.name}: sensors: {sensor.label} has no fixed position, so it cannot be "
            f"simulated. Give {scenario.network.ids[sensor.node]} a path under simulation.robots, "
            "or use a recording or real sensors"
        )


def has_radios(scenario: Scenario) -> bool:
    return any(robot.radio_range < inf for robot in scenario.robots.values())


def simulated_links(scenario: Scenario, timetable: LinkRule | None) -> LinkRule | None:
    """A timetable takes the place of the radios. None if every link is always there."""
    if timetable is None and has_radios(scenario):
        return Radios(scenario.robots, scenario.period_ns)
    return timetable
