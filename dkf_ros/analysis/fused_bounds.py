"""How far the direct and stochastic methods are from the fused measurement's covariance.

Lemmas 1 and 3 of Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately Accurate
Fused Measurement Covariance". Results have an entry for each node.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.analysis.scope import require_analysable
from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array, gram, pseudo_invert
from dkf_ros.scenario.spec import Scenario


def _check_steps(steps: int) -> None:
    if steps < 1:
        raise InputError(f"steps: the first step is 1, not {steps}")


def _weights(scenario: Scenario, steps: int) -> Array:
    """l_ij after the rounds of this many steps."""
    require_analysable(scenario)
    _check_steps(steps)
    return np.linalg.matrix_power(scenario.network.weight_matrix(), scenario.filter.rounds * steps)


def fused_covariance(scenario: Scenario) -> Array:
    """R~ of (7), (N, n, n): the sum over j of l_ij^2 C_j'R_j^-1 C_j."""
    return np.tensordot(_weights(scenario, 1) ** 2, gram(scenario.setting.padded_rows), 1)


def direct_bound(scenario: Scenario, steps: int) -> Array:
    """alpha_i of Lemma 1: at this step the direct method has ||U - R~|| <= alpha_i ||R~||.

    The lemma's k counts rounds, so it is the step times the scenario's rounds. Only nodes with a
    sensor enter the maximum (Remark 1).
    """
    used = (_weights(scenario, 1) > 0) & np.array(scenario.setting.sensing)
    with np.errstate(divide="ignore"):
        deviations = np.abs(1 / (len(used) * _weights(scenario, steps)) - 1)
    return np.where(used, deviations, 0).max(axis=1)


def direct_spectral_bound(scenario: Scenario, steps: int) -> float:
    """Lemma 1's bound for all nodes, N t / (1 - N t) with t = |lambda_2|^k; infinite until N t < 1.

    On a directed graph the second singular value stands for |lambda_2|.
    """
    require_analysable(scenario)
    nodes = len(scenario.network)
    second = np.linalg.norm(scenario.network.weight_matrix() - 1 / nodes, 2)
    spread = nodes * float(second) ** (scenario.filter.rounds * steps)
    return spread / (1 - spread) if spread < 1 else np.inf


class StochasticErrors(NamedTuple):
    """Expected squared Frobenius norms."""

    covariance: Array  # Of Upsilon - R~
    inverse: Array  # Of Upsilon^+ - R~^+; infinite until the step exceeds rank(R~) + 3
    safe_start: Array  # What the term C~ / k of our safe start adds to `covariance`


def stochastic_errors(scenario: Scenario, steps: int) -> StochasticErrors:
    """Lemma 3, item 4. Both of its alphas have the denominator (k - r - 3)(k - r - 1)(k - r)."""
    fused, k = fused_covariance(scenario), float(steps)
    _check_steps(steps)
    rank = np.rint(_trace(pseudo_invert(fused) @ fused))
    values = np.linalg.eigvalsh(fused)[:, ::-1]
    inverses = 1 / np.where(np.arange(values.shape[1]) < rank[:, None], values, np.inf)
    finite = k > rank + 3
    denominator = np.where(finite, (k - rank - 3) * (k - rank - 1) * (k - rank), 1)
    alpha_1 = (k**2 + k * (rank**2 + 2 * rank + 3) - rank * (rank + 1) * (rank + 3)) / denominator
    inverse = alpha_1 * (inverses**2).sum(axis=1) + k**2 / denominator * inverses.sum(axis=1) ** 2
    averaged = np.tensordot(_weights(scenario, 1), gram(scenario.setting.padded_rows), 1)
    return StochasticErrors(
        (_trace(fused @ fused) + _trace(fused) ** 2) / k,
        np.where(finite, inverse, np.inf),
        _trace(averaged @ averaged) / k**2,
    )


def _trace(matrices: Array) -> Array:
    return np.trace(matrices, axis1=1, axis2=2)
