"""The readings in a bag."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from dkf_ros.errors import InputError
from dkf_ros.inputs.decode import Decoded, Decoder, on_own_topic
from dkf_ros.inputs.empty_scans import EmptyScans
from dkf_ros.inputs.frames import may_need_tf
from dkf_ros.inputs.items import Refusal, stamp_ns
from dkf_ros.inputs.throttle import once
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.clock import BagClock
from dkf_ros.recordings.bags.frames import TF_TYPES, BagFrames, tf_topics_in
from dkf_ros.recordings.bags.topics import (
    find_namespace,
    has_topic,
    messages_on,
    missing_topics,
    stored_scenario,
)
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some

_log = logging.getLogger(__name__)
_FORESIGHT = 1000  # Messages


def clock_of(
    bag: Bag, scenario: Scenario, sensors: Sequence[SensorSpec], namespace: str
) -> BagClock:
    """By these sensors' stamps where they have any that are trusted, or else by tf's."""
    trusted = {sensor.pose_topic.name: 0 for sensor in sensors if sensor.pose_topic}
    for sensor in sensors:
        if sensor.feed.stamp != "arrival" and "time" not in sensor.feed.fields:
            trusted[sensor.topic.name] = sensor.feed.time_offset
    in_need = [sensor for sensor in sensors if may_need_tf(sensor, scenario)]
    moving = [
        name for name in tf_topics_in(bag, in_need, namespace) if not name.endswith("_static")
    ]
    witnesses = {layout.absolute(name, namespace): offset for name, offset in trusted.items()}
    return BagClock(bag, witnesses, dict.fromkeys(moving, 0))


def bag_readings(
    bag: Bag,
    clock: BagClock,
    scenario: Scenario,
    decoder: Decoder,
    namespace: str,
    warn: Callable[[str], None] = _log.warning,
) -> Iterator[Reading | Refusal]:
    """What the decoder's sensors make of the bag, in the scenario's frame and in no set order."""
    names = _by_topic(decoder, namespace)
    _foresee_altitudes(bag, decoder, namespace)
    empty_scans = EmptyScans(scenario, decoder.sensors, warn)

    def decoded() -> Iterator[Decoded]:
        for topic, arrival, message in clock.messages(names):
            yield from empty_scans.due(arrival)
            for name in names[topic]:
                try:
                    items = decoder.decode(name, message, arrival, strict=True)
                except InputError as error:
                    raise InputError(f"{bag.path}: {error}") from None
                empty_scans.note(items, arrival)
                yield from items

    return BagFrames(bag, clock, scenario, decoder.sensors, namespace, warn).placed(decoded())


def _foresee_altitudes(bag: Bag, decoder: Decoder, namespace: str) -> None:
    """A receiver's first fixes often have no altitude. They take the first that comes."""
    for name in filter(decoder.lacks_altitude, decoder.topics):
        for _, time, message in islice(
            bag.messages([layout.absolute(name, namespace)]), _FORESIGHT
        ):
            decoder.decode(name, message, time)
            if not decoder.lacks_altitude(name):
                break


def _by_topic(decoder: Decoder, namespace: str) -> dict[str, list[str]]:
    """A relative name and an absolute one may be the same topic."""
    names: dict[str, list[str]] = {}
    for name in decoder.topics:
        names.setdefault(layout.absolute(name, namespace), []).append(name)
    return names


class BagInputs:
    """A scenario's sensors, matched to a bag's topics."""

    def __init__(self, bag: Bag, scenario: Scenario) -> None:
        self._bag, self._scenario = bag, scenario
        names = [
            name for sensor in scenario.sensors for name in (sensor.topic.name, sensor.own_topic)
        ]
        try:
            self.namespace = find_namespace(bag, [*names, layout.TRUTH.name])
        except InputError:
            # Absolute topics say which of several networks is meant.
            if not all(sensor.topic.name in bag.topics for sensor in scenario.sensors):
                raise
            self.namespace = ""
        start = self._start_stamp()
        self.start_step = None if start is None else step_of(start, scenario.period_ns)
        sensors = [self._as_recorded(sensor) for sensor in scenario.sensors]
        self._decoder = Decoder(scenario, sensors, once(_log.warning), own_topics=start is not None)
        self._names = _by_topic(self._decoder, self.namespace)
        self.sensors = self._decoder.sensors
        self._check_topics()

    def _start_stamp(self) -> int | None:
        for message in messages_on(self._bag, layout.START, self.namespace):
            with suppress(AttributeError):
                return stamp_ns(message.stamp)
        return None

    def _as_recorded(self, sensor: SensorSpec) -> SensorSpec:
        own = on_own_topic(sensor)
        named = has_topic(self._bag, sensor.topic, self.namespace)
        return own if not named and has_topic(self._bag, own.topic, self.namespace) else sensor

    def _check_topics(self) -> None:
        bag = self._bag
        if missing := [topic for topic in self._names if topic not in bag.topics]:
            # Our recorder stores a topic with its first message, so a silent sensor leaves none.
            if len(missing) == len(self._names) or not self._was_listening_to(missing):
                mend = "Set each sensor's topic and message in the scenario"
                raise missing_topics(bag, missing, mend)
            _log.warning(f"{bag.path}: nothing was recorded on {some(missing, 5)}")
        for topic, names in self._names.items():
            for name in names:
                wanted = self._decoder.topics[name]
                held = bag.topics.get(topic, wanted)
                if held != wanted and not (held in TF_TYPES and wanted in TF_TYPES):
                    raise InputError(
                        f"{bag.path}: {topic} holds {held}, and the scenario expects "
                        f"{wanted}. Set the sensor's message (or pose_message) to the bag's type"
                    )

    def _was_listening_to(self, topics: list[str]) -> bool:
        """Whether the bag holds a scenario, and that has all these topics."""
        known = set()
        with suppress(InputError, AttributeError):
            if text := stored_scenario(self._bag, self.namespace):
                for sensor in parse_scenario(text, "scenario").sensors:
                    pose_topic = sensor.pose_topic or sensor.topic
                    known |= {sensor.own_topic, sensor.topic.name, pose_topic.name}
        return {layout.absolute(name, self.namespace) for name in known}.issuperset(topics)

    def items(self) -> Iterator[Reading | Refusal]:
        bag, scenario, decoder = self._bag, self._scenario, self._decoder
        clock = clock_of(bag, scenario, decoder.sensors, self.namespace)
        return bag_readings(bag, clock, scenario, decoder, self.namespace)
