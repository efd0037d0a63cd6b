"""Between the package's own values and ROS messages."""

from array import array
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy
from std_msgs.msg import Header

from dkf_ros import msg
from dkf_ros.errors import InputError
from dkf_ros.inputs.outgoing import OdometryFields, measurement_fields, odometry_fields
from dkf_ros.inputs.tracks import detections_messages, tracks_message
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.scenario.spec import Scenario


def message_class(name: str) -> Any:
    """The class of a type that a scenario may name, such as nav_msgs/msg/Odometry."""
    module, _, kind = name.replace("/", ".").rpartition(".")
    try:
        return getattr(import_module(module), kind)
    except (ImportError, AttributeError):
        raise InputError(
            f"the message type {name} is not installed. Check its spelling, and source the "
            "workspace that has its package"
        ) from None


def doubles(values: Array) -> "array[float]":
    return array("d", values.tobytes())


def set_stamp(stamp: Time, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)


def header(scenario: Scenario, nanoseconds: int) -> Header:
    made = Header(frame_id=scenario.frame)
    set_stamp(made.stamp, nanoseconds)
    return made


def measurement(scenario: Scenario, reading: Reading, reused: Any = None) -> Any:
    """Filling in an earlier Measurement again costs a quarter of what a new one does."""
    made = reused or msg.Measurement(header=header(scenario, 0))
    set_stamp(made.header.stamp, reading.stamp)
    made.sensor, made.values, made.covariance, made.sensor_pose = measurement_fields(
        scenario, reading
    )
    return made


def _make(scenario: Scenario, kind: str, /, **fields: Any) -> Any:
    made: dict[str, Any] = {
        name: doubles(value) if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }
    if "header" in made:
        made["header"] = header(scenario, fields["header"])
    return getattr(msg, kind)(**made)


def own_messages(scenario: Scenario, readings: Sequence[Reading]) -> Iterator[tuple[Reading, Any]]:
    """What the simulator and the player send, each with a reading that says for which sensor.

    Publish each message before asking for the next, which may be the same object.
    """
    if scenario.targets is not None:
        yield from detections_messages(partial(_make, scenario), scenario, readings)
        return
    message = None
    for reading in readings:
        message = measurement(scenario, reading, message)
        yield reading, message


def fill_odometry(odometry: Any, fields: OdometryFields) -> None:
    position, velocity = odometry.pose.pose.position, odometry.twist.twist.linear
    position.x, position.y, position.z = fields.position.tolist()
    velocity.x, velocity.y, velocity.z = fields.velocity.tolist()
    odometry.pose.covariance = fields.pose_covariance
    odometry.twist.covariance = fields.twist_covariance


class StatePublisher:
    """A state on an Estimate topic and as odometry. A message nobody hears is not built."""

    def __init__(
        self, scenario: Scenario, estimates: Any, odometry: Any | None, child: str
    ) -> None:
        self._scenario, self._estimates, self._odometry = scenario, estimates, odometry
        self._estimate_message = msg.Estimate(header=header(scenario, 0))
        if odometry is not None:
            self._odometry_message = odometry.msg_type(header=self._estimate_message.header)
            # The identity orientation makes the child frame's axes the scenario's.
            self._odometry_message.child_frame_id = child
            self._odometry_message.pose.pose.orientation.w = 1.0

    def publish(self, step: int, tracks: Tracks, late: int = 0) -> None:
        mean, covariance = tracks.means[0], tracks.covariances[0]
        estimate = self._estimate_message
        set_stamp(estimate.header.stamp, step * self._scenario.period_ns)
        if audience(self._estimates):
            estimate.step, estimate.state, estimate.late_rounds = step, doubles(mean), late
            estimate.covariance = doubles(covariance)
            self._estimates.publish(estimate)
        if self._odometry is not None and audience(self._odometry):
            fields = odometry_fields(self._scenario.model, mean, covariance)
            fill_odometry(self._odometry_message, fields)
            self._odometry.publish(self._odometry_message)


class TracksPublisher:
    def __init__(self, scenario: Scenario, publisher: Any) -> None:
        self._period, self._make = scenario.period_ns, partial(_make, scenario)
        self._publisher = publisher

    def publish(self, step: int, tracks: Tracks, late: int = 0) -> None:
        if audience(self._publisher):
            message = tracks_message(self._make, step * self._period, step, tracks, late)
            self._publisher.publish(message)


def state_publisher(
    scenario: Scenario, estimates: Any, odometry: Any | None, child: str = SINGLE_TARGET
) -> StatePublisher | TracksPublisher:
    if scenario.targets is None:
        return StatePublisher(scenario, estimates, odometry, child)
    return TracksPublisher(scenario, estimates)


def audience(publisher: Any) -> bool:
    """Whether it has subscribers. One that keeps messages for latecomers always has some."""
    keeps = publisher.qos_profile.durability != DurabilityPolicy.VOLATILE
    return keeps or bool(publisher.get_subscription_count())
