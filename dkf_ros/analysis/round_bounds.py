"""The papers' bounds on the rounds that DKF and CBDF need, and CBDF's gap to the best."""

from collections.abc import Iterable
from math import floor, log
from typing import NamedTuple

import numpy as np

from dkf_ros.analysis.lyapunov import spectral_radius
from dkf_ros.analysis.scope import require_analysable, with_options
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.filters.cbdf import consensus_gains, hears_itself
from dkf_ros.filters.estimates import centralized_covariance
from dkf_ros.models.linalg import Array, covariance_fault, gram
from dkf_ros.scenario.spec import Scenario

_NEARLY_ONE = 1 - 1e-12


class Bound(NamedTuple):
    value: float | None
    reason: str | None = None  # Why there is no value


def dkf_rounds_bound(scenario: Scenario) -> Bound:
    """Rounds from which `dkf` is sure to be stable.

    Proposition 4 of Battilotti, Cacace and d'Angelo, corrected: (34) has gamma / 2 for gamma, and
    theta = ||W - 11'/N||, which counts negative eigenvalues too. With a = ||A_D'|| in the norm of
    (32), the radius of (34) is then below 1 where theta^gamma a (1 - sqrt(lambda) + a) is below
    1 - sqrt(lambda).
    """
    require_analysable(scenario)
    setting, A, nodes = scenario.setting, scenario.model.A, len(scenario.network)
    P = setting.design(centralized_covariance)
    if covariance_fault(P):
        return Bound(None, "the centralized covariance is singular, so it gives no norm")
    root = np.linalg.cholesky(P)

    def weighted_norm(information: Array) -> float:
        closed = np.linalg.solve(root, (A - P @ information @ A) @ root)
        return float(np.linalg.norm(closed, 2, axis=(-2, -1)).max())

    margin = 1 - weighted_norm(setting.total_information)
    local = weighted_norm(nodes * gram(setting.padded_rows))
    theta = float(np.linalg.norm(scenario.network.weight_matrix() - 1 / nodes, 2))
    if theta > _NEARLY_ONE:
        return Bound(None, "theta = ||W - 11'/N|| is 1 with these weights, not below 1")
    if margin < 1e-12:
        return Bound(None, "no lambda below 1 satisfies (31), since Q is singular")
    if theta * local == 0:
        return Bound(1)
    return Bound(max(1, floor(log(margin / (local * (margin + local))) / log(theta)) + 1))


def _measurement_consensus(scenario: Scenario) -> Iterable[Array]:
    """CBDF's G, which reordered by sensing node is block diagonal: its (N, N) blocks."""
    setting, links = scenario.setting, scenario.network.links
    laplacian = links._replace(strengths=np.ones(len(links.senders))).laplacian()
    hears = (laplacian < 0) + hears_itself(setting) * np.eye(links.nodes)
    gains = consensus_gains(setting, laplacian.diagonal(), hears)
    for j in np.flatnonzero(setting.sensing):
        yield np.eye(len(hears)) - gains[:, j, None] * (laplacian + np.diag(hears[:, j]))


def cbdf_consensus_radius(scenario: Scenario) -> float:
    """rho(G). A round shrinks the gap to the centralized filter by about its square."""
    require_analysable(scenario)
    return max(map(spectral_radius, _measurement_consensus(scenario)))


def cbdf_consensus_norm(scenario: Scenario) -> float:
    """||G||_2, which can exceed rho(G) on an undirected graph too, and can exceed 1."""
    require_analysable(scenario)
    blocks = _measurement_consensus(scenario)
    return max(float(np.linalg.eigvalsh(gram(block))[-1]) for block in blocks) ** 0.5


def cbdf_rounds_bound(scenario: Scenario) -> Bound:
    """l_0, above which `cbdf` is sure to be stable: Theorem 1 of Lyu, Wen, Lv, Duan and Shi."""
    require_analysable(scenario)
    A, P = scenario.model.A, scenario.setting.design(centralized_covariance)
    # (16) is not invariant under whitening, so K and C are the paper's.
    sensors = [sensor.model for sensor in scenario.sensors]
    C = np.vstack([sensor.coverage() for sensor in sensors])
    K = P @ np.vstack([gram(sensor.whitener) @ sensor.coverage() for sensor in sensors]).T
    closed = float(np.linalg.norm(A - K @ C @ A, 2))
    if closed > _NEARLY_ONE:
        return Bound(None, f"||A - KCA|| is {closed:.4g}, not below 1")
    if (consensus := cbdf_consensus_norm(scenario)) > _NEARLY_ONE:
        return Bound(None, f"||G|| is {consensus:.4g}, not below 1")
    coupling = float(np.linalg.norm(K, 2) * np.linalg.norm(C @ A, 2))
    if consensus * coupling == 0:
        return Bound(0.0)
    return Bound(max(0.0, log((1 - closed) / coupling) / log(consensus)))


def centralized_gap(scenario: Scenario, rounds: Iterable[int]) -> Array:
    """The filter's mean squared error less the centralized one, for each count of rounds."""
    errors = [steady_state(with_options(scenario, rounds=count)).mse for count in rounds]
    return np.array(errors) - steady_state(scenario.pooled()).mse
