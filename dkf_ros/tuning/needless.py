"""Which fitted drifts explain the readings no better than white noise does."""

from collections.abc import Callable, Sequence

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.likelihood import Tails
from dkf_ros.tuning.numbers import DRIFT, FACTOR, NOISE, Numbers
from dkf_ros.tuning.passes import Pass
from dkf_ros.tuning.readings import Entry

# Of log likelihood, for each of a drift's numbers. Chance gains half a unit for each, on average.
_GAIN_FOR_A_NUMBER = 2
_SHARES = (0, 0.5, 1)  # Of a drift's variance, which the white noise takes over


def needless_drifts(
    run: Callable[[Array], Pass],
    tails: Tails,
    numbers: Numbers,
    vector: Array,
    free: Array,
    entries: Sequence[Entry],
) -> list[Entry]:
    """Those of `entries` whose drifts can go, each alone and all together."""

    def can_go(groups: Sequence[Sequence[Entry]]) -> Array:
        trials = [
            _without(group, share, numbers, vector, free) for group in groups for share in _SHARES
        ]
        likelihoods = tails.log_likelihoods(run(np.array([vector, *trials])).innovations)
        losses = np.nansum(likelihoods[:, :1] - likelihoods[:, 1:], axis=0)
        counts = np.array([sum(entry.sensor.size + 1 for entry in group) for group in groups])
        return losses.reshape(len(groups), -1).min(axis=1) < _GAIN_FOR_A_NUMBER * counts

    if not entries:
        return []
    alone = can_go([[entry] for entry in entries])
    weak = [entry for entry, goes in zip(entries, alone, strict=True) if goes]
    # Where two sensors drift apart, either one's drift may stand in for the other's.
    return weak if len(weak) < 2 or can_go([weak]).all() else []


def _without(
    entries: Sequence[Entry], share: float, numbers: Numbers, vector: Array, free: Array
) -> Array:
    changed = vector.copy()
    for entry in entries:
        deviations = numbers.of(DRIFT, entry=entry)
        variances = np.nan_to_num(np.exp(2 * vector[deviations]))
        growth = np.log1p(share * variances / numbers.usual_variances(entry, vector))
        for index in np.flatnonzero(free & numbers.of(NOISE, FACTOR, entry=entry)):
            number = numbers.all[index]
            changed[index] += growth[number.place] if number.kind == NOISE else growth.mean()
        changed[deviations & free] = np.nan
    return changed
