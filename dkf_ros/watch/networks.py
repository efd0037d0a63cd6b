"""All the networks that are being watched, each under its namespace."""

from math import inf
from threading import Lock
from typing import NamedTuple

from dkf_ros.recordings import layout
from dkf_ros.watch.history import DRAWN_TOPICS, FleetHistory


class DrawnTopic(NamedTuple):
    namespace: str
    node: str
    name: str


def drawn_topic(topic: str) -> DrawnTopic | None:
    *above, node, name = ["", "", *topic.split("/")]
    if not node or name not in DRAWN_TOPICS:
        return None
    return DrawnTopic("/" + "/".join(filter(None, above)), node, name)


def namespace_of_status(topic: str, kind: str) -> str | None:
    """None unless a network's status is on this topic."""
    namespace, _, name = topic.rpartition("/")
    return (namespace or "/") if (name, kind) == layout.STATUS else None


class Networks:
    """Hold `lock` to use it while a live watcher fills it.

    Attributes:
        span: A bag's first and last time. None if live, where time is the monotonic clock's.
        selected: The namespace and the node that a page last showed.
    """

    def __init__(self, kept_seconds: float = inf) -> None:
        self._kept = kept_seconds
        self.histories: dict[str, FleetHistory] = {}
        self.span: tuple[float, float] | None = None
        self.selected = "", ""
        self.lock = Lock()

    def add(self, namespace: str) -> FleetHistory:
        if namespace not in self.histories:
            self.histories[namespace] = FleetHistory(namespace, self._kept)
        return self.histories[namespace]

    def heard(self) -> list[FleetHistory]:
        """Those of which anything has come, by namespace."""
        found = (self.histories[namespace] for namespace in sorted(self.histories))
        return [each for each in found if each.reports or each.targets or each.robots]
