"""The pose that a sensor's robot had at the time of a reading."""

from math import remainder, tau

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.timeline import Stamped, Timeline
from dkf_ros.models.sensors import Pose
from dkf_ros.models.steps import SECOND

# A reading needs a pose that is stamped within this of it, unless the last pose is held.
POSE_AGE = SECOND
_SPAN, _MOST = 60 * SECOND, 5000


class PoseHistory(Timeline[Pose]):
    """One robot's latest poses, in the scenario's frame."""

    def __init__(self, topic: str = "", hold: int = 0, *, foresees: bool = False) -> None:
        """`hold` is how long the last pose stands once the topic goes quiet. It `foresees` if it
        is given poses early, as from a bag, and so knows at once that the topic has."""
        super().__init__(_SPAN, _MOST)
        self._topic, self._hold, self._foresees = topic, hold, foresees

    def at(self, stamp: int) -> Pose:
        """Between two poses, on the line that joins them. A live reading cannot wait for the
        next pose, so after the last one that line goes on, for at most its own length."""
        before, after = self.around(stamp)
        if before and self._hold:
            is_quiet = not after or after[0] - before[0] > 2 * POSE_AGE
            if is_quiet and stamp - before[0] <= max(self._hold, POSE_AGE):
                return before[1] if self._foresees else self._after_last(before, stamp)
        ages = [abs(stamp - near[0]) for near in (before, after) if near]
        if not ages:
            raise RefusedError("no_pose", f"no pose has come on {self._topic} yet")
        if min(ages) > POSE_AGE:
            raise RefusedError(
                "no_pose",
                f"the nearest pose on {self._topic} is {min(ages) / SECOND:.3g} s from it, and the "
                f"limit is {max(self._hold, POSE_AGE) / SECOND:g} s. Publish poses more often, on "
                "the same clock, or set `hold_pose` if they stop because the robot does",
            )
        if before and after:
            return _on_line(before, after, stamp)
        if after:
            return after[1]
        assert before is not None
        return self._after_last(before, stamp)

    def _after_last(self, last: Stamped[Pose], stamp: int) -> Pose:
        earlier, _ = self.around(last[0] - 1)
        if not earlier:
            return last[1]
        interval = last[0] - earlier[0]
        # Once the next pose is overdue, a robot whose poses are held has stopped.
        if self._hold and stamp - last[0] > min(interval, POSE_AGE):
            return last[1]
        return _on_line(earlier, last, min(stamp, last[0] + interval))


def _on_line(first: Stamped[Pose], second: Stamped[Pose], stamp: int) -> Pose:
    (start, before), (end, after) = first, second
    velocity = (after.position - before.position) * (SECOND / (end - start))
    if stamp in (start, end):
        return (before if stamp == start else after)._replace(velocity=velocity)
    share = (stamp - start) / (end - start)
    return Pose(
        before.position + share * (after.position - before.position),
        before.heading + share * remainder(after.heading - before.heading, tau),
        (before if share < 0.5 else after).covariance,
        before.pitch + share * (after.pitch - before.pitch),
        before.roll + share * remainder(after.roll - before.roll, tau),
        velocity,
    )
