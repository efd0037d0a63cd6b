"""The centralized filter, and the classical consensus filters on information.

Equations are those of Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately
Accurate Fused Measurement Covariance", section II. A tilde marks an average over the rounds.
"""

from typing import ClassVar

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
    """HCMCI. With omega = N it is also ICF, and (43) of Battilotti, Cacace and d'Angelo."""

    option_names: ClassVar[tuple[str, ...]] = ("omega", "send_converged")

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self.omega = setting.options.omega or len(setting.network)
