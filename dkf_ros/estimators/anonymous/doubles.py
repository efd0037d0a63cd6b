"""Two tracks of one target become one: within a node, and between two nodes."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dkf_ros.estimators.anonymous.batches import dot, inverse, nearest, times
from dkf_ros.estimators.anonymous.crowd import TrackTable, free_name, pack_crowd
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Targets

_NEAREST = 6
# Squared deviations of the distance within which two tracks are taken for one target.
_DOUBLE, _SHARED = 2, 16
# Two tracks that are both this likely have each been detected in the same scans.
_ESTABLISHED = 0.9


def _squared_distances(
    one: TrackTable,
    rows: Array,
    other: TrackTable,
    columns: Array,
    positions: list[int],
    floor: float,
) -> Array:
    apart = one.means[:, positions][rows] - other.means[:, positions][columns]
    own, theirs = (crowd.covariances[:, positions][:, :, positions] for crowd in (one, other))
    spread = own[rows] + theirs[columns] + floor**2 * np.eye(len(positions))
    return dot(apart, times(inverse(spread), apart))


def without_doubles(
    crowd: TrackTable, positions: list[int], radius: float, young: Array
) -> TrackTable:
    """Of two tracks in one place, the likelier estimate stays, under the older name."""
    count = len(crowd.names)
    if count < 2:
        return crowd
    points = crowd.means[:, positions]
    near = nearest(points, points, _NEAREST)
    first, second = np.repeat(np.arange(count), near.shape[1]), near.ravel()
    first, second = np.minimum(first, second), np.maximum(first, second)
    doubtful = np.minimum(crowd.existence[first], crowd.existence[second]) < _ESTABLISHED
    first, second = (each[doubtful & (first != second)] for each in (first, second))
    distance = np.linalg.norm(points[first] - points[second], axis=1)
    alike = _squared_distances(crowd, first, crowd, second, positions, 0) < _DOUBLE
    double = (distance < radius) | (alike & young[second])
    estimate = dict(enumerate(range(count)))  # The row whose estimate each remaining name takes
    for older, younger in sorted(
        set(zip(first[double].tolist(), second[double].tolist(), strict=True))
    ):
        if older in estimate and younger in estimate:
            rivals = estimate[older], estimate.pop(younger)
            estimate[older] = max(rivals, key=lambda row: crowd.existence[row])
    kept = list(estimate)
    return crowd.rows(np.array(list(estimate.values())))._replace(
        names=crowd.names[kept], born=crowd.born[kept]
    )


def union(one: TrackTable, other: TrackTable, positions: list[int], targets: Targets) -> TrackTable:
    """Every target that either of two nodes has, once. Their order does not matter.

    The two may rest on the same scans, so a target that both have keeps one estimate, the better
    informed. It takes the older name.
    """
    one, other = sorted((one, other), key=lambda crowd: pack_crowd(crowd).tobytes())
    both, count = one.joined(other), len(one.names)
    partner = np.arange(len(both.names))
    rows, columns = _same_targets(one, other, positions, targets.radius)
    partner[rows], partner[count + columns] = count + columns, rows
    # An unlikely track's small covariance does not outweigh a likely one.
    quality = np.log(both.existence) - np.linalg.slogdet(both.covariances)[1] / 2
    estimate: dict[int, int] = {}  # The row whose estimate each naming row takes
    taken: set[int] = set()
    by_age = np.lexsort((-quality, both.names, both.born)).tolist()
    for row in by_age:
        if partner[row] not in estimate and int(both.names[row]) not in taken:
            estimate[row] = max(sorted((row, partner[row])), key=lambda each: quality[each])
            taken.add(int(both.names[row]))
    names = both.names.copy()
    for row in by_age:  # Those whose every name another target has kept
        if row not in estimate and partner[row] not in estimate:
            estimate[row] = max(sorted((row, partner[row])), key=lambda each: quality[each])
            names[row] = free_name(int(names[row]), taken)
    kept = np.array([row for row in by_age if row in estimate][: targets.max_tracks], dtype=int)
    merged = both.rows(np.array([estimate[row] for row in kept], dtype=int))
    merged = merged._replace(names=names[kept], born=both.born[kept])
    return merged.rows(np.lexsort((merged.names, merged.born)))


def _same_targets(
    one: TrackTable, other: TrackTable, positions: list[int], radius: float
) -> tuple[Array, Array]:
    rows, columns = np.ix_(range(len(one.names)), range(len(other.names)))
    squared = _squared_distances(one, rows, other, columns, positions, radius)
    # Likely tracks pair up first, and among close targets, those of one name.
    likely = np.minimum(one.existence[rows], other.existence[columns])
    gain = (
        np.maximum(_SHARED - squared, 0) * likely * (1 + (one.names[rows] == other.names[columns]))
    )
    first, second = linear_sum_assignment(gain, maximize=True)
    paired = gain[first, second] > 0
    return first[paired], second[paired]
