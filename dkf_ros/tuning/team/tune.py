"""The stage of `dkf tune` that fits a team's odometry and sightings. It needs no truth."""

import logging
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.load import TOP_KEYS
from dkf_ros.scenario.section import Section
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.team import entries
from dkf_ros.tuning.stage import Held, Stage, number_row, significant
from dkf_ros.tuning.team.adjustment import AdjustedTeam, TeamPrior, adjust_team
from dkf_ros.tuning.team.excerpt import Seen, take_excerpt
from dkf_ros.tuning.team.factors import FactorBlock, Name, Paths, SightingFactors, Values
from dkf_ros.tuning.team.lifetime import lifetime_of
from dkf_ros.tuning.team.numbers import Tunable, odometry_numbers, scenario_values, sighting_numbers

_log = logging.getLogger(__name__)
_APART = 3 * SECOND  # Sightings of one subject by one sensor are fitted as independent at this
_LEAST_SIGHTINGS = 20
_SIGNIFICANT = 3  # Deviations by which a calibration must differ from the scenario's to replace it
_TOO_LITTLE = {
    "reason": "the robots saw too little, or drove too evenly, to show it",
    "record": "some minutes in which all start, stop and turn both ways, in sight of each other",
}
_NOT_FITTED = {
    "reason": "a team is tuned only by sightings of robots and landmarks that read no velocity",
    "record": "such sightings, or the target with fixed sensors, and tune that",
}


class _Entry(NamedTuple):
    """Of `sensors`."""

    section: Section
    specs: list[SensorSpec]
    seen: list[Seen]


def tune_team(
    scenario: Scenario, recording: Recording, held: Held, progress: Callable[[], object]
) -> Stage:
    """Raises InputError if the robots see too little."""
    fit = _TeamFit(scenario, recording, held)
    progress()
    stage = fit.stage(fit.run(progress))
    held.check_all_used()
    return stage


