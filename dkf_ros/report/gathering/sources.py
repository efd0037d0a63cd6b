"""Which of a bag's topics hold a run, and what the bag says of the network that ran."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from os.path import commonpath
from typing import Any

import networkx as nx
import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.filters.setting import FilterOptions
from dkf_ros.inputs.items import stamp_ns
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.steps import SECOND
from dkf_ros.network.network import Network, NodeId
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag, BagMessage
from dkf_ros.recordings.bags.states import SCORED_POSES, estimated_axes, is_own_odometry
from dkf_ros.recordings.bags.topics import (
    find_namespace,
    has_topic,
    missing_topics,
    stored_scenario,
)
from dkf_ros.recordings.bags.truth import own_topics
from dkf_ros.scenario.feed import TfOptions
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE
from dkf_ros.scenario.spec import Scenario

_ESTIMATES, _ODOMETRY = ("estimate", layout.ESTIMATE_MESSAGE), ("odometry", ODOMETRY_MESSAGE)
_TRACKS = "tracks", layout.TRACKS_MESSAGE
_SHARED = "shared_estimate", "dkf_ros/msg/SharedEstimate"
_COMMON_TOPICS = (layout.SCENARIO, layout.TRUTH, layout.TRUTH_ODOMETRY, layout.START)


@dataclass(frozen=True)
class Sources:
    scenario: Scenario  # Where none is known, a stand-in with no sensors and no links
    namespace: str
    nodes: dict[str, int]  # The node whose estimates each topic holds
    truth_topics: list[str]
    has_scenario: bool
    knows_filter: bool
    whole_states: bool  # Estimate messages, not odometry or poses
    foreign: bool  # No nodes of this package: each pose topic stands for a node
    replayed: bool  # Written by `dkf replay`


def find_sources(bag: Bag, scenario: Scenario | None = None, true_poses: str = "") -> Sources:
    """`scenario` takes the place of the one in the bag. The topic `true_poses` is no node's."""
    namespace = find_namespace(bag, [topic.name for topic in _COMMON_TOPICS])
    if scenario is None and (text := stored_scenario(bag, namespace)) is not None:
        scenario = parse_scenario(text, str(bag.path))
    if scenario is None:
        return _without_scenario(bag, namespace, true_poses)
    own = _TRACKS if scenario.targets else _ESTIMATES
    for ending, kind in [own, _ODOMETRY] if layout.has_odometry(scenario) else [own]:
        names = [f"{node}/{ending}" for node in scenario.namespaces]
        found = find_namespace(bag, names)
        topics = {layout.absolute(name, found): node for node, name in enumerate(names)}
        nodes = {topic: node for topic, node in topics.items() if bag.topics.get(topic) == kind}
        if first := _first(bag, nodes):
            _check_fit(bag, first, scenario)
            return _sources(bag, scenario, found, nodes, first, knows_filter=True)
    raise InputError(
        f"{bag.path}: holds no estimate of the scenario's nodes, such as "
        f"/{scenario.namespaces[0]}/{own[0]}. To make them from its measurements, use "
        "dkf replay SCENARIO BAG --output NEW_BAG"
    )


def _first(bag: Bag, topics: Collection[str]) -> BagMessage | None:
    return next(bag.messages(topics), None) if topics else None


