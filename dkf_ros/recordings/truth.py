"""The target's true states, from a CSV or TUM file, or from any bag."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from math import isfinite, nan
from os import PathLike
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.linalg import Array
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.bags.topics import find_namespace, has_topic, missing_topics
from dkf_ros.recordings.bags.truth import pose_topics, topic_truth
from dkf_ros.recordings.csv.table import NO_TIME, TUM_COLUMNS, Block, Table
from dkf_ros.recordings.files import existing
from dkf_ros.recordings.spool import Spool
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import some

Sample = tuple[int, Array]  # A stamp, and a state (n,) with NaN where it is not known


def read_truth(
    path: str | PathLike[str], scenario: Scenario, topic: str | None = None
) -> Iterator[Sample]:
    """The samples in order of time. The whole file is checked before this returns.

    `topic` names any topic of a bag that holds a position, or such columns of a CSV file.
    """
    path, spool = existing(path), Spool()
    try:
        if is_bag(path):
            with Bag(path) as bag:
                spool_samples(spool, _bag_samples(bag, scenario, topic))
        else:
            spool_samples(spool, _csv_truth(path, scenario, topic))
        if next(iter(spool), None) is None:
            raise InputError(f"{path}: holds no true states. Add rows of time,x,y")
    except BaseException:
        spool.close()
        raise
    return _drain(spool)


def _bag_samples(bag: Bag, scenario: Scenario, topic: str | None) -> Iterator[Sample]:
    if topic:
        topic = layout.absolute(topic, "")
        if topic not in bag.topics:
            raise missing_topics(bag, [topic], "Name one that holds a position")
        if bag.topics[topic] == layout.ESTIMATE_MESSAGE:
            return _states(bag, topic, scenario)
        return topic_truth(bag, topic, scenario)
    namespace = find_namespace(bag, [layout.TRUTH.name])
    if not has_topic(bag, layout.TRUTH, namespace):
        choices = some(pose_topics(bag), 10)
        mend = f"Name the truth's with --truth-topic (these hold positions: {choices or 'none'})"
        raise missing_topics(bag, [f"/{layout.TRUTH.name}"], mend)
    return bag_truth(bag, namespace, scenario)


def spool_samples(spool: Spool, samples: Iterable[Sample]) -> None:
    spool.extend(
        (stamp, [x if isfinite(x) else nan for x in state.tolist()]) for stamp, state in samples
    )


def spooled_samples(spool: Spool) -> Iterator[Sample]:
    return ((stamp, np.array(state)) for stamp, state in spool)


def _drain(spool: Spool) -> Iterator[Sample]:
    with closing(spool):
        yield from spooled_samples(spool)


def bag_truth(bag: Bag, namespace: str, scenario: Scenario) -> Iterator[Sample]:
    return _states(bag, layout.absolute(layout.TRUTH.name, namespace), scenario)


def _states(bag: Bag, topic: str, scenario: Scenario) -> Iterator[Sample]:
    size = scenario.model.size
    for _, _, message in bag.messages([topic]):
        state = np.array(getattr(message, "state", ()), dtype=float)
        if len(state) != size:
            raise InputError(
                f"{bag.path}: {topic} has {len(state)} states, and the scenario's model has "
                f"{size}. Give the truth as a CSV file of time,x,y"
            )
        yield stamp_ns(message.header.stamp), state


def _csv_truth(path: Path, scenario: Scenario, columns: str | None) -> Iterator[Sample]:
    """By the states' own names, or else by whatever `dkf init` would take for a position."""
    if columns:
        return _recognized_truth(path, scenario, columns)
    try:
        return _named_states(_open_states(path, scenario), path, scenario)
    except InputError:
        with suppress(InputError):
            return _recognized_truth(path, scenario, None)
        raise


def _recognized_truth(path: Path, scenario: Scenario, columns: str | None) -> Iterator[Sample]:
    from dkf_ros.recordings.drafting.truth import true_positions  # Few replays need all of that.

    places = list(scenario.model.positions)
    readings = true_positions(path, columns, scenario)

    def state(position: Array) -> Array:
        found = np.full(scenario.model.size, nan)
        found[places[: len(position)]] = position[: len(places)]
        return found

    return ((stamp, state(position)) for stamp, position in readings)


def _open_states(path: Path, scenario: Scenario) -> Table:
    names = scenario.model.state_names
    required = ("time", *(names[place] for place in scenario.model.positions[:2]))
    return Table(path, required, (*names, *TUM_COLUMNS[4:], "sensor", "target"), TUM_COLUMNS)


def _named_states(table: Table, path: Path, scenario: Scenario) -> Iterator[Sample]:
    names = scenario.model.state_names
    with closing(table):
        if "sensor" in table.columns:
            raise table.error("has a column sensor, as measurements do. The truth is time,x,y")
        if table.columns.keys().isdisjoint(names):
            raise table.error(f"the header names no state. Choose from {', '.join(names)}")
        known, any_rows = np.zeros(len(names), dtype=bool), False
        targets: set[str] = set()
        for block in table.blocks():
            _check_one_target(table, block, targets)
            states = np.full((len(block.rows), len(names)), nan)
            for index, name in enumerate(names):
                if name in table.columns:
                    states[:, index] = table.numbers(block, name) * table.factor(name)
            stamps = table.stamps(block)
            kept = (stamps != NO_TIME) & ~_is_hidden(table, block, states)
            known, any_rows = known | np.isfinite(states[kept]).any(axis=0), any_rows or kept.any()
            yield from zip(stamps[kept].tolist(), states[kept], strict=True)
        for name in (names[place] for place in scenario.model.positions[:2]):
            if any_rows and not known[names.index(name)]:
                raise InputError(f"{path}: the column {name} has no numbers; fill it in")


def _check_one_target(table: Table, block: Block, targets: set[str]) -> None:
    names = table.ids(block, "target") if "target" in table.columns else []
    for target in filter(None, dict.fromkeys(names)):
        targets.add(target)
        if len(targets) > 1:
            table.row = block.rows[names.index(target)]
            raise table.error(
                f"has several targets ({some(sorted(targets), 2)}), and the scenario has one. "
                "Keep one target's rows, or add `targets` to the scenario"
            )


def _is_hidden(table: Table, block: Block, states: Array) -> Array:
    """Motion capture writes zeros, with a quaternion of zeros, for a body that it does not see."""
    is_zero = ~np.nan_to_num(states).any(axis=1)
    if not (is_zero.any() and table.columns.keys() >= {*TUM_COLUMNS[4:]}):
        return np.zeros_like(is_zero)
    return is_zero & ~np.any([table.numbers(block, name) for name in TUM_COLUMNS[4:]], axis=0)


class TruthTrack:
    """Linear interpolation that holds two samples at a time, so queries must not go back."""

    def __init__(self, samples: Iterable[Sample]) -> None:
        self._samples = iter(samples)
        self._before: Sample | None = None
        self._after = next(self._samples, None)

    def at(self, stamp: int) -> Array | None:
        """None before the first sample and after the last."""
        while self._after is not None and self._after[0] <= stamp:
            self._before, self._after = self._after, next(self._samples, None)
        if self._before is None:
            return None
        start, state = self._before
        if stamp == start:
            return state
        if self._after is None or stamp < start:
            return None
        end, following = self._after
        return state + (stamp - start) / (end - start) * (following - state)
