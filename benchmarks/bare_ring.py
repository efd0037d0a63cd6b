"""Nodes of a ring that only exchange messages, on rclpy's default executor.

Usage: python -m benchmarks.bare_ring PERIOD NODE...   Messages are ring20's, size for size.
"""

import sys
import time
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from benchmarks.traffic import wire_messages
from dkf_ros.msg import SharedEstimate
from dkf_ros.ros.nodes.base import best_effort
from dkf_ros.scenario.load import load_scenario

NODES, ROUNDS = 20, 5


class BareNode(Node):
    def __init__(self, number: int, messages: list[bytes], period: float) -> None:
        super().__init__(f"bare_{number}")
        self._period = period
        self._messages = [deserialize_message(each, SharedEstimate) for each in messages]
        self._publisher = self.create_publisher(SharedEstimate, f"ring_{number}", best_effort(20))
        for neighbour in (number - 1, number + 1):
            topic = f"ring_{neighbour % NODES}"
            self.create_subscription(SharedEstimate, topic, self._hear, best_effort(20))
        self._heard: dict[tuple[int, int], int] = {}
        self._step, self._round = 0, ROUNDS
        self.steps_done = 0
        # Steps start together, as the real nodes' do.
        self._timer = self.create_timer(period - time.time() % period + 1, self._align)

    def _align(self) -> None:
        self._timer.timer_period_ns = round((self._period - time.time() % self._period) * 1e9)
        self._timer.callback = self._first_step
        self._timer.reset()

    def _first_step(self) -> None:
        self._timer.timer_period_ns = round(self._period * 1e9)
        self._timer.callback = self._begin
        self._timer.reset()

    def _begin(self) -> None:
        self._step, self._round = round(time.time() / self._period), 0
        self._heard = {key: count for key, count in self._heard.items() if key[0] >= self._step}
        self._send()
        self._proceed()

    def _send(self) -> None:
        message = self._messages[self._round]
        message.step = self._step
        self._publisher.publish(message)

    def _hear(self, message: Any) -> None:
        key = message.step, message.round
        self._heard[key] = self._heard.get(key, 0) + 1
        self._proceed()

    def _proceed(self) -> None:
        while self._round < ROUNDS and self._heard.get((self._step, self._round)) == 2:
            self._round += 1
            if self._round < ROUNDS:
                self._send()
            else:
                self.steps_done += 1
                if self.steps_done % 10 == 0 and self.get_name() == "bare_0":
                    print(self.steps_done, flush=True)


if __name__ == "__main__":
    sent = wire_messages(load_scenario("ring20"), skip=0, steps=1)
    rclpy.init()
    executor = SingleThreadedExecutor()
    for word in sys.argv[2:]:
        executor.add_node(BareNode(int(word), sent[int(word)], float(sys.argv[1])))
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        executor.spin()
    rclpy.try_shutdown()
