"""The table that `dkf run`, `dkf replay` and `dkf simulate` end with."""

from typing import Any

from dkf_ros.report.tables import cell, table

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
_SENSOR_HEADINGS = {
    "used": "used",
    "refused": "refused",
    "weighed_down": "weighed down",
    "innovation_ratio": "innovation ratio",
    "latency": "latency, s",
}


def sensor_table(sensors: dict[str, dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows."""
    keys = [key for key in _SENSOR_HEADINGS if any(s[key] is not None for s in sensors.values())]
    rows = [[label, *(scores[key] for key in keys)] for label, scores in sensors.items()]
    return ["sensor", *(_SENSOR_HEADINGS[key] for key in keys)], rows


def summary_text(result: dict[str, Any]) -> str:
    nodes, reference = result["nodes"], result["centralized_mse"]
    rows = [
        *(node | {"name": node["id"]} for node in nodes[:_MOST_NODES]),
        result | {"name": "all nodes"},
    ]
    for row in rows:
        row["ratio"] = row["mse"] / reference if reference and row["mse"] is not None else None
        row["late"] = f"{row['late_rounds']:.2%}" if "late_rounds" in row else None
        row["inside"] = None if row.get("coverage") is None else f"{row['coverage']:.0%}"
    if reference is not None:
        position = result["centralized_position_rmse"]
        rows.append({"name": "centralized", "mse": reference, "position_rmse": position})
    keys = [key for key in _HEADINGS if any(row.get(key) is not None for row in rows)]
    header = ["node", *(_HEADINGS[key] for key in keys)]
    trials = f", {result['trials']} trials" if "trials" in result else ""
    lines = [
        f"{result['filter']}, {result['rounds']} rounds, {result['steps']} steps{trials}",
        table(header, ([row["name"], *(row.get(key) for key in keys)] for row in rows)),
    ]
    if len(nodes) > _MOST_NODES:
        lines.append(f"{len(nodes) - _MOST_NODES} more nodes are in --json.")
    if result["mse"] is None:
        lines.append("There was no truth to score against.")
    if result.get("sensors"):
        header, sensors = sensor_table(result["sensors"])
        lines += ["", table(header, sensors[:_MOST_NODES])]
        if len(sensors) > _MOST_NODES:
            lines.append(f"{len(sensors) - _MOST_NODES} more sensors are in --json.")
    for label, causes in result.get("refused", {}).items():
        counts = ", ".join(f"{cell(count)} {cause}" for cause, count in causes.items())
        lines.append(f"Refused from {label}: {counts}")
    return "\n".join(lines)
