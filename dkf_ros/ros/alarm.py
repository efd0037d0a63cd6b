"""The ROS time, and one call at a chosen time, on the system's clock or a simulated one."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node

_SOONEST = 50_000
_LONGEST_SLEEP = 10**9


class Alarm:
    """It may ring early or twice, but never late: the callback looks at the time itself.

    The timer runs on the steady clock, so a step in the system's time cannot stall it. Under
    simulated time it rings from each /clock message that passes the time set or goes backwards.
    """

    def __init__(self, node: Node, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._clock = node.get_clock()
        self._simulated: int | None = 0 if self._clock.ros_time_is_active else None
        self._time = 0
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(0.001, self._on_timer, clock=steady)
        threshold = JumpThreshold(
            min_forward=Duration(nanoseconds=1),
            min_backward=Duration(nanoseconds=-1),
            on_clock_change=True,
        )
        self._jumps = self._clock.create_jump_callback(threshold, post_callback=self._on_jump)

    def now(self) -> int:
        """Zero under simulated time until /clock has begun."""
        return time.time_ns() if self._simulated is None else self._simulated

    def set(self, when: int, *, early_ok: bool) -> None:
        """Ring at `when`. With `early_ok`, an alarm that is set for sooner stays."""
        if when != self._time and not (early_ok and 0 < self._time < when):
            self._time, delay = when, when - self.now()
            if self._simulated is None or delay <= 0:
                self._sleep(delay)

    def _sleep(self, nanoseconds: int) -> None:
        self._timer.timer_period_ns = min(max(nanoseconds, _SOONEST), _LONGEST_SLEEP)
        self._timer.reset()

    def _on_timer(self) -> None:
        self._time = 0
        if self._simulated is not None:
            self._sleep(_LONGEST_SLEEP)
        if self.now():
            self._ring()

    def _on_jump(self, _: Any) -> None:
        before = self.now()
        self._simulated = self._clock.now().nanoseconds if self._clock.ros_time_is_active else None
        if self.now() and not before <= self.now() < self._time:
            self._time = 0
            self._ring()
