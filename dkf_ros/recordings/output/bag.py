"""A replay as a bag, with the topics that a recorded live run has."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dkf_ros.inputs.outgoing import measurement_fields, odometry_fields
from dkf_ros.inputs.tracks import detections_messages, tracks_message
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import Tracks, Truth
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.bags.writer import BagWriter
from dkf_ros.recordings.output.base import Output
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, own_message
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, Scenario


class BagOutput(Output):
    """A lone target has messages of its own, Estimate and Measurement, and is odometry too."""

    def __init__(self, bag: BagWriter, scenario: Scenario) -> None:
        self._bag, self._scenario, self._types = bag, scenario, typestore().types
        for node, namespace in enumerate(scenario.namespaces):
            bag.add_topic(*layout.estimates(scenario, node))
            if scenario.team:
                bag.add_topic(*layout.robots(namespace))
            if layout.has_odometry(scenario):
                bag.add_topic(f"{namespace}/odometry", ODOMETRY_MESSAGE)
                bag.add_topic(*layout.estimate_pose(namespace))
        for sensor in scenario.sensors:
            bag.add_topic(sensor.own_topic, own_message(sensor))

    def write_tracks(self, node: int, step: int, tracks: Tracks, late_rounds: int) -> None:
        namespace, topic = self._scenario.namespaces[node], layout.estimates(self._scenario, node)
        if self._scenario.targets is None:
            topics = topic.name, f"{namespace}/odometry"
            state = tracks.means[0], tracks.covariances[0]
            self._write_state(
                topics, step, *state, late_rounds, layout.estimate_pose(namespace).name
            )
            return
        self._write_tracks(topic.name, step, tracks, late_rounds)
        if tracks.robots is not None:
            self._write_tracks(layout.robots(namespace).name, step, tracks.robots, late_rounds)

    def write_truth(self, step: int, truth: Truth) -> None:
        self._bag.add_topic(*layout.truth(self._scenario))
        if isinstance(truth, Tracks):
            self._write_tracks(layout.TRUE_TRACKS.name, step, truth, 0)
            if truth.robots is not None:
                self._bag.add_topic(*layout.TRUE_ROBOTS)
                self._write_tracks(layout.TRUE_ROBOTS.name, step, truth.robots, 0)
            return
        if self._scenario.model.positions:
            self._bag.add_topic(*layout.TRUTH_ODOMETRY)
        self._write_state((layout.TRUTH.name, layout.TRUTH_ODOMETRY.name), step, truth, None, 0)

    def write_readings(self, readings: Sequence[Reading]) -> None:
        scenario = self._scenario
        if scenario.targets is None:
            messages = [(reading, self._measurement(reading)) for reading in readings]
        else:
            messages = list(detections_messages(self._make, scenario, readings))
        for reading, message in messages:
            self._bag.write(scenario.sensors[reading.sensor].own_topic, reading.stamp, message)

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

    def _make(self, kind: str, /, **fields: Any) -> Any:
        if "header" in fields:
            fields["header"] = self._header(fields["header"])
        return self._types[f"dkf_ros/msg/{kind}"](**fields)

    def _measurement(self, reading: Reading) -> Any:
        name, *arrays = measurement_fields(self._scenario, reading)
        return self._types[MEASUREMENT_MESSAGE](
            self._header(reading.stamp), name, *(np.array(array, dtype=float) for array in arrays)
        )

    def _write_tracks(self, topic: str, step: int, tracks: Tracks, late_rounds: int) -> None:
        stamp = step * self._scenario.period_ns
        self._bag.write(topic, stamp, tracks_message(self._make, stamp, step, tracks, late_rounds))

    def _write_state(
        self,
        topics: tuple[str, str],
        step: int,
        mean: Array,
        covariance: Array | None,
        late_rounds: int,
        pose_topic: str = "",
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
            odometry = self._odometry(header, mean, covariance)
            self._bag.write(topics[1], stamp, odometry)
            if pose_topic:
                pose = self._types["geometry_msgs/msg/PoseStamped"](header, odometry.pose.pose)
                self._bag.write(pose_topic, stamp, pose)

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
