"""The first stage: what a message says for each sensor on its topic, in the message's own frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.estimators.anonymous.scan import MOST_DETECTIONS, TOO_MANY_DETECTIONS
from dkf_ros.inputs import standard
from dkf_ros.inputs.finder import ValueFinder
from dkf_ros.inputs.headers import header_of
from dkf_ros.inputs.items import RawPose, RawReading, Refusal
from dkf_ros.inputs.measurement import Addresses
from dkf_ros.inputs.paths import FieldError
from dkf_ros.scenario.feed import Feed
from dkf_ros.scenario.messages import OWN_MESSAGES, own_message
from dkf_ros.scenario.spec import Scenario, SensorSpec, Topic
from dkf_ros.scenario.wording import short_type

Decoded = RawReading | RawPose | Refusal

# Besides refusals: what reading the fields of some other type of message raises.
_FAULTS = (RefusedError, AttributeError, TypeError, ValueError, IndexError, ArithmeticError)


def on_own_topic(sensor: SensorSpec) -> SensorSpec:
    """The sensor as the simulator and the player feed it: each message holds any pose."""
    feed = Feed(
        message_covariance=sensor.feed.message_covariance,
        pose_covariance=sensor.feed.pose_covariance,
    )
    topic = Topic(sensor.own_topic, own_message(sensor))
    return replace(sensor, topic=topic, pose_topic=None, feed=feed)


class Decoder:
    """A message is anything with the right fields: rclpy's, or those of rosbags for ROS 1 or 2.

    Attributes:
        topics: The type of each topic to listen to, by its name in the scenario.
    """

    def __init__(
        self,
        scenario: Scenario,
        sensors: Sequence[SensorSpec],
        warn: Callable[[str], None],
        *,
        own_topics: bool = False,
    ) -> None:
        """With `own_topics`, each sensor takes dkf_ros/Measurement on its node's `measurement`
        topic whatever the scenario names, and a stamp of zero is the time zero.

        `warn` gets the same text again and again.
        """
        self.sensors = tuple(map(on_own_topic, sensors) if own_topics else sensors)
        self.topics: dict[str, str] = {}
        self._warn, self._zero_is_a_time = warn, own_topics
        self._finders = {
            sensor.index: ValueFinder(sensor, scenario, warn) for sensor in self.sensors
        }
        self._fed: dict[str, list[SensorSpec]] = {}
        self._carried: dict[str, list[SensorSpec]] = {}
        for sensor in self.sensors:
            for topic, users in ((sensor.topic, self._fed), (sensor.pose_topic, self._carried)):
                if topic is not None:
                    self.topics[topic.name] = topic.message
                    users.setdefault(topic.name, []).append(sensor)
        self._addresses = {
            topic: Addresses(fed, scenario)
            for topic, fed in self._fed.items()
            if self.topics[topic] in OWN_MESSAGES
        }

    def check(self, topic: str, blank: Any) -> None:
        """Raises InputError if an empty message of the topic's type lacks a sensor's field."""
        warn, self._warn = self._warn, lambda _: None  # Its stamp is zero, which is no news.
        try:
            self.decode(topic, blank, 0, strict=True)
        finally:
            self._warn = warn

    def lacks_altitude(self, topic: str) -> bool:
        return any(self._finders[each.index].lacks_altitude for each in self._fed.get(topic, ()))

    def decode(
        self, topic: str, message: Any, arrival: int, *, strict: bool = False
    ) -> list[Decoded]:
        """Never raises, unless `strict`: then a field that the type lacks is an InputError."""
        items: list[Decoded] = []

        def refuse(sensor: SensorSpec, stamp: int, error: Exception, about: str = "") -> None:
            if strict and isinstance(error, FieldError):
                kind = short_type(self.topics[topic])
                raise InputError(f"{sensor.label}: {topic} holds {kind}, and {error}")
            if not isinstance(error, RefusedError):
                error = RefusedError("malformed", f"is no {self.topics[topic]} ({error})")
            items.append(Refusal(sensor.index, stamp, error.cause, f"{about}{error}"))

        with np.errstate(all="ignore"):
            for sensor in self._carried.get(topic, ()):
                stamp = arrival
                try:
                    # A pose keeps its stamp whatever the sensor's keys: another driver made it.
                    given, frame = header_of((message,))
                    stamp = self._unless_zero(topic, given, arrival)
                    items.append(RawPose(sensor.index, stamp, frame, *standard.robot_pose(message)))
                except _FAULTS as error:
                    refuse(sensor, stamp, error, f"a pose on {topic}: ")
            fed = self._fed.get(topic, [])
            try:
                if topic in self._addresses:
                    fed = self._addresses[topic].sensors_named(message.sensor)
            except _FAULTS as error:
                given, _ = header_of((message,))
                refuse(fed[0], self._unless_zero(topic, given, arrival), error)
                return items
            for sensor in fed:
                self._add_readings(items, sensor, message, arrival, refuse)
        return items

    def _add_readings(
        self,
        items: list[Decoded],
        sensor: SensorSpec,
        message: Any,
        arrival: int,
        refuse: Callable[[SensorSpec, int, Exception], None],
    ) -> None:
        finder, offset = self._finders[sensor.index], sensor.feed.time_offset
        try:
            chosen = finder.chosen(message)
        except _FAULTS as error:
            refuse(sensor, arrival + offset, error)
            return
        if sensor.scanning and len(chosen) > MOST_DETECTIONS:
            del chosen[MOST_DETECTIONS:]
            stamp = (header_of((message,))[0] or arrival) + offset
            refuse(sensor, stamp, RefusedError("too_many_detections", TOO_MANY_DETECTIONS))
        is_empty_scan = not chosen and finder.holds_scans
        for scopes in [(message,)] if is_empty_scan else chosen:
            stamp = arrival + offset
            try:
                given, frame = finder.header(scopes)
                stamp = self._stamp(sensor, sensor.topic.name, given, arrival) + offset
                if is_empty_scan:
                    content, target = finder.nothing(message), ""
                else:
                    content, target = finder.content(scopes), finder.target(scopes)
                items.append(RawReading(sensor.index, stamp, frame, content, target, arrival))
            except _FAULTS as error:
                refuse(sensor, stamp, error)

    def _stamp(self, sensor: SensorSpec, topic: str, given: int | None, arrival: int) -> int:
        if given is None and sensor.feed.stamp == "header":
            raise FieldError("it has no header. Remove `stamp: header`, or give `fields.time`")
        if sensor.feed.stamp == "arrival":
            return arrival
        return self._unless_zero(topic, given, arrival)

    def _unless_zero(self, topic: str, stamp: int | None, arrival: int) -> int:
        if stamp is None:
            return arrival
        if stamp or self._zero_is_a_time:
            return stamp
        self._warn(
            f"{topic}: a header stamp is zero, so the time of arrival is used. "
            "`stamp: arrival` says that this is meant"
        )
        return arrival
