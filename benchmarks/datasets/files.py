"""Finding a download's files, and the text of the ones that are made from them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

Files = dict[str, str]  # Texts, by their paths under the folder of recordings


def find(download: Path, pattern: str) -> Path:
    """At any depth, so that the folder may be the repository's or one inside or around it."""
    for path in sorted(download.rglob(pattern)):
        return path
    raise FileNotFoundError(f"{download} has no {pattern}; --help says what to download")


def csv_text(header: str, row_format: str, rows: Iterable[Iterable[Any]]) -> str:
    return "\n".join([header, *(row_format.format(*row) for row in rows), ""])


def yaml_text(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)


def ranging_scenario(period: float, anchors: dict[Any, list[float]], variance: float) -> str:
    """What someone new to a recording of ranges would write."""
    return yaml_text(
        {
            "period": period,
            "model": {"type": "constant_velocity", "dimensions": 2, "acceleration_noise": 0.5},
            "prior": {"mean": [0, 0, 0, 0], "covariance": [100, 100, 4, 4]},
            "graph": {"type": "ring", "nodes": list(anchors)},
            "filter": {"type": "flooding", "rounds": 2},
            "gate": 0.999,
            "sensors": [
                {"nodes": [node], "type": "range", "position": place, "R": variance}
                for node, place in anchors.items()
            ],
        }
    )
