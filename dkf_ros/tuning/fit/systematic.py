"""What errors that never average out do to fitted offsets and scales.

The likelihood takes a drift to be random in time. Much of a real one depends on where the target
is, as reflections do, and comes back whenever the target does. A fit takes some of that for an
offset or a scale, however long the recording, and the more so the less geometry there is to check.
"""

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.fit.observability import Sensitivity, in_precedence, least_share
from dkf_ros.tuning.numbers import OFFSET, SCALE, Numbers

_SYSTEMATIC = 1 / 8  # Of a drift's variance: what is taken to look like any one offset or scale
_AMPLE_SHARE = 0.1


def _drift_sizes(numbers: Numbers, vector: Array, sensitivity: Sensitivity) -> Array:
    """For each number: the drift of its sensor's value, in the units of `sensitivity`."""
    totals = sensitivity.total.diagonal()
    offsets = {(n.entry, n.place): totals[i] for i, n in enumerate(numbers.all) if n.kind == OFFSET}
    units = np.sqrt([offsets.get((number.entry, number.place), 0) for number in numbers.all])
    return numbers.drift_deviations(vector) * units


def doubtful_scales(
    numbers: Numbers, vector: Array, sensitivity: Sensitivity, fitted: Array
) -> Array:
    """A mask of the scales that the geometry checks poorly, and that explain less than the drift.

    `fitted` is a mask of the offsets and scales.
    """
    doubtful, sizes = np.zeros(len(numbers), bool), _drift_sizes(numbers, vector, sensitivity)
    for members in reversed(in_precedence(numbers, fitted & numbers.of(SCALE))):
        kept = np.eye(len(numbers))[:, fitted & ~doubtful]
        if least_share(kept, sensitivity) >= _AMPLE_SHARE:
            break
        change = np.zeros(len(numbers))
        change[members] = (vector - numbers.given)[members]
        own = sensitivity.unexplained(change, kept[:, ~kept[members].any(axis=0)])
        doubtful[members] = (
            own @ sensitivity.left @ own < len(members) * np.median(sizes[members]) ** 2
        )
    return doubtful


def systematic_covariance(
    numbers: Numbers, vector: Array, sensitivity: Sensitivity, fitted: Array, widths: Array
) -> Array:
    """Of all the elements. It never exceeds the prior's `widths`."""
    sizes = _SYSTEMATIC**0.5 * _drift_sizes(numbers, vector, sensitivity)[fitted]
    left = sensitivity.left[np.ix_(fitted, fitted)]
    ridge = (sizes / widths[fitted]) ** 2 + 1e-9 * left.diagonal() + 1e-30
    spread = np.linalg.inv(left + np.diag(ridge)) * sizes
    covariance = np.zeros((len(numbers),) * 2)
    covariance[np.ix_(fitted, fitted)] = spread @ left @ spread.T
    return covariance
