"""The plot of `dkf analyze`: every filter's error against its rounds and its traffic."""

from math import isfinite
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from dkf_ros.analysis.tradeoff import Curves
from dkf_ros.report.figures.canvas import new_figure

_MARKERS = "osD^vP*"
_COLOURS = (*(f"C{index}" for index in range(10)), "navy")
# Errors further above the centralized one would squash the differences that matter.
_MOST_RATIO = 10


def tradeoff_figure(curves: Curves, title: str) -> Figure:
    figure = new_figure(11, 4.8)
    by_rounds, by_traffic = figure.subplots(1, 2, sharey=True)
    best = []
    for index, (name, points) in enumerate(curves.filters.items()):
        if not (stable := [point for point in points if isfinite(point.mse)]):
            by_rounds.plot([], [], " ", label=f"{name}: unstable")
            continue
        style: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 5}
        style |= {"color": _COLOURS[index % len(_COLOURS)], "linewidth": 1}
        errors = [point.mse for point in stable]
        by_rounds.plot([point.rounds for point in stable], errors, label=name, **style)
        sent = [point.traffic.numbers if point.traffic else 1 for point in stable]
        by_traffic.plot(sent, errors, **style)
        best.append(min(errors))
    rounds, limits, _ = zip(*curves.limit, strict=True)
    by_rounds.plot(rounds, limits, color="black", linewidth=5, alpha=0.2, label="limit")
    for axes, label in ((by_rounds, "rounds per step"), (by_traffic, "numbers per link and step")):
        axes.set(xscale="log", yscale="log", xlabel=label)
        axes.axhline(curves.centralized_mse, color="black", linestyle="--", label="centralized")
        axes.grid(alpha=0.3)
        for axis in (axes.yaxis, by_rounds.xaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())
    if best and (least := min(curves.centralized_mse, *best, *limits)) > 0:
        top = max(_MOST_RATIO * curves.centralized_mse, 2 * max(best))
        by_rounds.set_ylim(0.9 * least, min(top, by_rounds.get_ylim()[1]))
    by_rounds.set_ylabel("steady-state MSE")
    by_traffic.legend(
        *by_rounds.get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(1, 1)
    )
    figure.suptitle(title.replace("$", r"\$"))
    return figure
