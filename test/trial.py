"""A simulated target and network that a test moves on step by step, and interferes with."""

import numpy as np

from dkf_ros.simulation.virtual_network import SimulatedNetwork
from dkf_ros.simulation.world import World, random_generator

# Each filter, with the options that change what its nodes do.
VARIANTS = [
    {"type": "cm"},
    {"type": "ci"},
    {"type": "hcmci"},
    {"type": "hcmci", "omega": 2, "send_converged": False},
    {"type": "hcmci", "omega": "consensus"},
    {"type": "dkf", "learn": False},
    {"type": "dkf"},
    {"type": "smdkf"},
    {"type": "luenberger"},
    {"type": "cbdf"},
    {"type": "cbdf", "own_measurement": True, "gain_design": "unified"},
    {"type": "modified_cm"},
    {"type": "modified_cm", "covariance": "direct"},
    {"type": "modified_cm", "covariance": "stochastic"},
    {"type": "modified_ci"},
    {"type": "modified_ci", "covariance": "direct"},
    {"type": "modified_ci", "covariance": "stochastic"},
    {"type": "kalman_bucy"},
    {"type": "flooding"},
]


def variant_id(options):
    return "-".join(
        f"{value}" if key == "type" else f"{key}={value}" for key, value in options.items()
    )


class Trial:
    def __init__(self, scenario, faults=None, seed=0):
        self.scenario = scenario
        self.world = World(scenario, random_generator(seed))
        self.network = SimulatedNetwork(scenario, 1, faults, seed)
        self.agents = self.network.agents
        self.step = 0
        self.readings = {}

    def run(self, steps=1, alter=None):
        """The last step's estimates by node. `alter` may change each step's list of readings."""
        scenario = self.scenario
        for _ in range(steps):
            self.step += 1
            self.world.move()
            readings = self.world.read(self.step * scenario.period_ns)
            self.readings[self.step] = alter(readings) if alter else readings
            for reading in self.readings[self.step]:
                self.network.deliver(reading)
            end = (self.step + 1) * scenario.period_ns + scenario.measurement_wait_ns
            self.estimates = dict(self.network.run_until(end))
        return self.estimates

    def error(self, node):
        return (self.estimates[node].belief.mean - self.world.state)[:, 0]

    def nees(self, node):
        error = self.error(node)
        return error @ np.linalg.solve(self.estimates[node].belief.covariance, error) / len(error)

    def spread(self, node):
        return np.trace(self.estimates[node].belief.covariance)


def textbook_filter(scenario, readings_by_step, last_step):
    """The covariance form, one reading at a time: it shares no code with the package's filters."""
    A, Q = scenario.model.A, scenario.model.Q
    x, P = scenario.prior
    for step in range(1, last_step + 1):
        x, P = A @ x, A @ P @ A.T + Q
        for reading in readings_by_step.get(step, []):
            sensor = scenario.sensors[reading.sensor].model
            K = P @ sensor.C.T @ np.linalg.inv(sensor.C @ P @ sensor.C.T + sensor.R)
            x, P = x + K @ (reading.values.reshape(-1, 1) - sensor.C @ x), P - K @ sensor.C @ P
    return x, P
