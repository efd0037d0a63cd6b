"""Modified CM and Modified CI: the fused measurement is weighed by its true covariance R~.

Algorithms 1 to 4 of Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately Accurate
Fused Measurement Covariance". `fused_covariance` finds R~.
"""

from typing import ClassVar

import numpy as np

from dkf_ros.filters.base import Filter, Payload
from dkf_ros.filters.fused_covariance import Direct, Exact, Method, Stochastic
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, condition, from_information
from dkf_ros.models.linalg import Array, invert, pack, pseudo_invert, unpack

METHODS: dict[str, type[Method]] = {"exact": Exact, "direct": Direct, "stochastic": Stochastic}


class _Modified(Filter):
    option_names: ClassVar[tuple[str, ...]] = ("covariance", "send_converged")

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self._method = METHODS[setting.options.covariance](setting, nodes, seed)
        self._inverted = b""
        self._R_inverse = np.zeros(0)

    def _measurement_gain(self, fused: Payload, C_fused: Array) -> Array:
        """C~' R~^+, the factor that (8) puts on both C~ and y~."""
        R_fused = self._method.estimate(fused, C_fused)
        # With linear sensors and no loss, R~ is the same at every step.
        if (key := R_fused.tobytes()) != self._inverted:
            self._R_inverse, self._inverted = pseudo_invert(R_fused), key
        return C_fused @ self._R_inverse


class ModifiedCM(_Modified):
    """(8): P = (P_pred^-1 + C~'R~^+ C~)^-1 and x = P (P_pred^-1 x_pred + C~'R~^+ y~)."""

    def begin(self, evidence: Evidence) -> Payload:
        return self._method.extend(Payload(evidence.vector, pack(evidence.information)), evidence)

    def finish(self, payload: Payload) -> Belief:
        C_fused = unpack(payload.matrices, self.size)
        gain = self._measurement_gain(payload, C_fused)
        return condition(self.belief, gain @ C_fused, gain @ payload.vectors)


class ModifiedCI(_Modified):
    """P = (V~ + C~'R~^+ C~)^-1 and x = P (J~ + C~'R~^+ y~), where V = P_pred^-1, J = V x_pred."""

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes, seed)
        self._identity = self._for_each_node(np.eye(self.size))

    def begin(self, evidence: Evidence) -> Payload:
        V = invert(self.belief.covariance)
        vectors = np.concatenate([V @ self.belief.mean, evidence.vector], axis=-2)
        return self._method.extend(Payload(vectors, pack(V, evidence.information)), evidence)

    def finish(self, payload: Payload) -> Belief:
        V_fused = unpack(payload.matrices, self.size, 0)
        C_fused = unpack(payload.matrices, self.size, 1)
        gain = self._measurement_gain(payload, C_fused)
        combination = np.concatenate([self._identity, gain], axis=-1)
        information = V_fused + gain @ C_fused
        return from_information(information, payload.vectors, self.belief.mean, combination)


# The stochastic method averages over the steps, so what it estimates must not change (Remark 3).
class StochasticCM(ModifiedCM):
    fixed_gain = True
    draws_random_numbers = True


class StochasticCI(ModifiedCI):
    fixed_gain = True
    draws_random_numbers = True
