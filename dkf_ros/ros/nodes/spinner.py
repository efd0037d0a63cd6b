"""An executor, and what runs between its callbacks: one-shot timeouts, and a courier's payloads.

rclpy's timers do not suit deadlines that move several times a step: under the events executor of
rclpy 9.1, resetting a timer while events are queued multiplies its events without bound. That
executor is driven by spin_once alone, because its spin may busy-wait, and its
spin_until_future_complete leaks memory at every call.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor, TimeoutException

NEVER = 2**63
_MOST_PASSES = 20
_LEAST_DELAY = 50_000  # Nanoseconds. A timer with no period would always be ready.


class Timeout:
    """A node lists these in its `timeouts`. `due` is on the monotonic clock, in nanoseconds."""

    def __init__(self, callback: Callable[[], None], after: int) -> None:
        self.callback = callback
        self.spinner: Spinner | None = None
        self.due = time.monotonic_ns() + after

    def set(self, after: int) -> None:
        before, self.due = self.due, time.monotonic_ns() + after
        if self.spinner is not None and min(before, self.due) <= self.spinner.until:
            self.spinner.until = 0  # The earliest has changed, and waking for nothing is costly.


def _new_executor() -> Any:
    """The events executor costs a fifth as much a round, where rclpy has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


class _Waker:
    """Ends the default executor's waits with a timer.

    Given a new timeout, that executor forgets which callbacks were ready, and looks for them again.
    """

    def __init__(self, node: Any) -> None:
        self._timer = node.create_timer(
            1, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self._due = 0

    def _on_timer(self) -> None:
        self._timer.cancel()
        self._due = 0

    def wake_within(self, now: int, delay: int) -> None:
        if not now < self._due <= now + delay:
            self._due, self._timer.timer_period_ns = now + delay, max(delay, _LEAST_DELAY)
            self._timer.reset()


class Spinner:
    """All its methods belong to one thread at a time: the events executor deadlocks otherwise."""

    def __init__(self) -> None:
        self._executor = _new_executor()
        self._nodes: list[Any] = []
        self._timeouts: list[Timeout] = []
        self._couriers: list[Any] = []
        self._waker: _Waker | None = None
        self.until = 0  # When the next timeout is due; 0 if that must be worked out again

    def add(self, node: Any) -> None:
        if not self._nodes and isinstance(self._executor, SingleThreadedExecutor):
            self._waker = _Waker(node)
        self._nodes.append(node)
        self._executor.add_node(node)
        if hasattr(node, "courier") and node.courier not in self._couriers:
            self._couriers.append(node.courier)
        for timeout in getattr(node, "timeouts", ()):
            timeout.spinner = self
            self._timeouts.append(timeout)
        self.until = 0

    def spin(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.spin_once(left)

    def spin_once(self, seconds: float) -> None:
        """Do what is next, and wait no longer than this for it."""
        if self._has_payloads():
            self.drain()
            return
        now = time.monotonic_ns()
        if self.until <= now:
            self.until = min((timeout.due for timeout in self._timeouts), default=NEVER)
        if self.until <= now:
            self._ring(now)
        elif self._waker:
            self._waker.wake_within(now, min(self.until - now, round(seconds * 1e9)))
            self._executor.spin_once()
        else:
            self._executor.spin_once(min((self.until - now) / 1e9, seconds))

    def _has_payloads(self) -> bool:
        return any(courier.waiting for courier in self._couriers)

    def drain(self) -> None:
        """Run what is waiting, and the rounds that it sets off within the process.

        All nodes do one round before any does the next, which keeps that code in the CPU's cache.
        In between come the payloads of other processes.
        """
        self._run_callbacks()
        while self._has_payloads():
            for courier in self._couriers:
                courier.deliver()
            self._run_callbacks()

    def _run_callbacks(self) -> None:
        """Those that are ready now. It returns even if more keep coming."""
        if isinstance(self._executor, SingleThreadedExecutor):
            for _ in range(_MOST_PASSES):
                if not self._pass():
                    return
        else:  # A task goes behind the events that are already queued.
            marker = self._executor.create_task(int)
            while not marker.done():
                self._executor.spin_once(0.1)

    def _pass(self) -> bool:
        """One callback of each entity that is ready. False if none was."""
        any_ready = False
        with suppress(TimeoutException):
            while True:
                handler, *_ = self._executor.wait_for_ready_callbacks(timeout_sec=0)
                handler()
                handler.result()  # Raises what the callback raised.
                any_ready = True
        return any_ready

    def _ring(self, now: int) -> None:
        self.drain()  # Whatever came before a deadline is in time.
        for timeout in self._timeouts:
            if timeout.due <= now:
                timeout.due = NEVER
                timeout.callback()

    def close(self) -> None:
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()
