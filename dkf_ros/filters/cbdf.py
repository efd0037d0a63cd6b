"""CBDF: each node follows every sensor's measurement, then applies the centralized gain.

Equations are those of Lyu, Wen, Lv, Duan and Shi, "Distributed State Estimation for Discrete-Time
Linear Systems over Directed Graphs: A Measurement Perspective". Measurements are whitened here,
which commutes with (3).
"""

from typing import ClassVar

import numpy as np

from dkf_ros.filters.base import Inbox, Payload, SteadyFilter
from dkf_ros.filters.estimates import centralized_covariance
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array, pad_rows

GAIN_DESIGNS = ("distributed", "unified")


def leader_links(setting: Setting) -> tuple[Array, Array]:
    """The unweighted Laplacian, and a_ij: whether node i hears node j's measurement itself."""
    links = setting.network.links
    laplacian = links._replace(strengths=np.ones(len(links.senders))).laplacian()
    hears = (laplacian < 0).astype(float)
    # A lone node has nobody to get its own measurement back from.
    np.fill_diagonal(hears, setting.options.own_measurement or len(hears) == 1)
    return laplacian, hears


def consensus_gains(setting: Setting) -> Array:
    """mu_ij, (N, N)."""
    laplacian, hears = leader_links(setting)
    if len(hears) == 1:
        return np.ones((1, 1))
    if setting.options.gain_design == "distributed":
        return 1 / (laplacian.diagonal()[:, None] + hears + 1)  # Section V's choice within (15)
    # Section III-C-2 asks for mu < 1 / rho(L kron I + B).
    sensing = np.flatnonzero(setting.sensing)
    radius = max(np.linalg.eigvalsh(laplacian + np.diag(hears[:, j]))[-1] for j in sensing)
    return np.full(hears.shape, 0.99 / radius)


class Cbdf(SteadyFilter):
    """The payload is z_i, then the node's own y_i; its matrices say which rows of y_i were read."""

    option_names: ClassVar[tuple[str, ...]] = ("own_measurement", "gain_design")
    averages = False

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        assert setting.rows is not None
        self.covariance = setting.design(centralized_covariance)
        self._C = np.vstack(setting.rows)
        self._K = self.covariance @ self._C.T
        self._width = setting.padded_rows.shape[1]
        owner = np.concatenate([np.full(len(rows), j) for j, rows in enumerate(setting.rows)])
        place = np.concatenate([np.arange(len(rows)) for rows in setting.rows])
        self._mu = setting.design(consensus_gains)[nodes][..., owner, None]

        def selector(senders: Array) -> Array:
            """(..., r, D * width): puts the senders' own measurements in their rows of y."""
            mine = owner[:, None] == senders[..., None, :]
            chosen = mine[..., None] & (place[:, None, None] == np.arange(self._width))
            return chosen.reshape(*chosen.shape[:-2], -1).astype(float)

        around = setting.network.neighbourhood(nodes)
        self._linked = (around.strengths > 0).astype(float)
        self._from_neighbours = selector(np.where(around.strengths > 0, around.senders, -1))
        hears_itself = setting.design(leader_links)[1][0, 0]
        self._from_self = hears_itself * selector(np.asarray(nodes)[..., None])

    @classmethod
    def objection(cls, setting: Setting) -> str | None:
        if setting.options.gain_design == "unified" and setting.network.directed:
            return "has a unified design only on undirected graphs. Use gain_design: distributed"
        return None

    def begin(self, evidence: Evidence) -> Payload:
        read = pad_rows(evidence.rows, self._width).any(axis=-1).astype(float)
        y = pad_rows(evidence.values, self._width) * read[..., None]
        return Payload(np.concatenate([self._C @ self.belief.mean, y], axis=-2), read)  # (4)

    def combine(self, own: Payload, inbox: Inbox) -> Payload:
        """(5). A measurement that was not heard, or not taken, has a_ij = 0."""
        r, trials = len(self._C), own.vectors.shape[-1]
        z, own_y = own.vectors[..., :r, :], own.vectors[..., r:, :]
        heard = inbox.heard[..., None]
        their_y = inbox.vectors[..., r:, :] * heard[..., None]
        y = self._from_neighbours @ their_y.reshape(*self.batch, -1, trials)
        a = self._from_neighbours @ (inbox.matrices * heard).reshape(*self.batch, -1, 1)
        y, a = y + self._from_self @ own_y, a + self._from_self @ own.matrices[..., None]
        z = z + self._mu * (inbox.disagreement(z, self._linked) + y - a * z)
        return Payload(np.concatenate([z, own_y], axis=-2), own.matrices)

    def finish(self, payload: Payload) -> Belief:
        """(6)."""
        predicted, z = self.belief.mean, payload.vectors[..., : len(self._C), :]
        mean = predicted + self._K @ (z - self._C @ predicted)
        return super().finish(Payload(mean, self._no_matrices))
