"""First guesses: of the anchors whose places are unknown, and of the path."""

from collections.abc import Callable, Sequence

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Sensor
from dkf_ros.tuning.fit.likelihood import HEAVY
from dkf_ros.tuning.fit.passes import Passes
from dkf_ros.tuning.numbers import DRIFT, FACTOR, NOISE, OFFSET, Numbers
from dkf_ros.tuning.readings import Readings
from dkf_ros.tuning.survey.series import Series, start_of
from dkf_ros.tuning.survey.stations import Station

_MOMENTS = 200
_LEVELS = 30  # Of a range, by which moments at different places are told apart
_LONGEST_GAP = 3  # Usual intervals between a sensor's readings, across which one is interpolated
# Of the noises' variances. The first finds the target for all, and should not lose it.
_WIDENINGS = (3000, 100, 3)

RoughPath = Callable[[Array, Array], Array]  # From times and stretches to the target's (k, 6)


def is_range(sensor: Sensor) -> bool:
    """Whether its one value is the distance from a fixed place, whatever its type is called."""
    if sensor.lengths != (True,) or not sensor.is_placed or sensor.moves:
        return False
    return len(sensor.function.centres(np.zeros(3))) == 1


def filtered_track(
    readings: Readings, numbers: Numbers, on_pass: Callable[[], object]
) -> RoughPath:
    """By the filter, with the noises widened as far as the wrong places ask for."""
    passes, vector = Passes(readings, numbers, on_pass), numbers.given.copy()
    vector[numbers.of(DRIFT)] = np.nan
    vectors = vector + np.outer(np.log(_WIDENINGS), numbers.of(NOISE, FACTOR))
    tried = passes.run(readings.stretches, vectors, gated=True).innovations
    likeliest = np.argmax(np.nansum(HEAVY.log_likelihoods(tried), axis=0))
    best = passes.run(readings.stretches, vectors[[likeliest]], gated=True)
    start, model = start_of(readings), readings.scenario.model

    def track(times: Array, stretches: Array) -> Array:
        kinematics = np.full((len(times), 6), np.nan)
        for index, own in enumerate(best.beliefs):
            if own:
                known = np.array([step * model.period_ns - start for step in own]) / 1e9
                means = model.kinematic_rows @ np.hstack([each.mean for each in own.values()])
                chosen = stretches == index
                kinematics[chosen] = np.array([np.interp(times[chosen], known, m) for m in means]).T
        return kinematics

    return track


def ranges_at_moments(
    series: Sequence[Series], stations: Sequence[Station], numbers: Numbers, dimensions: int
) -> tuple[Array, Array, Array]:
    """Moments, their stretches, and then each station's range in the model's dimensions, or NaN.

    The moments are spread evenly over the ranges' changes, so that a long rest counts as one.
    """
    columns = {item: column for column, each in enumerate(stations) for item in each.items}
    ranging = [each for each in series if is_range(each.entry.sensor)]
    keys = np.unique(np.hstack([[each.stretches, each.times] for each in ranging]), axis=1)
    stretches, times = keys[:, :: 1 + keys.shape[1] // (10 * _MOMENTS)]
    ranges = np.full((len(times), len(stations)), np.nan)
    for each in ranging:
        column, offset = (
            columns[each.entry.index],
            numbers.given[numbers.of(OFFSET, entry=each.entry)],
        )
        slant = (each.values[:, 0] - offset) / numbers.scale(each.entry, numbers.given)
        height = stations[column].position[dimensions:]
        level = np.sqrt(np.maximum(slant**2 - height @ height, 0))
        for stretch in np.unique(each.stretches):
            own, chosen = each.stretches == stretch, stretches == stretch
            ranges[chosen, column] = _interpolated(times[chosen], each.times[own], level[own])
    changes = ranges - np.nanmin(ranges)
    places = np.nan_to_num(_LEVELS * changes / np.nanmax(changes), nan=-1).round()
    distinct = np.sort(np.unique(places, axis=0, return_index=True)[1])
    distinct = distinct[:: 1 + len(distinct) // (2 * _MOMENTS)]
    return times[distinct], stretches[distinct], ranges[distinct]


def _interpolated(moments: Array, times: Array, values: Array) -> Array:
    if len(times) < 2:
        return np.full(len(moments), np.nan)
    gaps = np.diff(times)
    gap = gaps[np.clip(np.searchsorted(times, moments) - 1, 0, len(gaps) - 1)]
    between = np.interp(moments, times, values, np.nan, np.nan)
    return np.where(gap <= _LONGEST_GAP * np.mean(gaps), between, np.nan)
