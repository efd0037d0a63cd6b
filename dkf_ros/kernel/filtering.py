# cython: language_level=3, annotation_typing=False, wraparound=False, initializedcheck=False
"""The filter over a stretch of rows. The readings of one stamp are all linearized and weighed at
one prediction, and then applied one value at a time."""

import math
from collections.abc import Callable

import numpy as np

from dkf_ros.kernel import rows as layout
from dkf_ros.kernel.state import State
from dkf_ros.kernel.tangents import Sight
from dkf_ros.kernel.weighing import LinearReading

# Copied, so that they are C constants once compiled.
_LINEAR, _RANGE, _BEARING = layout.LINEAR, layout.RANGE, layout.BEARING
_RANGE_BEARING, _END_OF_STEP = layout.RANGE_BEARING, layout.END_OF_STEP
_LENGTH, _KIND, _SIZE, _TIME = layout.LENGTH, layout.KIND, layout.SIZE, layout.TIME
_BOUND, _DRIFT, _PLACE, _PLACE_SIZE = layout.BOUND, layout.DRIFT, layout.PLACE, layout.PLACE_SIZE
_VALUES, _SQUARED, _WEIGHT = layout.VALUES, layout.SQUARED, layout.WEIGHT
_VAGUENESS, _GIVEN_SQUARED = layout.VAGUENESS, layout.GIVEN_SQUARED
_GIVEN_LOG_VARIANCE, _NORMALIZED = layout.GIVEN_LOG_VARIANCE, layout.NORMALIZED

_MOST_GAINED = 1e5  # The factor by which an update may shrink a variance before it is stiff
_MOST_SINGLE_STEPS = 16  # More steps with no reading are taken as one.
_NEAREST_SQUARED = 1e-18


def _count_terms(series: np.ndarray) -> np.ndarray:
    """For each entry, up to the last that is not zero. Most entries have few."""
    return ((series != 0) * np.arange(1, series.shape[3] + 1)).max(axis=(0, 3), initial=0)


