"""A review as one HTML page that needs no other file and no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from dkf_ros.report.figures.canvas import settle_layout
from dkf_ros.report.figures.plots import filter_name
from dkf_ros.report.review import Review
from dkf_ros.report.robot_table import robot_table
from dkf_ros.report.sections import frames_of, sections
from dkf_ros.report.summary import (
    agreement_text,
    centralized_rows,
    sensor_table,
    track_table,
    with_ratios,
)
from dkf_ros.report.tables import cell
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
    "position_rmse": "position RMSE (m)",
    "median_error": "median error (m)",
    "mse": "MSE",
    "ratio": "MSE / centralized",
    "nees": "NEES",
    "coverage": "coverage",
    "late_rounds": "late rounds",
    "estimates": "estimates",
}
_SHARES = {"coverage": ".1%", "late_rounds": ".2%"}
_MOST_OPEN_NODES = 8


def page_html(review: Review) -> str:
    title = escape(review.path.resolve().name)
    scores = _track_scores(review) if "ospa" in review.result else _scores(review)
    if robots := review.result.get("robots"):
        scores += f'\n<div class="wide">{_html_table(*robot_table(robots))}</div>'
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
        yield f"frame{'s' * (len(frames) > 1)} {', '.join(frames)}"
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
    nodes = [node | {"name": node["id"]} for node in result["nodes"]]
    total = sum(node["estimates"] for node in nodes)
    noun = "topic" if review.sources.foreign else "node"
    rows = [result | {"name": f"all {noun}s", "estimates": total}, *centralized_rows(result)]
    if replay := result.get("replay"):
        rows.append(replay | {"name": f"{filter_name(replay)} (replay)"})
    rows, nodes = with_ratios(rows, result), with_ratios(nodes, result)
    keys = [key for key in _COLUMNS if any(row.get(key) is not None for row in rows)]
    if result["mse"] is None:
        note = "There is no truth to score against."
    elif "robots" in result:
        note = "Each node is scored on its own robot: MSE on its position, and NEES on its pose."
    else:
        note = "MSE and NEES are over the components that have a truth"
        note += "." if review.sources.replayed else ", without the first fifth of the steps."
    opened = " open" * (len(nodes) <= _MOST_OPEN_NODES)
    return (
        f"<p>{note}</p>\n{_table(rows, keys)}\n"
        f"<details{opened}><summary>Each {noun}</summary>\n{_table(nodes, keys)}\n</details>"
    )


def _track_scores(review: Review) -> str:
    result, note = review.result, "There is no truth to score against."
    if result["ospa"] is not None:
        note = (
            "A track is of a target if within 1 m of it. MOTA is 100 less the misses, false tracks "
            "and switches of name for every hundred targets. IDF1 is the percentage of the time "
            "that targets keep one name. OSPA is a mean distance in metres, in which a miss or a "
            f"false track counts as 1. {agreement_text(result)}"
        )
    table = _html_table(*track_table(result, len(result["nodes"])))
    return f'<p>{note}</p>\n<div class="wide">{table}</div>'


def _table(rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> str:
    def shown(key: str, value: Any) -> str:
        return format(value, _SHARES[key]) if key in _SHARES and value is not None else cell(value)

    cells = ([row["name"], *(shown(key, row.get(key)) for key in keys)] for row in rows)
    return _html_table(["", *(_COLUMNS[key] for key in keys)], cells)


def _sensors(review: Review) -> Iterator[str]:
    if sensors := review.result["sensors"]:
        header, rows = sensor_table(sensors)
        table = _html_table(header, rows)
        yield (
            "<section>\n<h2>Sensors</h2>\n<p>What the centralized filter made of the readings. "
            "The innovation ratio is 1 if the scenario's noises are right.</p>\n"
            f"<details{' open' * (len(rows) <= _MOST_OPEN_NODES)}><summary>Each sensor</summary>\n"
            f"{table}\n</details>\n</section>"
        )


def _html_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """The first column has the rows' names, and its heading is not shown."""
    header = "".join(f"<th>{heading}</th>" for heading in headings[1:])
    lines = [f"<table>\n<thead><tr><th></th>{header}</tr></thead>\n<tbody>"]
    for name, *values in rows:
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
