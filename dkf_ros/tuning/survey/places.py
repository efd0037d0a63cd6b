"""The stage of `dkf tune` that fits the places of fixed sensors."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import some
from dkf_ros.tuning.numbers import Numbers
from dkf_ros.tuning.output import with_changes
from dkf_ros.tuning.readings import Readings, take_readings, without_items
from dkf_ros.tuning.stage import Changes, Held, Stage, significant
from dkf_ros.tuning.survey import decidability
from dkf_ros.tuning.survey.adjustment import Adjusted, adjust
from dkf_ros.tuning.survey.datum import Datum, datum_of, free_motions
from dkf_ros.tuning.survey.decidability import Obstacle
from dkf_ros.tuning.survey.multilateration import (
    FLAT,
    AmbiguousError,
    extended,
    flatness,
    layout_from_ranges,
    trilaterate,
)
from dkf_ros.tuning.survey.problem import Knowledge, SurveyProblem
from dkf_ros.tuning.survey.series import thinned_series
from dkf_ros.tuning.survey.start import filtered_track, is_range, ranges_at_moments
from dkf_ros.tuning.survey.stations import Station, stations_of, tapes_of

_log = logging.getLogger(__name__)
_VAGUEST = 0.1  # Of a layout's size: with more noise or deviation, it was not found.
_SLIP = 4  # Typed deviations, beyond which a move is warned of
_PATH_POINTS = 500  # In the result


class Surveyed(NamedTuple):
    stage: Stage
    scenario: Scenario  # To tune with: the places that were fitted count as exact in it.
    added: Array | None  # The variances of the state that an error of the whole layout causes


class _UndecidedError(Exception):
    def __init__(self, obstacle: Obstacle, labels: Sequence[str] = ()) -> None:
        self.obstacle, self.labels = obstacle, labels


class PlaceSurvey:
    def __init__(
        self,
        scenario: Scenario,
        held: Held,
        distances: Sequence[Sequence[Any]],
        scale_deviation: float,
        progress: Callable[[], object],
    ) -> None:
        if not 0 <= scale_deviation <= 1:
            raise InputError("the scale's deviation must be from 0 to 1. 0.05 allows for 5%")
        stations = stations_of(scenario, held)
        self._scenario, self._typed, self._stations = scenario, stations, list(stations)
        self._held, self._scale_deviation = held, scale_deviation
        self._tapes = tapes_of(distances, stations, scenario)
        self._progress, self._dimensions = progress, len(scenario.model.positions)
        self._unknown = np.array([each.is_unknown for each in stations])
        # Only ranges say nothing of the frame.
        self._only_ranges = all(is_range(each.model) for each in scenario.sensors)
        self._convention = ""
        if self.has_unknown and scenario.targets and scenario.targets.type == "anonymous":
            raise InputError(
                f"{scenario.name}: anonymous detections cannot show an unknown position. Record "
                "one target alone, and tune without `targets`"
            )
        for station in stations:
            if station.is_unknown and not is_range(station.specs[0].model):
                raise InputError(
                    f"{scenario.name}: sensors[{station.items[0]}].position: only anchors that "
                    "read a range can be found from nothing. Give a rough position, and a "
                    "position_deviation"
                )

    @property
    def has_unknown(self) -> bool:
        return bool(self._unknown.any())

    def as_exact(self) -> Changes:
        """What makes the places so far exact, so that a recording can be read."""
        changes = self._place_changes(self._stations)
        for station in (each for each in self._stations if each.is_doubted):
            changes |= {("sensors", item, "position_deviation"): None for item in station.items}
        return changes

    def placed(self) -> Scenario:
        no_prior: Changes = {("prior",): None} if self._convention else {}
        return with_changes(self._scenario, self.as_exact() | no_prior)

    def run(self, scenario: Scenario, recording: Recording) -> Surveyed:
        """`scenario` has the earlier stages' changes."""
        self._scenario, none = scenario, np.zeros(scenario.model.size)
        if not any(each.is_doubted for each in self._typed):
            exact = all(each.model.position_deviation is None for each in scenario.sensors)
            return Surveyed(Stage(), scenario, None if exact else none)
        try:
            with np.errstate(all="ignore"):
                return self._survey(recording)
        except _UndecidedError as error:
            obstacle, labels = error.obstacle, error.labels
        except AmbiguousError:
            obstacle, labels = decidability.AMBIGUOUS, []
        except (np.linalg.LinAlgError, RuntimeError):
            obstacle, labels = decidability.MISFIT, []
        return Surveyed(self._undecided(obstacle, labels, recording.path), scenario, none)

    def _undecided(self, obstacle: Obstacle, labels: Sequence[str], where: object) -> Stage:
        """Typed places stay, with a warning. Unknown ones are an error."""
        why = f"{obstacle.reason}. Record {obstacle.record}"
        if self.has_unknown:
            labels = labels or [each.label for each in self._typed if each.is_unknown]
            raise InputError(f"{where}: cannot find {some(labels, 8)}: {why}")
        doubted = [each for each in self._typed if each.is_doubted]
        _log.warning("the sensors' positions stay as they were typed: %s", why)
        survey = {"places": [self._row(each, None, None) for each in doubted]}
        return Stage(undetermined=[_undetermined(doubted, obstacle)], survey=survey)

    def _survey(self, recording: Recording) -> Surveyed:
        readings = take_readings(self.placed(), recording)
        if decidability.is_too_short(readings):
            raise _UndecidedError(decidability.SHORT)
        motions = np.zeros((0, len(self._stations) * self._dimensions))
        if self._unknown.any():
            motions = self._find_the_unknown(readings)
            readings = take_readings(self.placed(), recording)
        numbers = Numbers(self.placed(), readings.entries)
        held = numbers.held_by(self._held)
        known = Knowledge(
            self._stations, numbers, held, self._scale_deviation, self._tapes, motions
        )
        problem = SurveyProblem(thinned_series(readings), known, self._dimensions)
        track = filtered_track(readings, numbers, self._progress)
        knots = track(problem.path.times, problem.path.targets).reshape(-1, 2, 3)
        vector = np.append(knots[..., : self._dimensions], np.zeros(problem.unknowns))
        adjusted = adjust(problem, vector, self._progress)
        if obstacle := decidability.obstacle(problem, adjusted.vector):
            raise _UndecidedError(obstacle)
        return self._result(problem, adjusted, reframe=bool(len(motions)))

    def _find_the_unknown(self, readings: Readings) -> Array:
        """Gives them first places. Returns the motions that only a convention rules out."""
        numbers, size = Numbers(self.placed(), readings.entries), self._dimensions
        series = thinned_series(readings)
        if not any(is_range(each.entry.sensor) for each in series):
            raise _UndecidedError(decidability.UNHEARD)
        times, stretches, ranges = ranges_at_moments(series, self._stations, numbers, size)
        layout = self._typed_layout()
        if not self._only_ranges:
            lost = [item for each in self._stations if each.is_unknown for item in each.items]
            track = filtered_track(without_items(readings, lost), numbers, self._progress)
            points = track(times, stretches)[:, :size]
            layout[self._unknown] = [trilaterate(points, each) for each in ranges.T[self._unknown]]
        elif np.isnan(layout := extended(layout, ranges)).any():
            layout = layout_from_ranges(ranges, size)
        if (missing := np.isnan(layout[:, 0]) & self._unknown).any():
            obstacle = decidability.UNCHECKED if len(layout) <= size else decidability.UNHEARD
            raise _UndecidedError(obstacle, [self._typed[i].label for i in np.flatnonzero(missing)])
        if self._only_ranges:
            layout = (datum := self._datum(layout)).apply(layout)
            self._convention = datum.convention
        for index in np.flatnonzero(self._unknown):
            position = np.pad(layout[index], (0, 3 - size))
            self._stations[index] = self._stations[index]._replace(position=position)
        if not self._convention:
            return np.zeros((0, layout.size))
        return free_motions(np.nan_to_num(layout), ~self._unknown)

    def _typed_layout(self) -> Array:
        layout = np.array([each.position[: self._dimensions] for each in self._typed])
        return np.where(self._unknown[:, None], np.nan, layout)

    def _datum(self, layout: Array) -> Datum:
        found = np.flatnonzero(np.isfinite(layout[:, 0]))
        labels = [self._typed[index].label for index in found]
        return datum_of(layout[found], self._typed_layout()[found], labels)

    def _result(self, problem: SurveyProblem, adjusted: Adjusted, *, reframe: bool) -> Surveyed:
        size, places = self._dimensions, problem.places(adjusted.vector)
        path = problem.knots(adjusted.vector)[:, :size]
        own = adjusted.covariance[-len(places) * size :, -len(places) * size :]
        blocks = own.reshape(len(places), size, len(places), size).diagonal(0, 0, 2).T
        deviations = np.linalg.eigvalsh(blocks)[:, -1] ** 0.5
        if self._unknown.any():
            self._check_found(problem, adjusted, places[:, :size], path, deviations)
        if reframe:
            datum = self._datum(places[:, :size])
            places[:, :size], path = datum.apply(places[:, :size]), datum.apply(path)
            self._convention = datum.convention
        if not adjusted.settled:
            _log.warning("the survey was still improving when it stopped. Check the places")
        heard = {each.entry.index for each in problem.series}
        stage = Stage(
            survey={"places": [], "path": _rounded(path[:: 1 + len(path) // _PATH_POINTS])}
        )
        unheard = []
        for typed, place, deviation in zip(self._typed, places, deviations, strict=True):
            if typed.is_doubted and heard.isdisjoint(item for item, _ in typed.uses):
                unheard.append(typed)
                stage.survey["places"].append(self._row(typed, None, None))
            elif typed.is_doubted:
                self._write(stage, typed, np.round(place, 4) + 0.0, significant(deviation, 2))
        if unheard:
            stage.undetermined.append(_undetermined(unheard, decidability.UNHEARD))
        if self._convention:
            stage.survey["convention"] = self._convention
            stage.changes |= self._prior_changes(path[0])
        pull = adjusted.pull
        variances = ((pull @ adjusted.covariance) * pull).sum(axis=1).reshape(-1, 2, size).mean(0)
        rows = self._scenario.model.kinematic_rows[:size]
        exact = {path: None for path in stage.changes if path[-1] == "position_deviation"}
        scenario = with_changes(self._scenario, stage.changes | exact)
        return Surveyed(stage, scenario, variances[0].mean() * np.ones(size) @ rows)

    def _check_found(
        self,
        problem: SurveyProblem,
        adjusted: Adjusted,
        layout: Array,
        path: Array,
        deviations: Array,
    ) -> None:
        if flatness(path) < FLAT:
            raise _UndecidedError(decidability.AMBIGUOUS)
        residuals = problem.residuals(adjusted.vector)
        metres = np.concatenate([each.deviations.ravel() for each in problem.series])
        ranging = np.concatenate(
            [np.full(each.values.size, is_range(each.entry.sensor)) for each in problem.series]
        )
        misfit = np.median(np.abs(residuals[: len(metres)] * metres)[ranging])
        extent = np.linalg.norm(np.vstack([layout - path.mean(axis=0)]), axis=1).mean()
        if not max(misfit, deviations[self._unknown].max()) < _VAGUEST * extent:
            raise _UndecidedError(decidability.MISFIT)

    def _write(self, stage: Stage, typed: Station, place: Array, deviation: float) -> None:
        row = self._row(typed, place, deviation)
        stage.survey["places"].append(row)
        stage.changes |= self._place_changes([typed._replace(position=place)])
        own = typed.deviation[: self._dimensions]
        # An axis that was typed as better known stays so.
        by_axis = np.minimum(own, deviation).tolist() if own.min() < own.max() else deviation
        # The consensus filters have no states for a place, and make do with `added_covariance`.
        if self._scenario.is_centralized or self._scenario.filter.type == "flooding":
            stage.changes |= {("sensors", i, "position_deviation"): by_axis for i in typed.items}
        if not typed.is_unknown and row["moved"] > _SLIP * typed.deviation.max():
            _log.warning(
                "%s moved by %.2f m, far more than its position_deviation allows. Check its "
                "position, and that the readings are its own",
                typed.label,
                row["moved"],
            )

    def _place_changes(self, stations: Sequence[Station]) -> Changes:
        changes: Changes = {}
        for station in (each for each in stations if each.is_doubted):
            value = self._as_typed(station.position)
            for item, key in station.uses:
                path = (key,) if key == "position" else ("parameters", key)
                changes[("sensors", item, *path)] = value
        return changes

    def _as_typed(self, position: Array) -> list[float]:
        return list(
            position[: 3 if position[self._dimensions :].any() else self._dimensions].tolist()
        )

    def _prior_changes(self, start: Array) -> Changes:
        """A prior's place means nothing in a frame that did not exist when it was typed."""
        if not self._scenario.has_prior:
            return {}
        mean = self._scenario.prior.mean[:, 0].copy()
        mean[list(self._scenario.model.positions)] = start
        return {("prior", "mean"): _rounded(mean)}

    def _row(self, typed: Station, place: Array | None, deviation: float | None) -> dict[str, Any]:
        after = typed.position if place is None else place
        moved = round(float(np.linalg.norm(after - typed.position)), 4)
        return {
            "sensor": typed.label,
            "before": None if typed.is_unknown else self._as_typed(typed.position),
            "after": self._as_typed(after),
            "moved": None if typed.is_unknown else moved,
            "deviation": float(typed.deviation.max()) if deviation is None else deviation,
            "status": "undetermined" if place is None else "fitted",
        }


def _rounded(values: Array) -> Any:
    return (np.round(values, 3) + 0.0).tolist()


def _undetermined(stations: Sequence[Station], obstacle: Obstacle) -> dict[str, Any]:
    names = [f"sensors[{item}].position" for each in stations for item in each.items]
    return {"names": names, **obstacle._asdict()}
