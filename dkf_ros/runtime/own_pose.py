"""A robot's estimated pose beside its raw odometry, which carries it on between steps."""

from math import isfinite

from dkf_ros.inputs.timeline import Timeline
from dkf_ros.models.linalg import Array
from dkf_ros.models.odometer import Odometer
from dkf_ros.models.planar import ORIGIN, PlanarPose, along_arc, between, compose
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND

_KEPT, _MOST_KEPT = 10 * SECOND, 10_000
_SHORTEST_LEG = SECOND // 20  # Any shorter says little of the speed.
# As in the estimator: a robot goes on for this many intervals of its odometry, within these times.
_REACH_INTERVALS, _LEAST_REACH, _MOST_REACH = 1.5, SECOND // 2, 2 * SECOND


class OwnPose:
    def __init__(self) -> None:
        self._odometry: Timeline[PlanarPose] = Timeline(_KEPT, _MOST_KEPT)
        # The stamp of the latest estimate, its pose and covariance, and the odometry then.
        self._anchor: tuple[int, PlanarPose, Array, PlanarPose] | None = None

    def note_odometry(self, reading: Reading) -> None:
        if len(reading.values) == len(ORIGIN):
            x, y, heading = reading.values.ravel().tolist()
            if isfinite(x + y + heading):
                self._odometry.add(reading.stamp, (x, y, heading))

    def note_estimate(self, stamp: int, pose: PlanarPose, covariance: Array) -> None:
        odometry = self._odometry_at(stamp)
        self._anchor = odometry and (stamp, pose, covariance, odometry)

    def forget_estimate(self) -> None:
        self._anchor = None

    @property
    def odom_origin(self) -> PlanarPose | None:
        """Where the odometry's frame lies in the scenario's: REP 105's map → odom."""
        if self._anchor is None:
            return None
        _, pose, _, odometry = self._anchor
        return compose(pose, between(odometry, ORIGIN))

    def predicted(self, stamp: int, odometer: Odometer) -> tuple[PlanarPose, Array] | None:
        """The pose and its covariance at a time from the latest estimate's on."""
        if self._anchor is None or (now := self._odometry_at(stamp)) is None:
            return None
        since, pose, covariance, then = self._anchor
        return odometer.drive(pose, covariance, then, now, max(stamp - since, 0) / SECOND)

    def _odometry_at(self, stamp: int) -> PlanarPose | None:
        """By earlier odometry alone, as the estimate is. Later odometry may have jumped."""
        last, _ = self._odometry.around(stamp)
        earlier, _ = self._odometry.around(last[0] - _SHORTEST_LEG) if last else (None, None)
        if not (last and earlier):
            return last and last[1]
        interval, age = last[0] - earlier[0], stamp - last[0]
        if age > min(max(_REACH_INTERVALS * interval, _LEAST_REACH), _MOST_REACH):
            return last[1]
        return compose(last[1], along_arc(between(earlier[1], last[1]), age / interval))
