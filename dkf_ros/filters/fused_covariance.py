"""Three ways to find R~ = sum_j l_ij^2 C_j'R_j^-1 C_j, the fused measurement's covariance (7).

From Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately Accurate Fused
Measurement Covariance", section III. Y is a factor of a node's information: Y'Y = C'R^-1 C.
"""

from abc import ABC, abstractmethod

import numpy as np

from dkf_ros.filters.base import Payload
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Evidence
from dkf_ros.models.linalg import Array, gram, pad_rows, transpose


def _factor(rows: Array) -> Array:
    """Y with at most n rows."""
    if rows.shape[-2] <= rows.shape[-1]:
        return rows
    # One at a time, for NumPy 1.21.
    return np.linalg.qr(rows)[1] if rows.ndim == 2 else np.stack([_factor(each) for each in rows])


class Method(ABC):
    def __init__(self, setting: Setting, nodes: int | Array, seed: int) -> None:
        self._size = setting.model.size

    @abstractmethod
    def extend(self, payload: Payload, evidence: Evidence) -> Payload:
        """The payload with this method's part added at its end."""

    @abstractmethod
    def estimate(self, fused: Payload, C_fused: Array) -> Array:
        """R~, from the payload after the rounds."""


class Exact(Method):
    """(10) with q_i = e_i: U = u u', exact from the first step and under any loss.

    The blocks l_ij Y_j of u travel with their origins, so only those within reach take up room.
    """

    def extend(self, payload: Payload, evidence: Evidence) -> Payload:
        # Only a lone node's rows go on a wire, where fewer are better.
        rows = _factor(evidence.rows) if evidence.rows.ndim == 2 else evidence.rows
        return Payload(payload.vectors, payload.matrices, rows)

    def estimate(self, fused: Payload, C_fused: Array) -> Array:
        assert fused.by_origin is not None
        return fused.by_origin


class Direct(Method):
    """Algorithms 1 and 3: U = u (W kron I)^+ u', where W goes on averaging from step to step.

    Only the S nodes with a sensor have a q_i (Remark 1). Unit vectors give the same iterates as
    random ones without their rounding errors, and make W diagonal.
    """

    def __init__(self, setting: Setting, nodes: int | Array, seed: int) -> None:
        super().__init__(setting, nodes, seed)
        self._q = (np.asarray(nodes)[..., None] == np.flatnonzero(setting.sensing)).astype(float)
        self._W = len(setting.network) * self._q

    def extend(self, payload: Payload, evidence: Evidence) -> Payload:
        Y = pad_rows(_factor(evidence.rows), self._size)
        u = (self._q[..., None, None] * Y[..., None, :, :]).reshape(*self._q.shape[:-1], -1)
        return Payload(payload.vectors, np.concatenate([payload.matrices, u, self._W], axis=-1))

    def estimate(self, fused: Payload, C_fused: Array) -> Array:
        *batch, sensing = self._q.shape
        self._W = fused.matrices[..., -sensing:]
        u = fused.matrices[..., -sensing * (self._size**2 + 1) : -sensing]
        root = np.where(self._W > 0, self._W, np.inf) ** -0.5
        scaled = u.reshape(*batch, sensing, -1) * root[..., None]
        return gram(scaled.reshape(*batch, -1, self._size))


class Stochastic(Method):
    """Algorithms 2 and 4, with a safe start: Upsilon_k = (C~ + sum of v v') / k.

    The printed form lacks C~, and is singular or nearly so for its first n steps.
    """

    def __init__(self, setting: Setting, nodes: int | Array, seed: int) -> None:
        super().__init__(setting, nodes, seed)
        # The scenario's sensors, not this step's: a skipped reading then errs on the safe side.
        self._Y = setting.padded_rows[nodes]
        self._random = np.random.default_rng([seed, int(np.max(nodes))])
        self._scatter = np.zeros((self._size, self._size))
        self._samples = 0

    def extend(self, payload: Payload, evidence: Evidence) -> Payload:
        theta = self._random.standard_normal((*self._Y.shape[:-1], 1))
        v = (transpose(self._Y) @ theta)[..., 0]
        return Payload(payload.vectors, np.concatenate([payload.matrices, v], axis=-1))

    def estimate(self, fused: Payload, C_fused: Array) -> Array:
        self._scatter = self._scatter + gram(fused.matrices[..., None, -self._size :])
        self._samples += 1
        return (C_fused + self._scatter) / self._samples
