"""Several true targets that appear, cross an area and leave, and what the true sensors read."""

from itertools import count

import numpy as np
from scipy.spatial import cKDTree

from dkf_ros.errors import InputError
from dkf_ros.estimators.anonymous.bodies import HIDDEN_DETECTION, Places, neighbours_of, visibility
from dkf_ros.models.detector import needs_pose
from dkf_ros.models.linalg import Array, unique_root
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.tracks import Tracks
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.simulation.robots import carrier, robot_poses, sensor_place
from dkf_ros.simulation.world import check_simulable

_ARRIVAL_SECONDS = 2  # Until a target that has left is replaced, on average
_MARGIN = 5  # Metres around the sensors, where nothing else gives the area
_MOST_CLUTTER = 10_000


def simulated_area(scenario: Scenario) -> Array:
    """(2, d): the scenario's box, or else one around the fields of view, or the sensors."""
    if scenario.simulated_targets.area is not None:
        return scenario.simulated_targets.area
    robots, outlines, places = robot_poses(scenario, 0), [np.zeros((0, 2))], []
    for sensor in scenario.sensors:
        place = sensor_place(sensor, robots.get(carrier(sensor)))
        places += [place.position] if place else []
        outlines += [sensor.view.outline(place)] if sensor.view else []
    points = np.array(places or [np.zeros(3)])
    box = np.stack([points.min(axis=0), points.max(axis=0)])
    box += np.outer([-1, 1], _MARGIN * (np.ptp(box, axis=0) < 1))
    if len(corners := np.vstack(outlines)):
        box[:, :2] = corners.min(axis=0), corners.max(axis=0)
    return box[:, : len(scenario.model.positions)]


def check_population(scenario: Scenario) -> None:
    """Raises InputError if the scenario cannot be simulated."""
    check_simulable(scenario)
    room = np.ptp(simulated_area(scenario), axis=0).prod()
    for sensor in scenario.sensors:
        if sensor.scanning and (false := sensor.scanning.detector.clutter * room) > _MOST_CLUTTER:
            raise InputError(
                f"{scenario.name}: sensors: {sensor.label} would have {false:.3g} false detections "
                "in a scan. Lower detection.clutter, or shrink targets.simulated.area"
            )


