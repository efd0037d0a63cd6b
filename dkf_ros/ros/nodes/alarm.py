"""The ROS time, and one call at a chosen time, on the system's clock or a simulated one."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration

from dkf_ros.ros.nodes.base import ScenarioNode
from dkf_ros.ros.nodes.spinner import NEVER

# A step in the system's time is noticed within this long.
_LONGEST_SLEEP = 10**9


def on_clock_moved(clock: Any, callback: Callable[[Any], None]) -> Any:
    """Call it at every change of simulated time, for as long as the result is kept."""
    threshold = JumpThreshold(
        min_forward=Duration(nanoseconds=1),
        min_backward=Duration(nanoseconds=-1),
        on_clock_change=True,
    )
    return clock.create_jump_callback(threshold, post_callback=callback)


class Alarm:
    """It may ring early, so the callback looks at the time itself.

    Under simulated time it also rings at a /clock message that goes backwards.
    """

    def __init__(self, node: ScenarioNode, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._clock = node.get_clock()
        self._simulated: int | None = 0 if self._clock.ros_time_is_active else None
        self._time = 0
        self._timeout = node.add_timeout(self._on_timeout, 0)
        self._jumps = on_clock_moved(self._clock, self._on_jump)

    def now(self) -> int:
        """Zero under simulated time until /clock has begun."""
        return time.time_ns() if self._simulated is None else self._simulated

    def set(self, when: int) -> None:
        self._time, delay = when, when - self.now()
        if self._simulated is None or delay <= 0:
            self._timeout.set(min(delay, _LONGEST_SLEEP))
        else:
            self._timeout.due = NEVER

    def _on_timeout(self) -> None:
        if self.now():
            self._timeout.set(_LONGEST_SLEEP)  # In case the callback fails before it sets the next.
            self._ring()

    def _on_jump(self, _: Any) -> None:
        before = self.now()
        self._simulated = self._clock.now().nanoseconds if self._clock.ros_time_is_active else None
        if self.now() < before:
            self._on_timeout()
        elif self.now() >= self._time or self._simulated is None:
            self._timeout.set(0)
