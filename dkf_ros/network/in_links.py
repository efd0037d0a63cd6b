"""The links that a node hears, for filters whose round is more than averaging."""

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array
from dkf_ros.network.network import Network


class InLinks:
    """The links into one node, or into each of an array of nodes, end to end.

    Each node's links are in ascending order of their senders. None is padding, so a hub costs
    its own links and no more.
    """

    def __init__(self, network: Network, nodes: int | Array) -> None:
        links, listed = network.links, np.atleast_1d(nodes)
        first = np.searchsorted(links.receivers, listed)
        self.degrees = np.searchsorted(links.receivers, listed, side="right") - first
        starts = np.append(0, np.cumsum(self.degrees))
        self.places = np.repeat(np.arange(len(listed)), self.degrees)  # Of the receiver in `nodes`
        order = np.arange(starts[-1])
        chosen = order + (first - starts[:-1])[self.places]
        self.senders, self.strengths = links.senders[chosen], links.strengths[chosen]
        self.weights = network.link_weights[chosen]
        self._sum_by_node = None
        if np.ndim(nodes):
            entries = np.ones(len(order)), order, starts
            self._sum_by_node = sparse.csr_matrix(entries, (len(listed), len(order)))

    def disagreement(self, theirs: Array, own: Array, weights: Array) -> Array:
        """For each node, the sum of weight (theirs - own) over its links.

        `theirs` is (links, a, trials), `own` is (..., a, trials), and `weights` is (links,).
        """
        if self._sum_by_node is None:
            return np.einsum("d,dat->at", weights, theirs) - weights.sum() * own
        self._sum_by_node.data = weights
        heard = self._sum_by_node @ theirs.reshape(len(theirs), own[0].size)
        total = np.bincount(self.places, weights, len(own))
        return heard.reshape(own.shape) - total[:, None, None] * own
