"""Between the package's own values and ROS messages."""

from array import array
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from dkf_ros import msg
from dkf_ros.inputs.outgoing import measurement_fields, odometry_fields
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.spec import Scenario


def message_class(name: str) -> Any:
    """The class of a type that a scenario may name, such as nav_msgs/msg/Odometry."""
    module, _, kind = name.replace("/", ".").rpartition(".")
    return getattr(import_module(module), kind)


def doubles(values: Array) -> "array[float]":
    return array("d", values.tobytes())


def set_stamp(stamp: Time, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)


def header(scenario: Scenario, nanoseconds: int) -> Header:
    made = Header(frame_id=scenario.frame)
    set_stamp(made.stamp, nanoseconds)
    return made


def measurement(scenario: Scenario, reading: Reading) -> Any:
    fields = measurement_fields(scenario, reading)._asdict()
    return msg.Measurement(header=header(scenario, reading.stamp), **fields)


def belief_of(estimate: Any, size: int) -> Belief | None:
    """The belief in an Estimate, unless it is of another size than this scenario's."""
    if len(estimate.state) != size or len(estimate.covariance) != size * size:
        return None
    return Belief(np.array(estimate.state)[:, None], np.reshape(estimate.covariance, (size, size)))


class StatePublisher:
    """A state on an Estimate topic and as odometry. A message nobody hears is not built."""

    def __init__(self, scenario: Scenario, estimates: Any, odometry: Any | None) -> None:
        self._scenario, self._estimates, self._odometry = scenario, estimates, odometry
        self._estimate_message = msg.Estimate(header=header(scenario, 0))
        self._estimate_audience = _audience(estimates)
        if odometry is not None:
            self._odometry_audience = _audience(odometry)
            self._odometry_message = odometry.msg_type(header=self._estimate_message.header)
            # The identity orientation makes the child frame's axes the scenario's.
            self._odometry_message.child_frame_id = "target"
            self._odometry_message.pose.pose.orientation.w = 1.0

    def publish(self, step: int, mean: Array, covariance: Array | None, late: int = 0) -> None:
        estimate = self._estimate_message
        set_stamp(estimate.header.stamp, step * self._scenario.period_ns)
        if self._estimate_audience():
            estimate.step, estimate.state, estimate.late_rounds = step, doubles(mean), late
            estimate.covariance = array("d") if covariance is None else doubles(covariance)
            self._estimates.publish(estimate)
        if self._odometry is not None and self._odometry_audience():
            odometry, fields = (
                self._odometry_message,
                odometry_fields(self._scenario.model, mean, covariance),
            )
            position, velocity = odometry.pose.pose.position, odometry.twist.twist.linear
            position.x, position.y, position.z = fields.position.tolist()
            velocity.x, velocity.y, velocity.z = fields.velocity.tolist()
            odometry.pose.covariance = fields.pose_covariance
            odometry.twist.covariance = fields.twist_covariance
            self._odometry.publish(odometry)


def _audience(publisher: Any) -> Callable[[], int]:
    """Counts a publisher's subscribers. One that keeps messages for latecomers always has some."""
    keeps = publisher.qos_profile.durability.name != "VOLATILE"
    return (lambda: 1) if keeps else publisher.get_subscription_count
