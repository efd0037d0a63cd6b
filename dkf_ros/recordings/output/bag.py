"""A replay as a bag, with the topics that a recorded live run has."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dkf_ros.inputs.outgoing import measurement_fields, odometry_fields
from dkf_ros.inputs.tracks import detections_messages, tracks_message
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.bags.writer import BagWriter
from dkf_ros.recordings.output.base import Output
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, own_message
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, Scenario


class BagOutput(Output):
    def __init__(self, bag: BagWriter, scenario: Scenario) -> None:
        self._bag, self._scenario, self._types = bag, scenario, typestore().types
        for node, namespace in enumerate(scenario.namespaces):
            bag.add_topic(*layout.estimates(scenario, node))
            if layout.has_odometry(scenario):
                bag.add_topic(f"{namespace}/odometry", ODOMETRY_MESSAGE)
        for sensor in scenario.sensors:
            bag.add_topic(sensor.own_topic, own_message(sensor))

    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        namespace = self._scenario.namespaces[node]
        topics = f"{namespace}/estimate", f"{namespace}/odometry"
        self._write_state(topics, step, mean, covariance, late_rounds)

    def write_truth(self, step: int, state: Array) -> None:
        self._bag.add_topic(*layout.TRUTH)
        if self._scenario.model.positions:
            self._bag.add_topic(*layout.TRUTH_ODOMETRY)
        self._write_state((layout.TRUTH.name, layout.TRUTH_ODOMETRY.name), step, state, None, 0)

    def write_reading(self, reading: Reading) -> None:
        name, *arrays = measurement_fields(self._scenario, reading)
        message = self._types[MEASUREMENT_MESSAGE](
            self._header(reading.stamp), name, *(np.array(array, dtype=float) for array in arrays)
        )
        self._bag.write(self._scenario.sensors[reading.sensor].own_topic, reading.stamp, message)

    def write_start(self, step: int) -> None:
        stamp = step * self._scenario.period_ns
        self._bag.add_topic(*layout.START)
        self._bag.write(layout.START.name, stamp, self._header(stamp))

    def write_neighbours(self, node: int, step: int, names: Iterable[str]) -> None:
        topic = layout.neighbours(self._scenario.namespaces[node])
        stamp = step * self._scenario.period_ns
        message = self._types[topic.message](self._header(stamp), sorted(names))
        self._bag.add_topic(*topic)
        self._bag.write(topic.name, stamp, message)

    def _header(self, stamp: int) -> Any:
        time = self._types["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND))
        return self._types["std_msgs/msg/Header"](time, self._scenario.frame)

    def _write_state(
        self,
        topics: tuple[str, str],
        step: int,
        mean: Array,
        covariance: Array | None,
        late_rounds: int,
    ) -> None:
        stamp = step * self._scenario.period_ns
        header = self._header(stamp)
        estimate = self._types[layout.ESTIMATE_MESSAGE](
            header=header,
            step=step,
            state=np.array(mean, dtype=float).ravel(),
            covariance=np.array(() if covariance is None else covariance, dtype=float).ravel(),
            late_rounds=late_rounds,
        )
        self._bag.write(topics[0], stamp, estimate)
        if self._scenario.model.positions:
            self._bag.write(topics[1], stamp, self._odometry(header, mean, covariance))

    def _odometry(self, header: Any, mean: Array, covariance: Array | None) -> Any:
        def make(name: str, *fields: Any) -> Any:
            return self._types[f"geometry_msgs/msg/{name}"](*fields)

        fields = odometry_fields(self._scenario.model, mean, covariance)
        pose = make("Pose", make("Point", *fields.position), make("Quaternion", 0, 0, 0, 1))
        twist = make("Twist", make("Vector3", *fields.velocity), make("Vector3", 0, 0, 0))
        return self._types[ODOMETRY_MESSAGE](
            header,
            "target",
            make("PoseWithCovariance", pose, fields.pose_covariance),
            make("TwistWithCovariance", twist, fields.twist_covariance),
        )


class BagTracks(BagOutput):
    def write_step(
        self, step: int, readings: Sequence[Reading], truth: Any, estimates: Sequence[Any]
    ) -> None:
        scenario, bag, stamp = self._scenario, self._bag, step * self._scenario.period_ns
        for reading, message in detections_messages(self._make, scenario, readings):
            bag.write(scenario.sensors[reading.sensor].own_topic, reading.stamp, message)
        if truth is not None:
            bag.add_topic(*layout.TRUE_TRACKS)
            message = tracks_message(self._make, stamp, step, truth, 0)
            bag.write(layout.TRUE_TRACKS.name, stamp, message)
        for node, (_, tracks, late_rounds) in enumerate(estimates):
            message = tracks_message(self._make, stamp, step, tracks, late_rounds)
            bag.write(layout.estimates(scenario, node).name, stamp, message)

    def _make(self, kind: str, /, **fields: Any) -> Any:
        if "header" in fields:
            fields["header"] = self._header(fields["header"])
        return self._types[f"dkf_ros/msg/{kind}"](**fields)