class _TeamFit:
    def __init__(self, scenario: Scenario, recording: Recording, held: Held) -> None:
        assert scenario.team is not None
        self._team, self._held, self._period = scenario.team, held, scenario.period
        excerpt = take_excerpt(scenario, recording)
        listed = list(entries(Section("", scenario.document, TOP_KEYS), scenario))
        entry_of = {spec.index: index for index, (_, specs) in enumerate(listed) for spec in specs}
        self._paths = Paths(excerpt, [entry_of[each.sensor] for each in self._team.robots.values()])
        self._entries = [_Entry(section, specs, []) for section, specs in listed]
        for each in filter(self._is_on_paths, excerpt.seen):
            function = scenario.sensors[each.sensor].model.function
            if not (function.uses_velocity or function.uses_own_velocity):
                self._entries[entry_of[each.sensor]].seen.append(each)
        thinned = {index: _thinned(entry.seen) for index, entry in enumerate(self._entries)}
        if sum(map(len, thinned.values())) < _LEAST_SIGHTINGS:
            raise InputError(
                f"{recording.path}: the robots that have joined see too little to tune by. Record "
                f"{_TOO_LITTLE['record']}. dkf replay says why a robot has not joined"
            )
        if not excerpt.is_whole:
            _log.warning("only the first %.0f s are used", self._paths.times[-1])
        self._sightings = [group for item in thinned.items() for group in self._grouped(*item)]
        self._shown: list[Name] = []  # The numbers that make any difference
        self._numbers = {(index, each.key): each for index, each in self._list_numbers()}

    def _is_on_paths(self, seen: Seen) -> bool:
        paths, sighting = self._paths, seen.sighting
        leg = int((sighting.stamp - paths.excerpt.start) / SECOND // paths.excerpt.spacing)
        return 0 <= leg < len(paths.driven) and all(
            paths.driven[leg, robot]
            for robot, name in enumerate(self._team.robots)
            if name in (sighting.observer, sighting.subject)
        )

    def _grouped(self, entry: int, seen: Iterable[Seen]) -> list[SightingFactors]:
        sensor = self._entries[entry].specs[0].model
        return [
            SightingFactors(group, entry, sensor, self._team, self._paths)
            for group in _by_form(seen)
        ]

    def _list_numbers(self) -> Iterable[tuple[int, Tunable]]:
        team, sets_time = self._team, True
        sightings = (each.sighting for entry in self._entries for each in entry.seen)
        has_yardstick = any(not s.observer or team.landmarks.get(s.subject) for s in sightings)
        for index, (_, (spec, *_), seen) in enumerate(self._entries):
            numbers: Iterable[Tunable] = ()
            if spec.index not in team.sighters:
                numbers = odometry_numbers(spec)
            elif seen:
                sighter = team.sighters[spec.index]
                numbers = sighting_numbers(
                    spec, sighter, sets_time=sets_time, has_yardstick=has_yardstick
                )
                sets_time = False
            yield from ((index, number) for number in numbers)

    def _blocks(self, unknowns: Array, numbers: Values) -> list[FactorBlock]:
        paths = self._paths.reckoned(numbers)
        driving = np.flatnonzero(self._paths.driven.any(axis=0)).tolist()
        return [
            *(self._paths.odometry(unknowns, robot, paths[robot]) for robot in driving),
            *(each.block(unknowns, paths, numbers) for each in self._sightings),
        ]

    def _is_held(self, name: Name) -> bool:
        section, specs, _ = self._entries[name[0]]
        is_given_flag = name[1] == "depth" and "depth" in section
        return self._held(section.path(name[1]), specs) or is_given_flag

    def run(self, progress: Callable[[], object]) -> AdjustedTeam:
        values = {name: number.value for name, number in self._numbers.items()}
        blocks = self._blocks(self._paths.guess, values)
        felt = {name for block in blocks for name, basis in block.bases.items() if basis.any()}
        self._shown = [n for n, each in self._numbers.items() if each.deviation or n in felt]
        free = {name: self._numbers[name] for name in self._shown if not self._is_held(name)}
        for name, number in self._numbers.items():
            if number.is_root and name not in free:
                values[name] = number.written**2
        noises = {name: number.value for name, number in free.items() if number.is_noise}
        priors = {name: TeamPrior(n.value, n.deviation) for name, n in free.items() if n.deviation}
        fitted = adjust_team(
            self._blocks, AdjustedTeam(self._paths.guess, values, {}), priors, noises, progress
        )
        # What the recording does not clearly change stays as it is, and the rest is fitted again.
        for name, prior in list(priors.items()):
            value, deviation = fitted.numbers[name], fitted.deviations[name]
            is_clear = abs(value - prior.mean) > _SIGNIFICANT * deviation
            if name[1] == "depth" or not is_clear:
                fitted.numbers[name] = float(value > 0.5) if is_clear else prior.mean
                del priors[name]
        return adjust_team(self._blocks, fitted, priors, noises, progress)

    def stage(self, fitted: AdjustedTeam) -> Stage:
        paths = self._paths
        readings = sum(len(e.seen) for e in self._entries) + sum(map(len, paths.excerpt.odometry))
        stage, vague, idle = Stage(readings=readings, seconds=float(paths.times[-1])), [], []
        for index, (section, specs, seen) in enumerate(self._entries):
            numbers = [number for (entry, _), number in self._numbers.items() if entry == index]
            written = {number.key: number.written for number in numbers}
            label = specs[0].label if len(specs) == 1 else None
            for number in (each for each in numbers if (index, each.key) in self._shown):
                name, path = (index, number.key), section.path(number.key)
                is_free, interval = name in fitted.deviations, None
                if is_free:
                    found = number.judged(fitted.numbers[name], fitted.deviations[name])
                    written[number.key], interval = found
                    vague += [] if interval else [path]
                row = path, label, number.written, written[number.key], interval
                stage.numbers.append(number_row(*row, held=not is_free))
            values = scenario_values(numbers, written)
            if seen and (lifetime := self._lifetime(index, fitted)) is not None:
                before = self._team.sighters[specs[0].index].lifetime_of(seen[0].sighting.subject)
                row = section.path("lifetime"), label, before, lifetime, None
                stage.numbers.append(number_row(*row) | {"status": "fitted"})
                values["lifetime"] = lifetime
            if "R" in values and "R_density" in section:
                values["R_density"] = [significant(each * self._period) for each in values.pop("R")]
            stage.changes |= {("sensors", index, key): value for key, value in values.items()}
            idle += [] if numbers else [section.path("R")]
        for names, why in ((vague, _TOO_LITTLE), (idle, _NOT_FITTED)):
            stage.undetermined += [{"names": names, **why}] if names else []
        return stage

    def _lifetime(self, entry: int, fitted: AdjustedTeam) -> float | None:
        if self._is_held((entry, "lifetime")):
            return None
        seen = max(_by_form(self._entries[entry].seen), key=len)
        (sightings,) = self._grouped(entry, seen)
        block = sightings.block(
            fitted.unknowns, self._paths.reckoned(fitted.numbers), fitted.numbers
        )
        deviations = np.sqrt(block.covariance(fitted.numbers).diagonal(axis1=1, axis2=2))
        series = np.unique([f"{s.sensor} {s.sighting.subject}" for s in seen], return_inverse=True)[
            1
        ]
        lifetime = lifetime_of(sightings.times, series, block.miss / deviations)
        return lifetime and significant(lifetime, 2)


def _by_form(seen: Iterable[Seen]) -> list[list[Seen]]:
    groups: dict[object, list[Seen]] = {}
    for each in seen:
        groups.setdefault(each.sighting.record.observation.form, []).append(each)
    return list(groups.values())


def _thinned(seen: Sequence[Seen]) -> list[Seen]:
    latest: dict[tuple[int, str], int] = {}
    kept = []
    for each in seen:
        key, stamp = (each.sensor, each.sighting.subject), each.sighting.stamp
        if key not in latest or stamp - latest[key] >= _APART:
            latest[key] = stamp
            kept.append(each)
    return kept
