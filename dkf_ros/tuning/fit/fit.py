"""The fit, stage by stage: the noises' sizes, white noise and calibration, and then drift."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import log
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.fit.added_covariance import added_variances, own_changes, shared_changes
from dkf_ros.tuning.fit.likelihood import HEAVY
from dkf_ros.tuning.fit.maximize import Optimum, SearchSpace, maximize
from dkf_ros.tuning.fit.observability import Observable, Sensitivity, observable_numbers
from dkf_ros.tuning.fit.passes import Pass, Passes
from dkf_ros.tuning.fit.prior import Prior
from dkf_ros.tuning.fit.systematic import doubtful_scales, systematic_covariance
from dkf_ros.tuning.numbers import (
    CALIBRATION,
    DECAY,
    DELAY,
    DRIFT,
    DRIFT_TIME,
    FACTOR,
    MOTION,
    NOISE,
    OFFSET,
    SCALE,
    Numbers,
    usual_offset,
)
from dkf_ros.tuning.readings import (
    FEWEST_READINGS,
    FEWEST_SECONDS,
    Beliefs,
    Readings,
    Stretch,
    excerpt,
)

_FIRST_DECAY, _FIRST_DRIFT_TIME = 5, 3  # Seconds
# The prior's deviations: of logarithms, but for the scale.
_WIDTHS = {MOTION: 3, DECAY: 1.5, NOISE: 3, FACTOR: 3, DRIFT: 1.5, DRIFT_TIME: 1.5, SCALE: 0.05}
# A number is not determined if its deviation remains above this share of the prior's.
_VAGUE = {MOTION: 1 / 3, DECAY: 1 / 3, DRIFT: 1 / 3, OFFSET: 0.7, SCALE: 0.7}
# The numbers that suit the filter are not quite the true ones, least of all under a gate. These are
# deviations of logarithms, as seen on simulated ranges. No length of recording lessens them.
_BIASES, _GATED_BIASES = {NOISE: 0.04, FACTOR: 0.04}, {NOISE: 0.1, FACTOR: 0.1, MOTION: 0.4}
_CLEAR = 3  # Deviations, for a difference between two sensors
_LEAST_NOISE = 0.003  # Of the variance that a stage of the fit starts with
_DECADES, _GAIN_FOR_A_DECADE = (0, -1, 1, -2, 2), 3
_NUDGE = 1e-4
_MOST_GRIDS, _MOST_PASSES, _MOST_PASSES_ON_ALL = 5, 25, 10


class Fitted(NamedTuple):
    vector: Array
    deviations: Array  # Of each element
    resolutions: Array  # A change in an offset or a scale that no reading would show
    reasons: dict[int, str]  # Why a number was left alone: a key of `findings.REASONS`
    relative: list[list[int]]  # Families of which only the differences were fitted
    added: Array  # The variances of the state that the offsets and scales leave open
    beliefs: Beliefs
    has_outliers: bool
    settled: bool


class Fit:
    def __init__(
        self, readings: Readings, numbers: Numbers, held: Array, on_pass: Callable[[], object]
    ) -> None:
        self._readings, self._numbers = readings, numbers
        self._passes = Passes(readings, numbers, on_pass)
        self._gated, self._regated = True, False
        self._vector, self._free = numbers.given.copy(), ~held & ~numbers.of(DELAY)
        self._held = held
        self._reasons = dict.fromkeys(np.flatnonzero(held).tolist(), "held")
        self._deviations = np.full(len(numbers), np.nan)
        self._relative: list[list[int]] = []

    def run(self) -> Fitted:
        numbers, whole = self._numbers, self._readings.stretches
        calibration = self._free & numbers.of(*CALIBRATION)
        self._leave_the_unheard()
        rough = self._rough = self._grid()
        observable = observable_numbers(
            self._readings, numbers, self._free & calibration, rough.beliefs
        )
        self._leave(calibration & ~observable.fitted, "mimicked")
        self._relative = observable.relative
        self._centre, self._widths = self._vector.copy(), self._prior_widths()
        part = excerpt(whole, rough.beliefs)
        if not self._free.any():
            return self._result(observable, part, None)
        self._maximize(part, self._free & ~numbers.of(DRIFT, DRIFT_TIME), _MOST_PASSES, enough=5)
        self._start_drifts()
        if part is not whole:
            self._maximize(part, self._free, _MOST_PASSES, enough=2)
        most = _MOST_PASSES if part is whole else _MOST_PASSES_ON_ALL
        optimum = self._maximize(whole, self._free, most, enough=0.5)
        if self._leave_the_vague(optimum, observable.sensitivity) or self._regated:
            optimum = self._maximize(whole, self._free, most, enough=0.5)
        return self._result(observable, part, optimum)

    def _runner(self, stretches: Sequence[Stretch]) -> Callable[[Array], Pass]:
        return partial(self._passes.run, stretches, gated=self._gated)

    def _leave(self, mask: Array, reason: str) -> None:
        mask = mask & self._free
        self._reasons |= dict.fromkeys(np.flatnonzero(mask).tolist(), reason)
        self._free = self._free & ~mask
        self._vector[mask] = self._numbers.given[mask]

    def _leave_the_unheard(self) -> None:
        numbers = self._numbers
        entries = self._readings.entries
        heard = [e.seconds >= FEWEST_SECONDS and len(e.records) >= FEWEST_READINGS for e in entries]
        for entry, enough in zip(entries, heard, strict=True):
            if not enough:
                reason = "silent" if not entry.records else "few" if any(heard) else "short"
                self._leave(numbers.of(entry=entry), reason)
            brought = entry.brought
            for kind, count in ((FACTOR, brought), (NOISE, len(entry.records) - brought)):
                self._leave(numbers.of(kind, entry=entry) & (count < FEWEST_READINGS), "few")
            deviations = numbers.of(DRIFT, entry=entry)
            if np.isnan(self._vector[deviations]).all() and not self._free[deviations].any():
                self._leave(numbers.of(DRIFT_TIME, entry=entry), "held")
            time = numbers.of(DRIFT_TIME, entry=entry)
            if np.isnan(self._vector[time]).all() and not self._free[time].any():
                self._leave(deviations, "held")
        if not any(heard):
            self._leave(numbers.of(), "short")

    def _grid(self) -> Pass:
        """Decades of the motion's noise and of the sensors', so that no first guess matters."""
        numbers, free = self._numbers, self._free
        self._vector[free & numbers.of(DRIFT)] = np.nan
        self._vector[free & numbers.of(DECAY) & np.isnan(self._vector)] = log(_FIRST_DECAY)
        axes = np.array([free & numbers.of(MOTION), free & numbers.of(NOISE, FACTOR)])
        shifts = np.array(list(product(*(_DECADES if axis.any() else (0,) for axis in axes))))
        for _ in range(_MOST_GRIDS):
            vectors = self._vector + log(10) * shifts @ axes
            found = self._runner(self._readings.stretches)(vectors)
            merits = np.nansum(HEAVY.log_likelihoods(found.innovations), axis=0)
            # Each decade must earn its keep, or a target at rest would draw the noise to zero.
            best = np.argmax(merits - _GAIN_FOR_A_DECADE * np.abs(shifts).sum(axis=1))
            self._vector = vectors[best]
            if np.abs(shifts[best]).max() < max(_DECADES):
                break
        return found

    def _noise_deviations(self) -> Array:
        """For each number of a sensor that spoke: that of its value, as fitted so far."""
        numbers, deviations = self._numbers, np.ones(len(self._numbers))
        for entry in self._readings.entries:
            if entry.records:
                own = numbers.of(entry=entry)
                places = [numbers.all[index].place for index in np.flatnonzero(own)]
                deviations[own] = numbers.usual_variances(entry, self._vector)[places] ** 0.5
        return deviations

    def _prior_widths(self) -> Array:
        return np.array(
            [
                max(usual_offset(number.sensor, number.place, noise), noise)
                if number.kind == OFFSET
                else _WIDTHS.get(number.kind, 1)
                for number, noise in zip(self._numbers.all, self._noise_deviations(), strict=True)
            ]
        )

    def _start_drifts(self) -> None:
        """With as much of the white noise's variance as is left to it."""
        numbers, vector, free = self._numbers, self._vector, self._free
        deviations = free & numbers.of(DRIFT)
        vector[deviations] = np.log(self._noise_deviations()[deviations] / 2)
        times = free & numbers.of(DRIFT_TIME)
        vector[times] = np.maximum(log(_FIRST_DRIFT_TIME), self._bounds()[0][times])
        variances = numbers.of(MOTION, NOISE, FACTOR, DRIFT, DRIFT_TIME)
        self._centre[variances] = vector[variances]

    def _bounds(self) -> tuple[Array, Array]:
        lowest, highest = self._centre - 4 * self._widths, self._centre + 4 * self._widths
        for index, number in enumerate(self._numbers.all):
            if number.kind == OFFSET:
                lowest[index], highest[index] = -np.inf, np.inf
            elif number.kind == SCALE:
                lowest[index], highest[index] = number.given / 3, number.given * 3
            elif number.kind in (NOISE, FACTOR):
                # Beside a drift, white noise may fit to nothing. No sensor is as good as that.
                lowest[index] = self._centre[index] + log(_LEAST_NOISE)
            elif number.kind == DECAY:
                lowest[index] = log(2 * self._readings.scenario.period)
            elif number.kind == DRIFT_TIME and number.entry and number.entry.seconds:
                # A quicker drift is noise, and a slower one an offset.
                slowest = number.entry.seconds
                lowest[index] = log(min(2 * number.entry.interval, slowest))
                highest[index] = log(slowest)
        return lowest, highest

    def _nudges(self) -> Array:
        nudges, noise = np.full(len(self._numbers), _NUDGE), self._noise_deviations()
        for index, number in enumerate(self._numbers.all):
            if number.kind in CALIBRATION and number.entry and number.entry.records:
                nudges[index] *= noise[index]
                if number.kind == SCALE:
                    nudges[index] /= max(number.entry.largest_values[number.place], noise[index])
        return nudges

    def _maximize(
        self, stretches: Sequence[Stretch], free: Array, most: int, enough: float
    ) -> Optimum:
        prior = Prior(self._numbers, free, self._centre, self._widths, self._relative)
        space = SearchSpace(free, prior, self._nudges(), *self._bounds())
        optimum = maximize(self._runner(stretches), self._vector, space, most, enough)
        self._vector = optimum.vector.copy()
        self._deviations[free] = np.sqrt(optimum.covariance.diagonal()[free])
        # A gate weighs sound readings down too, and the motion's noise would make up for that.
        self._gated, self._regated = optimum.has_outliers, optimum.has_outliers != self._gated
        return optimum

    def _leave_the_vague(self, optimum: Optimum, sensitivity: Sensitivity) -> bool:
        """Returns whether there were any."""
        numbers, before = self._numbers, self._free
        limits = self._widths * [_VAGUE.get(number.kind, np.inf) for number in numbers.all]
        vague = self._deviations > limits
        self._leave(vague & numbers.of(MOTION, DECAY), "unmoved")
        self._leave(vague & numbers.of(*CALIBRATION), "vague")
        for members in self._relative:
            changes = np.abs(self._vector - numbers.given)[members]
            if not (changes > _CLEAR * self._deviations[members]).any():
                self._leave(np.isin(range(len(numbers)), members), "mimicked")
        for entry in self._readings.entries:
            drifts = before & numbers.of(DRIFT, entry=entry)
            if drifts.any() and vague[drifts].all():
                self._leave(numbers.of(DRIFT, DRIFT_TIME, entry=entry), "no drift")
        self._leave(doubtful_scales(numbers, self._vector, sensitivity, self._absolute()), "vague")
        self._follow(optimum, before & ~self._free & numbers.of(*CALIBRATION))
        return bool((before != self._free).any())

    def _follow(self, optimum: Optimum, put_back: Array) -> None:
        """Offsets take up what the scales that were put back had explained, which saves passes."""
        moved = (self._vector - optimum.vector)[put_back]
        pull = np.linalg.solve(optimum.covariance[np.ix_(put_back, put_back)], moved)
        rest = self._free & self._numbers.of(*CALIBRATION)
        self._vector[rest] += optimum.covariance[np.ix_(rest, put_back)] @ pull

    def _absolute(self) -> Array:
        """A mask of the offsets and scales that are fitted as they are, and not as differences."""
        relative = [index for members in self._relative for index in members]
        calibration = self._free & self._numbers.of(*CALIBRATION)
        return calibration & ~np.isin(range(len(calibration)), relative)

    def _unseen(self, sensitivity: Sensitivity) -> list[Array]:
        """Changes of the offsets and scales that the recording leaves possible."""
        numbers, vector, absolute = self._numbers, self._vector, self._absolute()
        spoke = np.array([bool(each.entry and each.entry.records) for each in numbers.all])
        left_open = numbers.of(*CALIBRATION) & spoke & ~self._held & ~absolute
        own = own_changes(numbers, vector, left_open & numbers.of(OFFSET) & ~self._free)
        return shared_changes(numbers, vector, sensitivity, left_open, absolute) + own

    def _result(
        self, observable: Observable, part: Sequence[Stretch], optimum: Optimum | None
    ) -> Fitted:
        numbers = self._numbers
        covariance = np.zeros((len(numbers),) * 2) if optimum is None else optimum.covariance
        covariance = covariance + systematic_covariance(
            numbers, self._vector, observable.sensitivity, self._absolute(), self._widths
        )
        added = added_variances(
            self._runner(part),
            numbers,
            self._vector,
            covariance,
            self._unseen(observable.sensitivity),
            list(self._readings.scenario.model.positions),
        )
        biases = _GATED_BIASES if self._gated else _BIASES
        return Fitted(
            self._vector,
            np.hypot(covariance.diagonal() ** 0.5, [biases.get(n.kind, 0) for n in numbers.all]),
            self._nudges() / _NUDGE / 100,
            self._reasons,
            [members for members in self._relative if self._free[members].any()],
            added,
            (self._rough if optimum is None else optimum.last).beliefs,
            has_outliers=optimum is not None and optimum.has_outliers,
            settled=optimum is None or optimum.settled,
        )
