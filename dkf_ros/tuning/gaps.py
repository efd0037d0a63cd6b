"""Whether the fitted motion covers how far the target gets while nobody sees it.

A target that mostly rests or cruises, and now and then turns, is likeliest with little noise: the
turns pass for outliers. Through a long gap, though, it is the turns that make the error.
"""

from collections.abc import Sequence

import numpy as np

from dkf_ros.tuning.likelihood import Surprises
from dkf_ros.tuning.readings import Stretch, all_records

_GAP = 10  # Times the usual interval between readings
_FEWEST_GAPS = 5
_WILD = 25  # Squared deviations: no one reading counts for more


def shortfall(stretches: Sequence[Stretch], surprises: Surprises) -> float:
    """How many times too small the predictions' variance is at the ends of gaps, on an average over
    time. It is 1 unless that is clearly more."""
    by_stretch = [[record.stamp for record in all_records([each])] for each in stretches]
    waited = np.concatenate([np.diff(stamps, prepend=stamps[0]) for stamps in by_stretch]) / 1e9
    if not waited.any():
        return 1
    ratios = surprises.squared[:, 0] / surprises.sizes
    ends = (waited > max(_GAP * np.median(waited[waited > 0]), 1)) & np.isfinite(ratios)
    if ends.sum() < _FEWEST_GAPS:
        return 1
    weights = waited[ends] / waited[ends].sum()
    ratio = float(weights @ np.minimum(ratios[ends], _WILD))
    chance = np.sqrt(2 * weights**2 @ (1 / surprises.sizes[ends]))
    return ratio if ratio > 1 + 2 * chance else 1
