"""The true target, and what the true sensors read of it."""

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, unique_root
from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.robots import carrier, check_placed, robot_poses, sees


def check_simulable(scenario: Scenario) -> None:
    for sensor in scenario.sensors:
        sensor.model.check_place_known(sensor.label)
        check_placed(scenario, sensor)
        if sensor.model.R is None:
            raise InputError(
                f"{scenario.name}: sensors: {sensor.label} has no R, so it cannot be "
                "simulated. Give it one, or use a recording or real sensors"
            )


def random_generator(*seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(list(seed)))


def _start(scenario: Scenario) -> Belief:
    """Where targets are drawn from: the prior, or with none, amid the fixed sensors."""
    if scenario.has_prior:
        return scenario.prior
    places = [place.position for each in scenario.sensors if (place := each.model.fixed_place)]
    centre = np.mean(places, axis=0) if places else np.zeros(3)
    return Belief(scenario.model.position_rows.T @ centre[:, None], np.eye(scenario.model.size))


class World:
    """`trials` targets drawn from the prior, side by side: `state` is (n, trials).

    The trials share their robots. Where sensors have a view, a world holds one trial.
    """

    def __init__(self, scenario: Scenario, random: np.random.Generator, trials: int = 1) -> None:
        check_simulable(scenario)
        self._scenario, self._random, self._trials = scenario, random, trials
        self._process_noise = unique_root(scenario.true_model.Q)
        self._sensor_noise = [
            np.linalg.cholesky(R) for s in scenario.sensors if (R := s.true_model.R) is not None
        ]
        mean, covariance = _start(scenario)
        self.state = mean + self.noise(unique_root(covariance))
        self._drifts = {
            sensor.index: drift.deviations[:, None] * self.unit_noise(sensor.model.size)
            for sensor in scenario.sensors
            if (drift := sensor.true_model.drift) is not None
        }
        self._steps = 0
        self.robots = robot_poses(scenario, 0)

    def noise(self, root: Array) -> Array:
        """Samples of covariance root root', one column a trial."""
        return root @ self.unit_noise(root.shape[1])

    def unit_noise(self, rows: int) -> Array:
        return self._random.standard_normal((rows, self._trials))

    def move(self) -> Tracks:
        """Gives the truth of the first trial."""
        self.state = self._scenario.true_model.A @ self.state + self.noise(self._process_noise)
        self._steps += 1
        self.robots = robot_poses(self._scenario, self._steps * self._scenario.period)
        self._move_drifts()
        return Tracks.true((SINGLE_TARGET,), self.state.T[:1])

    def _move_drifts(self) -> None:
        for index, error in self._drifts.items():
            drift = self._scenario.sensors[index].true_model.drift
            assert drift is not None
            kept = np.exp(-self._scenario.period / drift.time)
            fresh = drift.deviations[:, None] * self.unit_noise(len(error))
            self._drifts[index] = kept * error + np.sqrt(1 - kept**2) * fresh

    def read(self, stamp: int) -> list[Reading]:
        """One reading from every sensor that sees the target. Values are (m, trials)."""
        scenario, readings = self._scenario, []
        positions = self.state[list(scenario.model.positions)]
        for sensor, root in zip(scenario.sensors, self._sensor_noise, strict=True):
            robot = self.robots.get(carrier(sensor))
            if sees(sensor, robot, positions):
                pose = robot if sensor.model.moves else None
                values = sensor.true_model.measure(self.state, pose) + self.noise(root)
                values += self._drifts.get(sensor.index, 0)
                readings.append(Reading(sensor.index, stamp, values, None, pose))
        return readings
