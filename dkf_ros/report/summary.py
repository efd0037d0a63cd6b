"""The table that `dkf run`, `dkf replay` and `dkf simulate` end with."""

from collections.abc import Iterable, Mapping

from dkf_ros.report.tables import Cells, Column, Row, cell, filled, score_cells, table
from dkf_ros.scenario.wording import counted
from dkf_ros.simulation.scores import was_scored

_MOST_ROWS = 40
_ERRORS = {
    "estimates": Column("estimates"),
    "mse": Column("MSE"),
    "ratio": Column("/ centralized"),
    "position_rmse": Column("position RMSE"),
    "median_error": Column("median"),
    "nees": Column("NEES"),
    "coverage": Column("coverage", ".0%"),
    "late_rounds": Column("late rounds", ".2%"),
}
_MATCHES = {
    "tracks": Column("tracks", ".0f"),
    "mota": Column("MOTA", ".1f"),
    "idf1": Column("IDF1", ".1f"),
    "ospa": Column("OSPA", ".3f"),
    "misses": Column("misses", ".0f"),
    "false_tracks": Column("false", ".0f"),
    "switches": Column("switches", ".0f"),
    "position_rmse": Column("position RMSE", ".3f"),
    "nees": Column("NEES", ".2f"),
    "late_rounds": Column("late rounds", ".2%"),
}
_ROBOTS = {
    "position_rmse": Column("position RMSE"),
    "heading_rmse": Column("heading RMSE"),
    "nees": Column("NEES"),
    "joined": Column("joined, s"),
}
_SENSORS = {
    "used": Column("used"),
    "refused": Column("refused"),
    "weighed_down": Column("weighed down"),
    "outvoted": Column("outvoted"),
    "innovation_ratio": Column("innovation ratio"),
    "latency": Column("latency, s"),
}


def sensor_table(sensors: Mapping[str, Row]) -> Cells:
    rows = [{**scores, "name": label} for label, scores in sensors.items()]
    columns = filled(_SENSORS, rows)
    if not any(row["outvoted"] for row in rows):
        del columns["outvoted"]
    return score_cells("sensor", columns, rows)


def robot_table(robots: Mapping[str, Row]) -> Cells:
    rows = [
        {**row, "name": name, "joined": "never" if row["joined"] is None else f"{row['joined']:g}"}
        for name, row in robots.items()
    ]
    return score_cells("robot", filled(_ROBOTS, rows), rows)


def node_table(result: Row, most: int) -> Cells:
    """The first nodes, all together, and the filters that they are compared with."""
    rows = [*node_rows(result)[:most], {**result, "name": "all nodes"}]
    if "ospa" not in result:
        rows = [*with_ratios(rows, result), *centralized_rows(result)]
        return score_cells("node", filled(_ERRORS, rows), rows)
    rows += centralized_rows(result)
    if other := result.get("replay"):
        rows.append(other | {"name": f"{other['filter']} (replay)"})
    return score_cells("node", filled(_MATCHES, rows), rows)


def agreement_text(result: Row) -> str:
    share = result.get("name_agreement")
    return "" if share is None else f"Two nodes gave a target one name {share:.2%} of the time."


def node_rows(result: Row) -> list[Row]:
    return [node | {"name": node["id"]} for node in result["nodes"]]


def centralized_rows(result: Row) -> list[Row]:
    """One, or none where the centralized filter has no score."""
    scores = {key: result[f"centralized_{key}"] for key in result if f"centralized_{key}" in result}
    return [scores | {"name": "centralized"}] if was_scored(scores) else []


def with_ratios(rows: Iterable[Row], result: Row) -> list[Row]:
    """Each row with its MSE over the centralized filter's."""
    reference = result["centralized_mse"]
    return [
        {**row, "ratio": row["mse"] / reference if reference and row["mse"] is not None else None}
        for row in rows
    ]


def summary_text(result: Row) -> str:
    nodes = result["nodes"]
    sizes = [counted(result[f"{noun}s"], noun) for noun in ("round", "step")]
    if "trials" in result:
        sizes.append(counted(result["trials"], "trial"))
    lines = [
        ", ".join([result["filter"], *sizes]),
        table(*node_table(result, _MOST_ROWS)),
        *filter(None, [agreement_text(result)]),
    ]
    if len(nodes) > _MOST_ROWS:
        lines.append(f"{len(nodes) - _MOST_ROWS} more nodes are in --json.")
    if result.get("robots"):
        lines += ["", table(*robot_table(result["robots"]))]
    if not was_scored(result):
        lines.append("There was no truth to score against.")
    if result.get("sensors"):
        header, sensors = sensor_table(result["sensors"])
        lines += ["", table(header, sensors[:_MOST_ROWS])]
        if len(sensors) > _MOST_ROWS:
            lines.append(f"{len(sensors) - _MOST_ROWS} more sensors are in --json.")
    for label, causes in result.get("refused", {}).items():
        counts = ", ".join(f"{cell(count)} {cause}" for cause, count in causes.items())
        lines.append(f"Refused from {label}: {counts}")
    if result.get("suspects"):
        lines.append(f"Outvoted by the other sensors: {', '.join(result['suspects'])}")
    return "\n".join(lines)
