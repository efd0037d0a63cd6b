"""What one stage of `dkf tune` finds. The next is given the scenario with its changes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.scenario.frames import is_unknown
from dkf_ros.scenario.spec import SensorSpec
from dkf_ros.scenario.wording import shown

Changes = dict[tuple[str | int, ...], Any]  # New values, by their path in the scenario
SURE = 1.96  # Deviations, for 95%


@dataclass
class Stage:
    """But for `changes`, these are the result keys of the same names."""

    changes: Changes = field(default_factory=dict)
    numbers: list[dict[str, Any]] = field(default_factory=list)
    undetermined: list[dict[str, Any]] = field(default_factory=list)
    readings: int = 0
    seconds: float = 0.0
    survey: dict[str, Any] = field(default_factory=dict)

    def then(self, later: "Stage") -> "Stage":
        return Stage(
            self.changes | later.changes,
            self.numbers + later.numbers,
            self.undetermined + later.undetermined,
            max(self.readings, later.readings),
            max(self.seconds, later.seconds),
            self.survey | later.survey,
        )


class Held:
    """The names that `--hold` was given. One holds every number that has it between its dots."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._used = dict.fromkeys(patterns, False)

    def __call__(self, name: str, sensors: Sequence[SensorSpec] = ()) -> bool:
        """`name` is such as `sensors[2].offset.x`, and `sensors` are those of that item."""
        rest, names = name.partition(".")[2], [name]
        for spec in sensors:
            names += [f"{owner}.{rest}" for owner in ("sensors", spec.label)]
            names.append(f"{spec.label.rpartition('/')[0]}.{rest}")
        fitting = [
            pattern
            for pattern in self._used
            if any(f".{pattern.strip().lower()}." in f".{each.lower()}." for each in names)
        ]
        self._used |= dict.fromkeys(fitting, True)
        return bool(fitting)

    def key(self, key: str) -> bool:
        """Of a key that follows from the fit, and is held only by its own name."""
        fitting = [pattern for pattern in self._used if pattern.rpartition(".")[2] == key]
        self._used |= dict.fromkeys(fitting, True)
        return bool(fitting)

    def check_all_used(self) -> None:
        if unused := [pattern for pattern, used in self._used.items() if not used]:
            raise InputError(
                f"cannot hold {shown(unused[0])}: no number has that name. Give a key such as "
                f"offset, a sensor such as sensors[0], or both: sensors[0].offset"
            )


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def number_row(
    name: str,
    sensor: str | None,
    before: float | None,
    after: float | None,
    interval: Sequence[float] | None,
    *,
    held: bool = False,
) -> dict[str, Any]:
    """An item of the result key `numbers`. With no interval, it was not fitted."""
    return {
        "name": name,
        "sensor": sensor,
        "before": before,
        "after": after,
        "interval": interval and list(interval),
        "status": "fitted" if interval else "held" if held else "undetermined",
    }


def unknown_frames(document: Mapping[str, Any]) -> list[str]:
    return [name for name, value in document.get("transforms", {}).items() if is_unknown(value)]
