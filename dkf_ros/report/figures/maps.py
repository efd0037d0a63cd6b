"""Where things are: the tracks, and the graph."""

from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from dkf_ros.models.linalg import Array
from dkf_ros.report.figures.charts import (
    CENTRALIZED,
    PALETTE,
    TRUTH,
    drawable,
    legend_above,
    plain,
)
from dkf_ros.report.gathering.history import History
from dkf_ros.report.geometry import node_places
from dkf_ros.scenario.spec import Scenario

_MOST_COMPONENTS = 4
_MOST_LABELLED = 40
_LETTERS_ACROSS = 130  # About how many fit in the width of a figure
_MOST_FOR_STRESS_LAYOUT = 300
# Estimates this many times further out than the truth would shrink it to a dot.
_RUNAWAY = 20


def _lines(history: History, names: Mapping[int, str]) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Rows of a time and the components, each with its style."""
    if history.truth:
        yield (
            history.truth.rows(),
            {"color": TRUTH, "linewidth": 1.5, "label": "truth", "zorder": 3},
        )
    if history.centralized:
        style = {"color": CENTRALIZED, "linewidth": 1, "label": "centralized", "zorder": 2.6}
        # Dashed, so that nodes that match it still show.
        yield history.centralized.rows(), style | {"linestyle": (0, (3, 2))}
    nodes = [node for node, track in enumerate(history.paths) if track]
    for index, node in enumerate(nodes):
        if len(nodes) <= len(PALETTE):
            name = names.get(node, history.scenario.namespaces[node])
            # A legend leaves out a label that starts with an underscore.
            style = {"color": PALETTE[index], "linewidth": 1.1, "label": f" {plain(name)}"}
        else:
            label = "" if index else f"{len(nodes)} nodes"
            style = {"color": "#3d9bd6", "linewidth": 0.6, "alpha": 0.7, "label": label}
        yield history.paths[node].rows(), style


def _anchors(scenario: Scenario) -> list[int]:
    """The nodes that have a sensor at a known, fixed place."""
    fixed = (s.node for s in scenario.sensors if s.model.fixed_place)
    return sorted(set(fixed))


def draw_plan(axes: Axes, history: History, names: Mapping[int, str] | None = None) -> None:
    """The tracks from above. `names` are for the legend, in place of the nodes' own."""
    lines = list(_lines(history, names or {}))
    for rows, style in lines:
        axes.plot(*drawable(rows[:, 1:3]).T, **style)
    starts = drawable(np.array([rows[0, 1:3] for rows, _ in (lines if names else lines[:1])]))
    axes.plot(
        *starts.reshape(-1, 2).T, "o", color=TRUTH, markerfacecolor="white", zorder=4, label="start"
    )
    if anchors := _anchors(history.scenario):
        places = node_places(history.scenario)[anchors, :2]
        axes.plot(*places.T, "^", color="0.4", label="sensors")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.grid(alpha=0.3)
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(steps=[1, 2, 5, 10])
    if history.truth and np.isfinite(truth := history.truth.rows()[:, 1:3]).all():
        reach = max(np.ptp(truth, axis=0).max(), 1)
        if max(axes.dataLim.size) > _RUNAWAY * reach:
            axes.dataLim.set_points(
                np.array([truth.min(axis=0) - reach, truth.max(axis=0) + reach])
            )
            axes.autoscale_view()
            axes.set_xlabel("x (m); some estimates are out of view")
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    room = _LETTERS_ACROSS * axes.get_position().width
    legend_above(axes, max(1, int(room / (longest + 5))))


def components_over_time(history: History) -> list[int]:
    """Of the history's components, those that a view from above does not show."""
    count = len(history.components)
    if len(history.scenario.model.positions) < 2:
        return list(range(min(count, _MOST_COMPONENTS)))
    has_height = count == 3 and any(track.rows()[:, 3].any() for track in history.paths if track)
    return [2] if has_height else []


