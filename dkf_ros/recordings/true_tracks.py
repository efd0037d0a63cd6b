"""Where several targets truly were, from a CSV file or one of this package's bags."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from math import nan
from os import PathLike
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.tangent import wrap
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.bags.topics import find_namespace, messages_on
from dkf_ros.recordings.csv.table import Table
from dkf_ros.recordings.files import existing
from dkf_ros.scenario.spec import Scenario

# A target was away during a gap in its rows that is longer than both of these.
_LONGEST_GAP, _MOST_INTERVALS = SECOND, 2.5

Snapshot = tuple[int, Tracks]  # A stamp, and some or all of the targets then


class TrueTracks:
    """Each target's states, interpolated linearly.

    Attributes:
        span: The first and the last stamp, or None if there is no truth.
    """

    def __init__(self, snapshots: Iterable[Snapshot], size: int) -> None:
        self._size = size
        self.span: tuple[int, int] | None = None
        rows: dict[str, tuple[array[int], array[float]]]
        rows = defaultdict(lambda: (array("q"), array("d")))
        for stamp, truth in snapshots:
            first, last = self.span or (stamp, stamp)
            self.span = min(first, stamp), max(last, stamp)
            for name, state in zip(truth.names, truth.means.tolist(), strict=True):
                rows[name][0].append(stamp)
                rows[name][1].extend(state)
        self._stays = [
            (name, *stay)
            for name, (stamps, states) in rows.items()
            for stay in _stays(np.array(stamps), np.reshape(states, (-1, size)))
        ]
        self.has_targets = bool(self._stays)
        self._starts, self._ends = (
            np.array([stamps[end] for _, stamps, _ in self._stays]) for end in (0, -1)
        )

    def at(self, stamp: int) -> Tracks | None:
        """None before the first stamp and after the last."""
        if self.span is None or not self.span[0] <= stamp <= self.span[1]:
            return None
        found = {}
        for index in np.flatnonzero((self._starts <= stamp) & (stamp <= self._ends)):
            name, stamps, states = self._stays[index]
            after = np.searchsorted(stamps, stamp)
            found[name] = states[after]
            if early := stamps[after] - stamp:
                share = early / (stamps[after] - stamps[after - 1])
                found[name] = states[after] + share * (states[after - 1] - states[after])
        return Tracks.true(tuple(found), np.reshape(list(found.values()), (-1, self._size)))


class TrueTeam(TrueTracks):
    """Robots and targets. Each state has a heading after the model's own."""

    def __init__(self, snapshots: Iterable[Snapshot], scenario: Scenario) -> None:
        super().__init__(snapshots, scenario.model.size + 1)
        assert scenario.team is not None
        assert scenario.targets is not None
        self._robots, self._pose = scenario.team.robots, [*scenario.model.positions, -1]
        for _, _, states in self._stays:
            known = ~np.isnan(states[:, -1])
            states[known, -1] = np.unwrap(states[known, -1])
        others = {name for name, *_ in self._stays} - {*self._robots, *scenario.team.landmarks}
        self._targets = {name: name for name in others if scenario.targets.type != "none"}
        if scenario.targets.type == "single" and len(others) == 1:
            self._targets = dict.fromkeys(others, SINGLE_TARGET)

    def at(self, stamp: int) -> Tracks | None:
        if (both := super().at(stamp)) is None:
            return None
        robots = [index for index, name in enumerate(both.names) if name in self._robots]
        poses = both.means[np.ix_(robots, self._pose)]
        poses[:, 2] = wrap(poses[:, 2])
        targets = [index for index, name in enumerate(both.names) if name in self._targets]
        return replace(
            Tracks.true(
                tuple(self._targets[both.names[i]] for i in targets), both.means[targets, :-1]
            ),
            robots=Tracks.true(tuple(both.names[index] for index in robots), poses),
        )


def _stays(stamps: Array, states: Array) -> Iterator[tuple[Array, Array]]:
    stamps, order = np.unique(stamps, return_index=True)
    gaps = np.diff(stamps)
    longest = max(_LONGEST_GAP, _MOST_INTERVALS * np.median(gaps)) if len(gaps) else 0
    ends = np.flatnonzero(gaps > longest) + 1
    return zip(np.split(stamps, ends), np.split(states[order], ends), strict=True)


def true_tracks(
    path: str | PathLike[str] | None, topic: str | None, recording: Path, scenario: Scenario
) -> TrueTracks:
    """Those in the file, if one is named, or else any that the recording holds."""
    if topic:
        raise InputError(f"{topic}: a topic of poses is the truth of one target. Give a CSV file")
    return read_true_tracks(path, scenario) if path else _recorded(recording, scenario)


def read_true_tracks(path: str | PathLike[str], scenario: Scenario) -> TrueTracks:
    """Raises InputError if the file holds no truth."""
    path = existing(path)
    if is_bag(path):
        truth = _recorded(path, scenario)
    elif scenario.team is not None:
        truth = TrueTeam(_csv_snapshots(path, scenario), scenario)
    else:
        truth = TrueTracks(_csv_snapshots(path, scenario), scenario.model.size)
    if not truth.has_targets:
        raise InputError(f"{path}: holds no true targets. Give a CSV file of time,target,x,y")
    return truth


def _recorded(recording: Path, scenario: Scenario) -> TrueTracks:
    size = scenario.model.size
    if not is_bag(recording):
        return TrueTracks((), size)
    with Bag(recording) as bag:
        if scenario.team is not None:
            return TrueTeam(_recorded_team(bag, scenario), scenario)
        namespace = find_namespace(bag, [layout.TRUE_TRACKS.name])
        snapshots = (
            (stamp_ns(message.header.stamp), truth)
            for message in messages_on(bag, layout.TRUE_TRACKS, namespace)
            if (truth := tracks_in(message, size, true=True))
        )
        return TrueTracks(snapshots, size)


def _recorded_team(bag: Bag, scenario: Scenario) -> Iterator[Snapshot]:
    size = scenario.model.size
    namespace = find_namespace(bag, [layout.TRUE_ROBOTS.name])
    pose = [*scenario.model.positions, size]
    for topic, columns in ((layout.TRUE_ROBOTS, pose), (layout.TRUE_TRACKS, list(range(size)))):
        for message in messages_on(bag, topic, namespace):
            if truth := tracks_in(message, len(columns), true=True):
                states = np.full((len(truth.names), size + 1), nan)
                states[:, columns] = truth.means
                yield stamp_ns(message.header.stamp), Tracks.true(truth.names, states)


def _csv_snapshots(path: Path, scenario: Scenario) -> Iterator[Snapshot]:
    names = (*scenario.model.state_names, *(["heading"] if scenario.team else []))
    plane = list(scenario.model.positions[:2])
    required = ("time", "target", *(names[place] for place in plane))
    with closing(Table(path, required, (*names, "sensor"))) as table:
        if "sensor" in table.columns:
            raise table.error("has a column sensor, as measurements do. Give time,target,x,y")
        for cells in table.rows():
            state = np.array([table.number(cells, n) if n in table.columns else nan for n in names])
            state[~np.isfinite(state)] = nan
            name = table.name(cells, "target")
            if (stamp := table.stamp(cells)) is None:
                continue
            if np.isnan(state[plane]).any():
                yield stamp, Tracks.true((), np.zeros((0, len(names))))
            elif name:
                yield stamp, Tracks.true((name,), state[None])
            else:
                raise table.error("target is empty; say which target was there")
