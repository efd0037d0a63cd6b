"""The table that `dkf run`, `dkf replay` and `dkf simulate` end with."""

from typing import Any

from dkf_ros.report.tables import cell, table

_MOST_NODES = 40
_HEADINGS = {
    "estimates": "estimates",
    "mse": "MSE",
    "ratio": "/ centralized",
    "position_rmse": "position RMSE",
    "nees": "NEES",
    "late": "late rounds",
}


def summary_text(result: dict[str, Any]) -> str:
    nodes, reference = result["nodes"], result["centralized_mse"]
    rows = [
        *(node | {"name": node["id"]} for node in nodes[:_MOST_NODES]),
        result | {"name": "all nodes"},
    ]
    for row in rows:
        row["ratio"] = row["mse"] / reference if reference and row["mse"] is not None else None
        row["late"] = f"{row['late_rounds']:.2%}" if "late_rounds" in row else None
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
    for label, causes in result.get("refused", {}).items():
        counts = ", ".join(f"{cell(count)} {cause}" for cause, count in causes.items())
        lines.append(f"Refused from {label}: {counts}")
    return "\n".join(lines)