def draw_component(
    axes: Axes, history: History, component: int, names: Mapping[int, str] | None = None
) -> None:
    for rows, style in _lines(history, names or {}):
        axes.plot(rows[:, 0], drawable(rows[:, 1 + component]), **style)
    model = history.scenario.model
    name = model.state_names[history.components[component]]
    axes.set(xlabel="time (s)", ylabel=f"{name} (m)" if model.positions else name)
    axes.margins(x=0)
    axes.grid(alpha=0.3)


def _layout(scenario: Scenario, graph: nx.Graph) -> Array:
    count, plain_graph = len(graph), graph.to_undirected()
    if len(_anchors(scenario)) == count:
        places = node_places(scenario)[:, :2]
        if len(np.unique(places, axis=0)) == count:
            return places
    thin = max(degree for _, degree in plain_graph.degree) <= 2
    if thin or count > _MOST_FOR_STRESS_LAYOUT or not nx.is_connected(plain_graph):
        found = nx.circular_layout(nx.path_graph(list(nx.dfs_preorder_nodes(plain_graph))))
    else:
        found = nx.kamada_kawai_layout(plain_graph, weight=None)
    return np.array([found[node] for node in range(count)])


def draw_graph(
    axes: Axes, scenario: Scenario, graph: nx.Graph, values: Array, label: str, least: float
) -> None:
    """Each node in the colour of its value. `least` is the centralized filter's, or else zero.

    The scale takes that in: over the nodes' own range the smallest differences would look large.
    """
    places, count, values = _layout(scenario, graph), len(graph), drawable(values)
    size = float(np.clip(9000 / count, 12, 420)) if count <= _MOST_LABELLED else 4000 / count
    links = graph if count <= _MOST_LABELLED else nx.Graph(graph)  # Arrows are slow to draw.
    nx.draw_networkx_edges(
        links, dict(enumerate(places)), ax=axes, edge_color="0.6", node_size=size
    )
    known = np.isfinite(values)
    low, high = values[known].min(initial=least), values[known].max(initial=least)
    scale = Normalize(low, max(high, 1.05 * low) or 1)
    relays = np.array([bool(scenario.sensors) and not own for own in scenario.sensors_by_node])
    style: dict[str, Any] = {"edgecolors": "0.3", "linewidths": 0.6, "zorder": 3, "clip_on": False}
    for chosen, marker, area in ((~relays, "o", size), (relays, "s", 0.8 * size)):
        style |= {"marker": marker, "s": area}
        blank, shown = chosen & ~known, chosen & known
        axes.scatter(places[blank, 0], places[blank, 1], c="white", **style)
        dots = axes.scatter(
            places[shown, 0], places[shown, 1], c=values[shown], norm=scale, **style
        )
    if count <= _MOST_LABELLED:
        _label_nodes(axes, scenario, places, known & (np.asarray(scale(values)) < 0.55))
    bar = axes.figure.colorbar(dots, ax=axes, label=label, shrink=0.85)
    if least:
        bar.ax.axhline(least, color=CENTRALIZED, linewidth=4, clip_on=False, zorder=5)
        axes.add_line(Line2D([], [], color=CENTRALIZED, linewidth=4, label="centralized"))
    if relays.any():
        for marker, name in (("o", "senses"), ("s", "only relays")):
            key = Line2D([], [], marker=marker, linestyle="", color="0.3", fillstyle="none")
            axes.add_line(key).set_label(name)
    if least or relays.any():
        legend_above(axes)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    axes.set_axis_off()


def _label_nodes(axes: Axes, scenario: Scenario, places: Array, dark: Array) -> None:
    names = list(map(str, scenario.network.ids))
    inside = max(map(len, names)) <= 2
    for name, place, on_dark in zip(names, places, dark, strict=True):
        axes.annotate(
            plain(name),
            place,
            xytext=(0, -0.5 if inside else -18),
            textcoords="offset points",
            color="white" if inside and on_dark else "black",
            fontsize=9,
            horizontalalignment="center",
            verticalalignment="center",
        )
