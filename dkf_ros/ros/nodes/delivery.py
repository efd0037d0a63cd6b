"""Payloads between neighbours: over DDS, or hand to hand where both are in one process."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSCompatibility, qos_check_compatible

from dkf_ros.protocol.messages import Message
from dkf_ros.wire import cdr

Receiver = Callable[[Message], None]


class Courier:
    """One for each process. It carries what only nodes of this process subscribe to.

    Every subscription stays on the ROS graph. While anyone else subscribes to a topic, its
    payloads go over DDS to all alike, so none comes twice.
    """

    def __init__(self) -> None:
        self._subscriptions: dict[str, list[tuple[Any, Receiver]]] = defaultdict(list)
        self._receivers: dict[Any, list[Receiver]] = {}  # By publisher
        self._routes: dict[Any, list[Receiver]] = {}
        self.waiting: list[tuple[Receiver, Message]] = []

    def add(self, subscription: Any, receiver: Receiver) -> None:
        """`receiver` does with a payload what the subscription's callback does with its bytes."""
        self._subscriptions[subscription.topic_name].append((subscription, receiver))
        self._receivers.clear()
        self._routes.clear()

    def send(self, publisher: Any, message: Message) -> None:
        if message.round == 0 or publisher not in self._routes:  # Asking DDS is slow.
            self._routes[publisher] = self._route(publisher)
        if receivers := self._routes[publisher]:
            for receiver in receivers:
                self.waiting.append((receiver, message))
        else:
            publisher.publish(cdr.encode(message))

    def deliver(self) -> None:
        """Hand over what is waiting. What that sets off waits for the next call."""
        batch, self.waiting = self.waiting, []
        for receiver, message in batch:
            receiver(message)

    def _route(self, publisher: Any) -> list[Receiver]:
        """Whom to hand this step's payloads to. With nobody, they go over DDS."""
        if publisher not in self._receivers:
            self._receivers[publisher] = self._find_receivers(publisher)
        receivers = self._receivers[publisher]
        return (
            receivers if receivers and publisher.get_subscription_count() <= len(receivers) else []
        )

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
