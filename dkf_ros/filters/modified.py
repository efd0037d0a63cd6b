"""Modified CM and Modified CI: the fused measurement is weighed by its true covariance R~.

Algorithms 1 to 4 of Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately Accurate
Fused Measurement Covariance". `fused_covariance` finds R~.
"""

from functools import partial
from typing import ClassVar

import numpy as np

from dkf_ros.filters.base import Filter, Payload
from dkf_ros.filters.fused_covariance import Direct, Exact, Method, Stochastic
from dkf_ros.filters.kept import Kept
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, InformationForm, condition
from dkf_ros.models.linalg import Array, gram, invert, pack, pseudo_invert, transpose, unpack

METHODS: dict[str, type[Method]] = {"exact": Exact, "direct": Direct, "stochastic": Stochastic}


class _Modified(Filter):
    option_names: ClassVar[tuple[str, ...]] = ("covariance", "send_converged")

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self._method = METHODS[setting.options.covariance](setting, nodes, seed)
        self._pseudo_invert = Kept(pseudo_invert)


class ModifiedCM(_Modified):
    """(8): P = (P_pred^-1 + C~'R~^+ C~)^-1 and x = P (P_pred^-1 x_pred + C~'R~^+ y~)."""

    def begin(self, evidence: Evidence) -> Payload:
        return self._method.extend(Payload(evidence.vector, pack(evidence.information)), evidence)

    def finish(self, payload: Payload) -> Belief:
        C_fused = unpack(payload.matrices, self.size)
        gain = C_fused @ self._pseudo_invert(self._method.estimate(payload, C_fused))
        return condition(self.belief, gain @ C_fused, gain @ payload.vectors)


class ModifiedCI(_Modified):
    """P = (V~ + C~'R~^+ C~)^-1 and x = P (J~ + C~'R~^+ y~), where V = P_pred^-1, J = V x_pred."""

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes, seed)
        identity = self._for_each_node(np.eye(self.size))
        # No bound methods here: their reference cycle would keep a finished batch in memory.
        self._matrices = Kept(_own_matrices)
        self._form = Kept(partial(_information_form, self._pseudo_invert, identity))

    def begin(self, evidence: Evidence) -> Payload:
        V, matrices = self._matrices(self.belief.covariance, evidence.rows)
        mean, n = self.belief.mean, self.size
        vectors = np.empty((*mean.shape[:-2], 2 * n, mean.shape[-1]))
        np.matmul(V, mean, out=vectors[..., :n, :])
        np.matmul(transpose(evidence.rows), evidence.values, out=vectors[..., n:, :])
        return self._method.extend(Payload(vectors, matrices), evidence)

    def finish(self, payload: Payload) -> Belief:
        V_fused, C_fused = (unpack(payload.matrices, self.size, index) for index in (0, 1))
        form = self._form(V_fused, C_fused, self._method.estimate(payload, C_fused))
        return form.belief(payload.vectors, self.belief.mean)


def _own_matrices(predicted: Array, rows: Array) -> tuple[Array, Array]:
    V = invert(predicted)
    return V, pack(V, gram(rows))


def _information_form(
    pseudo_inverse: Kept[Array], identity: Array, V_fused: Array, C_fused: Array, R_fused: Array
) -> InformationForm:
    gain = C_fused @ pseudo_inverse(R_fused)
    combination = np.concatenate([identity, gain], axis=-1)
    return InformationForm.of(V_fused + gain @ C_fused, combination)


# The stochastic method averages over the steps, so what it estimates must not change (Remark 3).
class StochasticCM(ModifiedCM):
    fixed_gain = True
    draws_random_numbers = True


class StochasticCI(ModifiedCI):
    fixed_gain = True
    draws_random_numbers = True
