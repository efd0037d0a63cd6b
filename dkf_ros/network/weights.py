"""Consensus weights. Each rule gives a doubly stochastic W, as its entries off the diagonal.

Arrays run over the links: link e goes from `senders[e]` to `receivers[e]`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array

# Up to this many nodes, dense linear algebra is quicker than importing the sparse kind.
_MOST_DENSE_NODES = 300


class Links(NamedTuple):
    nodes: int
    senders: Array
    receivers: Array
    strengths: Array  # The adjacency matrix's entries

    def into(self, values: Array) -> Array:
        """For each node, the sum over the links that it hears."""
        return np.bincount(self.receivers, values, self.nodes)

    def out_of(self, values: Array) -> Array:
        return np.bincount(self.senders, values, self.nodes)

    def laplacian(self) -> Array:
        matrix = np.diag(self.into(self.strengths).astype(float))
        matrix[self.receivers, self.senders] = -self.strengths
        return matrix

    def sparse_laplacian(self) -> Any:
        adjacency = self.strengths, (self.receivers, self.senders)
        shape = self.nodes, self.nodes
        return sparse.diags(self.into(self.strengths)) - sparse.csr_matrix(adjacency, shape)

    def laplacian_radius(self, added_diagonal: Array | float = 0.0) -> float:
        """The largest eigenvalue of an undirected graph's Laplacian plus a diagonal matrix."""
        diagonal = added_diagonal + np.zeros(self.nodes)
        if self.nodes <= _MOST_DENSE_NODES:
            return float(np.linalg.eigvalsh(self.laplacian() + np.diag(diagonal))[-1])
        from scipy.sparse.linalg import ArpackNoConvergence, eigsh

        matrix = (self.sparse_laplacian() + sparse.diags(diagonal)).tocsc()
        start = np.sin(np.arange(self.nodes) ** 2 + 1.0)  # Fixed, so that all nodes agree
        try:
            values, _ = eigsh(matrix, 1, which="LA", v0=start, maxiter=30)
        except ArpackNoConvergence:
            # On a long chain or a grid the largest eigenvalues crowd together. Seen from just
            # above a bound on them, they are far apart.
            degrees = matrix.diagonal()
            bound = (degrees[self.senders] + degrees[self.receivers]).max() * (1 + 1e-9)
            values, _ = eigsh(matrix, 1, sigma=bound, v0=start)
        return float(values[0])


def metropolis(links: Links) -> Array:
    """1 / (1 + the larger degree), for undirected graphs."""
    degrees = links.into(links.strengths)
    return links.strengths / (1 + np.maximum(degrees[links.senders], degrees[links.receivers]))


def balanced_strengths(links: Links) -> Array:
    """The entries of diag(m) A, where m'L = 0 and m has mean 1, so that diag(m) L is balanced.

    Battilotti, Cacace and d'Angelo, section 4, with m and not its inverse. On an undirected
    graph m is 1.
    """
    if np.allclose(links.into(links.strengths), links.out_of(links.strengths), rtol=1e-14, atol=0):
        return links.strengths
    from scipy.sparse.linalg import spsolve

    # With the first entry of m set to 1, the other equations fix the rest.
    system = links.sparse_laplacian().T.tocsc()
    left_null = np.append(1.0, spsolve(system[1:, 1:], -system[1:, 0].toarray()))
    left_null /= left_null.mean()
    return left_null[links.receivers] * links.strengths


def largest_balanced_degree(links: Links) -> float:
    """The least delta for which `laplacian` has no negative weight."""
    return float(links.into(balanced_strengths(links)).max())


def laplacian(links: Links, delta: float | None = None) -> Array:
    """I - diag(m) L / delta. By default delta is the largest degree plus one: the degree itself
    gives an even ring the eigenvalue -1."""
    return balanced_strengths(links) / (delta or largest_balanced_degree(links) + 1)


def doubly_stochastic(links: Links) -> Array:
    """Sinkhorn's scaling of I + A, for any strongly connected graph (Yang and others, Remark 8)."""
    columns = np.ones(links.nodes)
    for _ in range(1000):
        rows = 1 / (columns + links.into(links.strengths * columns[links.senders]))
        previous = columns
        columns = 1 / (rows + links.out_of(links.strengths * rows[links.receivers]))
        if np.abs(columns / previous - 1).max() < 1e-14:
            break
    scaled = rows[links.receivers] * links.strengths * columns[links.senders]
    # Sinkhorn is slow on long cycles. Balancing makes its result exact, however far it got.
    balanced = balanced_strengths(links._replace(strengths=scaled))
    return balanced / max(1.0, float((links.into(balanced) + rows * columns).max()))
