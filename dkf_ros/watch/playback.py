"""The networks in a bag, for the page to play."""

from math import inf
from os import PathLike

from dkf_ros.errors import InputError
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.watch.history import DRAWN_TOPICS, TRUTH, FleetHistory
from dkf_ros.watch.networks import Networks, drawn_topic, namespace_of_status
from dkf_ros.watch.reports import described_by


def read_networks(path: str | PathLike[str]) -> Networks:
    """Raises InputError unless the bag has a node's estimates or status."""
    networks, first, last = Networks(), inf, -inf
    with Bag(path) as bag:
        statuses = {
            topic: networks.add(namespace)
            for topic, kind in bag.topics.items()
            if (namespace := namespace_of_status(topic, kind))
        }
        drawn = {
            topic: found
            for topic, kind in bag.topics.items()
            if (found := drawn_topic(topic)) and DRAWN_TOPICS[found.name] == kind
        }
        if not statuses and all(each.node == TRUTH for each in drawn.values()):
            raise InputError(
                f"{path}: holds no estimates of dkf_ros. Give a bag that dkf run --record or "
                "dkf replay --output wrote"
            )
        for namespace in {each.namespace for each in drawn.values()}:
            _describe(networks.add(namespace), bag)
        for topic, log_time, message in bag.messages({*statuses, *drawn}):
            time = log_time / SECOND
            if topic in statuses:
                statuses[topic].hear_status(message, time)
            else:
                namespace, node, name = drawn[topic]
                networks.histories[namespace].hear(node, name, message, time)
            first, last = min(first, time), max(last, time)
    networks.span = (first, last) if first <= last else (0.0, 0.0)
    return networks


def _describe(history: FleetHistory, bag: Bag) -> None:
    """Without its scenario, a bag still has the estimates to show."""
    topic = layout.absolute(layout.SCENARIO.name, history.namespace)
    if bag.topics.get(topic) != layout.SCENARIO.message:
        return
    try:
        scenario = parse_scenario(next(bag.messages([topic])).message.data, topic)
    except (InputError, StopIteration):
        return
    history.state_names = scenario.model.state_names
    for index, node in enumerate(scenario.namespaces):
        history.described[node] = described_by(scenario, index)
