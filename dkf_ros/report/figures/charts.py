"""Curves over time, and bars. Each function draws on axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter
from scipy.special import chdtri

from dkf_ros.models.linalg import Array
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.series import Curve
from dkf_ros.scenario.wording import counted

NODES, CENTRALIZED, COMPARED, TRUTH = "#0072b2", "#e69f00", "#cc3377", "black"
# For nodes and sensors that are few enough to have a colour each.
PALETTE = (NODES, "#009e73", "#cc3377", "#56b4e9", "#7f3c8d", "#8c564b")
_WORST: dict[str, Any] = {"color": NODES, "alpha": 0.35, "linewidth": 0.8}
# Axes overflow on the numbers of a filter that has run away.
_LARGEST = 1e100
_LONGEST_LABEL = 44


def plain(text: object) -> str:
    """Text that matplotlib does not take for mathematics, and that fits in a figure."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in str(text))
    if len(shown) > _LONGEST_LABEL:
        shown = "…" + shown[1 - _LONGEST_LABEL :]
    return shown.replace("$", r"\$")


def drawable(values: Array) -> Array:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def legend_above(axes: Axes, columns: int = 4) -> None:
    """Outside the axes, where it hides no data."""
    style: dict[str, Any] = {"frameon": False, "borderaxespad": 0.2, "columnspacing": 1.2}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=columns, handlelength=1.5, **style)


def _plot(axes: Axes, curve: Curve, label: str, **style: Any) -> None:
    marker = "." if len(curve.times) < 3 else ""
    style.setdefault("linewidth", 1.2)
    axes.plot(curve.times, drawable(curve.values), label=label, marker=marker, **style)


def finish(axes: Axes, label: str, span: int, *, logarithmic: bool | None = None) -> None:
    """By default the scale is logarithmic where a peak would flatten the rest."""
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    values = values[values > 0]
    if logarithmic is None:
        logarithmic = bool(values.size and values.max() > 12 * np.median(values))
    if logarithmic and values.size:
        axes.set_yscale("log")
        # Rounding errors near zero would stretch the scale over many empty decades.
        axes.set_ylim(bottom=max(axes.get_ylim()[0], float(np.quantile(values, 0.1)) / 100))
        if values.max() < 300 * axes.get_ylim()[0]:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    thinning = f", a point for each {span} steps" if span > 1 else ""
    axes.set(xlabel=f"time (s){thinning}", ylabel=label)
    axes.margins(x=0.01)
    axes.grid(alpha=0.3)


def draw_errors(axes: Axes, label: str, nodes: Curve, centralized: Curve | None) -> None:
    _plot(axes, nodes, "nodes (RMS)", color=NODES, zorder=3)
    if centralized is not None:
        # Wider and beneath, so that it still shows where the nodes match it.
        same = np.allclose(nodes.values, centralized.values, rtol=1e-3, atol=0)
        name = "centralized (the same)" if same else "centralized"
        _plot(axes, centralized, name, color=CENTRALIZED, linewidth=3.5 if same else 1.8)
    finish(axes, label, nodes.span)
    legend_above(axes)


def draw_run_errors(axes: Axes, history: History, compared: str = "") -> None:
    """`compared` names the filter that was replayed for comparison."""
    if sum(map(bool, history.paths)) > 1:
        _plot(axes, history.worst_error.root(), "worst node", **_WORST)
    if history.compared_error:
        _plot(axes, history.compared_error.root(), compared, color=COMPARED, zorder=2.5)
    label = "position error (m)" if history.scenario.model.positions else "state error"
    centralized = history.centralized_error.root() if history.centralized_error else None
    draw_errors(axes, label, history.error.root(), centralized)


def nees_band(degrees: int) -> tuple[float, float]:
    """Where 95% of a chi-square variable, divided by its degrees of freedom, falls."""
    low, high = chdtri(degrees, [0.975, 0.025]) / degrees
    return float(low), float(high)


def draw_nees(axes: Axes, nees: Curve, degrees: int) -> None:
    _plot(axes, nees, "mean over nodes", color=NODES, linewidth=1)
    label = f"95% chi-square band ({counted(degrees, 'degree')} of freedom)"
    axes.axhspan(*nees_band(degrees), color="#009e73", alpha=0.18, linewidth=0, label=label)
    axes.axhline(1, color="#00664a", linestyle="--", linewidth=1)
    finish(axes, "NEES per component", nees.span)
    legend_above(axes)


def draw_disagreement(axes: Axes, history: History) -> None:
    curve = history.disagreement.root()
    _plot(axes, history.worst_disagreement.root(), "furthest node", **_WORST)
    name = "nodes (RMS)" if curve.values.any() else "nodes (RMS): zero throughout"
    _plot(axes, curve, name, color=NODES)
    unit = " (m)" if history.scenario.model.positions else ""
    finish(axes, f"distance from their mean{unit}", curve.span)
    legend_above(axes)


def draw_late_rounds(axes: Axes, history: History, rounds: int | None) -> None:
    """As a share, or as a count where the number of rounds is not known."""
    curve = history.late_rounds.curve()
    _plot(axes, curve._replace(values=curve.values / (rounds or 1)), "", color=NODES, clip_on=False)
    label = "late rounds" if rounds else "late rounds per node"
    finish(axes, label, curve.span, logarithmic=False)
    axes.set_ylim(top=max(axes.get_ylim()[1], 0.05))
    if rounds:
        axes.set_ylim(top=min(axes.get_ylim()[1], 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def draw_losses(axes: Axes, labels: Sequence[str], losses: Sequence[float]) -> None:
    places = range(len(labels))
    axes.bar(places, losses, color=NODES)
    axes.set_xticks(places, [plain(label) for label in labels], rotation=90, fontsize=9)
    axes.set(ylabel="messages lost", xlabel="sender → receiver", xlim=(-1, len(labels)))
    axes.set_ylim(0, min(1, max(0.05, 1.1 * max(losses))))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)
