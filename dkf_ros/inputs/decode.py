"""The first stage: what a message says for each sensor on its topic, in the message's own frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from math import isfinite
from typing import Any

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.estimators.anonymous.scan import MOST_DETECTIONS, TOO_MANY_DETECTIONS
from dkf_ros.inputs import named, paths, standard
from dkf_ros.inputs.items import Content, RawPose, RawReading, Refusal, stamp_ns
from dkf_ros.inputs.measurement import Addresses, measurement_content, sensor_pose
from dkf_ros.inputs.paths import FieldError, Scopes, field_names
from dkf_ros.inputs.times import evident_unit, nanoseconds
from dkf_ros.scenario.feed import PLACE_FIELDS, POSE_FIELDS, VECTOR_FIELDS, Feed
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import DETECTIONS_MESSAGE, OWN_MESSAGES, own_message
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


def header_of(scopes: Scopes) -> tuple[int | None, str]:
    """The innermost stamp that is not zero and frame that is not empty. None with no header."""
    stamp, frame = None, ""
    for scope in scopes:
        if "header" in field_names(scope) and "frame_id" in field_names(scope.header):
            stamp = stamp or stamp_ns(scope.header.stamp)
            frame = frame or frame_name(scope.header.frame_id)
    return stamp, frame


def nearest_header(scopes: Scopes) -> tuple[int | None, str]:
    """As `header_of`. A driver's type may have no frame but that of the PoseStamped inside it."""
    stamp, frame = header_of(scopes)
    if frame:
        return stamp, frame
    inner, frame = header_of(tuple(getattr(scopes[0], name) for name in field_names(scopes[0])))
    return stamp or inner or stamp, frame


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
        self._readers = {sensor.index: _Reader(sensor, scenario) for sensor in self.sensors}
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
        reader, offset = self._readers[sensor.index], sensor.feed.time_offset
        try:
            chosen = reader.chosen(message)
        except _FAULTS as error:
            refuse(sensor, arrival + offset, error)
            return
        if sensor.scanning and len(chosen) > MOST_DETECTIONS:
            del chosen[MOST_DETECTIONS:]
            stamp = (header_of((message,))[0] or arrival) + offset
            refuse(sensor, stamp, RefusedError("too_many_detections", TOO_MANY_DETECTIONS))
        is_empty_scan = not chosen and reader.holds_scans
        for scopes in [(message,)] if is_empty_scan else chosen:
            stamp = arrival + offset
            try:
                given, frame = reader.header(scopes)
                stamp = self._stamp(sensor, sensor.topic.name, given, arrival) + offset
                if is_empty_scan:
                    content, target = reader.nothing(message), ""
                else:
                    content, target = reader.content(scopes), reader.target(scopes)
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


class _Reader:
    """Where one sensor's values are in its messages."""

    def __init__(self, sensor: SensorSpec, scenario: Scenario) -> None:
        self._sensor, self._scenario, self._feed = sensor, scenario, sensor.feed
        self._is_own = sensor.topic.message in OWN_MESSAGES
        # The `fields` of a sensor that takes Measurements are for its CSV files.
        fields = self._fields = {} if self._is_own else dict(sensor.feed.fields)
        self._each = sensor.feed.each or standard.ARRAYS.get(sensor.topic.message, "")
        if sensor.topic.message == DETECTIONS_MESSAGE:
            self._each = "detections"
        # A message with no array is one detection, and says nothing if `where` leaves it out.
        self.holds_scans = bool(sensor.scanning and self._each)
        self._entries = named.covariance_names(sensor, fields)
        values = (*named.value_names(sensor), *PLACE_FIELDS)
        self._has_paths = any(name in fields for name in values)
        self._numbers = {
            name: path
            for name, path in fields.items()
            if name in (*values, *POSE_FIELDS, *self._entries)
        }
        # A value that `fields` leaves out is in the field of its own name.
        if self._has_paths:
            self._numbers = {name: name for name in named.required_names(sensor)} | self._numbers
        if any(name in fields for name in POSE_FIELDS):
            pose_names = named.required_pose_names(sensor)
            self._numbers = {name: name for name in pose_names} | self._numbers

    def chosen(self, message: Any) -> list[Scopes]:
        if self._is_own and not (self._feed.where or self._each):
            return [(message,)]
        by_marker = self._sensor.type == "position" and not self._has_paths
        found = standard.readings_in(message, self._each, by_marker=by_marker)
        matching = (scopes for scopes in found if paths.matches(scopes, self._feed.where))
        return list(islice(matching, MOST_DETECTIONS + 1) if self.holds_scans else matching)

    def header(self, scopes: Scopes) -> tuple[int | None, str]:
        stamp, frame = header_of(scopes) if self._is_own else nearest_header(scopes)
        if "time" in self._fields:
            stamp = self._time(paths.find(scopes, self._fields["time"]))
        if "frame" in self._fields:
            frame = frame_name(paths.find_text(scopes, self._fields["frame"]))
        if "latitude" in self._numbers or (
            not self._has_paths and "latitude" in field_names(scopes[0])
        ):
            return stamp, ""  # A fix's frame is the antenna's, and not that of its values.
        return stamp, self._feed.frame or frame

    def _time(self, value: Any) -> int:
        if "nanosec" in field_names(value):
            return stamp_ns(value)
        if not paths.is_number(value):
            raise FieldError(f"`fields.time` is no time: it {paths.described(value)}")
        if not isfinite(value):
            raise RefusedError("not_finite", "its time is not finite")
        unit = self._feed.time_unit or evident_unit(value)
        if unit is None or (stamp := nanoseconds(str(value), unit)) is None:
            raise FieldError(f"the unit of its time, {value}, is unclear. Set `time_unit`")
        return stamp

    def nothing(self, message: Any) -> Content:
        """An empty scan."""
        pose = sensor_pose(message, self._sensor) if self._is_own else None
        return Content(np.zeros(0), pose=pose)

    def target(self, scopes: Scopes) -> str:
        if self._sensor.topic.message == DETECTIONS_MESSAGE:
            return str(scopes[0].target)
        return paths.find_text(scopes, self._fields["target"]) if "target" in self._fields else ""

    def content(self, scopes: Scopes) -> Content:
        sensor, fields = self._sensor, self._fields
        if self._is_own:
            return measurement_content(scopes[0], scopes[-1], sensor)
        numbers = {name: paths.find_number(scopes, path) for name, path in self._numbers.items()}
        if self._has_paths:
            content = named.named_values(numbers, sensor, self._scenario.datum)
        else:
            start = paths.find(scopes, fields[sensor.type]) if sensor.type in fields else scopes[0]
            content = standard.standard_content(start, sensor, self._scenario)
        covariance = content.covariance
        if "covariance" in fields:
            covariance = self._covariance(paths.find(scopes, fields["covariance"]))
        elif self._entries:
            covariance = named.named_covariance(numbers, self._entries, len(content.values))
        return content._replace(covariance=covariance, pose=named.named_pose(numbers))

    def _covariance(self, value: Any) -> Any:
        """From a flat array, or from one variance for all the values."""
        size = len(named.value_names(self._sensor))
        if paths.is_number(value):
            return standard.square([value])[0, 0] * np.eye(size)
        if not paths.is_array(value):
            raise FieldError(f"`fields.covariance` is no array: it {paths.described(value)}")
        if len(value) == size:
            standard.check_has_data(value)
            return np.diag(np.array(value, dtype=float))
        if self._sensor.type in VECTOR_FIELDS:
            return standard.vector_block(value)
        return standard.square(value) if len(value) else None
