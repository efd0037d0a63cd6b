"""The truth from any topic of any bag that holds a position, such as motion capture's."""

import logging
from collections import Counter
from collections.abc import Iterator
from math import nan

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.decode import Decoder
from dkf_ros.inputs.items import Refusal
from dkf_ros.inputs.throttle import once
from dkf_ros.inputs.vectors import UNKNOWN_HEIGHT_VARIANCE
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import LinearSensor
from dkf_ros.models.sensors.registry import function_of
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.readings import bag_readings, clock_of
from dkf_ros.scenario.feed import Feed
from dkf_ros.scenario.messages import STANDARD_MESSAGES, TF_MESSAGE
from dkf_ros.scenario.spec import MEASUREMENT_TOPIC, Scenario, SensorSpec, Topic

_log = logging.getLogger(__name__)


def pose_topics(bag: Bag) -> list[str]:
    kinds = set(STANDARD_MESSAGES["position"]) - {TF_MESSAGE}
    return sorted(topic for topic, kind in bag.topics.items() if kind in kinds)


def topic_truth(bag: Bag, topic: str, scenario: Scenario) -> Iterator[tuple[int, Array]]:
    """Stamps and states, with NaN for all but the position, in no set order."""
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
) -> Iterator[tuple[int, Array]]:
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
        last, state = item, np.full(scenario.model.size, nan)
        variances = 0 if item.covariance is None else item.covariance.diagonal()
        is_known = variances < UNKNOWN_HEIGHT_VARIANCE
        state[list(scenario.model.positions)] = np.where(is_known, item.values, nan)
        if np.isfinite(item.values[:2]).all():  # Motion capture says NaN while it sees no marker.
            yield item.stamp, state
