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
from dkf_ros.network.in_links import InLinks

GAIN_DESIGNS = ("distributed", "unified")


def hears_itself(setting: Setting) -> bool:
    """a_ii. A lone node has nobody to get its own measurement back from."""
    return setting.options.own_measurement or len(setting.network) == 1


def consensus_gains(setting: Setting, degrees: Array, hears: Array) -> Array:
    """mu_ij, from l_ii and from a_ij: whether node i hears node j's measurement itself."""
    if len(setting.network) == 1:
        return np.ones(hears.shape)
    if setting.options.gain_design == "distributed":
        return 1 / (degrees[:, None] + hears + 1)  # Section V's choice within (15)
    return np.full(hears.shape, setting.design(_unified_gain))


def _unified_gain(setting: Setting) -> float:
    """Section III-C-2 asks for mu < 1 / rho(L kron I + B)."""
    links = setting.network.links
    unweighted = links._replace(strengths=np.ones(len(links.senders)))
    radius = 0.0
    for j in np.flatnonzero(setting.sensing):
        hears = links.into((links.senders == j).astype(float))
        hears[j] = hears_itself(setting)
        radius = max(radius, unweighted.laplacian_radius(hears))
    return 0.99 / radius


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
        self._links = links = InLinks(setting.network, nodes)
        counts = np.array([len(rows) for rows in setting.rows])
        first_rows = np.cumsum(counts) - counts

        def routes(senders: Array, places: Array) -> tuple[Array, Array]:
            """Each measured row's index among the senders' padded y_j, and in the receivers' y."""
            sender, row = np.nonzero(np.arange(self._width) < counts[senders, None])
            target = places[sender] * len(self._C) + first_rows[senders[sender]] + row
            return sender * self._width + row, target

        own = np.atleast_1d(nodes) if hears_itself(setting) else np.zeros(0, dtype=np.intp)
        self._from_neighbours = routes(links.senders, links.places)
        self._from_self = routes(own, np.arange(len(own)))
        hears = np.zeros((len(links.degrees), len(self._C)))
        hears.flat[self._from_neighbours[1]] = hears.flat[self._from_self[1]] = 1
        self._mu = consensus_gains(setting, links.degrees, hears).reshape(*self.batch, -1, 1)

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
        r = len(self._C)
        z, own_y = own.vectors[..., :r, :], own.vectors[..., r:, :]
        heard = inbox.heard[:, None, None]
        y = self._in_rows_of_y(inbox.vectors[:, r:] * heard, own_y)
        a = self._in_rows_of_y(inbox.matrices[..., None] * heard, own.matrices[..., None])
        disagreement = self._links.disagreement(inbox.vectors[:, :r], z, inbox.heard)
        z = z + self._mu * (disagreement + y - a * z)
        return Payload(np.concatenate([z, own_y], axis=-2), own.matrices)

    def _in_rows_of_y(self, theirs: Array, own: Array) -> Array:
        """(..., r, k): what the neighbours and the node itself measured, and zero elsewhere."""
        columns = own.shape[-1]
        placed = np.zeros((self._mu.size, columns))
        for values, (source, target) in ((theirs, self._from_neighbours), (own, self._from_self)):
            placed[target] = values.reshape(-1, columns)[source]
        return placed.reshape(*self.batch, -1, columns)

    def finish(self, payload: Payload) -> Belief:
        """(6)."""
        predicted, z = self.belief.mean, payload.vectors[..., : len(self._C), :]
        mean = predicted + self._K @ (z - self._C @ predicted)
        return super().finish(Payload(mean, self._no_matrices))
