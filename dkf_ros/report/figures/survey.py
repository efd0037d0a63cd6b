"""The layout that `dkf tune` surveyed, from above."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from dkf_ros.report.figures.canvas import new_figure


def survey_figure(survey: Mapping[str, Any]) -> Figure:
    """`survey` is the result key of that name."""
    figure = new_figure(7, 6)
    axes = figure.subplots()
    for label, points in survey.get("detections", {}).items():
        axes.plot(*_level(points).T, ".", markersize=3, alpha=0.6, label=label)
    if "path" in survey:
        axes.plot(*_level(survey["path"]).T, ".", color="0.6", markersize=2, label="the path")
    places = survey.get("places", [])
    if typed := [each["before"] for each in places if each["before"]]:
        axes.plot(*_level(typed).T, "x", color="C3", label="as typed")
    if fitted := [each["after"] for each in places if each["status"] == "fitted"]:
        axes.plot(*_level(fitted).T, "o", color="C0", label="found, within two deviations")
    for place in places:
        before, after = _level([place["before"] or place["after"], place["after"]])
        axes.plot(*np.transpose([before, after]), color="C3", linewidth=0.8)
        axes.add_patch(Circle(tuple(after), 2 * place["deviation"], color="C0", alpha=0.2))
        axes.annotate(
            place["sensor"], tuple(after), (0, 8), textcoords="offset points", ha="center"
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
    axes.margins(0.15)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3, frameon=False)
    return figure


def _level(points: Sequence[Sequence[float]]) -> np.ndarray:
    return np.array([[*each, 0][:2] for each in points], dtype=float)
