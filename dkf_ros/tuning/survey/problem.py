"""The survey's equations: readings, motion, and what is known of the places and the calibration.

Sensors of one type share one change of offset and one of scale. An offset of each would trade
against that sensor's distance, and both would come out confidently wrong. An angle's offset is a
sensor's own, since it is the error in its heading.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.numbers import OFFSET, SCALE, Family, Numbers, usual_offset
from dkf_ros.tuning.survey.adjustment import WeighedResiduals
from dkf_ros.tuning.survey.series import Series
from dkf_ros.tuning.survey.spline import Spline
from dkf_ros.tuning.survey.stations import Station, Tape

_SHORTEST_SPACING = 0.2  # Seconds between the path's knots
_NUDGE = 1e-5  # Metres, and metres a second
_TAPE_DEVIATION = 0.01  # Metres
_EXACT = 1e-5  # The deviation of what is known or agreed
_ANYWHERE = 1e3  # That of a place that is not


class SurveyPriors(NamedTuple):
    """All but the readings."""

    stations: Sequence[Station]
    numbers: Numbers
    held: Array  # A mask of the numbers
    scale_deviation: float
    tapes: Sequence[Tape]
    datum: Array  # (k, stations * d): changes of the places that the frame's convention rules out


class SurveyProblem:
    """The vector has the path's knots, changes of the calibration, and the stations' moves."""

    def __init__(self, series: Sequence[Series], known: SurveyPriors, dimensions: int) -> None:
        self.series, self._known, self.dimensions = series, known, dimensions
        times = np.concatenate([each.times for each in series])
        spacing = max(_SHORTEST_SPACING, float(np.median(np.diff(np.unique(times)))))
        stretches = np.concatenate([each.stretches for each in series])
        self.path = Spline(times, stretches, spacing, dimensions)
        self._axes = [*range(dimensions), *range(3, 3 + dimensions)]
        self._splits = np.cumsum([len(each.times) for each in series])[:-1]
        self._widths: dict[object, float] = {}
        self._columns = [[*self._calibration_columns(each)] for each in series]
        self._knots = self.path.interpolation.shape[1]
        self.unknowns = len(self._widths) + len(known.stations) * dimensions
        scales = [isinstance(key, Family) and key.kind == SCALE for key in self._widths]
        self._scales = np.pad(scales, (0, self.unknowns - len(scales))) / max(sum(scales), 1)
        self.groups, self.sources, self.times = self._labels()

    def _calibration_columns(self, series: Series) -> Iterator[tuple[int, int]]:
        """For each offset and scale that may change: its number, and its place in the vector."""
        numbers, sensor = self._known.numbers, series.entry.sensor
        free = numbers.of(OFFSET, SCALE, entry=series.entry) & ~self._known.held
        for index in np.flatnonzero(free).tolist():
            number = numbers.all[index]
            if number.kind == OFFSET:
                width = usual_offset(
                    sensor, number.place, np.median(series.deviations[:, number.place])
                )
            elif sensor.is_placed and sensor.lengths[number.place]:
                width = self._known.scale_deviation
            else:
                continue
            key = number.family if sensor.is_placed and not sensor.angles[number.place] else index
            self._widths.setdefault(key, max(width, _EXACT))
            yield index, list(self._widths).index(key)

    def _labels(self) -> Array:
        families: dict[tuple[str, int], int] = {}
        parts, source = [], 0
        for each in self.series:
            places = np.arange(each.seen.size)
            groups = [
                families.setdefault((each.entry.type, p), len(families)) for p in places.tolist()
            ]
            labels = np.broadcast_arrays(groups, source + places, each.times[:, None] * 1e3)
            parts.append(np.reshape(labels, (3, -1)))
            source += len(places)
        parts.append(np.tile([[len(families)], [-1], [0]], self.path.roughness.shape[0]))
        return np.hstack(parts).astype(np.int64)

    def knots(self, vector: Array) -> Array:
        """(knots, 2 d): positions and velocities."""
        return vector[: self._knots].reshape(len(self.path.times), -1)

    def places(self, vector: Array) -> Array:
        """(stations, 3)."""
        places = np.array([each.position for each in self._known.stations])
        places[:, : self.dimensions] += self._moves(vector).reshape(len(places), -1)
        return places

    def _moves(self, vector: Array) -> Array:
        return vector[self._knots + len(self._widths) :]

    def _kinematics(self, vector: Array) -> list[Array]:
        own = (self.path.interpolation @ vector[: self._knots]).reshape(-1, len(self._axes))
        kinematics = np.zeros((len(own), 6))
        kinematics[:, self._axes] = own
        return np.split(kinematics, self._splits)

    def _stations_of(self, series: Series) -> dict[str, int]:
        return {
            key: index
            for index, station in enumerate(self._known.stations)
            for entry, key in station.uses
            if entry == series.entry.index
        }

    def _predict(self, series: Series, kinematics: Array, places: Array) -> Array:
        own = {key: places[index] for key, index in self._stations_of(series).items()}
        return series.predict(kinematics, own)

    def _calibration(self, index: int, vector: Array) -> tuple[Array, Array]:
        """The offset and the scale of one series."""
        numbers, entry = self._known.numbers, self.series[index].entry
        values = numbers.given.copy()
        for number, column in self._columns[index]:
            values[number] += vector[self._knots + column]
        return values[numbers.of(OFFSET, entry=entry)], numbers.scale(entry, values)

    def _ruler(self, vector: Array) -> float:
        """The motion is measured as the ranges read it. Or else a smaller world, in which the
        target accelerates less, would always fit better."""
        return 1 + float(self._scales @ vector[self._knots :])

    def residuals(self, vector: Array) -> Array:
        parts, places = [], self.places(vector)
        for index, kinematics in enumerate(self._kinematics(vector)):
            series, (offset, scale) = self.series[index], self._calibration(index, vector)
            own = self._predict(series, kinematics, places) - series.origins
            misses = scale * own + series.origins + offset - series.values
            parts.append((series.wrapped(misses) / series.deviations).ravel())
        motion = self._ruler(vector) * (self.path.roughness @ vector[: self._knots])
        return np.concatenate([*parts, motion, self._priors(vector)[0]])

    def slopes(self, vector: Array) -> list[tuple[Array, Array]]:
        """For each series: its residuals' derivatives by the target's position and velocity,
        (k, m, 2 d), and by the unknowns, (k, m, unknowns)."""
        return [
            self._slopes(index, kinematics, vector)
            for index, kinematics in enumerate(self._kinematics(vector))
        ]

    def _slopes(self, index: int, kinematics: Array, vector: Array) -> tuple[Array, Array]:
        series, places = self.series[index], self.places(vector)
        predicted = self._predict(series, kinematics, places)
        scale = self._calibration(index, vector)[1]

        def slope(kinematics: Array, places: Array) -> Array:
            rise = self._predict(series, kinematics, places) - predicted
            return scale * series.wrapped(rise) / _NUDGE

        revealed = (series.entry.sensor.coverage() @ series.kinematic_rows.T).any(axis=0)
        by_target = np.zeros((*predicted.shape, 6))
        for axis in np.flatnonzero(revealed).tolist():
            by_target[..., axis] = slope(kinematics + _NUDGE * np.eye(6)[axis], places)
        by_unknowns = np.zeros((*predicted.shape, self.unknowns))
        for number, column in self._columns[index]:
            own = self._known.numbers.all[number]
            effect = 1 if own.kind == OFFSET else np.nan_to_num(predicted[:, own.place])
            by_unknowns[:, own.place, column] = effect
        for station in self._stations_of(series).values():
            for axis in range(self.dimensions):
                nudged = places.copy()
                nudged[station, axis] += _NUDGE
                column = len(self._widths) + station * self.dimensions + axis
                by_unknowns[..., column] = slope(kinematics, nudged)
        deviations = series.deviations[..., None]
        return by_target[..., self._axes] / deviations, by_unknowns / deviations

    def linearized(self, vector: Array) -> WeighedResiduals:
        by_target, by_unknowns = zip(*self.slopes(vector), strict=True)
        blocks = [
            sparse.bsr_matrix((each, np.arange(len(each)), np.arange(len(each) + 1)))
            for each in by_target
        ]
        others = sparse.vstack([sparse.csr_matrix(np.vstack(each)) for each in by_unknowns])
        motion = self.path.roughness @ vector[: self._knots]
        by_scale = sparse.csr_matrix(motion[:, None]) @ sparse.csr_matrix(self._scales)
        jacobian = [
            [sparse.block_diag(blocks, "csr") @ self.path.interpolation, others],
            [self._ruler(vector) * self.path.roughness, by_scale],
            [None, sparse.csr_matrix(self._priors(vector)[1])],
        ]
        return WeighedResiduals(self.residuals(vector), sparse.bmat(jacobian, "csr"))

    def _priors(self, vector: Array) -> tuple[Array, Array]:
        """Their residuals, and the derivatives of those by the unknowns."""
        known, first = self._known, len(self._widths)
        typed = np.clip([each.deviation for each in known.stations], _EXACT, _ANYWHERE)
        widths = np.concatenate([[*self._widths.values()], typed[:, : self.dimensions].ravel()])
        rows = np.vstack([np.diag(1 / widths), np.pad(known.datum, ((0, 0), (first, 0))) / _EXACT])
        residuals, places = rows @ vector[self._knots :], self.places(vector)
        for a, b, metres in known.tapes:
            distance, slopes = np.linalg.norm(places[a] - places[b]), np.zeros_like(places)
            slopes[[a, b]] = np.outer([1, -1], places[a] - places[b]) / distance
            row = np.pad(slopes[:, : self.dimensions].ravel(), (first, 0))
            residuals = np.append(residuals, (distance - metres) / _TAPE_DEVIATION)
            rows = np.vstack([rows, row / _TAPE_DEVIATION])
        return residuals, rows
