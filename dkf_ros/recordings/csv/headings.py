"""The name and the unit in a column's heading."""

import re
from functools import lru_cache

from dkf_ros.recordings.csv.times import TIME_NAMES
from dkf_ros.scenario.units import split_unit

_UNIT = re.compile(r"(.*?)\s*[(\[](?![0-9]+\]$)([^(\[]*)[)\]]")  # [0] is an array's element.


@lru_cache(maxsize=1024)
def column_name(heading: str) -> str:
    """The name by which a table knows the column with this heading."""
    return name_and_unit(heading.lstrip("#% "))[0]


def column_names(header: list[str]) -> list[str]:
    """With `time` for the best of its other names, where no column has that one."""
    names = [name_and_unit(cell)[0] for cell in header]
    if best := next((name for name in TIME_NAMES if name in names), None):
        names[names.index(best)] = "time"
    return names


def plain_names(names: list[str]) -> dict[str, int]:
    """`range` for a column `range_cm`, with its index, where no column has the plain name."""
    plain = {split_unit(name)[0]: index for index, name in reversed(list(enumerate(names)))}
    return {name: index for name, index in plain.items() if name not in names}


@lru_cache(maxsize=1024)
def name_and_unit(cell: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `Sensor X (m)`."""
    name, unit = cell.strip().lower()[:200], ""
    if match := _UNIT.fullmatch(name):
        name, unit = match.groups()
    return re.sub(r"[\s-]+", "_", name), unit.strip()
