"""The `graph` section."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Any

import networkx as nx

from dkf_ros.models.linalg import Array
from dkf_ros.network import topology, weights
from dkf_ros.network.network import Network, NodeId, namespace_of
from dkf_ros.scenario import limits
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.wording import shown

_COMMON = ("type", "nodes", "directed", "weights", "lazy")
GRAPH_KEYS_BY_TYPE = {
    "ring": _COMMON,
    "chain": _COMMON,
    "star": _COMMON,
    "complete": _COMMON,
    "grid": (*_COMMON, "columns"),
    "random_geometric": (*_COMMON, "radius", "seed"),
    "small_world": (*_COMMON, "neighbours", "rewiring", "seed"),
    "edges": (*_COMMON, "edges"),
    "open": ("type", "nodes"),
}
GRAPH_KEYS = tuple(dict.fromkeys(key for keys in GRAPH_KEYS_BY_TYPE.values() for key in keys))
_WEIGHT_RULES: dict[str, Callable[[weights.Links], Array]] = {
    "metropolis": weights.metropolis,
    "laplacian": weights.laplacian,
    "doubly_stochastic": weights.doubly_stochastic,
}
ROS_NAME = r"(?!\w*__)[A-Za-z][A-Za-z0-9_]{0,99}"


def node_id_in(text: str) -> NodeId | None:
    """None if the text cannot name a node."""
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text)
    return text if re.fullmatch(ROS_NAME, text) else None


def read_node_id(section: Section, key: str, value: Any) -> NodeId:
    if isinstance(value, str) and (node_id := node_id_in(value)) is not None:
        return node_id
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and 0 <= float(value) < 1e9 and float(value).is_integer():
        return int(float(value))
    raise section.error(
        key,
        f"{shown(value)} cannot name a node. Use a whole number from 0, or a letter followed by "
        "letters, digits and single underscores",
    )


def read_network(top: Section) -> Network:
    section = top.section("graph", GRAPH_KEYS)
    kind = section.choice("type", GRAPH_KEYS_BY_TYPE)
    article = "an" if kind in ("edges", "open") else "a"
    section.only(GRAPH_KEYS_BY_TYPE[kind], f"{article} {kind} graph")
    if kind == "open":
        ids = _read_ids(section, list(_named_elsewhere(top)))
        return Network(ids, nx.empty_graph(len(ids)), is_open=True)
    directed = section.flag("directed", default=False)
    if directed and kind not in ("ring", "chain", "edges"):
        raise section.error("directed", f"a {kind} graph has no direction; list it as type: edges")
    edges = _read_edges(section) if kind == "edges" else []
    ids = _read_ids(section, [end for edge in edges for end in edge[:2]])
    if kind == "edges":
        graph = topology.from_edges(len(ids), _indexed(section, edges, ids), directed=directed)
    else:
        graph = _generate(section, kind, len(ids), directed=directed)
    _check_links(section, graph.number_of_edges() * (1 if directed else 2))
    if pair := topology.unreachable_pair(graph.to_undirected(as_view=True)):
        mend = "Raise the radius" if kind == "random_geometric" else "Add an edge between them"
        raise section.error(
            "radius" if kind == "random_geometric" else "edges",
            f"the graph is disconnected: no path joins node {ids[pair[0]]} and node "
            f"{ids[pair[1]]}. {mend}",
        )
    laziness = section.number("lazy", 0, 0, 0.999999)
    return Network(ids, graph, _read_weight_rule(section, Network(ids, graph)), laziness)


def _check_links(section: Section, links: float) -> None:
    if links > limits.LINKS:
        raise section.error("nodes", f"the graph has more than the limit of {limits.LINKS} links")


def _generate(section: Section, kind: str, count: int, *, directed: bool) -> nx.Graph:
    seed = section.integer("seed", 0, 0, 2**31)
    if kind == "ring":
        return topology.ring(count, directed=directed)
    if kind == "chain":
        return topology.chain(count, directed=directed)
    if kind == "star":
        return topology.star(count)
    if kind == "complete":
        _check_links(section, count * (count - 1))
        return topology.complete(count)
    if kind == "grid":
        columns = section.integer("columns", None, 1, count) if "columns" in section else None
        return topology.grid(count, columns)
    if kind == "random_geometric":
        radius = section.number("radius", None, 1e-6) if "radius" in section else None
        _check_links(section, count * (count - 1) * min(1.0, (radius or 0) ** 2))
        return topology.random_geometric(count, radius, seed)
    neighbours = section.integer("neighbours", 4, 2, limits.NODES)
    _check_links(section, count * min(neighbours, count))
    return topology.small_world(count, neighbours, section.number("rewiring", 0.2, 0, 1), seed)


def _read_edges(section: Section) -> list[tuple[NodeId, NodeId, float]]:
    edges = []
    for number, item in enumerate(section.items("edges")):
        key, edge = f"edges[{number}]", listed(item)
        if edge is None or len(edge) not in (2, 3):
            raise section.error(key, f"expected [a, b] or [a, b, strength], not {shown(item)}")
        a, b = (read_node_id(section, key, end) for end in edge[:2])
        strength = section.to_number(key, edge[2]) if len(edge) == 3 else 1.0
        if a == b:
            raise section.error(key, f"joins node {a} to itself; remove it")
        if not 1e-6 <= strength <= 1e6:
            raise section.error(key, "its strength must be from 1e-6 to 1e6")
        edges.append((a, b, strength))
    return edges


def _named_elsewhere(top: Section) -> Iterator[NodeId]:
    """The nodes that have a sensor or a path. Those sections' own readers check the rest."""
    for number, entry in enumerate(top.items("sensors") if "sensors" in top else ()):
        if (sensor := _unchecked(f"sensors[{number}]", entry)) is not None:
            yield from (read_node_id(sensor, "nodes", item) for item in sensor.items("nodes"))
    simulation = _unchecked("simulation", top.get("simulation", {}))
    if simulation is not None and isinstance(robots := simulation.get("robots", {}), Mapping):
        yield from (read_node_id(simulation, "robots", name) for name in robots)


