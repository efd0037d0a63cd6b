"""The exact error under a wrong A, C, Q and R is the simulated one."""

import builders
import numpy as np
import pytest

from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.simulation.monte_carlo import simulate


# With two rounds, kalman_bucy has a low gain and takes hundreds of steps to settle.
@pytest.mark.parametrize(
    ("name", "steps"),
    [("modified_ci", 300), ("cbdf", 300), ("kalman_bucy", 1500), ("flooding", 300)],
)
def test_each_node(name, steps):
    x, y, velocity = builders.document()["sensors"]
    damped = np.kron([[0, 1], [0, -1]], np.eye(2))
    scenario = builders.scenario(
        true_model={"type": "continuous", "A": damped, "Q": [0, 0, 6, 3], "dimensions": 2},
        prior={"covariance": 1},  # Small, so that its trace is gone when the scores begin.
        graph={"type": "chain", "nodes": 4},
        filter={"type": name, "rounds": 2},
        sensors=[x | {"true_R": 1}, y, velocity | {"true_C": [[0, 0, 1.5, 0.3], [0, 0, 0, 0.6]]}],
    )
    simulated = simulate(scenario, trials=1000, steps=steps)
    assert simulated.node_mse == pytest.approx(steady_state(scenario).mse_by_node, rel=0.03)
