"""The readings in a bag."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.inputs.convert import Converter, on_own_topic
from dkf_ros.inputs.items import SECOND, stamp_ns
from dkf_ros.protocol.timing import step_of
from dkf_ros.recordings import layout
from dkf_ros.recordings.bag import Bag
from dkf_ros.recordings.spool import Item
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.scenario.spec import Scenario, SensorSpec

_log = logging.getLogger(__name__)

# A log time this far from its header's stamp is on another clock, not merely later.
_OTHER_CLOCK = 60 * SECOND
_LOOK_AHEAD = 1000


class BagInputs:
    """A scenario's sensors, matched to a bag's topics."""

    def __init__(self, bag: Bag, scenario: Scenario) -> None:
        self._bag = bag
        names = [
            name for sensor in scenario.sensors for name in (sensor.topic.name, sensor.own_topic)
        ]
        try:
            self.namespace = layout.find_namespace(bag, [*names, layout.TRUTH.name])
        except InputError:
            # Absolute topics say which of several networks is meant.
            if not all(sensor.topic.name in bag.topics for sensor in scenario.sensors):
                raise
            self.namespace = ""
        start = self._start_stamp()
        self.start_step = None if start is None else step_of(start, scenario.period_ns)
        self._converter = Converter(
            scenario,
            [self._as_recorded(sensor) for sensor in scenario.sensors],
            own_topics=start is not None,
            warn=_log.warning,
        )
        self.sensors = self._converter.sensors
        # A relative name and an absolute one may be the same topic.
        self._names: dict[str, list[str]] = {}
        for name in self._converter.topics:
            self._names.setdefault(layout.absolute(name, self.namespace), []).append(name)
        self._check_topics()

    def _start_stamp(self) -> int | None:
        if layout.has(self._bag, layout.START, self.namespace):
            for entry in self._bag.messages([layout.absolute(layout.START.name, self.namespace)]):
                with suppress(AttributeError):
                    return stamp_ns(entry.message.stamp)
        return None

    def _as_recorded(self, sensor: SensorSpec) -> SensorSpec:
        own = on_own_topic(sensor)
        named = layout.has(self._bag, sensor.topic, self.namespace)
        return own if not named and layout.has(self._bag, own.topic, self.namespace) else sensor

    def _check_topics(self) -> None:
        bag = self._bag
        if missing := [topic for topic in self._names if topic not in bag.topics]:
            # Our recorder stores a topic with its first message, so a silent sensor leaves none.
            if len(missing) == len(self._names) or not self._was_listening_to(missing):
                mend = "Set each sensor's topic and message in the scenario"
                raise layout.missing_topics(bag, missing, mend)
            _log.warning(f"{bag.path}: nothing was recorded on {layout.some(missing, 5)}")
        for topic, names in self._names.items():
            for name in names:
                if (wanted := self._converter.topics[name]) != bag.topics.get(topic, wanted):
                    raise InputError(
                        f"{bag.path}: {topic} holds {bag.topics[topic]}, and the scenario expects "
                        f"{wanted}. Set the sensor's message (or pose_message) to the bag's type"
                    )

    def _was_listening_to(self, topics: list[str]) -> bool:
        """Whether the bag holds a scenario, and that has all these topics."""
        known = set()
        if layout.has(self._bag, layout.SCENARIO, self.namespace):
            stored = self._bag.messages([layout.absolute(layout.SCENARIO.name, self.namespace)])
            for entry in islice(stored, 1):
                with suppress(InputError, AttributeError):
                    for sensor in parse_scenario(entry.message.data, "scenario").sensors:
                        pose_topic = sensor.pose_topic or sensor.topic
                        known |= {sensor.own_topic, sensor.topic.name, pose_topic.name}
        return {layout.absolute(name, self.namespace) for name in known}.issuperset(topics)

    def items(self) -> Iterator[Item]:
        """In the bag's order. A message with no stamp arrives at its log time, moved onto the
        stamps' clock where the recorder had another, as it has beside a simulator."""
        lags = (
            _lag(log_time, message)
            for _, log_time, message in islice(self._bag.messages(self._names), _LOOK_AHEAD)
        )
        lag = next((lag for lag in lags if lag is not None), 0)
        for topic, log_time, message in self._bag.messages(self._names):
            if (latest := _lag(log_time, message)) is not None:
                lag = latest
            arrival = min(max(log_time - lag, -(2**62)), 2**62)
            for name in self._names[topic]:
                yield from self._converter.decode(name, message, arrival)


def _lag(log_time: int, message: Any) -> int | None:
    """How far the recorder's clock is ahead of the stamps', or None if this does not tell."""
    try:
        stamp = stamp_ns(message.header.stamp)
    except (AttributeError, TypeError):
        return None
    if not stamp:
        return None
    return log_time - stamp if abs(log_time - stamp) > _OTHER_CLOCK else 0
