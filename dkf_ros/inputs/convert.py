"""Messages to readings, the same for a live node and for a bag."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.items import PoseSample, Refusal, stamp_ns
from dkf_ros.inputs.measurement import measurement_content, measurement_pose
from dkf_ros.inputs.poses import PoseMatcher
from dkf_ros.inputs.standard import READERS, robot_pose
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.feed import Feed
from dkf_ros.scenario.section import shown
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, Scenario, SensorSpec, Topic

__all__ = ["Converter", "Refusal", "on_own_topic"]

# What reading the fields of some other type of message raises.
_MALFORMED = (AttributeError, TypeError, ValueError, IndexError, ArithmeticError)


def on_own_topic(sensor: SensorSpec) -> SensorSpec:
    """The sensor as the simulator and the player feed it: each message holds any pose."""
    feed = Feed(message_covariance=sensor.feed.message_covariance)
    topic = Topic(sensor.own_topic, MEASUREMENT_MESSAGE)
    return replace(sensor, topic=topic, pose_topic=None, feed=feed)


class Converter:
    """Turns the messages for some sensors into readings in the scenario's frame.

    A message is anything with the right fields: rclpy's, or those of rosbags for ROS 1 or 2.
    Whether a reading is finite, of the right size and has a proper covariance is left to its user.

    Attributes:
        topics: The type of each topic to listen to, by its name in the scenario.
    """

    def __init__(
        self,
        scenario: Scenario,
        sensors: Sequence[SensorSpec],
        *,
        own_topics: bool = False,
        warn: Callable[[str], None],
    ) -> None:
        """With `own_topics`, each sensor takes dkf_ros/Measurement on its node's `measurement`
        topic whatever the scenario names, and a stamp of zero is the time zero."""
        self._scenario, self._zero_is_a_time = scenario, own_topics
        self._warn = warn
        self._warned: set[tuple[str, str]] = set()
        self.sensors = tuple(map(on_own_topic, sensors) if own_topics else sensors)
        self._poses = PoseMatcher(self.sensors)
        self.topics: dict[str, str] = {}
        self._fed: dict[str, list[SensorSpec]] = {}
        self._carried: dict[str, list[SensorSpec]] = {}
        for sensor in self.sensors:
            for topic, users in ((sensor.topic, self._fed), (sensor.pose_topic, self._carried)):
                if topic is not None:
                    self.topics[topic.name] = topic.message
                    users.setdefault(topic.name, []).append(sensor)
        self._routes = {
            topic: _routes(fed, scenario)
            for topic, fed in self._fed.items()
            if self.topics[topic] == MEASUREMENT_MESSAGE
        }

    def convert(self, topic: str, message: Any, arrival: int) -> list[Reading | Refusal]:
        """What each sensor on the topic makes of a message. Never raises."""
        matched = map(self._poses.match, self.decode(topic, message, arrival))
        return [item for item in matched if item is not None]

    def decode(
        self, topic: str, message: Any, arrival: int
    ) -> list[Reading | Refusal | PoseSample]:
        """As `convert`, but poses are handed out, for a caller that sorts before it matches."""
        fed, carried = self._fed.get(topic, []), self._carried.get(topic, [])
        stamp = arrival
        try:
            stamp = self._stamp(topic, message, arrival)
            if topic in self._routes:
                fed = self._addressed(topic, message.sensor)
        except (RefusedError, *_MALFORMED) as error:
            return [self._refusal(sensor, stamp, topic, error) for sensor in (fed or carried)[:1]]
        items: list[Reading | Refusal | PoseSample] = []
        with np.errstate(all="ignore"):
            for sensor in carried:
                try:
                    pose = robot_pose(message, sensor, self._scenario)
                    items.append(PoseSample(sensor.index, stamp, pose))
                except (RefusedError, *_MALFORMED) as error:
                    refusal = self._refusal(sensor, stamp, topic, error)
                    items.append(refusal._replace(detail=f"a pose on {topic}: {refusal.detail}"))
            for sensor in fed:
                taken = stamp + sensor.feed.time_offset
                try:
                    items.append(self._reading(sensor, taken, message))
                except (RefusedError, *_MALFORMED) as error:
                    items.append(self._refusal(sensor, taken, topic, error))
        return items

    def _stamp(self, topic: str, message: Any, arrival: int) -> int:
        stamp = stamp_ns(message.header.stamp)
        if stamp or self._zero_is_a_time:
            return stamp
        self._warn_once(topic, "a header stamp is zero, so the time of arrival is used")
        return arrival

    def _addressed(self, topic: str, name: str) -> list[SensorSpec]:
        if (sensors := self._routes[topic].get(name)) is None:
            names = ", ".join(dict.fromkeys(sensor.name for sensor in self._fed[topic]))
            raise RefusedError(
                "unknown_sensor", f"its sensor field is {shown(name)}; set it to one of {names}"
            )
        return sensors

    def _reading(self, sensor: SensorSpec, stamp: int, message: Any) -> Reading:
        pose = None
        if sensor.topic.message == MEASUREMENT_MESSAGE:
            values, covariance = measurement_content(message, sensor, self._scenario)
            if sensor.model.moves:
                pose = measurement_pose(message, self._scenario)
        else:
            values, covariance = READERS[sensor.topic.message](message, sensor, self._scenario)
        if not sensor.feed.message_covariance:
            covariance = None
        elif covariance is not None and not covariance.any():
            if sensor.model.R is None:
                raise RefusedError(
                    "no_covariance", "its covariance is zero or unknown; give the sensor an R"
                )
            self._warn_once(
                sensor.label, "a covariance is all zero or unknown, so the scenario's R is used"
            )
            covariance = None
        return Reading(sensor.index, stamp, values, covariance, pose)

    def _refusal(self, sensor: SensorSpec, stamp: int, topic: str, error: Exception) -> Refusal:
        if isinstance(error, RefusedError):
            return Refusal(sensor.index, stamp, error.cause, str(error))
        return Refusal(sensor.index, stamp, "malformed", f"is no {self.topics[topic]} ({error})")

    def _warn_once(self, source: str, text: str) -> None:
        if (source, text) not in self._warned:
            self._warned.add((source, text))
            self._warn(f"{source}: {text}")


def _routes(fed: list[SensorSpec], scenario: Scenario) -> dict[str, list[SensorSpec]]:
    """Which sensors on one topic each value of a Measurement's `sensor` field means."""
    routes: dict[str, list[SensorSpec]] = {}
    topic = fed[0].topic
    if topic.name.startswith("/"):
        # Other nodes may share the topic, and their messages are no fault.
        for other in scenario.sensors:
            if other.topic == topic:
                routes[other.name], routes[other.label] = [], []
    by_node: dict[str, list[SensorSpec]] = {}
    for sensor in fed:
        routes.setdefault(sensor.name, []).append(sensor)
        routes[sensor.label] = [sensor]
        by_node.setdefault(sensor.own_topic, []).append(sensor)
    if alone := [sensors[0] for sensors in by_node.values() if len(sensors) == 1]:
        routes[""] = alone
    return routes
