"""Whether the network, and whoever watches it, is listening yet."""

from collections.abc import Iterator
from typing import Any

from dkf_ros.recordings.layout import absolute
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort
from dkf_ros.ros.nodes.spinner import NEVER
from dkf_ros.ros.parameters import select_nodes


class Readiness:
    """Only a publisher knows whom it has found, so this goes by the nodes' own diagnostics."""

    def __init__(self, owner: ScenarioNode) -> None:
        scenario, network = owner.scenario, owner.scenario.setting.network
        watched = set(select_nodes(scenario, owner.values["nodes"]))
        # On an open graph a node subscribes to its own rounds too.
        self._needed = {
            f"{absolute(namespace, owner.root)[1:]}: filter": {
                "round_subscribers": len(network.within_earshot(node)) + network.is_open,
                "estimate_subscribers": owner.values["listeners"] * (node in watched),
            }
            for node, namespace in enumerate(scenario.namespaces)
        }
        subscription = owner.subscribe(topics.DIAGNOSTICS, self._on_report, best_effort(1000))
        self._closing = owner.add_timeout(lambda: owner.destroy_subscription(subscription), NEVER)

    def _on_report(self, report: Any) -> None:
        for status in report.status:
            if needed := self._needed.get(status.name):
                found = {
                    pair.key: int(pair.value) for pair in status.values if pair.value.isdecimal()
                }
                if all(found.get(key, 0) >= count for key, count in needed.items()):
                    del self._needed[status.name]

    def missing(self) -> Iterator[str]:
        return (name.removesuffix(": filter") for name in list(self._needed))

    def close(self) -> None:
        """Stop listening, or the nodes would go on building reports for it."""
        self._closing.set(0)
