"""Consensus on estimates: DKF, its Luenberger form, and SMDKF.

Equations are those of Battilotti, Cacace and d'Angelo, "A stability with optimality analysis of
consensus-based distributed filters for discrete-time linear systems". On a directed graph,
(36) is the same filter with the weights of `network.weights.laplacian`.
"""

import warnings
from typing import ClassVar

import numpy as np

from dkf_ros.filters.base import Payload, SteadyFilter
from dkf_ros.filters.information import ConsensusOnInformation
from dkf_ros.filters.setting import Setting
from dkf_ros.filters.smdkf_limit import smdkf_predicted_information
from dkf_ros.models.gaussian import Evidence
from dkf_ros.models.linalg import Array, covariance_fault, square_root
from dkf_ros.models.riccati import steady_covariance


def centralized_covariance(setting: Setting) -> Array:
    """P_inf of (4)."""
    return steady_covariance(setting.model.A, setting.model.Q, setting.total_information)


class Dkf(SteadyFilter):
    """(7) to (9): z = x + K_i (y - C x) with K_i = N P_inf C'R^-1, then averaging."""

    option_names: ClassVar[tuple[str, ...]] = ("learn",)

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self.covariance = setting.design(centralized_covariance)
        self._gain = len(setting.network) * self.covariance

    def begin(self, evidence: Evidence) -> Payload:
        mean = self.belief.mean
        return Payload(mean + self._gain @ evidence.pull(mean), self._no_matrices)


def observer_gain(setting: Setting) -> Array:
    """M such that L = M C'R^-1 gives (I - L C) A the chosen poles."""
    from scipy.signal import place_poles

    A = setting.model.A
    poles = setting.options.poles or np.linspace(0.7, 0.9, len(A))
    # Sensors may repeat one another, and pole placement needs independent rows.
    rows = square_root(setting.total_information).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns when the placement is not the most robust.
        L = place_poles(A.T, (rows @ A).T, np.array(poles)).gain_matrix.T
    return L @ np.linalg.pinv(rows.T)


class Luenberger(Dkf):
    """(38) to (41), with K_i = N L_i and the poles placed for the pair (A, C A)."""

    option_names: ClassVar[tuple[str, ...]] = ("poles",)

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self._gain = len(setting.network) * setting.design(observer_gain)

    @classmethod
    def objection(cls, setting: Setting) -> str | None:
        try:
            setting.design(observer_gain)
        except (ValueError, np.linalg.LinAlgError) as error:
            return (
                f"cannot place these poles ({error}). Give one distinct pole for each state, "
                "complex ones in conjugate pairs"
            )
        return None


class Smdkf(ConsensusOnInformation):
    """(44): ICF with the predicted covariance held at its limit.

    Z is averaged beside z. That gives P_inf^-1 when nothing is lost, and keeps the estimate
    unbiased when something is. While Z does not change it is not sent.
    """

    fixed_gain = True
    sends_converged = False

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self.omega = len(setting.network)
        self._predicted_information = setting.design(smdkf_predicted_information)[nodes]

    @classmethod
    def objection(cls, setting: Setting) -> str | None:
        if covariance_fault(setting.design(centralized_covariance)):
            return "needs a Q whose noise reaches every state, or its information has no limit"
        return None

    def predicted_information(self) -> Array:
        return self._predicted_information
