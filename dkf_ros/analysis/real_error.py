"""The error of a linear filter when the world follows the scenario's true model."""

from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, square_root, transpose
from dkf_ros.models.riccati import reachable_subspace
from dkf_ros.models.sensors import LinearSensor
from dkf_ros.scenario.spec import Scenario


class Measurements(NamedTuple):
    """All sensors, stacked by node and whitened with their nominal R."""

    owners: Array  # (r,): the node of each row
    rows: Array  # (r, n): what the filter believes
    true_rows: Array  # (r, n)
    true_noise: Array  # (r, r): a square root of the noise's true covariance


def stacked_measurements(scenario: Scenario) -> Measurements:
    owners, rows, true_rows, roots = [], [], [], []
    for sensor in (sensor for own in scenario.sensors_by_node for sensor in own):
        nominal, true = sensor.model, sensor.true_model
        assert isinstance(nominal, LinearSensor)
        assert isinstance(true, LinearSensor)
        assert true.R is not None
        owners += [sensor.node] * nominal.size
        rows.append(nominal.rows)
        true_rows.append(nominal.whitener @ true.C)
        roots.append(nominal.whitener @ np.linalg.cholesky(true.R))
    return Measurements(
        np.array(owners), np.vstack(rows), np.vstack(true_rows), block_diagonal(roots)
    )


def block_diagonal(blocks: list[Array]) -> Array:
    matrix = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return matrix


def difference(true: Array, nominal: Array) -> Array:
    """true - nominal, with zero where they differ by rounding error alone."""
    scale = np.abs(nominal).max(axis=-1, keepdims=True, initial=0)
    return np.where(np.abs(true - nominal) > 1e-13 * scale, true - nominal, 0.0)


def leaking_states(scenario: Scenario, measurements: Measurements) -> Array:
    """A basis (n, k) of the part of the state that a wrong A or C lets into the error."""
    A, true_A = scenario.model.A, scenario.true_model.A
    leaks = [difference(true_A, A), difference(measurements.true_rows, measurements.rows)]
    return reachable_subspace(true_A.T, np.vstack(leaks).T)


class Gains(NamedTuple):
    """An update x+ = F x + G y, by all that its error depends on. Takes leading batch axes."""

    F: Array
    seen: Array  # G times the nominal rows
    truly_seen: Array  # G times the true rows
    noise: Array  # The covariance of G times the true noise


def error_system(scenario: Scenario, gains: Gains, leaking: Array) -> tuple[Array, Array]:
    """The transition and the noise covariance of the errors, followed by the leaking states.

    With e = estimate - x, and B = G C - I for the true C and B_u for the nominal one:
    e+ = F e + (B A - B_u A_u) x + B w + G v.
    """
    A, true = scenario.model.A, scenario.true_model
    *batch, errors, size = gains.seen.shape
    each_node = np.tile(np.eye(size), (errors // size, 1))
    B = gains.truly_seen - each_node
    transition = np.zeros((*batch, errors + leaking.shape[1], errors + leaking.shape[1]))
    transition[..., :errors, :errors] = gains.F
    transition[..., :errors, errors:] = (B @ true.A - (gains.seen - each_node) @ A) @ leaking
    transition[..., errors:, errors:] = leaking.T @ true.A @ leaking
    into_state = np.broadcast_to(leaking.T, (*batch, *leaking.T.shape))
    driven = np.concatenate([B, into_state], axis=-2) @ square_root(true.Q)
    noise = driven @ transpose(driven)
    noise[..., :errors, :errors] += gains.noise
    return transition, noise
