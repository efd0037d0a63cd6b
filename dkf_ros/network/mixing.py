"""The linear map that several rounds of averaging apply to a whole network."""

from typing import Any

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array
from dkf_ros.network.network import Network

# A dense array or a SciPy sparse matrix, whichever multiplies faster.
Mixing = Any


def round_matrix(network: Network, heard: Array) -> Mixing:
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
    """W^rounds with no loss, for each copy of the network."""
    base = _fastest(round_matrix(network, np.ones((1, len(network.link_weights)))))
    power = _fastest(sparse.identity(len(network), format="csr"))
    while rounds:
        if rounds & 1:
            power = _fastest(base @ power)
        rounds >>= 1
        if rounds:
            base = _fastest(base @ base)
    return power if copies == 1 else sparse.block_diag([sparse.csr_matrix(power)] * copies, "csr")


def squared_entries(mixing: Mixing) -> Mixing:
    return mixing.multiply(mixing) if sparse.issparse(mixing) else mixing * mixing


def mix(mixing: Mixing, array: Array) -> Array:
    """Apply the map along the first axis."""
    return (mixing @ array.reshape(len(array), array.size // len(array))).reshape(array.shape)


def _fastest(matrix: Mixing) -> Mixing:
    if sparse.issparse(matrix) and (matrix.shape[0] <= 64 or matrix.nnz > matrix.shape[0] ** 2 / 8):
        return matrix.toarray()
    return matrix
