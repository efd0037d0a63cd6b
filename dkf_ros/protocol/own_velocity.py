"""The velocity of a moving sensor, where its poses do not bring one."""

from collections import deque

from dkf_ros.errors import RefusedError
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose

# Nanoseconds. Over less, the jitter of the poses would be most of their difference.
_BASELINE = 50_000_000
NO_VELOCITY = "no_velocity"  # The cause for which a first reading is refused, and so no fault


class OwnVelocity:
    def __init__(self) -> None:
        self._earlier: deque[tuple[int, Array]] = deque(maxlen=3)  # A baseline or more apart

    def added(self, pose: Pose, stamp: int) -> Pose:
        """The pose with a velocity: its own, or the mean since an earlier pose."""
        if pose.velocity is not None:
            return pose
        apart = [each for each in self._earlier if abs(stamp - each[0]) >= _BASELINE]
        if len(apart) == len(self._earlier):
            self._earlier.append((stamp, pose.position))
        if not apart:
            raise RefusedError(NO_VELOCITY, "the sensor's velocity needs an earlier pose")
        then, position = min(apart, key=lambda each: abs(stamp - each[0]))
        return pose._replace(velocity=(pose.position - position) * (1e9 / (stamp - then)))
