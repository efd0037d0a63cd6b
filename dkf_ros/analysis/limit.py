"""The Kalman filter on all the measurements that can have reached a node: `flooding`."""

from collections.abc import Iterator

import numpy as np

from dkf_ros.analysis.causes import delays, flooding_delays
from dkf_ros.analysis.lyapunov import steady_solution
from dkf_ros.analysis.real_error import Gains, error_system, leaking_states, stacked_measurements
from dkf_ros.analysis.scope import require_analysable
from dkf_ros.models.linalg import Array, symmetrize, transpose
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.riccati import steady_covariance, undetectable_directions
from dkf_ros.scenario.spec import Scenario


def _sum_over(heard: Array, left: Array, right: Array) -> Array:
    """For each node, the sum of left_r' right_r over the rows r that it has heard."""
    products = left[:, :, None] * right[:, None, :]
    return (heard @ products.reshape(len(left), -1)).reshape(len(heard), *products.shape[1:])


def _catch_up(model: MotionModel, rows: Array, ages: Array) -> Iterator[tuple[Array, Array]]:
    """The rows that each node has of a step, and its covariance there, from the past to now.

    The first is the steady state of the steps that are old enough to be complete.
    """
    heard = np.isfinite(ages)
    patterns, pattern_of = np.unique(heard, axis=0, return_inverse=True)
    steady = [steady_covariance(model.A, model.Q, J) for J in _sum_over(patterns, rows, rows)]
    P = np.array(steady)[pattern_of.ravel()]
    yield heard, P
    for age in reversed(range(int(ages[heard].max(initial=0)))):
        heard, predicted = ages <= age, model.A @ P @ model.A.T + model.Q
        growth = np.eye(model.size) + predicted @ _sum_over(heard, rows, rows)
        P = symmetrize(np.linalg.solve(growth, predicted))
        yield heard, P


def flooding_covariances(scenario: Scenario) -> tuple[Array, Array]:
    """Each node's true and reported covariance, (N, n, n), where no node is blind."""
    measured, size = stacked_measurements(scenario), scenario.model.size
    leaking = leaking_states(scenario, measured)
    rows, ages = measured.rows, flooding_delays(scenario)[:, measured.owners]
    noisy_rows = measured.true_noise.T @ rows
    joint = None
    for heard, P in _catch_up(scenario.model, rows, ages):
        seen = P @ _sum_over(heard, rows, rows)
        gains = Gains(
            (np.eye(size) - seen) @ scenario.model.A,
            seen,
            P @ _sum_over(heard, rows, measured.true_rows),
            P @ _sum_over(heard, noisy_rows, noisy_rows) @ P,
        )
        F, noise = error_system(scenario, gains, leaking)
        joint = steady_solution(F, noise) if joint is None else F @ joint @ transpose(F) + noise
    assert joint is not None
    return joint[:, :size, :size], P


def limit_by_node(scenario: Scenario) -> Array:
    """The least mean squared error (N,) that any filter can have with the scenario's rounds.

    It is that of a filter which knows the true model; infinite for a node that can never observe
    the target. Under `centralized` every node has every measurement at once.
    """
    require_analysable(scenario)
    measured, model = stacked_measurements(scenario), scenario.true_model
    rows = np.linalg.solve(measured.true_noise, measured.true_rows)
    if scenario.is_centralized:
        ages = np.zeros((1, len(rows)))
    else:
        ages = delays(scenario.network, scenario.filter.rounds)[:, measured.owners]
    patterns, pattern_of = np.unique(np.isfinite(ages), axis=0, return_inverse=True)
    seeing = np.array([not undetectable_directions(model.A, rows[own]).size for own in patterns])
    seeing = seeing[pattern_of.ravel()]
    limits = np.full(len(ages), np.inf)
    if seeing.any():
        for _, P in _catch_up(model, rows, ages[seeing]):
            limits[seeing] = np.trace(P, axis1=1, axis2=2)
    return np.broadcast_to(limits, len(scenario.network))
