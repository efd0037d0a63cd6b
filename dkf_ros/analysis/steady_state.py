"""The exact long-run error of every node, with no loss and every measurement on time."""

from dataclasses import dataclass

import numpy as np

from dkf_ros.analysis.causes import structural_cause
from dkf_ros.analysis.limit import flooding_covariances
from dkf_ros.analysis.linear_step import linear_step
from dkf_ros.analysis.lyapunov import is_stable, spectral_radius, steady_solution
from dkf_ros.analysis.real_error import Gains, error_system, leaking_states, stacked_measurements
from dkf_ros.analysis.scope import require_analysable
from dkf_ros.models.linalg import Array, pseudo_invert
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import counted


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Where the set-up is unstable, errors are infinite and ratios are NaN."""

    reason: str | None  # Why it is unstable
    covariances: Array  # (N, n, n): of each node's true error
    reported: Array  # (N, n, n): what each node publishes
    has_covariance: bool  # False where that is only the centralized filter's

    @property
    def stable(self) -> bool:
        return self.reason is None

    @property
    def mse_by_node(self) -> Array:
        return np.trace(self.covariances, axis1=1, axis2=2)

    @property
    def reported_mse_by_node(self) -> Array:
        return np.trace(self.reported, axis1=1, axis2=2)

    @property
    def mse(self) -> float:
        return float(self.mse_by_node.mean())

    @property
    def variance_ratios(self) -> Array:
        """(N, n): true over reported variance along each node's principal directions, ascending."""
        if not self.stable:
            return np.full(self.covariances.shape[:-1], np.nan)
        return np.sort(np.linalg.eigvals(pseudo_invert(self.reported) @ self.covariances).real)

    @property
    def nees(self) -> float | None:
        """Divided by the state's size. None if unstable, or with no covariance of its own."""
        return float(self.variance_ratios.mean()) if self.stable and self.has_covariance else None


def steady_state(scenario: Scenario) -> SteadyState:
    """The filter is designed for the nominal model, and the world follows the true one.

    Raises InputError for a sensor that is not linear or has no R, or too large a network.
    """
    require_analysable(scenario)
    analysed = scenario.pooled() if scenario.is_centralized else scenario
    size = scenario.model.size
    true, reported = np.full((size, size), np.inf), np.full((size, size), np.nan)
    reason = structural_cause(analysed)
    if reason is None and scenario.filter.type == "flooding":
        true, reported = flooding_covariances(scenario)
    elif reason is None:
        step = linear_step(analysed)
        if (reason := growth_cause(scenario, step.F)) is None:
            true, reported = _true_covariances(analysed, step.F, step.G), step.reported
    shape = (len(scenario.network), size, size)
    return SteadyState(
        reason,
        np.broadcast_to(true, shape),
        np.broadcast_to(reported, shape),
        scenario.traits.has_covariance,
    )


def growth_cause(scenario: Scenario, F: Array) -> str | None:
    """Why errors grow under this transition matrix, or None if they die away."""
    if is_stable(F):
        return None
    rounds = scenario.filter.rounds
    mend = "Raise the rounds, or use modified_ci"
    if scenario.filter.gain is not None:
        mend = "Raise the gain"
    return (
        f"with {counted(rounds, 'round')} the nodes' errors do not die away: the "
        f"spectral radius of a step is {spectral_radius(F):.4g}, not below 1. {mend}"
    )


def _true_covariances(scenario: Scenario, F: Array, G: Array) -> Array:
    measured = stacked_measurements(scenario)
    noisy = G @ measured.true_noise
    gains = Gains(F, G @ measured.rows, G @ measured.true_rows, noisy @ noisy.T)
    joint = steady_solution(*error_system(scenario, gains, leaking_states(scenario, measured)))
    nodes, size = len(scenario.network), scenario.model.size
    return np.einsum("iaib->iab", joint[: len(F), : len(F)].reshape(nodes, size, nodes, size))
