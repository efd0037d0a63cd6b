"""Small teams of robots, and their filter with no network around it."""

import numpy as np

from dkf_ros import load_scenario
from dkf_ros.estimators.team.estimator import TeamEstimator
from dkf_ros.models.sensors.tangent import wrap
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sensor_health import SensorHealth
from dkf_ros.protocol.team_intake import TeamIntake
from dkf_ros.scenario.nodes import node_config
from dkf_ros.simulation.team_world import TeamWorld
from dkf_ros.simulation.world import random_generator

PATHS = {
    "a": [[1, 0.5], [5, 1.5], [4, 5], [0, 4]],
    "b": [[7, 2], [2, -3], [-2, 2]],
    "c": [[3, 8], [-2, 6], [2, 2.5]],
}
NAMES = list(PATHS)
NOISE = {"forward": 0.03, "sideways": 0.015, "heading": 0.015, "turn": 0.015, "floor": 0.001}
CAMERA = {"type": "range_bearing", "R": [0.0025, 0.0004], "lifetime": 0}
WANDERER = {"type": "constant_velocity", "acceleration_noise": 0.02, "velocity_decay": 3}


def start(name):
    (x, y), (east, north) = PATHS[name][:2]
    return {"start": [x, y, float(np.arctan2(north - y, east - x))], "start_covariance": 1e-6}


def document(*sensors, starts="a", odometry=(), **changes):
    """Each of `sensors` is on every robot, unless it has `nodes`."""
    entries = [{"type": "odometry", "noise": NOISE, **dict(odometry)}, *sensors]
    entries = [{"nodes": NAMES} | entry for entry in entries]
    nodes = list(dict.fromkeys(node for entry in entries for node in entry["nodes"]))
    routes = {name: {"path": path, "speed": 0.6} for name, path in PATHS.items()}
    simulation = {"robots": routes} | changes.pop("simulation", {})
    return {
        "period": 0.5,
        "graph": {"type": "open", "nodes": nodes},
        "filter": {"type": "flooding", "rounds": 2},
        "sensors": entries,
        "robots": {name: start(name) for name in starts},
        "simulation": simulation,
    } | changes


def swarm(*sensors, **changes):
    return load_scenario(document(*sensors, **changes))


def simulated(scenario, steps, seed=0):
    """Each step, its truth and its readings."""
    world = TeamWorld(scenario, random_generator(seed))
    for step in range(1, steps + 1):
        truth = world.move()
        yield step, truth, world.read(step * scenario.period_ns)


class Central:
    def __init__(self, scenario):
        self.warnings = []
        healths = {sensor.index: SensorHealth(sensor.label) for sensor in scenario.sensors}
        self.health = Health(healths, {}, lambda _, text: self.warnings.append(text))
        self.intake = TeamIntake(node_config(scenario.pooled(), 0), self.health)
        self.estimator = TeamEstimator(
            scenario.team, scenario.model, scenario.prior, scenario.targets
        )
        self.state = self.estimator.start()

    def step(self, step, readings, keep=lambda record: True):
        for reading in readings:
            self.intake.add(reading, None)
        self.records = list(filter(keep, self.intake.take(step, step)))
        self.state = self.estimator.advance(self.state, step, self.records)
        self.intake.count(self.estimator.verdicts(self.state, {r.source for r in self.records}))
        return self.estimator.belief(self.state)


def run(scenario, steps, seed=0, edit=lambda step, readings: readings):
    """The filter, and each step's estimate with its truth."""
    central = Central(scenario)
    world = simulated(scenario, steps, seed)
    return central, [(central.step(k, edit(k, read)), truth) for k, truth, read in world]


def pose_error(tracks, truth, name):
    """The error, and its covariance."""
    index = tracks.robots.names.index(name)
    error = tracks.robots.means[index] - truth.robots.means[truth.robots.names.index(name)]
    error[2] = wrap(error[2])
    return error, tracks.robots.covariances[index]


def nees(error, covariance):
    return error @ np.linalg.solve(covariance, error) / len(error)


def pose_nees(history, names=NAMES):
    """Of each robot that has joined, in each step."""
    pairs = ((each, name) for each in history for name in names if name in each[0].robots.names)
    return np.array([nees(*pose_error(*each, name)) for each, name in pairs])
