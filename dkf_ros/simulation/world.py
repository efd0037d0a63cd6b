"""The true target, and what the true sensors read of it."""

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array, square_root
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.spec import Scenario


def check_simulable(scenario: Scenario) -> None:
    for sensor in scenario.sensors:
        if sensor.model.moves or sensor.model.R is None:
            lacking = "fixed position" if sensor.model.moves else "R"
            raise InputError(
                f"{scenario.name}: sensors: {sensor.label} has no {lacking}, so it cannot be "
                "simulated. Give it one, or use a recording or real sensors"
            )


def random_generator(*seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(list(seed)))


class World:
    """`trials` targets drawn from the prior, side by side: `state` is (n, trials)."""

    def __init__(self, scenario: Scenario, random: np.random.Generator, trials: int = 1) -> None:
        check_simulable(scenario)
        self._scenario, self._random, self._trials = scenario, random, trials
        self._process_noise = square_root(scenario.true_model.Q)
        self._sensor_noise = [
            np.linalg.cholesky(R) for s in scenario.sensors if (R := s.true_model.R) is not None
        ]
        self.state = scenario.prior.mean + self.noise(square_root(scenario.prior.covariance))

    def noise(self, root: Array) -> Array:
        """Samples of covariance root root', one column a trial."""
        return root @ self.unit_noise(root.shape[1])

    def unit_noise(self, rows: int) -> Array:
        return self._random.standard_normal((rows, self._trials))

    def move(self) -> Array:
        self.state = self._scenario.true_model.A @ self.state + self.noise(self._process_noise)
        return self.state

    def read(self, stamp: int) -> list[Reading]:
        """One reading from every sensor. Values are (m, trials)."""
        return [
            Reading(sensor.index, stamp, sensor.true_model.measure(self.state) + self.noise(root))
            for sensor, root in zip(self._scenario.sensors, self._sensor_noise, strict=True)
        ]
