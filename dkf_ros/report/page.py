"""A review as one HTML page that needs no other file and no script."""

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from dkf_ros.report.figures.canvas import settle_layout
from dkf_ros.report.figures.plots import filter_name
from dkf_ros.report.review import Review
from dkf_ros.report.sections import frames_of, sections
from dkf_ros.report.summary import (
    agreement_text,
    centralized_rows,
    node_rows,
    node_table,
    robot_table,
    sensor_table,
    with_ratios,
)
from dkf_ros.report.tables import Cells, Column, cell, filled, score_cells
from dkf_ros.scenario.wording import counted

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1b1b; background: white;
       max-width: 900px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 }
h2 { margin: 2rem 0 0; font-size: 1.2rem }
p { margin: .4rem 0 .8rem; color: #444 }
img { width: 100% }
section { break-inside: avoid; overflow-x: auto }
summary { cursor: pointer; margin: .6rem 0 }
table { border-collapse: collapse; width: 100%; min-width: 56rem; table-layout: fixed;
        font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; text-align: right; border-bottom: 1px solid #ddd }
thead th { overflow-wrap: normal }
th:first-child { text-align: left }
thead th + th { width: 6.2rem; box-sizing: border-box }
.wide table { table-layout: auto; overflow-wrap: normal }
.wide th { width: auto }
thead { font-size: .85rem }
tbody th { font-weight: normal }
.missing { font-style: italic }
.warning { background: #fff4dc; border-left: 4px solid #e69f00; padding: .4rem .8rem }
"""
_COLUMNS = {
    "position_rmse": Column("position RMSE (m)"),
    "median_error": Column("median error (m)"),
    "mse": Column("MSE"),
    "ratio": Column("MSE / centralized"),
    "nees": Column("NEES"),
    "coverage": Column("coverage", ".1%"),
    "late_rounds": Column("late rounds", ".2%"),
    "estimates": Column("estimates"),
}
_MOST_OPEN_ROWS = 8


def page_html(review: Review) -> str:
    title = escape(review.path.resolve().name)
    scores = _track_scores(review) if "ospa" in review.result else _scores(review)
    if robots := review.result.get("robots"):
        scores += f'\n<div class="wide">{_html_table(robot_table(robots))}</div>'
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}: dkf report</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{title}</h1>\n<p>{escape(' · '.join(_facts(review)))}</p>",
        *(f'<p class="warning">{escape(text)}</p>' for text in _warnings(review)),
        f"<section>\n<h2>Scores</h2>\n{scores}\n</section>",
        *_sensors(review),
    ]
    for heading, (text, figure) in sections(review).items():
        if figure is None:
            body = f'<p class="missing">{escape(text)}</p>'
        else:
            body = f'<p>{escape(text)}</p>\n<img alt="{heading}" src="{_data_address(figure)}">'
        parts.append(f"<section>\n<h2>{heading}</h2>\n{body}\n</section>")
    return "\n".join([*parts, "</body>\n</html>\n"])


def _facts(review: Review) -> Iterator[str]:
    result, sources = review.result, review.sources
    if result["filter"]:
        yield filter_name(result)
    count, whole = len(result["nodes"]), len(sources.scenario.network)
    noun = "pose topic" if sources.foreign else "node"
    yield f"{count} of {counted(whole, noun)}" if count < whole else counted(whole, noun)
    yield f"{result['steps']:,} {'stamps' if sources.foreign else 'steps'}"
    start = (review.history.first_stamp or 0) / 1e9
    yield f"{review.history.duration:,.1f} s from ROS time {start:.2f}"
    if frames := frames_of(review):
        yield f"frame{'s' if len(frames) > 1 else ''} {', '.join(frames)}"
    if sources.namespace:
        yield f"namespace {sources.namespace}"


def _warnings(review: Review) -> Iterator[str]:
    yield from review.warnings
    nodes = review.result["nodes"]
    due = review.result["steps"] * len(nodes)
    missing = due - sum(node["estimates"] for node in nodes)
    # A bag may begin and end in the middle of a step.
    if missing > 2 * len(nodes) and not review.sources.foreign:
        yield (
            f"{missing:,} of {due:,} estimates are missing: nodes stalled or were down, or the "
            "recorder fell behind. The scores and figures are of the rest."
        )


def _scores(review: Review) -> str:
    result = review.result
    nodes = node_rows(result)
    total = sum(node["estimates"] for node in nodes)
    noun = "topic" if review.sources.foreign else "node"
    rows = [result | {"name": f"all {noun}s", "estimates": total}, *centralized_rows(result)]
    if replay := result.get("replay"):
        rows.append(replay | {"name": f"{filter_name(replay)} (replay)"})
    rows, nodes = with_ratios(rows, result), with_ratios(nodes, result)
    columns = filled(_COLUMNS, rows)
    if result["mse"] is None:
        note = "There is no truth to score against."
    elif "robots" in result:
        note = "Each node is scored on its own robot: MSE on its position, and NEES on its pose."
    else:
        note = "MSE and NEES are over the components that have a truth"
        note += "." if review.sources.replayed else ", without the first fifth of the steps."
    overall = _html_table(score_cells(noun, columns, rows))
    return f"<p>{note}</p>\n{overall}\n{_details(noun, score_cells(noun, columns, nodes))}"


def _track_scores(review: Review) -> str:
    result, note = review.result, "There is no truth to score against."
    if result["ospa"] is not None:
        note = (
            "A track is of a target if within 1 m of it. MOTA is 100 less the misses, false tracks "
            "and switches of name for every hundred targets. IDF1 is the percentage of the time "
            "that targets keep one name. OSPA is a mean distance in metres, in which a miss or a "
            f"false track counts as 1. {agreement_text(result)}"
        )
    table = _html_table(node_table(result, len(result["nodes"])))
    return f'<p>{note}</p>\n<div class="wide">{table}</div>'


def _details(noun: str, cells: Cells) -> str:
    """A long table is folded."""
    opened = " open" if len(cells.rows) <= _MOST_OPEN_ROWS else ""
    return f"<details{opened}><summary>Each {noun}</summary>\n{_html_table(cells)}\n</details>"


def _sensors(review: Review) -> Iterator[str]:
    if sensors := review.result["sensors"]:
        yield (
            "<section>\n<h2>Sensors</h2>\n<p>What the centralized filter made of the readings. "
            "The innovation ratio is 1 if the scenario's noises are right.</p>\n"
            f"{_details('sensor', sensor_table(sensors))}\n</section>"
        )


def _html_table(table: Cells) -> str:
    """The first column has the rows' names, and its heading is not shown."""
    header = "".join(f"<th>{heading}</th>" for heading in table.header[1:])
    lines = [f"<table>\n<thead><tr><th></th>{header}</tr></thead>\n<tbody>"]
    for name, *values in table.rows:
        cells = "".join(f"<td>{cell(value)}</td>" for value in values)
        lines.append(f"<tr><th>{escape(str(name))}</th>{cells}</tr>")
    return "\n".join([*lines, "</tbody>\n</table>"])


def _data_address(figure: Figure) -> str:
    """The browser sets the text, so names show in scripts that matplotlib's font lacks."""
    image = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "dkf"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        settle_layout(figure)
        figure.savefig(image, format="svg", dpi=130, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
