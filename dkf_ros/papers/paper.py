"""What a paper's module provides, and what its experiments share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from dkf_ros.scenario.load import config_folder, load_scenario
from dkf_ros.scenario.spec import Scenario


class Selection(NamedTuple):
    """What --filter and --rounds leave of the experiments."""

    only_filter: str | None = None
    only_rounds: int | None = None

    def filters(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.only_filter in (None, name)]

    def rounds(self, counts: Iterable[int]) -> list[int]:
        return list(counts) if self.only_rounds is None else [self.only_rounds]


class PaperTable(NamedTuple):
    name: str
    title: str
    rows: list[dict[str, Any]]  # Not empty, and all with the same keys


class Findings(NamedTuple):
    tables: list[PaperTable]
    figures: dict[str, Figure]


class Paper(NamedTuple):
    citation: str
    notes: Sequence[str]
    filters: Sequence[str]
    most_rounds: int  # For --rounds; 0 where the paper has no rounds
    experiments: Sequence[Callable[[Selection], Findings]]


def shipped(name: str, **sections: Any) -> Scenario:
    """A scenario of `config/`, whatever the current folder holds, with top-level keys replaced."""
    scenario = load_scenario(config_folder() / f"{name}.yaml")
    return load_scenario({**scenario.document, **sections}) if sections else scenario


def with_graph(scenario: Scenario, **keys: Any) -> Scenario:
    """The scenario with some keys of its graph replaced."""
    return load_scenario({**scenario.document, "graph": {**scenario.document["graph"], **keys}})


def draw_reference(axes: Any, mse: float) -> None:
    axes.axhline(mse, color="black", linestyle="--", linewidth=1, label="centralized")
    axes.grid(alpha=0.3)
