"""Payloads between neighbours: over DDS, or hand to hand where both are in one process."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSCompatibility, qos_check_compatible

from dkf_ros.protocol.messages import Message
from dkf_ros.ros.nodes import wire

Receiver = Callable[[Message], None]


class Courier:
    """One for each process. It carries what only nodes of this process subscribe to.

    Every subscription stays on the ROS graph. While anyone else subscribes to a topic, its
    payloads go over DDS to all alike, so none comes twice.
    """

    def __init__(self) -> None:
        self._subscriptions: dict[str, list[tuple[Any, Receiver]]] = defaultdict(list)
        self._receivers: dict[Any, list[Receiver]] = {}  # By publisher
        self.waiting: deque[tuple[Receiver, Message]] = deque()

    def add(self, subscription: Any, receiver: Receiver) -> None:
        """`receiver` does with a payload what the subscription's callback does with its bytes."""
        self._subscriptions[subscription.topic_name].append((subscription, receiver))
        self._receivers.clear()

    def remove(self, subscription: Any) -> None:
        entries = self._subscriptions[subscription.topic_name]
        entries[:] = [entry for entry in entries if entry[0] is not subscription]
        self._receivers.clear()

    def send(self, publisher: Any, message: Message) -> None:
        if (receivers := self._receivers.get(publisher)) is None:
            receivers = self._receivers[publisher] = self._find_receivers(publisher)
        if receivers and publisher.get_subscription_count() <= len(receivers):
            for receiver in receivers:
                self.waiting.append((receiver, message))
        else:
            publisher.publish(wire.encode(message))

    def deliver(self) -> None:
        """Hand over what is waiting, and all that it sets off."""
        waiting = self.waiting
        while waiting:
            receiver, message = waiting.popleft()
            receiver(message)

    def _find_receivers(self, publisher: Any) -> list[Receiver]:
        """Those that DDS would match. None where DDS must keep messages for latecomers."""
        offered = publisher.qos_profile
        if offered.durability != DurabilityPolicy.VOLATILE:
            return []
        return [
            receiver
            for subscription, receiver in self._subscriptions[publisher.topic_name]
            if qos_check_compatible(offered, subscription.qos_profile)[0] != QoSCompatibility.ERROR
        ]
