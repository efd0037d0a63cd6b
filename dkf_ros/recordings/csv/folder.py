"""Which sensor each file in a folder of CSV files is for."""

import re
from collections.abc import Sequence
from pathlib import Path

from dkf_ros.errors import InputError
from dkf_ros.scenario.spec import Scenario, SensorSpec

_ENDINGS = (".csv", ".tsv", ".txt")


def csv_files(folder: Path) -> list[Path]:
    return [
        file
        for file in sorted(folder.iterdir())
        if file.suffix.lower() in _ENDINGS and not file.name.startswith(".") and file.is_file()
    ]


def _key(name: str) -> str:
    """Exporters write the topic /a/b as a-b, a_b or _slash_a_slash_b."""
    return re.sub(r"[\W_]+", "_", name.lower().replace("_slash_", "_")).strip("_")


def file_of(sensor: SensorSpec, files: Sequence[Path], scenario: Scenario) -> Path | None:
    """The one that its `file` names, or else the one named for it, its topic or its node."""
    node, namespace = str(scenario.network.ids[sensor.node]), scenario.namespaces[sensor.node]
    if sensor.feed.file:
        name = sensor.feed.file.replace("{node}", node)
        return next((file for file in files if name in (file.name, file.stem)), None)
    names = [f"{node}_{sensor.name}", sensor.label, sensor.topic.name, node, namespace]
    if sum(other.name == sensor.name for other in scenario.sensors) == 1:
        names.append(sensor.name)
    last = sensor.topic.name.rpartition("/")[2]
    if sum(other.topic.name.endswith(f"/{last}") for other in scenario.sensors) == 1:
        names.append(last.removesuffix(".csv"))
    for name in names:
        found = [file for file in files if _key(file.stem) == _key(name)]
        exact = [file for file in found if file.stem == name] or found
        if len(exact) > 1:
            choices = " and ".join(file.name for file in exact)
            raise InputError(f"{choices} both suit {sensor.label}; name one in its `file`")
        if exact:
            return exact[0]
    return None