class RowFilter:
    """For one motion model.

    `step` is its A and Q, (2, n, n), and `series` the same as power series in the share of a step,
    (2, n, n, terms), or with no terms if there is none. `transition(start, end)` gives any other
    A and Q, between nanoseconds after the start of a step. `vectors` lists the states x, y, z,
    and then those of the velocity if the model has one.
    """

    def __init__(
        self,
        period: int,
        step: np.ndarray,
        series: np.ndarray,
        transition: Callable,
        vectors: list,
    ) -> None:
        self._period = period
        self._step = step
        self._series = series
        self._terms = _count_terms(series).astype(np.intp)
        self._transition = transition
        self._positions = np.array(vectors[0], np.intp)
        self._dimensions = len(vectors[0])
        self._state = State(step.shape[1], np.array(vectors, np.intp))
        self._sight = Sight()
        self._readings: list[LinearReading] = []
        self._effects = np.zeros((2, 4))  # Of the sensor's x, y, z and heading, on each value
        self.note_steps(np.zeros((0, 0)), np.zeros((0, 0)))

    def note_steps(self, history: np.ndarray, side: np.ndarray) -> None:
        """At each END_OF_STEP from now on, fold the belief to `side` unless that is empty, and fill
        a row of `history`: the model's mean, and if there is room its covariance."""
        self._history = history
        self._side = side
        self._noted = 0

    def empty_trace(self, rows: np.ndarray) -> np.ndarray:
        self._rows = rows
        at, count, size = 0, 0, 0
        while at < self._rows.shape[0]:
            if self._field(at, _KIND) != _END_OF_STEP:
                count += 1
            size = max(size, self._field(at, _SIZE))
            at += self._field(at, _LENGTH)
        return np.zeros((count, _NORMALIZED + 2 * size))

    def run(
        self,
        mean: np.ndarray,
        covariance: np.ndarray,
        hidden: np.ndarray,
        rows: np.ndarray,
        trace: np.ndarray,
        start: float,
        end: float,
    ) -> None:
        """Bring a belief, in place, from `start` through the rows to `end`, and fill the trace.

        Raises LinAlgError where the numbers fail.
        """
        self._state.hold(mean, covariance, hidden)
        self._rows = rows
        self._trace = trace
        at, done = 0, 0
        while at < self._rows.shape[0]:
            time = self._rows[at + _TIME]
            self._move(start, time)
            start, count = time, 0
            while self._is_reading(at, time):
                self._judge(at, self._reading(count, self._field(at, _SIZE)), done + count)
                at += self._field(at, _LENGTH)
                count += 1
            if count:
                self._update(count, done)
                done += count
            else:
                self._end_step()
                at += self._field(at, _LENGTH)
        self._move(start, end)

    def _field(self, at: int, field: int) -> int:
        return int(self._rows[at + field])

    def _is_reading(self, at: int, time: float) -> bool:
        if at >= self._rows.shape[0]:
            return False
        return self._rows[at + _TIME] == time and self._rows[at + _KIND] != _END_OF_STEP

    def _reading(self, index: int, size: int) -> LinearReading:
        """Room for a stamp's reading, which is used again at the next stamp."""
        if index == len(self._readings):
            self._readings.append(LinearReading(0, 0))
        reading = self._readings[index]
        if reading.R.shape[0] < size:
            reading = self._readings[index] = LinearReading(size, self._state.visible + size + 3)
        reading.size = size
        reading.width = 0
        return reading

    def _move(self, start: float, end: float) -> None:
        if not start <= end:
            raise ValueError("the rows are not in the order of time")
        while start < end:
            into = start % self._period
            span = min(end - start, self._period - into)
            steps = math.floor((end - start) / self._period)
            if into == 0 and steps > _MOST_SINGLE_STEPS:
                span = steps * self._period
            self._set_transition(into, span)
            self._state.predict(span / 1e9)
            start += span

    def _set_transition(self, into: float, span: float) -> None:
        state = self._state
        if span > self._period or (span < self._period and self._series.shape[3] == 0):
            self._ask_transition(into, span)
            return
        share = span / self._period
        for i in range(state.visible):
            for j in range(state.visible):
                a, q = self._step[0, i, j], self._step[1, i, j]
                if span < self._period:
                    a, q = 0.0, 0.0
                    for power in range(self._terms[i, j] - 1, -1, -1):
                        a = a * share + self._series[0, i, j, power]
                        q = q * share + self._series[1, i, j, power]
                state.A[i, j] = a
                state.Q[i, j] = q

    def _ask_transition(self, into: float, span: float) -> None:
        A, Q = self._transition(int(into), int(into + span))
        for i in range(self._state.visible):
            for j in range(self._state.visible):
                self._state.A[i, j] = A[i, j]
                self._state.Q[i, j] = Q[i, j]

    def _judge(self, at: int, reading: LinearReading, index: int) -> None:
        size = reading.size
        for u in range(size):
            for v in range(size):
                reading.R[u, v] = self._rows[at + _VALUES + size + u * size + v]
        if self._field(at, _KIND) == _LINEAR:
            self._trace[index, _VAGUENESS] = 0.0
            self._take_linear(at, reading)
        else:
            self._look(at)
            self._trace[index, _VAGUENESS] = self._vagueness(at)
            self._take_polar(at, reading)
        self._add_drift(self._field(at, _DRIFT), reading)
        reading.weigh(self._state.P, self._rows[at + _BOUND])
        self._trace[index, _SQUARED] = reading.squared
        self._trace[index, _WEIGHT] = 1 / (1 + reading.excess)
        for v in range(size):
            deviation = math.sqrt(reading.variances[v])
            self._trace[index, _NORMALIZED + 2 * v] = reading.H[v, reading.width] / deviation
            self._trace[index, _NORMALIZED + 2 * v + 1] = reading.variances[v]

    def _take_linear(self, at: int, reading: LinearReading) -> None:
        size, n, places = reading.size, self._state.visible, self._field(at, _PLACE_SIZE)
        C = at + _VALUES + size + size * size
        for column in range(n):
            self._add_column(reading, column, C + column, n + places)
        for axis in range(places):
            self._add_column(reading, self._field(at, _PLACE) + axis, C + n + axis, n + places)
        for v in range(size):
            miss = self._rows[at + _VALUES + v]
            for k in range(reading.width):
                miss -= reading.H[v, k] * self._state.mean[reading.support[k], 0]
            reading.H[v, reading.width] = miss

    def _add_column(self, reading: LinearReading, column: int, at: int, stride: int) -> None:
        """Unless no value depends on that state."""
        matters = False
        for v in range(reading.size):
            reading.H[v, reading.width] = self._rows[at + v * stride]
            matters = matters or self._rows[at + v * stride] != 0
        if matters:
            reading.support[reading.width] = column
            reading.width += 1

    def _look(self, at: int) -> None:
        """Set the line of sight from a row's sensor to the target."""
        sight = self._sight
        sight.x = self._sight_mean(at, 0)
        sight.y = self._sight_mean(at, 1)
        sight.z = self._sight_mean(at, 2)
        place, places = self._field(at, _PLACE), self._field(at, _PLACE_SIZE)
        sight.xx = self._sight_covariance(place, places, 0, 0)
        sight.xy = self._sight_covariance(place, places, 0, 1)
        sight.xz = self._sight_covariance(place, places, 0, 2)
        sight.yy = self._sight_covariance(place, places, 1, 1)
        sight.yz = self._sight_covariance(place, places, 1, 2)
        sight.zz = self._sight_covariance(place, places, 2, 2)

    def _sight_mean(self, at: int, axis: int) -> float:
        size = self._field(at, _SIZE)
        mean = -self._rows[at + _VALUES + size + size * size + axis]
        if axis < self._dimensions:
            mean += self._state.mean[self._positions[axis], 0]
        if axis < self._field(at, _PLACE_SIZE):
            mean -= self._state.mean[self._field(at, _PLACE) + axis, 0]
        return mean

    def _sight_covariance(self, place: int, places: int, i: int, j: int) -> float:
        state, covariance = self._state, 0.0
        if i < self._dimensions and j < self._dimensions:
            covariance += state.P[self._positions[i], self._positions[j]]
        if i < self._dimensions and j < places:
            covariance -= state.P[self._positions[i], place + j]
        if i < places and j < self._dimensions:
            covariance -= state.P[place + i, self._positions[j]]
        if i < places and j < places:
            covariance += state.P[place + i, place + j]
        return covariance

    def _vagueness(self, at: int) -> float:
        sight, variance = self._sight, 0.0
        for axis in range(self._dimensions):
            variance += self._state.P[self._positions[axis], self._positions[axis]]
        squared = self._rows[at + _VALUES] * self._rows[at + _VALUES]
        if self._field(at, _KIND) == _BEARING:
            squared = sight.x * sight.x + sight.y * sight.y
        return variance / (squared + _NEAREST_SQUARED)

    def _take_polar(self, at: int, reading: LinearReading) -> None:
        sight, kind, size = self._sight, self._field(at, _KIND), reading.size
        x, y, z = sight.x, sight.y, sight.z
        first, last = self._rows[at + _VALUES], self._rows[at + _VALUES + size - 1]
        if kind == _RANGE_BEARING:
            sight.prefer_measured(first, last, reading.R[0, 0], reading.R[1, 1])
        places = self._field(at, _PLACE_SIZE)
        for axis in range(self._dimensions):
            reading.support[axis] = self._positions[axis]
        for axis in range(places):
            reading.support[self._dimensions + axis] = self._field(at, _PLACE) + axis
        reading.width = self._dimensions + places
        for v in range(size):
            is_bearing = kind != _RANGE and v == size - 1
            if is_bearing:
                sight.take_bearing(last)
            else:
                sight.take_range(first)
            self._effects[v, 0] = sight.row_x
            self._effects[v, 1] = sight.row_y
            self._effects[v, 2] = sight.row_z
            self._effects[v, 3] = 1.0 if is_bearing else 0.0
            for axis in range(self._dimensions):
                reading.H[v, axis] = self._effects[v, axis]
            for axis in range(places):
                reading.H[v, self._dimensions + axis] = -self._effects[v, axis]
            expected = sight.row_x * x + sight.row_y * y + sight.row_z * z
            reading.H[v, reading.width] = sight.value - expected
            reading.R[v, v] += sight.curvature
        pose = _VALUES + size + size * size + 3
        if self._field(at, _LENGTH) > pose:
            self._add_pose_noise(at + pose, reading)

    def _add_pose_noise(self, at: int, reading: LinearReading) -> None:
        for u in range(reading.size):
            for v in range(reading.size):
                for i in range(4):
                    for j in range(4):
                        effect = self._effects[u, i] * self._effects[v, j]
                        reading.R[u, v] += effect * self._rows[at + 4 * i + j]

    def _add_drift(self, drift: int, reading: LinearReading) -> None:
        if drift == 0:
            return
        size, width = reading.size, reading.width
        for v in range(size):
            reading.support[width + v] = drift + v
            reading.H[v, width + size] = reading.H[v, width] - self._state.mean[drift + v, 0]
            for k in range(size):
                reading.H[v, width + k] = 1.0 if k == v else 0.0
        reading.width += size

    def _update(self, count: int, first: int) -> None:
        state = self._state
        state.begin_update(self._is_stiff(count))
        for index in range(count):
            reading = self._readings[index]
            squared, log_variance = 0.0, reading.units
            for v in range(reading.size):
                for k in range(reading.width):
                    state.support[k] = reading.support[k]
                    state.h[k] = reading.H[v, k]
                noise = 1 + reading.excess * reading.variances[v]
                state.condition(reading.width, reading.H[v, reading.width], noise)
                squared += state.miss * state.miss / (state.spread + 1)
                log_variance += math.log(state.spread + 1)
            self._trace[first + index, _GIVEN_SQUARED] = squared
            self._trace[first + index, _GIVEN_LOG_VARIANCE] = log_variance
        state.end_update()

    def _is_stiff(self, count: int) -> bool:
        for index in range(count):
            reading = self._readings[index]
            for k in range(reading.width):
                variance = self._state.P[reading.support[k], reading.support[k]]
                for v in range(reading.size):
                    if reading.H[v, k] * reading.H[v, k] * variance > _MOST_GAINED:
                        return True
        return False

    def _end_step(self) -> None:
        state, n = self._state, self._state.visible
        if self._side.shape[0]:
            state.fold(self._side)
        for i in range(n):
            self._history[self._noted, i] = state.mean[i, 0]
            if self._history.shape[1] > n:
                for j in range(n):
                    self._history[self._noted, n + i * n + j] = state.P[i, j]
        self._noted += 1