class Population:
    """What `World` is for one target. Targets follow the true model from the area's edge."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        check_population(scenario)
        assert scenario.targets is not None
        self._scenario, self._random, self._wanted = scenario, random, scenario.simulated_targets
        self._radius = scenario.targets.radius
        self._area, self._positions = simulated_area(scenario), list(scenario.model.positions)
        self._process_noise = unique_root(scenario.true_model.Q)
        self._numbers, self._steps = count(1), 0
        self._names: list[str] = []
        self._states = np.zeros((0, scenario.model.size))
        # By sensor: its drift, and that sensor's lasting error for each target.
        self._drifts = {s.index: d for s in scenario.sensors if (d := s.true_model.drift)}
        self._errors = {index: self._drawn(index, 0) for index in self._drifts}
        self._add(self._anywhere(self._wanted.number))
        self.robots = robot_poses(scenario, 0)

    def _anywhere(self, count: int) -> Array:
        least, greatest = self._area
        return self._random.uniform(least, greatest, (count, len(self._positions)))

    def _drawn(self, sensor: int, count: int) -> Array:
        deviations = self._drifts[sensor].deviations
        return deviations * self._random.standard_normal((count, len(deviations)))

    def _add(self, points: Array) -> None:
        """Each heads for some point of the area."""
        model, heading = self._scenario.model, self._anywhere(len(points)) - points
        states = np.zeros((len(points), model.size))
        states[:, self._positions] = points
        if model.velocities:
            speed = self._wanted.speed / np.linalg.norm(heading, axis=1, keepdims=True)
            states[:, model.velocities] = speed * heading
        self._states = np.vstack([self._states, states])
        for index, errors in self._errors.items():
            self._errors[index] = np.vstack([errors, self._drawn(index, len(points))])
        self._names += [f"target_{next(self._numbers)}" for _ in points]

    def move(self) -> Tracks:
        scenario, random = self._scenario, self._random
        noise = random.standard_normal((len(self._names), self._process_noise.shape[1]))
        self._states = self._states @ scenario.true_model.A.T + noise @ self._process_noise.T
        self._make_room()
        points = self._states[:, self._positions]
        stays = ((self._area[0] <= points) & (points <= self._area[1])).all(axis=1)
        self._states = self._states[stays]
        self._names = [name for name, kept in zip(self._names, stays, strict=True) if kept]
        for index, errors in self._errors.items():
            left = np.exp(-scenario.period / self._drifts[index].time)
            fresh = np.sqrt(1 - left**2) * self._drawn(index, len(self._names))
            self._errors[index] = left * errors[stays] + fresh

        lacking = self._wanted.number - len(self._names)
        arriving = random.binomial(lacking, min(1, scenario.period / _ARRIVAL_SECONDS))
        entries = self._anywhere(arriving)
        axes = random.integers(min(2, len(self._positions)), size=arriving)
        entries[np.arange(arriving), axes] = self._area[random.integers(2, size=arriving), axes]
        self._add(entries)
        self._steps += 1
        self.robots = robot_poses(scenario, self._steps * scenario.period)
        return Tracks.true(tuple(self._names), self._states.copy())

    def _make_room(self) -> None:
        """Two bodies that overlap step apart."""
        width, points = 2 * self._radius, self._states[:, self._positions]
        for one, other in sorted(cKDTree(points).query_pairs(width)) if width else ():
            apart = points[one] - points[other]
            distance = np.linalg.norm(apart) + 1e-9
            points[[one, other]] += np.outer([0.5, -0.5], apart * max(width / distance - 1, 0))
        self._states[:, self._positions] = points

    def read(self, stamp: int) -> list[Reading]:
        """A reading of each tag in view, or a scan of each sensor that is due."""
        readings, period = [], self._scenario.period_ns
        for sensor in self._scenario.sensors:
            robot = self.robots.get(carrier(sensor))
            pose = robot if needs_pose(sensor.model, sensor.scanning) else None
            place = sensor_place(sensor, robot)
            (seen,) = np.nonzero(self._in_view(sensor, place, self._states))
            if sensor.scanning is None:
                values, names = self._measure(sensor, self._states[seen], pose), self._names
                values += self._errors[sensor.index][seen] if sensor.index in self._errors else 0
                readings += [
                    Reading(sensor.index, stamp, each, None, pose, names[index])
                    for index, each in zip(seen, values, strict=True)
                ]
            elif stamp % sensor.scanning.period < period:
                values = self._measure(sensor, self._detected(sensor, place, seen), pose)
                scan = list(self._random.permutation(values)) or [np.zeros(0)]
                readings += [Reading(sensor.index, stamp, each, None, pose) for each in scan]
        return readings

    def _in_view(self, sensor: SensorSpec, place: Pose | None, states: Array) -> Array:
        if sensor.view is None:
            return np.ones(len(states), dtype=bool)
        return sensor.view.sees(states[:, self._positions].T, place)

    def _detected(self, sensor: SensorSpec, place: Pose | None, seen: Array) -> Array:
        """The states of the targets in view that are not missed, and of false ones."""
        assert sensor.scanning is not None
        detector, points = sensor.scanning.detector, self._states[:, self._positions]
        clear, (count, size) = np.ones(len(seen)), points.shape
        if self._radius and place and len(seen):
            exact = Places(points, np.zeros((count, size, size)), np.ones(count))
            eyes = np.tile(place.position[:size], (len(seen), 1))
            clear = visibility(exact, neighbours_of(points), seen, eyes, self._radius)
        chances = detector.probability * (clear + (1 - clear) * HIDDEN_DETECTION)
        found = seen[self._random.random(len(seen)) < chances]
        expected = detector.clutter * np.ptp(self._area, axis=0).prod()
        false = np.zeros((self._random.poisson(expected), self._states.shape[1]))
        false[:, self._positions] = self._anywhere(len(false))
        return np.vstack([self._states[found], false[self._in_view(sensor, place, false)]])

    def _measure(self, sensor: SensorSpec, states: Array, pose: Pose | None) -> Array:
        """(k, m)."""
        model = sensor.true_model
        assert model.R is not None
        noise = np.linalg.cholesky(model.R) @ self._random.standard_normal(
            (model.size, len(states))
        )
        return (model.measure(states.T, pose) + noise).T
