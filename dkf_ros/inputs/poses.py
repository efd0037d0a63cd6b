"""Giving each reading of a moving sensor the pose that its robot had at the time."""

from bisect import bisect_left
from collections.abc import Iterable
from math import remainder, tau

from dkf_ros.inputs.items import SECOND, PoseSample, Refusal
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.scenario.spec import SensorSpec

# A reading needs a pose that is stamped within this of it.
POSE_AGE = SECOND
_KEPT = 5000
_CLOCK_JUMP = 5 * SECOND


class PoseHistory:
    """One robot's latest poses."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._poses: list[Pose] = []

    def add(self, stamp: int, pose: Pose) -> None:
        if self._stamps and stamp < self._stamps[-1] - _CLOCK_JUMP:
            self._stamps, self._poses = [], []
        index = bisect_left(self._stamps, stamp)
        repeated = index < len(self._stamps) and self._stamps[index] == stamp
        self._stamps[index : index + repeated] = [stamp]
        self._poses[index : index + repeated] = [pose]
        del self._stamps[:-_KEPT], self._poses[:-_KEPT]

    def age(self, stamp: int) -> int | None:
        """How far the nearest pose is from this time."""
        index = bisect_left(self._stamps, stamp)
        beside = self._stamps[max(index - 1, 0) : index + 1]
        return min((abs(stamp - other) for other in beside), default=None)

    def at(self, stamp: int) -> Pose:
        """Between two poses, on the line that joins them. A live reading cannot wait for the
        next pose, so after the last one that line goes on, for at most its own length."""
        index = min(bisect_left(self._stamps, stamp), len(self._stamps) - 1)
        if index == 0 or self._stamps[index] == stamp:
            return self._poses[index]
        start, end = self._stamps[index - 1 : index + 1]
        before, after = self._poses[index - 1 : index + 1]
        share = min((stamp - start) / (end - start), 2)
        return Pose(
            before.position + share * (after.position - before.position),
            before.heading + share * remainder(after.heading - before.heading, tau),
        )


class PoseMatcher:
    def __init__(self, sensors: Iterable[SensorSpec]) -> None:
        self._tracked = {
            sensor.index: (sensor.pose_topic.name, PoseHistory())
            for sensor in sensors
            if sensor.pose_topic is not None
        }

    def match(self, item: Reading | Refusal | PoseSample) -> Reading | Refusal | None:
        """Keeps a pose sample, completes a reading that needs one, and passes on the rest."""
        if isinstance(item, PoseSample):
            self._tracked[item.sensor][1].add(item.stamp, item.pose)
            return None
        if isinstance(item, Refusal) or item.sensor not in self._tracked or item.pose is not None:
            return item
        topic, history = self._tracked[item.sensor]
        age = history.age(item.stamp)
        if age is not None and age <= POSE_AGE:
            return item._replace(pose=history.at(item.stamp))
        detail = (
            f"no pose has come on {topic} yet"
            if age is None
            else f"the nearest pose on {topic} is {age / SECOND:.3g} s from it, and the limit is "
            f"{POSE_AGE / SECOND:g} s. Publish poses more often, on the same clock"
        )
        return Refusal(item.sensor, item.stamp, "no_pose", detail)
