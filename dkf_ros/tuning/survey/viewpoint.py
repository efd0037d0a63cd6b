"""Where a camera stands, from its covariances: it knows a direction better than a distance."""

from collections.abc import Sequence

import numpy as np

from dkf_ros.estimators.anonymous.batches import outer, times
from dkf_ros.estimators.anonymous.scan import Scan
from dkf_ros.models.linalg import Array
from dkf_ros.tuning.readings import FEWEST_READINGS

_ELONGATED = 1.5  # The ratio of the variances along an ellipse and across it
_CONVERGENCE = (
    0.2  # The most that the axes may miss their meeting by, over how far apart they start
)


def viewpoint_of(scans: Sequence[Scan]) -> tuple[Array, float] | None:
    """The point where the long axes meet, and how far they miss it. None unless they clearly do."""
    if not scans:
        return None
    variances, axes = np.linalg.eigh(np.concatenate([scan.covariances for scan in scans]))
    elongated = variances[:, -1] > _ELONGATED * variances[:, 0]
    if np.count_nonzero(elongated) < FEWEST_READINGS:
        return None
    points = np.concatenate([scan.points for scan in scans])[elongated]
    across = np.eye(points.shape[1]) - outer(axes[elongated, :, -1])
    centre = points.mean(axis=0)
    meeting = centre + np.linalg.pinv(across.sum(axis=0)) @ times(across, points - centre).sum(
        axis=0
    )
    miss, apart = (
        np.linalg.norm(times(across, points - each), axis=1).mean() for each in (meeting, centre)
    )
    return (meeting, float(miss)) if miss < _CONVERGENCE * apart else None
