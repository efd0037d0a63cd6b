"""The node by which `dkf status` and `dkf view` find networks, and listen to them."""

import os
import time
from functools import partial
from math import ceil
from typing import Any

from rclpy.node import Node

from dkf_ros.models.steps import SECOND
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes.base import best_effort
from dkf_ros.ros.nodes.conversion import message_class
from dkf_ros.ros.nodes.spinner import Timeout
from dkf_ros.watch.history import DRAWN_TOPICS, TRUTH, FleetHistory
from dkf_ros.watch.networks import DrawnTopic, Networks, drawn_topic, namespace_of_status
from dkf_ros.watch.overview import natural_order

_STATUS_DEPTH, _DRAWN_DEPTH = 1000, 10
_MOST_FOLLOWED = 20  # Nodes whose every estimate is asked for, beside the selected one
_LOOK_GAP = SECOND // 4
_LOOKS_BETWEEN_SEARCHES = 8  # Once a network is found. A search walks the whole ROS graph.


class Watcher(Node):
    """It asks for nothing reliably, so that no node ever waits for it or sends anything twice.

    Attributes:
        has_older_nodes: Whether the graph has nodes' rounds, but nobody's status.
    """

    def __init__(self, networks: Networks, namespace: str | None, *, draws: bool) -> None:
        """With a `namespace`, only that network. One that `draws` hears the estimates too."""
        super().__init__(
            f"dkf_watcher_{os.getpid()}",
            use_global_arguments=False,
            start_parameter_services=False,
            enable_rosout=False,
        )
        self._networks, self._only, self._draws = networks, namespace, draws
        self._offered: dict[str, DrawnTopic] = {}
        self._followed: dict[str, Any] = {}  # Subscriptions, by topic
        self._looks = 0
        self.has_older_nodes = False
        self.timeouts = [Timeout(self._look, 0)]
        self._listen_to(namespace or "/")

    def _listen_to(self, namespace: str) -> None:
        if namespace not in self._networks.histories:
            self.create_subscription(
                message_class(layout.STATUS.message),
                layout.absolute(layout.STATUS.name, namespace),
                partial(self._on_status, self._networks.add(namespace)),
                best_effort(_STATUS_DEPTH),
            )

    def _on_status(self, history: FleetHistory, message: Any) -> None:
        with self._networks.lock:
            history.hear_status(message, time.monotonic())

    def _on_drawn(self, topic: DrawnTopic, message: Any) -> None:
        with self._networks.lock:
            history = self._networks.histories[topic.namespace]
            history.hear(topic.node, topic.name, message, time.monotonic())

    def _look(self) -> None:
        self.timeouts[0].set(_LOOK_GAP)
        self._looks += 1
        with self._networks.lock:
            is_early = self._looks < 2 * _LOOKS_BETWEEN_SEARCHES or not self._networks.heard()
            if is_early or self._looks % _LOOKS_BETWEEN_SEARCHES == 0:
                self._search()
            if self._draws:
                self._follow()

    def _search(self) -> None:
        topics = self.get_topic_names_and_types()
        self.has_older_nodes = any(name.endswith("/shared_estimate") for name, _ in topics)
        for name, kinds in topics:
            if (namespace := namespace_of_status(name, kinds[0])) and self._only is None:
                self._listen_to(namespace)
            if (topic := drawn_topic(name)) and DRAWN_TOPICS[topic.name] in kinds:
                self._offered[name] = topic

    def _follow(self) -> None:
        nodes = {self._networks.selected}
        for history in self._networks.heard():
            names = sorted(history.reports, key=natural_order)
            spread = names[:: ceil(len(names) / _MOST_FOLLOWED) or 1]
            nodes |= {(history.namespace, node) for node in (*spread, TRUTH)}
        wanted = {
            name: topic
            for name, topic in self._offered.items()
            if (topic.namespace, topic.node) in nodes
            or (topic.name == "true_pose" and (topic.namespace, TRUTH) in nodes)
        }
        for name in self._followed.keys() - wanted.keys():
            self.destroy_subscription(self._followed.pop(name))
        for name in wanted.keys() - self._followed.keys():
            kind, hear = DRAWN_TOPICS[wanted[name].name], partial(self._on_drawn, wanted[name])
            self._followed[name] = self.create_subscription(
                message_class(kind), name, hear, best_effort(_DRAWN_DEPTH)
            )
