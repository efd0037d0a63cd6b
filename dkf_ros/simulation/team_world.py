"""A true team of robots, and what its odometry and its other sensors read."""

from dataclasses import replace
from math import exp, sqrt

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.models.odometer import Odometer, OdometrySensor
from dkf_ros.models.planar import ORIGIN, PlanarPose, between, compose, turning, wrapped
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.team import WIDEST_DEPTH, Sighter
from dkf_ros.models.tracks import Tracks
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.simulation.population import Population
from dkf_ros.simulation.robots import carrier, robot_poses, sensor_place
from dkf_ros.simulation.world import World, check_simulable

_TURN_RATE = 1.5  # rad/s. A route's corners are sharp, and no robot turns at once.


class TeamWorld:
    """What `World` is for one target. Each robot's odometry begins at zero, but for a founder's,
    whose frame is the scenario's."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        assert scenario.team is not None
        assert scenario.targets is not None
        self._scenario, self._team, self._random = scenario, scenario.team, random
        self._landmarks = _true_landmarks(scenario)
        check_simulable(scenario)
        kinds = {"single": World, "tagged": Population}
        kind = kinds.get(scenario.targets.type)
        self._targets = None if kind is None else kind(scenario, random)
        self.robots, self._steps = robot_poses(scenario, 0), 0
        self._odometry = dict.fromkeys(self._team.robots, ORIGIN)
        if founder := self._team.founder:
            self._odometry[founder] = self._pose(founder)
        self._states: dict[str, Array] = {}  # Of everything that can be seen
        # By sensor, subject and part: when it was last drawn, and an error of unit variance.
        self._errors: dict[tuple[int, str, str], tuple[int, Array]] = {}

    def _pose(self, robot: str) -> PlanarPose:
        pose = self.robots[self._team.robots[robot].node]
        return float(pose.position[0]), float(pose.position[1]), pose.heading

    def move(self) -> Tracks:
        """The robots stand during the first step, so that their first odometry is at the start."""
        scenario, names = self._scenario, tuple(self._team.robots)
        before, most = [self._pose(name) for name in names], _TURN_RATE * scenario.period
        for node, pose in robot_poses(scenario, self._steps * scenario.period).items():
            heading = self.robots[node].heading
            heading += min(max(wrapped(pose.heading - heading), -most), most)
            self.robots = self.robots | {node: pose._replace(heading=wrapped(heading))}
        for name, earlier in zip(names, before, strict=True) if self._steps else ():
            sensor = scenario.sensors[self._team.robots[name].sensor].model
            assert isinstance(sensor, OdometrySensor)
            counted = self._counted(sensor.true_odometer, between(earlier, self._pose(name)))
            self._odometry[name] = compose(self._odometry[name], counted)
        self._steps += 1
        nobody = Tracks.true((), np.zeros((0, scenario.model.size)))
        targets = self._targets.move() if self._targets else nobody
        self._states = dict(zip(targets.names, targets.means, strict=True))
        lift = scenario.model.kinematic_rows.T
        for name, member in self._team.robots.items():
            pose = self.robots[member.node]
            velocity = np.zeros(3) if pose.velocity is None else pose.velocity
            self._states[name] = lift @ np.append(pose.position, velocity)
        self._states |= {name: lift[:, :2] @ place for name, place in self._landmarks.items()}
        return replace(targets, robots=Tracks.true(names, np.array(list(map(self._pose, names)))))

    def _counted(self, odometer: Odometer, motion: PlanarPose) -> PlanarPose:
        period = self._scenario.period
        noise = np.sqrt(odometer.variances(motion, period)) * self._random.standard_normal(3)
        forward, left, turn = (motion + turning(motion[2] / 2) @ noise).tolist()
        return odometer.counted((forward, left, turn), period)

    def read(self, stamp: int) -> list[Reading]:
        """Each robot's odometry, and a reading of everything that each other sensor has in view."""
        readings = [
            Reading(member.sensor, stamp, np.array(self._odometry[name]))
            for name, member in self._team.robots.items()
        ]
        for index, sighter in self._team.sighters.items():
            readings += self._sightings(self._scenario.sensors[index], sighter, stamp)
        return readings

    def _sightings(self, sensor: SensorSpec, sighter: Sighter, stamp: int) -> list[Reading]:
        model, robot = sensor.true_model, self.robots.get(carrier(sensor))
        positions = list(self._scenario.model.positions)
        names = [name for name in self._states if name != sighter.robot]
        if sighter.is_fix or sighter.target not in ("", sighter.robot):
            names = [name for name in self._states if name == sighter.target]
        if not names:
            return []
        states = np.column_stack([self._states[name] for name in names])
        place, seen = sensor_place(sensor, robot), np.ones(len(names), dtype=bool)
        if model.is_linear and sighter.robot:
            x, y, heading = compose(self._pose(sighter.robot), sighter.mount)
            place = Pose(np.array([x, y, 0]), heading)
        if sensor.view is not None and not sighter.is_fix:
            seen = sensor.view.sees(states[positions], place)
        if place is not None and model.is_linear and sighter.robot:
            relative = turning(-place.heading)[:2, :2] @ (
                states[positions] - place.position[:2, None]
            )
            states[positions] = place.position[:2, None] if sighter.is_fix else relative
        values = model.measure(states, robot if model.moves else None) - model.offset
        if sighter.depth:
            values[0] *= np.cos(values[1])
            seen &= np.abs(values[1]) < WIDEST_DEPTH
        pose = robot if model.moves and not sighter.robot else None
        return [
            Reading(sensor.index, stamp, self._noisy(sensor, name, exact, stamp), None, pose, name)
            for name, exact, is_seen in zip(names, values.T, seen, strict=True)
            if is_seen
        ]

    def _noisy(self, sensor: SensorSpec, name: str, exact: Array, stamp: int) -> Array:
        model, sighter = sensor.true_model, self._team.sighters[sensor.index]
        assert model.R is not None
        R = model.R + np.diag(np.square(sighter.noise_per_metre * exact * model.lengths))
        is_target = name not in self._team.robots and name not in self._landmarks
        lifetime = 0.0 if is_target else sighter.lifetime_of(name)
        error = np.linalg.cholesky(R) @ self._lasting(sensor, name, "noise", lifetime, stamp)
        if (drift := model.drift) is not None:
            error += drift.deviations * self._lasting(
                sensor, name, "drift", float(drift.time), stamp
            )
        return exact + model.offset[:, 0] + error

    def _lasting(
        self, sensor: SensorSpec, name: str, part: str, seconds: float, stamp: int
    ) -> Array:
        error, key = self._random.standard_normal(sensor.model.size), (sensor.index, name, part)
        if seconds:
            if key in self._errors:
                then, earlier = self._errors[key]
                kept = exp((then - stamp) / 1e9 / seconds)
                error = kept * earlier + sqrt(1 - kept**2) * error
            self._errors[key] = stamp, error
        return error


def _true_landmarks(scenario: Scenario) -> dict[str, Array]:
    """Raises InputError unless the simulator knows where every robot and landmark is."""
    assert scenario.team is not None
    for name, member in scenario.team.robots.items():
        if member.node not in scenario.robots:
            raise InputError(
                f"{scenario.name}: the robot {name} cannot be simulated. Give it a path under "
                "simulation.robots, or use a recording or real sensors"
            )
    places = {**scenario.team.landmarks, **scenario.simulated_landmarks}
    if lost := next((name for name, place in places.items() if place is None), None):
        raise InputError(
            f"{scenario.name}: the landmark {lost} is unknown, so it cannot be simulated. Give its "
            "true place under simulation.landmarks"
        )
    return {name: np.array(place) for name, place in places.items()}
