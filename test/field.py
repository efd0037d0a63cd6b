"""Made-up recordings with a known truth, and a replay that keeps every estimate."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from builders import document

from dkf_ros import load_scenario, replay
from dkf_ros.models.sensors import Reading
from dkf_ros.simulation.stepping import SteppedNetwork, by_step

CASES = Path(__file__).parent / "cases"


class Tracks(NamedTuple):
    times: np.ndarray  # (steps,)
    errors: np.ndarray  # (steps, nodes, d), by default of the position
    covariances: np.ndarray  # (steps, nodes, d, d)

    def during(self, start, end=np.inf):
        return Tracks(*(each[(self.times >= start) & (self.times < end)] for each in self))

    @property
    def distances(self):
        return np.linalg.norm(self.errors, axis=-1)

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.distances**2))

    @property
    def deviations(self):
        return np.sqrt(np.trace(self.covariances, axis1=-2, axis2=-1))

    @property
    def nees(self):
        weighed = np.linalg.solve(self.covariances, self.errors[..., None])[..., 0]
        return np.mean(self.errors * weighed, axis=-1)


def _tracks(setup, rows, components=None):
    d = components or slice(len(setup.model.positions))
    return Tracks(
        np.array([step * setup.period for step, _, _ in rows]),
        np.array([[e.belief.mean[d, 0] - true[d] for e in each] for _, each, true in rows]),
        np.array([[e.belief.covariance[d, d] for e in each] for _, each, _ in rows]),
    )


def replayed(setup, recording, truth, **options):
    rows = []

    def keep(step, state):
        if state is not None:
            rows.append((step.step, step.estimates, state))

    result = replay(setup, recording, truth=truth, on_step=keep, **options)
    return _tracks(setup, rows), result


def case(name, filter_type=None, **changes):
    folder = CASES / name
    given = load_scenario(folder / "scenario.yaml").document | changes
    recording = folder / "bag" if (folder / "bag").exists() else folder / "data.csv"
    return replayed(load_scenario(given, filter_type), recording, folder / "truth.csv")


def without(source, target, keep):
    """A copy of a CSV recording with only the rows whose time `keep` accepts."""
    with Path(source).open() as file:
        header, *rows = csv.reader(file)
    with Path(target).open("w") as file:
        csv.writer(file).writerows([header, *(row for row in rows if keep(float(row[0])))])
    return target


def anchored(places, name, kind="range", R=0.01, rounds=2, **changes):
    """A ring of nodes, each with one such sensor at a place of its own."""
    sensors = [
        {"nodes": [node], "type": kind, "position": list(place), "R": R}
        for node, place in enumerate(places)
    ]
    model = {"type": "constant_velocity", "dimensions": len(places[0]), "acceleration_noise": 0.5}
    given = document(
        sensors=sensors,
        model=model,
        graph={"type": "ring", "nodes": len(places)},
        filter={"type": name, "rounds": rounds},
        prior=None,
    )
    return load_scenario(given | changes)


def circle(count, radius):
    angles = np.arange(count) * 2 * np.pi / count
    return radius * np.c_[np.cos(angles), np.sin(angles)]


def wander(setup, start, rate, seconds, seed=0):
    """True states at `rate` a second, integrated finely and apart from the package's models."""
    random, d, dt = np.random.default_rng(seed), len(setup.model.positions), 1 / rate
    density = setup.document["model"]["acceleration_noise"]
    root = np.linalg.cholesky(density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))
    states = [np.array(start, dtype=float).reshape(2, d)]
    for _ in range(round(rate * seconds)):
        states.append(np.array([[1, dt], [0, 1]]) @ states[-1] + root @ random.normal(size=(2, d)))
    return np.reshape(states, (len(states), -1))


def orbit(centre, radius, rate, seconds, speed=1.0):
    """True states on a level circle."""
    angle = np.arange(round(rate * seconds) + 1) / rate * speed / radius
    d = len(centre)
    position = centre + radius * np.c_[np.cos(angle), np.sin(angle), 0 * angle][:, :d]
    return np.c_[position, speed * np.c_[-np.sin(angle), np.cos(angle), 0 * angle][:, :d]]


def follow(setup, states, rate, alter=None, seed=0, components=None):
    """Every sensor reads every state but the first. `alter(time, reading)` may change or drop."""
    random, readings = np.random.default_rng([seed, 1]), []
    for index in range(1, len(states)):
        for sensor in setup.sensors:
            model = sensor.model
            values = model.measure(states[index][:, None])[:, 0]
            values += np.linalg.cholesky(model.R) @ random.normal(size=model.size)
            reading = Reading(sensor.index, round(index * 1e9 / rate), values)
            readings.append(alter(index / rate, reading) if alter else reading)
    network = SteppedNetwork(setup)
    rows = [
        (step, network.step(step, items), states[round(step * setup.period * rate)])
        for step, items in by_step(setup, filter(None, readings), 1)
    ]
    return _tracks(setup, rows, components)
