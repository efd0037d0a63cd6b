"""A graph with its node ids and its consensus weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.network.weights import Links, metropolis

NodeId = int | str


def namespace_of(node_id: NodeId) -> str:
    return node_id if isinstance(node_id, str) else f"sensor_{node_id}"


@dataclass(frozen=True, eq=False)
class Network:
    """The graph's nodes are indices into `ids`; an edge (a, b) means that a sends to b."""

    ids: tuple[NodeId, ...]
    graph: nx.Graph
    weight_rule: Callable[[Links], Array] = metropolis
    laziness: float = 0.0  # eta in eta I + (1 - eta) W
    # Open: a node's neighbours are whoever it hears. The graph has no edges, and `ids` are only the
    # nodes that this scenario knows of.
    is_open: bool = False

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def namespaces(self) -> tuple[str, ...]:
        return tuple(map(namespace_of, self.ids))

    @property
    def directed(self) -> bool:
        return bool(self.graph.is_directed())

    def senders_to(self, node: int) -> tuple[int, ...]:
        graph = self.graph
        return tuple(sorted(graph.pred[node] if isinstance(graph, nx.DiGraph) else graph[node]))

    def receivers_from(self, node: int) -> tuple[int, ...]:
        return tuple(sorted(self.graph[node]))

    def within_earshot(self, node: int) -> tuple[int, ...]:
        """The nodes that get its messages while every link is there."""
        if self.is_open:
            return (*range(node), *range(node + 1, len(self)))
        return self.receivers_from(node)

    def sends_one_way(self, node: int) -> bool:
        """Whether it has an out-neighbour that it cannot hear."""
        return not set(self.receivers_from(node)) <= set(self.senders_to(node))

    @cached_property
    def links(self) -> Links:
        """Both directions of an undirected edge, ordered by receiver and then sender."""
        pairs = [(a, b) for b in range(len(self)) for a in self.senders_to(b)]
        senders, receivers = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        strengths = np.array([self.graph[a][b].get("weight", 1.0) for a, b in pairs], dtype=float)
        return Links(len(self), senders, receivers, strengths)

    @cached_property
    def link_weights(self) -> Array:
        return (1 - self.laziness) * self.weight_rule(self.links)

    def weight_matrix(self) -> Array:
        """W: entry (i, j) is the weight that node i gives to node j."""
        matrix = np.diag(1.0 - self.links.into(self.link_weights))
        matrix[self.links.receivers, self.links.senders] = self.link_weights
        return matrix

    def hops(self) -> Array:
        """Entry (i, j) is the number of links from j to i; infinite where there is no path."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import shortest_path

        links = self.links
        heard = csr_matrix((links.strengths, (links.receivers, links.senders)), (len(self),) * 2)
        return shortest_path(heard, unweighted=True)

    @cached_property
    def diameter(self) -> int:
        """The most links that anything has to cross."""
        hops = self.hops()
        return int(hops[np.isfinite(hops)].max())

    def without_links(self) -> "Network":
        return Network(self.ids, nx.empty_graph(len(self)))


def lone_node(node_id: NodeId) -> Network:
    return Network((node_id,), nx.empty_graph(1))
