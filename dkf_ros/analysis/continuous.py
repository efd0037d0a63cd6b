"""The distributed Kalman-Bucy filter in continuous time, designed for a model that is wrong.

Section 2 of Lyu, Li, Shi and Shi, "On the Effects of Modeling Errors on Distributed
Continuous-time Filtering". Covariances are of all nodes' errors together, (N n, N n), so a trace
is N times a mean squared error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.analysis.real_error import block_diagonal, difference
from dkf_ros.analysis.scope import require_analysable, with_options
from dkf_ros.errors import InputError
from dkf_ros.filters.kalman_bucy import bucy_design
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, symmetrize
from dkf_ros.models.motion import Rates, discretize
from dkf_ros.models.riccati import reachable_subspace
from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.spec import Scenario


class Parameters(NamedTuple):
    """(1). Q and R are densities of white noise."""

    A: Array
    Q: Array
    C: Array  # (r, N n): C_d, each node's rows against its own block
    R: Array  # (r, r): R_d


@dataclass(frozen=True, eq=False)
class ContinuousFilter:
    """(5). `dataclasses.replace(system, gain=...)` gives it with another gain."""

    nominal: Parameters
    true: Parameters
    P: Array  # P_u(inf) of (6)
    laplacian: Array
    gain: float  # gamma_u
    prior: Belief

    @property
    def nodes(self) -> int:
        return len(self.laplacian)

    def on_each_node(self, matrix: Array) -> Array:
        return np.kron(np.eye(self.nodes), matrix)

    def shared(self, matrix: Array) -> Array:
        """U_N kron matrix."""
        return np.tile(matrix, (self.nodes, self.nodes))

    @cached_property
    def K(self) -> Array:
        """K_d,u."""
        weighted = np.linalg.solve(self.nominal.R, self.nominal.C)
        return self.nodes * self.on_each_node(self.P) @ weighted.T

    @cached_property
    def dynamics(self) -> Array:
        """The script A_u of (8)."""
        local = self.on_each_node(self.nominal.A) - self.K @ self.nominal.C
        return local - self.gain * np.kron(self.laplacian, self.P)

    @cached_property
    def mismatch(self) -> Array:
        """F_d,u of (11), through which the state itself drives the error."""
        in_A = self.on_each_node(difference(self.true.A, self.nominal.A))
        return in_A - self.K @ difference(self.true.C, self.nominal.C)

    @cached_property
    def stable(self) -> bool:
        return is_hurwitz(self.dynamics)

    def forcing(self, parameters: Parameters) -> Array:
        """K R_d K' + U_N kron Q."""
        return self.K @ parameters.R @ self.K.T + self.shared(parameters.Q)


def is_hurwitz(A: Array) -> bool:
    margin = 1e-9 + 1e-13 * np.abs(A).max(initial=0)
    return bool((np.linalg.eigvals(A).real < -margin).all())


def continuous_filter(scenario: Scenario, gain: float | None = None) -> ContinuousFilter:
    """What the scenario's `kalman_bucy` tends to as the period shrinks, at its gain or this."""
    require_analysable(scenario)
    if scenario.model.rates is None or scenario.true_model.rates is None:
        raise InputError(
            f"{scenario.name}: model and true_model must be in continuous time for this analysis, "
            "which `linear` is not. Use `continuous`"
        )
    if scenario.network.directed:
        raise InputError(f"{scenario.name}: graph: this analysis needs an undirected graph")
    places = np.eye(len(scenario.network))
    nodes = [sensor.node for sensor in scenario.sensors]

    def parameters(rates: Rates, sensors: list[Sensor]) -> Parameters:
        C = [np.kron(places[i], one.coverage()) for i, one in zip(nodes, sensors, strict=True)]
        R = block_diagonal([np.asarray(sensor.R) for sensor in sensors]) * scenario.period
        return Parameters(*rates, np.vstack(C), R)

    design = bucy_design(with_options(scenario, type="kalman_bucy").setting)
    return ContinuousFilter(
        parameters(scenario.model.rates, [sensor.model for sensor in scenario.sensors]),
        parameters(scenario.true_model.rates, [sensor.true_model for sensor in scenario.sensors]),
        design.P,
        scenario.network.links.laplacian(),
        design.gain if gain is None else gain,
        scenario.prior,
    )


def solve_lyapunov(A: Array, forcing: Array) -> Array:
    """X with A X + X A' + forcing = 0."""
    from scipy.linalg import solve_continuous_lyapunov

    return symmetrize(solve_continuous_lyapunov(A, -forcing))


def nominal_index(system: ContinuousFilter) -> Array | None:
    """The steady Sigma_u of (21), with the nominal R. None where the filter is not stable."""
    if not system.stable:
        return None
    return solve_lyapunov(system.dynamics, system.forcing(system.nominal))


def _with_leaking_states(system: ContinuousFilter) -> tuple[Rates, Array]:
    """(14) to (17) with the part of x that reaches the error, and a basis of that part."""
    A, Q = system.true.A, system.true.Q
    each_node = np.tile(np.eye(len(A)), (system.nodes, 1))
    leak = system.mismatch @ each_node
    basis = reachable_subspace(A.T, leak.T)
    below = np.zeros((basis.shape[1], len(leak)))
    dynamics = np.block([[system.dynamics, leak @ basis], [below, basis.T @ A @ basis]])
    cross = each_node @ Q @ basis
    forcing = np.block([[system.forcing(system.true), cross], [cross.T, basis.T @ Q @ basis]])
    return Rates(dynamics, forcing), basis


def error_covariance(system: ContinuousFilter) -> Array | None:
    """The steady Sigma_e of (22), with the true R. None where it is unbounded."""
    joint, _ = _with_leaking_states(system)
    errors = len(system.dynamics)
    if not (system.stable and is_hurwitz(joint.A[errors:, errors:])):
        return None
    return solve_lyapunov(*joint)[:errors, :errors]


def covariances_over_time(
    system: ContinuousFilter, interval: float, initial: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Sigma_u of (9) and Sigma_e of (12), exactly, at times 0, `interval`, and so on without end.

    By default every node starts at the prior's mean. `initial` is instead the covariance of
    starting errors that are independent of the state.
    """
    joint, basis = _with_leaking_states(system)
    mean, covariance = system.prior
    nominal = system.shared(covariance) if initial is None else initial
    cross = np.tile(covariance, (system.nodes, 1)) @ basis * (initial is None)
    real = np.block([[nominal, cross], [cross.T, basis.T @ (covariance + mean @ mean.T) @ basis]])
    A, Q = discretize(Rates(system.dynamics, system.forcing(system.nominal)), interval)
    joint_A, joint_Q = discretize(joint, interval)
    while True:
        yield nominal, real[: len(A), : len(A)]
        nominal, real = A @ nominal @ A.T + Q, joint_A @ real @ joint_A.T + joint_Q
