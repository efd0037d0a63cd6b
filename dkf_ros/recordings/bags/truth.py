"""The truth in a bag: on this package's own topics, or on any that holds a position."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import repeat
from math import nan

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.decode import Decoder
from dkf_ros.inputs.items import Refusal, stamp_ns
from dkf_ros.inputs.throttle import once
from dkf_ros.models.sensors import LinearSensor
from dkf_ros.models.sensors.registry import function_of
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.readings import bag_readings, clock_of
from dkf_ros.recordings.bags.states import robots_in, targets_in
from dkf_ros.recordings.bags.topics import has_topic, missing_topics
from dkf_ros.recordings.true_tracks import TrueState, true_position
from dkf_ros.scenario.feed import Feed
from dkf_ros.scenario.messages import STANDARD_MESSAGES, TF_MESSAGE
from dkf_ros.scenario.spec import MEASUREMENT_TOPIC, Scenario, SensorSpec, Topic

_log = logging.getLogger(__name__)


def pose_topics(bag: Bag) -> list[str]:
    kinds = set(STANDARD_MESSAGES["position"]) - {TF_MESSAGE}
    return sorted(topic for topic, kind in bag.topics.items() if kind in kinds)


def own_topics(bag: Bag, namespace: str, scenario: Scenario) -> list[str]:
    """Those of the scenario's true robots and targets that the bag has."""
    topics = [*([layout.TRUE_ROBOTS] if scenario.team else []), layout.truth(scenario)]
    held = (topic for topic in topics if has_topic(bag, topic, namespace))
    return [layout.absolute(topic.name, namespace) for topic in held]


def own_samples(bag: Bag, topics: Collection[str], scenario: Scenario) -> Iterator[TrueState]:
    model = scenario.model
    size = model.size + bool(scenario.team)
    for topic, log_time, message in bag.messages(topics) if topics else ():
        if topic.endswith(f"/{layout.TRUE_ROBOTS.name}"):
            tracks, columns = robots_in(message), [*model.positions, model.size]
        else:
            tracks, columns = targets_in(message, model), list(range(model.size))
        if tracks is None:
            raise InputError(
                f"{bag.path}: {topic} has other states than the {model.size} of the scenario's "
                "model. Give the truth as a CSV file"
            )
        stamp = stamp_ns(message.header.stamp)
        if not (stamp or hasattr(message, "step")):  # Another program's odometry, with no stamp
            stamp = log_time
        states = np.full((len(tracks.names), size), nan)
        states[:, columns] = tracks.means
        yield from map(TrueState, repeat(stamp), tracks.names, states)
        if not tracks.names:
            yield TrueState(stamp, "", np.zeros(0))


def topic_samples(bag: Bag, topic: str, scenario: Scenario) -> Iterator[TrueState]:
    """Of a single target. Unless the topic has whole states, all but the position is NaN."""
    if topic not in bag.topics:
        raise missing_topics(bag, [topic], "Name one that holds a position")
    if bag.topics[topic] == layout.ESTIMATE_MESSAGE:
        yield from own_samples(bag, [topic], scenario)
        return
    if not scenario.model.positions:
        raise InputError(f"{topic}: a position is no truth for this model. Set model.dimensions")
    refused: Counter[str] = Counter()
    found = False
    for sample in _samples(bag, _as_sensor(bag, topic, scenario, ""), scenario, refused):
        found = True
        yield sample
    if not found and "wrong_frame" in refused:
        _log.warning(
            f"{topic}: nothing joins the truth's frame to {scenario.frame!r}, so the two are taken "
            "as one. If they are, make it the scenario's frame; if not, add it to transforms"
        )
        yield from _samples(
            bag, _as_sensor(bag, topic, scenario, scenario.frame), scenario, refused
        )


def _as_sensor(bag: Bag, topic: str, scenario: Scenario, frame: str) -> SensorSpec:
    """The truth is read as a position sensor on its topic would read it."""
    model = scenario.model
    size, names = len(model.positions), tuple(model.state_names[i] for i in model.positions)
    C = np.eye(model.size)[list(model.positions)]
    sensor = LinearSensor(
        components=names,
        R=np.eye(size),
        offset=np.zeros((size, 1)),
        C=C,
        function=function_of("position"),
    )
    return SensorSpec(
        index=0,
        node=0,
        name="truth",
        label="the truth",
        type="position",
        model=sensor,
        true_model=sensor,
        axes=tuple(range(size)),
        own_topic=f"{scenario.namespaces[0]}/{MEASUREMENT_TOPIC}",
        topic=Topic(topic, bag.topics[topic]),
        pose_topic=None,
        feed=Feed(frame=frame, message_covariance=False),
        gate=None,
    )


def _samples(
    bag: Bag, sensor: SensorSpec, scenario: Scenario, refused: Counter[str]
) -> Iterator[TrueState]:
    clock = clock_of(bag, scenario, [*scenario.sensors, sensor], "")
    decoder, last = Decoder(scenario, [sensor], once(_log.warning)), None
    for item in bag_readings(bag, clock, scenario, decoder, ""):
        if isinstance(item, Refusal):
            refused[item.cause] += 1
            continue
        is_twin = last is not None and (last.stamp, last.arrival) == (item.stamp, item.arrival)
        if last and is_twin and not np.array_equal(last.values, item.values, equal_nan=True):
            raise InputError(
                f"{bag.path}: {sensor.topic.name} holds several positions in one message. "
                "Name a topic that has only the target's"
            )
        last = item
        if np.isfinite(item.values[:2]).all():  # Motion capture says NaN while it sees no marker.
            yield true_position(item, scenario.model)