def _unchecked(path: str, mapping: Any) -> Section | None:
    if not isinstance(mapping, Mapping):
        return None
    return Section(path, mapping, [str(key).strip().lower() for key in mapping])


def _read_ids(section: Section, named: list[NodeId]) -> tuple[NodeId, ...]:
    """Those that are `named` elsewhere stand in for a missing `nodes`."""
    ids: list[NodeId]
    if named and "nodes" not in section:
        ids = sorted(set(named), key=lambda name: (isinstance(name, str), name))
    elif (items := listed(section.get("nodes"))) is not None:
        ids = [read_node_id(section, "nodes", item) for item in items]
    else:
        ids = list(range(section.integer("nodes", None, 1, limits.NODES)))
    if not 0 < len(ids) <= limits.NODES:
        raise section.error("nodes", f"needs from 1 to the limit of {limits.NODES} nodes")
    taken = {"target": "the simulator"}
    for node_id in ids:
        if (namespace := namespace_of(node_id)) in taken:
            raise section.error(
                "nodes", f"node {node_id} and {taken[namespace]} would share a namespace; rename it"
            )
        taken[namespace] = f"node {node_id}"
    return tuple(ids)


def _indexed(
    section: Section, edges: list[tuple[NodeId, NodeId, float]], ids: tuple[NodeId, ...]
) -> list[tuple[int, int, float]]:
    index = {node_id: number for number, node_id in enumerate(ids)}
    for number, edge in enumerate(edges):
        for end in edge[:2]:
            if end not in index:
                raise section.error(f"edges[{number}]", f"node {end} is not in graph.nodes; add it")
    return [(index[a], index[b], strength) for a, b, strength in edges]


def _read_weight_rule(section: Section, network: Network) -> Callable[[weights.Links], Array]:
    default = "doubly_stochastic" if network.directed else "metropolis"
    if not isinstance(section.get("weights", default), Mapping):
        rule = section.choice("weights", _WEIGHT_RULES, default)
        if rule == "metropolis" and network.directed:
            raise section.error("weights", f"metropolis needs an undirected graph; use {default}")
        return _WEIGHT_RULES[rule]
    given = section.section("weights", ["laplacian"])
    delta = given.number("laplacian", None, 1e-9)
    if topology.unreachable_pair(network.graph) is None:
        least = weights.largest_balanced_degree(network.links)
        if delta < least * (1 - 1e-12):
            raise given.error(
                "laplacian", f"{delta:g} gives a node a negative weight; use more than {least:g}"
            )
    return partial(weights.laplacian, delta=delta)
