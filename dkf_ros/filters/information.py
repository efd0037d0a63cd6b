"""The centralized filter, and the classical consensus filters on information.

Equations are those of Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately
Accurate Fused Measurement Covariance", section II. A tilde marks an average over the rounds.
"""

from typing import ClassVar

import numpy as np

from dkf_ros.filters.base import Filter, Payload
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, InformationForm, condition
from dkf_ros.models.linalg import Array, invert, pack, unpack


class ConsensusOnMeasurements(Filter):
    """CM: P = (P_pred^-1 + N C~)^-1 and x = P (P_pred^-1 x_pred + N y~)."""

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self._scale = len(setting.network)

    def begin(self, evidence: Evidence) -> Payload:
        return Payload(evidence.vector, pack(evidence.information))  # (4)

    def finish(self, payload: Payload) -> Belief:
        information = self._scale * unpack(payload.matrices, self.size)
        return condition(self.belief, information, self._scale * payload.vectors)


class Centralized(ConsensusOnMeasurements):
    """(2) and (3): the Kalman filter. A node that runs it hears every sensor and no neighbour."""

    option_names: ClassVar[tuple[str, ...]] = ()

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self._scale = 1


class ConsensusOnInformation(Filter):
    """CI: average P_pred^-1 + omega C'R^-1 C and P_pred^-1 x_pred + omega C'R^-1 y; omega = 1."""

    omega = 1.0

    def predicted_information(self) -> Array:
        return invert(self.belief.covariance)

    def begin(self, evidence: Evidence) -> Payload:
        prior = self.predicted_information()
        return Payload(
            prior @ self.belief.mean + self.omega * evidence.vector,
            pack(prior + self.omega * evidence.information),
        )

    def finish(self, payload: Payload) -> Belief:
        information = unpack(payload.matrices, self.size)
        return InformationForm.of(information).belief(payload.vectors, self.belief.mean)


class HybridConsensus(ConsensusOnInformation):
    """HCMCI. With omega = N it is also ICF, and (43) of Battilotti, Cacace and d'Angelo.

    `omega: consensus` is their HCMCI-1: omega = 1 / b~, or 1 where b~ is 0, and b is 1 at a node
    with a sensor and 0 elsewhere. That omega is known only after the rounds, so the prediction
    and the measurement are averaged apart.
    """

    option_names: ClassVar[tuple[str, ...]] = ("omega", "send_converged")

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self._b: Array | None = None
        if setting.options.omega == "consensus":
            self._b = np.array(setting.sensing, dtype=float)[nodes, None]
        else:
            self.omega = setting.options.omega or len(setting.network)

    def begin(self, evidence: Evidence) -> Payload:
        if self._b is None:
            return super().begin(evidence)
        prior = self.predicted_information()
        return Payload(
            np.concatenate([prior @ self.belief.mean, evidence.vector], axis=-2),
            np.concatenate([pack(prior, evidence.information), self._b], axis=-1),
        )

    def finish(self, payload: Payload) -> Belief:
        if self._b is None:
            return super().finish(payload)
        b = np.where(payload.matrices[..., -1:] > 0, payload.matrices[..., -1:], 1.0)
        prior_vector, measured_vector = np.split(payload.vectors, 2, axis=-2)
        prior, measured = np.split(payload.matrices[..., :-1], 2, axis=-1)
        weighed = Payload(prior_vector + measured_vector / b[..., None], prior + measured / b)
        return super().finish(weighed)
