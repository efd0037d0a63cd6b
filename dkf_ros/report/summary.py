"""The table that `dkf run`, `dkf replay` and `dkf simulate` end with."""

from typing import Any

from dkf_ros.report.robot_table import robot_table
from dkf_ros.report.tables import cell, table
from dkf_ros.scenario.wording import counted
from dkf_ros.simulation.scores import was_scored

_MOST_NODES = 40
_HEADINGS = {
    "estimates": "estimates",
    "mse": "MSE",
    "ratio": "/ centralized",
    "position_rmse": "position RMSE",
    "median_error": "median",
    "nees": "NEES",
    "inside": "coverage",
    "late": "late rounds",
}
_TRACK_HEADINGS = {  # Each with its format
    "tracks": ("tracks", ".0f"),
    "mota": ("MOTA", ".1f"),
    "idf1": ("IDF1", ".1f"),
    "ospa": ("OSPA", ".3f"),
    "misses": ("misses", ".0f"),
    "false_tracks": ("false", ".0f"),
    "switches": ("switches", ".0f"),
    "position_rmse": ("position RMSE", ".3f"),
    "nees": ("NEES", ".2f"),
    "late_rounds": ("late rounds", ".2%"),
}
_SENSOR_HEADINGS = {
    "used": "used",
    "refused": "refused",
    "weighed_down": "weighed down",
    "outvoted": "outvoted",
    "innovation_ratio": "innovation ratio",
    "latency": "latency, s",
}


def sensor_table(sensors: dict[str, dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows."""
    keys = [key for key in _SENSOR_HEADINGS if any(s[key] is not None for s in sensors.values())]
    if not any(each["outvoted"] for each in sensors.values()):
        keys.remove("outvoted")
    rows = [[label, *(scores[key] for key in keys)] for label, scores in sensors.items()]
    return ["sensor", *(_SENSOR_HEADINGS[key] for key in keys)], rows


def track_table(result: dict[str, Any], most: int) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of the scores of several targets."""
    rows = _node_rows(result, most)
    if result["centralized_ospa"] is not None:
        scores = {key: result.get(f"centralized_{key}") for key in _TRACK_HEADINGS}
        rows.append(scores | {"name": "centralized"})
    if other := result.get("replay"):
        rows.append(other | {"name": f"{other['filter']} (replay)"})
    keys = [key for key in _TRACK_HEADINGS if any(row.get(key) is not None for row in rows)]

    def shown(key: str, value: Any) -> Any:
        return None if value is None else format(value, _TRACK_HEADINGS[key][1])

    header = ["node", *(_TRACK_HEADINGS[key][0] for key in keys)]
    return header, [[row["name"], *(shown(key, row.get(key)) for key in keys)] for row in rows]


def agreement_text(result: dict[str, Any]) -> str:
    share = result.get("name_agreement")
    return "" if share is None else f"Two nodes gave a target one name {share:.2%} of the time."


def _node_rows(result: dict[str, Any], most: int) -> list[dict[str, Any]]:
    nodes = [node | {"name": node["id"]} for node in result["nodes"][:most]]
    return [*nodes, result | {"name": "all nodes"}]


def centralized_rows(result: dict[str, Any]) -> list[dict[str, Any]]:
    """One, or none where the centralized filter has no score."""
    mse, position = result["centralized_mse"], result["centralized_position_rmse"]
    return [] if mse is None else [{"name": "centralized", "mse": mse, "position_rmse": position}]


def with_ratios(rows: list[dict[str, Any]], result: dict[str, Any]) -> list[dict[str, Any]]:
    """Each row with its MSE over the centralized filter's."""
    reference = result["centralized_mse"]
    return [
        row | {"ratio": row["mse"] / reference if reference and row["mse"] is not None else None}
        for row in rows
    ]


def _state_table(result: dict[str, Any], most: int) -> tuple[list[str], list[list[Any]]]:
    rows = with_ratios(_node_rows(result, most), result)
    for row in rows:
        row["late"] = f"{row['late_rounds']:.2%}" if "late_rounds" in row else None
        row["inside"] = None if row.get("coverage") is None else f"{row['coverage']:.0%}"
    rows += centralized_rows(result)
    keys = [key for key in _HEADINGS if any(row.get(key) is not None for row in rows)]
    header = ["node", *(_HEADINGS[key] for key in keys)]
    return header, [[row["name"], *(row.get(key) for key in keys)] for row in rows]


def summary_text(result: dict[str, Any]) -> str:
    nodes, scores = result["nodes"], track_table if "ospa" in result else _state_table
    sizes = [counted(result[f"{noun}s"], noun) for noun in ("round", "step")]
    if "trials" in result:
        sizes.append(counted(result["trials"], "trial"))
    lines = [
        ", ".join([result["filter"], *sizes]),
        table(*scores(result, _MOST_NODES)),
        *filter(None, [agreement_text(result)]),
    ]
    if len(nodes) > _MOST_NODES:
        lines.append(f"{len(nodes) - _MOST_NODES} more nodes are in --json.")
    if result.get("robots"):
        lines += ["", table(*robot_table(result["robots"]))]
    if not was_scored(result):
        lines.append("There was no truth to score against.")
    if result.get("sensors"):
        header, sensors = sensor_table(result["sensors"])
        lines += ["", table(header, sensors[:_MOST_NODES])]
        if len(sensors) > _MOST_NODES:
            lines.append(f"{len(sensors) - _MOST_NODES} more sensors are in --json.")
    for label, causes in result.get("refused", {}).items():
        counts = ", ".join(f"{cell(count)} {cause}" for cause, count in causes.items())
        lines.append(f"Refused from {label}: {counts}")
    if result.get("suspects"):
        lines.append(f"Outvoted by the other sensors: {', '.join(result['suspects'])}")
    return "\n".join(lines)
