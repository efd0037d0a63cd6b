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
from dkf_ros.tuning.stage import Changes, Held, Stage
from dkf_ros.tuning.survey import degeneracy
from dkf_ros.tuning.survey.adjustment import Adjusted, adjust
from dkf_ros.tuning.survey.datum import Datum, datum_of, free_motions
from dkf_ros.tuning.survey.degeneracy import Degeneracy
from dkf_ros.tuning.survey.multilateration import (
    AmbiguousError,
    extended,
    flatness,
    layout_from_ranges,
    trilaterate,
)
from dkf_ros.tuning.survey.outcome import (
    SurveyedLayout,
    place_changes,
    surveyed_stage,
    undecided_stage,
)
from dkf_ros.tuning.survey.problem import SurveyPriors, SurveyProblem
from dkf_ros.tuning.survey.series import Series, thinned_series
from dkf_ros.tuning.survey.start import RoughPath, filtered_track, is_range, ranges_at_moments
from dkf_ros.tuning.survey.stations import stations_of, tapes_of

_log = logging.getLogger(__name__)
_LEVEL = 0.2  # A path whose rise and fall is below this share of its extent says little of heights.


class Surveyed(NamedTuple):
    stage: Stage
    scenario: Scenario  # To tune with: the places that were fitted count as exact in it.
    added: Array | None  # The variances of the state that an error of the whole layout causes