def _check_fit(bag: Bag, first: BagMessage, scenario: Scenario) -> None:
    message, size = first.message, scenario.model.size
    mend = "Give --scenario the file that the run used"
    if len(getattr(message, "state", range(size))) != size:
        raise InputError(
            f"{bag.path}: {first.topic} has {len(message.state)} states, and the scenario's model "
            f"has {size}. {mend}"
        )
    stamp, period = stamp_ns(message.header.stamp), scenario.period_ns
    if stamp != getattr(message, "step", stamp // period) * period:
        raise InputError(
            f"{bag.path}: {first.topic} is not stamped at the scenario's period of "
            f"{scenario.period:g} s. {mend}"
        )


def _sources(
    bag: Bag,
    scenario: Scenario,
    namespace: str,
    nodes: dict[str, int],
    first: BagMessage,
    *,
    knows_filter: bool,
) -> Sources:
    whole = bag.topics[first.topic] in (layout.ESTIMATE_MESSAGE, layout.TRACKS_MESSAGE)
    foreign = not (whole or scenario.sensors or is_own_odometry(first.message))
    truths = own_topics(bag, namespace, scenario) if whole or scenario.sensors else []
    if not (truths or scenario.targets) and has_topic(bag, layout.TRUTH_ODOMETRY, namespace):
        truths = [layout.absolute(layout.TRUTH_ODOMETRY.name, namespace)]
    return Sources(
        scenario=scenario,
        namespace=namespace,
        nodes=nodes,
        truth_topics=truths,
        has_scenario=bool(scenario.sensors),
        knows_filter=knows_filter,
        whole_states=whole,
        foreign=foreign,
        # A live node's estimate reaches a recorder only after its rounds.
        replayed=first.log_time == max(0, stamp_ns(first.message.header.stamp)),
    )


def _node_topics(bag: Bag, ending: str, kind: str) -> list[str]:
    return [
        topic
        for topic, held in bag.topics.items()
        if held == kind and topic.endswith(f"/{ending}") and not _is_truth(topic)
    ]


def _is_truth(topic: str) -> bool:
    return topic.endswith(f"/{layout.TRUTH_ODOMETRY.name}")


def _without_scenario(bag: Bag, namespace: str, true_poses: str) -> Sources:
    odometry = _first(bag, _node_topics(bag, *_ODOMETRY))
    own = odometry.message if odometry and is_own_odometry(odometry.message) else None
    axes, speeds = (estimated_axes(own.pose), estimated_axes(own.twist)) if own else (0, 0)
    topics, size = _node_topics(bag, *_ESTIMATES), axes + speeds
    if first := _first(bag, topics):
        size = len(first.message.state)
    elif own:
        topics, first = _node_topics(bag, *_ODOMETRY), odometry
    if first:
        namespace = commonpath([topic.rsplit("/", 2)[0] or "/" for topic in topics]).rstrip("/")
        ids = {topic: _node_id(topic[len(namespace) + 1 :].rpartition("/")[0]) for topic in topics}
    else:
        poses = [topic for topic, kind in bag.topics.items() if kind in SCORED_POSES]
        ids = {topic: topic for topic in poses if not _is_truth(topic) and topic != true_poses}
        first, axes, speeds, size = _first(bag, ids), 3, 3, 6
    if not first:
        if _node_topics(bag, *_TRACKS):
            raise InputError(f"{bag.path}: holds tracks but no scenario. Give --scenario FILE")
        wanted = ["of estimates, odometry or poses"]
        raise missing_topics(bag, wanted, "Record the nodes' estimate topics")
    topics = sorted(ids, key=lambda topic: (isinstance(ids[topic], str), ids[topic]))
    options = _filter_from(_first(bag, _node_topics(bag, *_SHARED)))
    frame = frame_name(first.message.header.frame_id) or "map"
    stand_in = _stand_in(tuple(ids[topic] for topic in topics), frame, size, axes, speeds, options)
    nodes = {topic: node for node, topic in enumerate(topics)}
    return _sources(bag, stand_in, namespace, nodes, first, knows_filter=options is not None)


def _node_id(name: str) -> NodeId:
    numbered = re.fullmatch(r"sensor_(0|[1-9][0-9]{0,17})", name)
    return int(numbered[1]) if numbered else name


def _filter_from(shared: BagMessage | None) -> FilterOptions | None:
    """From the `setup` field: filter|model digest|period|rounds|frame."""
    setup = shared and re.match(r"(\w+)[^|]*\|[^|]*\|[^|]*\|([0-9]{1,9})\|", shared.message.setup)
    if setup and setup[1] in FILTERS:
        return FilterOptions(setup[1], int(setup[2]))
    return None


def _stand_in(
    ids: tuple[NodeId, ...],
    frame: str,
    size: int,
    axes: int,
    speeds: int,
    options: FilterOptions | None,
) -> Scenario:
    """Enough of a scenario to score by: the nodes, and what each component of the state is."""
    identity = np.eye(size)
    places: dict[str, Any] = {
        "positions": tuple(range(axes)),
        "velocities": tuple(range(axes, axes + speeds)),
    }
    model = MotionModel(identity, identity, 1.0, **places)
    return Scenario(
        name="the bag",
        period_ns=SECOND,
        measurement_wait_ns=0,
        frame=frame,
        model=model,
        true_model=model,
        prior=Belief(np.zeros((size, 1)), identity),
        patience_ns=0,
        network=Network(ids, nx.empty_graph(len(ids))),
        filter=options or FilterOptions(),
        sensors=(),
        transforms={},
        tf=TfOptions(),
        datum=None,
        document={},
    )
