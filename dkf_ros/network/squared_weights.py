"""Sums weighted by l_ij^2, where l_ij is the weight of node j at node i after a step's rounds.

Squares cannot be applied a round at a time, and a hub makes the matrix L of these weights dense.
But all that passes through one hub in one round is a matrix of rank one. So L is kept as
S + U V', where the sparse S holds the paths that avoid the hubs, and U and V have a column for
each hub and round. No term is negative, so tiny weights keep their precision.
"""

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array, transpose
from dkf_ros.network.mixing import DENSE_ADVANTAGE, Matrix, Mixing, mix
from dkf_ros.network.network import Network

# A node is a hub if it joins this many times more pairs of nodes than the network has links.
_HUB_PAIRS_PER_LINK = 8
# With fewer nodes than this for each column of U, the plain product is cheaper.
_NODES_PER_COLUMN = 8


class SquaredWeights:
    def __init__(self, network: Network, mixing: Mixing) -> None:
        self._nodes = len(network)
        hubs = _hubs(network, len(mixing))
        self._through_hubs = None
        if len(hubs):
            S, U, V = _split_at_hubs(mixing, hubs, self._nodes)
            self._through_hubs = U, V
            entries = S.tocoo()
            passed = (U[entries.row] * V[entries.col]).sum(axis=1)
            squares = entries.data * (entries.data + 2 * passed)
            self._squares = sparse.csr_matrix((squares, (entries.row, entries.col)), S.shape)
        else:
            L = mixing[0]
            for matrix in mixing[1:]:
                if sparse.issparse(L) and L.nnz * DENSE_ADVANTAGE > L.shape[0] ** 2:
                    L = L.toarray()
                L = matrix @ L
            self._squares = L.multiply(L) if sparse.issparse(L) else L * L

    def sums(self, values: Array) -> Array:
        """For each node i, the sum of l_ij^2 values[j]."""
        sums = mix([self._squares], values)
        if self._through_hubs is None:
            return sums
        U, V = (each.reshape(-1, self._nodes, each.shape[1]) for each in self._through_hubs)
        entries = values.reshape(len(values), -1).T.reshape(-1, len(U), self._nodes, 1)
        passed = [(U @ (transpose(V) @ (entry * V)) * U).sum(axis=-1) for entry in entries]
        return sums + np.stack(passed, axis=-1).reshape(values.shape)


def _hubs(network: Network, rounds: int) -> Array:
    """Empty where setting them apart would not pay."""
    links = network.links
    ones = np.ones(len(links.senders))
    hubs = np.flatnonzero(links.into(ones) * links.out_of(ones) > _HUB_PAIRS_PER_LINK * len(ones))
    pays = rounds > 1 and len(hubs) * rounds * _NODES_PER_COLUMN <= len(network)
    return hubs if pays else hubs[:0]


def _split_at_hubs(mixing: Mixing, hubs: Array, nodes: int) -> tuple[Matrix, Array, Array]:
    """S, U and V. The copies of the network share the columns of U and V."""
    size = mixing[0].shape[0]
    at_hub = (np.arange(size)[:, None] % nodes == hubs).astype(float)
    without_hubs = sparse.diags(1 - at_hub.sum(axis=1), format="csr")
    S, U, V = sparse.identity(size, format="csr"), np.zeros((size, 0)), np.zeros((size, 0))
    for W in mixing:
        # The hubs' rows of W L become new columns of V. The other rows go on as they were.
        heard = W.T @ at_hub
        U_by_copy, V_by_copy, heard_by_copy = (
            each.reshape(size // nodes, nodes, -1) for each in (U, V, heard)
        )
        passed = V_by_copy @ (transpose(U_by_copy) @ heard_by_copy)
        V = np.hstack([V, S.T @ heard + passed.reshape(heard.shape)])
        others = without_hubs @ W
        S, U = others @ S, np.hstack([others @ U, at_hub])
    return S, U, V
