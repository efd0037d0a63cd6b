"""Graphs over the nodes 0 to N - 1."""

from collections.abc import Iterable
from math import ceil, isqrt, log, pi, sqrt

import networkx as nx

_DRAWS = 100


def ring(count: int, *, directed: bool = False) -> nx.Graph:
    graph = nx.cycle_graph(count, create_using=nx.DiGraph if directed else nx.Graph)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph


def chain(count: int, *, directed: bool = False) -> nx.Graph:
    return nx.path_graph(count, create_using=nx.DiGraph if directed else nx.Graph)


def star(count: int) -> nx.Graph:
    """The first node is the hub."""
    return nx.star_graph(count - 1)


def complete(count: int) -> nx.Graph:
    return nx.complete_graph(count)


def grid(count: int, columns: int | None = None) -> nx.Graph:
    """Filled row by row; the last row may be short."""
    columns = columns or isqrt(count - 1) + 1
    full = nx.grid_2d_graph(ceil(count / columns), columns)
    return nx.convert_node_labels_to_integers(full, ordering="sorted").subgraph(range(count)).copy()


def random_geometric(count: int, radius: float | None, seed: int) -> nx.Graph:
    """Nodes strewn over the unit square, drawn again until they are connected, if ever."""
    radius = radius or sqrt(2 * log(count + 1) / (pi * count))
    for draw in range(max(3, min(_DRAWS, 20_000 // count))):
        graph = nx.random_geometric_graph(count, radius, seed=seed * _DRAWS + draw)
        if nx.is_connected(graph):
            break
    return graph


def small_world(count: int, neighbours: int, rewiring: float, seed: int) -> nx.Graph:
    """Watts and Strogatz's graph, drawn again until it is connected, if ever."""
    if neighbours >= count:
        return complete(count)
    for draw in range(_DRAWS):
        graph = nx.watts_strogatz_graph(count, neighbours, rewiring, seed=seed * _DRAWS + draw)
        if nx.is_connected(graph):
            break
    return graph


def from_edges(count: int, edges: Iterable[tuple[int, int, float]], *, directed: bool) -> nx.Graph:
    """Each edge is (sender, receiver, strength)."""
    graph = nx.empty_graph(count, create_using=nx.DiGraph if directed else nx.Graph)
    graph.add_weighted_edges_from(edges)
    return graph


def unreachable_pair(graph: nx.Graph) -> tuple[int, int] | None:
    """Nodes (a, b) with no path from a to b, if there are any."""
    everyone = set(graph)
    if missed := everyone - nx.descendants(graph, 0) - {0}:
        return 0, min(missed)
    if graph.is_directed() and (missed := everyone - nx.ancestors(graph, 0) - {0}):
        return min(missed), 0
    return None
