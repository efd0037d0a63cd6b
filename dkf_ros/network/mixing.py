"""The linear map that several rounds of averaging apply to a whole network.

Independent copies of the network lie end to end along the first axis of an array.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array
from dkf_ros.network.network import Network

# A SciPy sparse matrix over all the copies, or a dense array that serves each of them.
Matrix = Any
# The matrices to apply, one after another. Their product can be far larger than they are: on a
# star, two rounds already join every node to every other.
Mixing = Sequence[Matrix]

_SMALL_NODES = 64  # Up to here the product is always formed.
_MOST_DENSE_NODES = 2000
DENSE_ADVANTAGE = 8  # A sparse matrix takes about this much longer for each entry.
_MOST_MERGING_WORK = 16  # Multiplications, for each entry of the round that is merged.


def round_matrix(network: Network, heard: Array) -> Matrix:
    """W for each copy of the network along a block diagonal, given which links were heard.

    `heard` is (copies, links). The weight of a link that was not heard goes to its receiver.
    """
    links, size = network.links, len(heard) * len(network)
    first = np.arange(len(heard))[:, None] * len(network)
    receivers, senders = (first + links.receivers).ravel(), (first + links.senders).ravel()
    weights = (heard * network.link_weights).ravel()
    own = np.arange(size)
    entries = np.concatenate([weights, 1.0 - np.bincount(receivers, weights, size)])
    places = np.concatenate([receivers, own]), np.concatenate([senders, own])
    return sparse.csr_matrix((entries, places), shape=(size, size))


def repeated(network: Network, rounds: int, copies: int = 1) -> Mixing:
    """W^rounds with no loss, in the form that is quickest to apply."""
    nodes, links = len(network), len(network.link_weights)
    sparse_work = DENSE_ADVANTAGE * rounds * (nodes + links)
    if nodes <= _SMALL_NODES or (nodes <= _MOST_DENSE_NODES and nodes**2 <= sparse_work):
        return [np.linalg.matrix_power(network.weight_matrix(), rounds)]
    return merged(network, [round_matrix(network, np.ones((copies, links)))] * rounds)


def merged(network: Network, rounds: Iterable[Matrix]) -> Mixing:
    """The rounds' map, with as many of the first ones multiplied out as stay sparse."""
    mixing: list[Matrix] = []
    for matrix in rounds:
        if len(mixing) == 1 and (
            len(network) <= _SMALL_NODES
            or np.diff(mixing[0].indptr)[matrix.indices].sum() <= _MOST_MERGING_WORK * matrix.nnz
        ):
            mixing[0] = matrix @ mixing[0]
        else:
            mixing.append(matrix)
    return mixing


def mix(mixing: Mixing, array: Array) -> Array:
    """Apply the map along the first axis."""
    if not array.size:
        return array
    flat = array.reshape(len(array), -1)
    for matrix in mixing:
        if sparse.issparse(matrix):
            flat = matrix @ flat
        else:
            flat = (matrix @ flat.reshape(-1, len(matrix), flat.shape[1])).reshape(flat.shape)
    return flat.reshape(array.shape)