class _UndecidedError(Exception):
    def __init__(self, cause: Degeneracy, labels: Sequence[str] = ()) -> None:
        self.cause, self.labels = cause, labels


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
        changes = place_changes(self._stations, self._dimensions)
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
            cause, labels = error.cause, error.labels
        except AmbiguousError:
            cause, labels = degeneracy.AMBIGUOUS, []
        except (np.linalg.LinAlgError, RuntimeError):
            cause, labels = degeneracy.MISFIT, []
        return Surveyed(self._undecided(cause, labels, recording.path), scenario, none)

    def _undecided(self, cause: Degeneracy, labels: Sequence[str], where: object) -> Stage:
        """Typed places stay, with a warning. Unknown ones are an error."""
        why = f"{cause.reason}. Record {cause.record}"
        if self.has_unknown:
            labels = labels or [each.label for each in self._typed if each.is_unknown]
            raise InputError(f"{where}: cannot find {some(labels, 8)}: {why}")
        _log.warning("the sensors' positions stay as they were typed: %s", why)
        return undecided_stage(self._typed, cause, self._dimensions)

    def _survey(self, recording: Recording) -> Surveyed:
        readings = take_readings(self.placed(), recording)
        if degeneracy.is_too_short(readings):
            raise _UndecidedError(degeneracy.SHORT)
        motions = np.zeros((0, len(self._stations) * self._dimensions))
        if self._unknown.any():
            motions = self._find_the_unknown(readings)
            readings = take_readings(self.placed(), recording)
        numbers = Numbers(self.placed(), readings.entries)
        held = numbers.held_by(self._held)
        known = SurveyPriors(
            self._stations, numbers, held, self._scale_deviation, self._tapes, motions
        )
        series, track = thinned_series(readings), filtered_track(readings, numbers, self._progress)
        # Unless the target rises and falls, heights trade against distances and come out wrong.
        heights = [each.deviation[2:].any() for each in self._stations]
        heights_held = self._dimensions == 3 and any(heights) and not self.has_unknown
        if heights_held:
            level = [each._replace(deviation=each.deviation * [1, 1, 0]) for each in self._stations]
            problem, adjusted = self._adjust(series, known._replace(stations=level), track)
            heights_held = flatness(problem.knots(adjusted.vector)[:, :3]) < _LEVEL
        if not heights_held:
            problem, adjusted = self._adjust(series, known, track)
        if not adjusted.settled:
            _log.warning("the survey was still improving when it stopped. Check the places")
        added = self._added(adjusted, heights_held)
        layout = self._layout(problem, adjusted, heights_held)
        layout = layout._replace(deviations=layout.deviations * self._dependence(added) ** 0.5)
        stage = surveyed_stage(
            self._scenario, self._typed, self._reframed(layout) if len(motions) else layout
        )
        exact = {path: None for path in stage.changes if path[-1] == "position_deviation"}
        scenario = with_changes(self._scenario, stage.changes | exact)
        return Surveyed(stage, scenario, added)

    def _adjust(
        self, series: Sequence[Series], known: SurveyPriors, track: RoughPath
    ) -> tuple[SurveyProblem, Adjusted]:
        problem = SurveyProblem(series, known, self._dimensions)
        knots = track(problem.path.times, problem.path.targets).reshape(-1, 2, 3)
        vector = np.append(knots[..., : self._dimensions], np.zeros(problem.unknowns))
        adjusted = adjust(problem, vector, self._progress)
        if cause := degeneracy.degeneracy_of(problem, adjusted.vector):
            raise _UndecidedError(cause)
        return problem, adjusted

    def _find_the_unknown(self, readings: Readings) -> Array:
        """Gives them first places. Returns the motions that only a convention rules out."""
        numbers, size = Numbers(self.placed(), readings.entries), self._dimensions
        series = thinned_series(readings)
        if not any(is_range(each.entry.sensor) for each in series):
            raise _UndecidedError(degeneracy.UNHEARD)
        times, stretches, ranges = ranges_at_moments(series, self._stations, numbers, size)
        layout = self._typed_layout()
        if not self._only_ranges:
            lost = [item for each in self._stations if each.is_unknown for item in each.items]
            track = filtered_track(without_items(readings, lost), numbers, self._progress)
            points = track(times, stretches)[:, :size]
            layout[self._unknown] = [trilaterate(points, each) for each in ranges.T[self._unknown]]
        elif degeneracy.rise_and_fall_together(ranges):
            raise _UndecidedError(degeneracy.CLUSTERED)
        elif np.isnan(layout := extended(layout, ranges)).any():
            layout = layout_from_ranges(ranges, size)
        if (missing := np.isnan(layout[:, 0]) & self._unknown).any():
            cause = degeneracy.UNCHECKED if len(layout) <= size else degeneracy.UNHEARD
            raise _UndecidedError(cause, [self._typed[i].label for i in np.flatnonzero(missing)])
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

    def _layout(
        self, problem: SurveyProblem, adjusted: Adjusted, heights_held: bool
    ) -> SurveyedLayout:
        size, places = self._dimensions, problem.places(adjusted.vector)
        own = adjusted.covariance[-len(places) * size :, -len(places) * size :]
        blocks = own.reshape(len(places), size, len(places), size).diagonal(0, 0, 2).T
        deviations = np.linalg.eigvalsh(blocks)[:, -1] ** 0.5
        if self.has_unknown:
            worst = deviations[self._unknown].max()
            if cause := degeneracy.degeneracy_of_unknown(problem, adjusted.vector, worst):
                raise _UndecidedError(cause)
        items = {each.entry.index for each in problem.series}
        heard = np.array([any(item in items for item, _ in each.uses) for each in self._typed])
        path = problem.knots(adjusted.vector)[:, :size]
        return SurveyedLayout(places, deviations, heard, path, self._convention, heights_held)

    def _dependence(self, added: Array) -> float:
        """The factor on the variances for places that were not typed independently.

        The fit averages the errors of N places down to a shift and a turn, which cause `added`.
        After a survey only those two are left, and averaging them again would gain nothing. That
        shows in the scenario's `added_covariance`, which is then up to N times as large.
        """
        model = self._scenario.model
        typed = sum(each.is_doubted and not each.is_unknown for each in self._typed)
        if model.added_covariance is None or not typed:
            return 1.0
        level = list(model.positions[:2])
        shared = model.added_covariance.diagonal()[level].sum()
        return float(np.clip(shared / added[level].sum(), 1, typed))

    def _reframed(self, layout: SurveyedLayout) -> SurveyedLayout:
        """The fit kept the layout's middle in place, and the convention speaks of its anchors."""
        places, datum = layout.places.copy(), self._datum(layout.places[:, : self._dimensions])
        places[:, : self._dimensions] = datum.apply(places[:, : self._dimensions])
        return layout._replace(
            places=places, path=datum.apply(layout.path), convention=datum.convention
        )

    def _added(self, adjusted: Adjusted, heights_held: bool) -> Array:
        size, pull = self._dimensions, adjusted.pull
        by_knot = ((pull @ adjusted.covariance) * pull).sum(axis=1).reshape(-1, 2, size)
        variances = by_knot[:, 0].mean(axis=0)
        variances[:2] = variances[:2].mean()  # Next time the target may go another way.
        if heights_held:
            variances[2] += np.mean([each.deviation[2] ** 2 for each in self._typed])
        return variances @ self._scenario.model.kinematic_rows[:size]
