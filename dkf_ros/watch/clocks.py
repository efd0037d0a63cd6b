"""Which nodes' clocks differ from most, by what neighbours measure of each other."""

from collections.abc import Iterable, Mapping
from math import isfinite
from statistics import median_low

import networkx as nx

from dkf_ros.protocol.problems import Problem
from dkf_ros.protocol.status import NodeStatus

_CLOCK_CODES = ("clock", "own_clock")
_SAME_SHARE = 0.5  # Clocks are the same that differ by less than this share of a faulty offset.
_LONGEST_PLAIN_DELAY = 0.01  # Seconds


def clock_leads(statuses: Mapping[str, NodeStatus]) -> dict[str, float]:
    """Seconds by which each node's clock is ahead of the median of those that it is linked to."""
    graph, leads = _lead_graph(statuses), dict[str, float]()
    for group in nx.connected_components(graph):
        own = {(root := min(group)): 0.0}
        for known, new in nx.bfs_edges(graph, root):
            lead = graph.edges[known, new]["lead"]
            own[new] = own[known] + (lead if known < new else -lead)
        middle = median_low(own.values())
        leads |= {node: lead - middle for node, lead in own.items()}
    return leads


def clocks_that_differ(
    statuses: Mapping[str, NodeStatus], leads: Mapping[str, float]
) -> dict[str, float]:
    """Those leads that are a fault. The nodes say how large an offset does harm."""
    harmful = [
        abs(neighbour.values.get("clock_offset_s", 0))
        for status in statuses.values()
        for neighbour in status.neighbours
        if _has_clock_problem(neighbour.problems)
    ]
    harmful += [
        abs(leads.get(node, 0))
        for node, status in statuses.items()
        if _has_clock_problem(status.filter.problems)
    ]
    least = _SAME_SHARE * min(filter(None, harmful), default=float("inf"))
    return {node: lead for node, lead in leads.items() if abs(lead) > least}


def _has_clock_problem(problems: Iterable[Problem]) -> bool:
    return any(problem.code in _CLOCK_CODES for problem in problems)


def _lead_graph(statuses: Mapping[str, NodeStatus]) -> nx.Graph:
    """Each link has the lead of its later name's clock over the other's.

    A node measures the sender's lead, less the delay of its quickest message. With both
    directions the delay cancels, as in NTP. With one, a negative lead may be all delay.
    """
    seen = {
        (node, neighbour.name): offset
        for node, status in statuses.items()
        for neighbour in status.neighbours
        if isfinite(offset := neighbour.values.get("quickest_lead_s", float("nan")))
    }
    graph: nx.Graph = nx.Graph()
    for (node, sender), offset in seen.items():
        if (sender, node) in seen:
            offset = (offset - seen[sender, node]) / 2  # noqa: PLW2901
        elif offset < -_LONGEST_PLAIN_DELAY:
            continue
        graph.add_edge(node, sender, lead=offset if node < sender else -offset)
    return graph
