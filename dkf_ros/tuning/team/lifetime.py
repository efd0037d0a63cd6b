"""How long a sighting's error lasts, from the variogram of the residuals.

The paths' own errors last too, but they cancel in the difference of two residuals that are close.
"""

import numpy as np

from dkf_ros.models.linalg import Array

_LAGS = np.geomspace(0.01, 20, 19)  # Seconds: the edges of the bins
_OFFSETS = np.unique(np.geomspace(1, 1000, 19).round().astype(int))
_LEAST_PAIRS = 30
_FORGOTTEN = 0.2  # A correlation that an error of the fitted noise could also make
_CLIP = 3  # Deviations


def lifetime_of(times: Array, series: Array, residuals: Array) -> float | None:
    """The integral of the errors' correlation over time. None if too few sightings are close.

    Args:
        times: (k,) seconds.
        series: (k,): equal for the sightings of one subject by one sensor.
        residuals: (k, m), in deviations.
    """
    order = np.lexsort((times, series))
    times, series, residuals = times[order], series[order], residuals[order]
    sound = np.abs(residuals).max(axis=1) < _CLIP
    if np.count_nonzero(sound) < _LEAST_PAIRS:
        return None
    sums = np.zeros((3, len(_LAGS) + 1))
    for offset in _OFFSETS:
        paired = (series[offset:] == series[:-offset]) & sound[offset:] & sound[:-offset]
        lags = (times[offset:] - times[:-offset])[paired]
        halves = np.square(residuals[offset:] - residuals[:-offset])[paired].mean(axis=1) / 2
        bins = np.searchsorted(_LAGS, lags)
        sums += [np.bincount(bins, weights, len(_LAGS) + 1) for weights in (None, lags, halves)]
    counts, lags, halves = sums[:, :-1][:, sums[0, :-1] >= _LEAST_PAIRS]
    if not len(counts):
        return None
    sill = min(np.square(residuals[sound]).mean(), 1)
    area, lag, correlation = 0.0, 0.0, 0.0
    for next_lag, next_correlation in zip(lags / counts, 1 - halves / counts / sill, strict=True):
        if next_correlation < _FORGOTTEN:
            break
        area += (next_lag - lag) * (next_correlation + (correlation or next_correlation)) / 2
        lag, correlation = next_lag, next_correlation
    # Beyond, it is taken to fade as an exponential does.
    return float(area / (1 - min(correlation, 0.5)))
