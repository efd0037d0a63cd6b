"""A live node's links where they come and go: which a trial allows, and whom the node heard."""

from dkf_ros.network.contacts import LinkRule
from dkf_ros.recordings import layout
from dkf_ros.recordings.links import read_links
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import header
from dkf_ros.ros.parameters import coerce
from dkf_ros.simulation.robots import simulated_links


def links_may_change(node: ScenarioNode) -> bool:
    """Whether the sensor nodes beside this recorder or viewer may be saying whom they hear."""
    return bool(node.values["links"] or node.scenario.robots or node.scenario.network.is_open)


class ChangingLinks:
    """Each node drops what a timetable or the simulated radios would not have let through."""

    def __init__(
        self, node: ScenarioNode, name: str, rule: LinkRule | None, origin: int | None
    ) -> None:
        self._scenario, self._name, self._rule = node.scenario, name, rule
        self._origin = origin  # The ROS time of the rule's zero
        self._follows_start = origin is None
        self._heard: set[str] = set()
        self._publisher = node.publisher(layout.neighbours(name), reliable())

    @classmethod
    def of(cls, node: ScenarioNode, name: str) -> "ChangingLinks | None":
        """None where the node's links are always there."""
        scenario, values = node.scenario, node.values
        rule: LinkRule | None = None
        if values["links"]:
            rule = read_links(values["links"], scenario, quiet=True, live=True)
        origin = None
        if values["simulated"] and not values["links_origin"]:
            rule = simulated_links(scenario, rule)
        else:
            origin = round(coerce("links_origin", values["links_origin"] or 0, 0.0) * 1e9)
        return (
            cls(node, name, rule, origin) if rule is not None or scenario.network.is_open else None
        )

    def on_start(self, first_step: int) -> None:
        if self._follows_start:
            self._origin = (first_step - 1) * self._scenario.period_ns

    def passes(self, sender: str, sent: int) -> bool:
        if self._rule is None or self._origin is None:
            return True
        return self._rule(sender, self._name, sent - self._origin)

    def note(self, sender: str) -> None:
        self._heard.add(sender)

    def end_step(self, step: int) -> None:
        if self._publisher.get_subscription_count():
            stamped = header(self._scenario, step * self._scenario.period_ns)
            message = self._publisher.msg_type(header=stamped, names=sorted(self._heard))
            self._publisher.publish(message)
        self._heard.clear()
