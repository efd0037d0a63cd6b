"""A replay as a bag, with the topics that a recorded live run has."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dkf_ros.inputs.outgoing import measurement_fields, odometry_fields
from dkf_ros.inputs.tracks import detections_messages, tracks_message
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.bags.writer import BagWriter
from dkf_ros.recordings.output.base import Output
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, own_message
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, Scenario, Topic


class BagOutput(Output):
    """A lone target has messages of its own, Estimate and Measurement, and is odometry too."""

    def __init__(self, bag: BagWriter, scenario: Scenario) -> None:
        self._bag, self._scenario, self._types = bag, scenario, typestore().types
        for node, namespace in enumerate(scenario.namespaces):
            bag.add_topic(*layout.estimates(scenario, node))
            if scenario.team:
                bag.add_topic(*layout.robots(namespace))
            if layout.has_odometry(scenario):
                bag.add_topic(*layout.odometry(namespace))
                bag.add_topic(*layout.estimate_pose(namespace))
        for sensor in scenario.sensors:
            bag.add_topic(sensor.own_topic, own_message(sensor))

    def write_tracks(self, node: int, step: int, tracks: Tracks, late_rounds: int) -> None:
        scenario, namespace = self._scenario, self._scenario.namespaces[node]
        self._write_tracks(layout.estimates(scenario, node), step, tracks, late_rounds)
        if tracks.robots is not None:
            self._write_tracks(layout.robots(namespace), step, tracks.robots, late_rounds)
        if layout.has_odometry(scenario):
            odometry = self._odometry(step, tracks)
            self._write(layout.odometry(namespace), step, odometry)
            pose = self._types["geometry_msgs/msg/PoseStamped"](odometry.header, odometry.pose.pose)
            self._write(layout.estimate_pose(namespace), step, pose)

    def write_truth(self, step: int, truth: Tracks) -> None:
        self._write_tracks(layout.truth(self._scenario), step, truth, 0)
        if truth.robots is not None:
            self._write_tracks(layout.TRUE_ROBOTS, step, truth.robots, 0)
        if layout.has_odometry(self._scenario):
            self._write(layout.TRUTH_ODOMETRY, step, self._odometry(step, truth))

    def write_readings(self, readings: Sequence[Reading]) -> None:
        scenario = self._scenario
        if scenario.targets is None:
            messages = [(reading, self._measurement(reading)) for reading in readings]
        else:
            messages = list(detections_messages(self._make, scenario, readings))
        for reading, message in messages:
            self._bag.write(scenario.sensors[reading.sensor].own_topic, reading.stamp, message)

    def write_start(self, step: int) -> None:
        self._write(layout.START, step, self._header(step * self._scenario.period_ns))

    def write_neighbours(self, node: int, step: int, names: Iterable[str]) -> None:
        message = self._make(
            "Neighbours", header=step * self._scenario.period_ns, names=sorted(names)
        )
        self._write(layout.neighbours(self._scenario.namespaces[node]), step, message)

    def _write(self, topic: Topic, step: int, message: Any) -> None:
        self._bag.add_topic(*topic)
        self._bag.write(topic.name, step * self._scenario.period_ns, message)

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

    def _write_tracks(self, topic: Topic, step: int, tracks: Tracks, late_rounds: int) -> None:
        stamp = step * self._scenario.period_ns
        if topic.message == layout.TRACKS_MESSAGE:
            message = tracks_message(self._make, stamp, step, tracks, late_rounds)
        else:
            numbers = {"state": tracks.means.ravel(), "covariance": tracks.covariances.ravel()}
            message = self._make(
                "Estimate", header=stamp, step=step, late_rounds=late_rounds, **numbers
            )
        self._write(topic, step, message)

    def _odometry(self, step: int, tracks: Tracks) -> Any:
        def make(name: str, *fields: Any) -> Any:
            return self._types[f"geometry_msgs/msg/{name}"](*fields)

        fields = odometry_fields(self._scenario.model, tracks.means[0], tracks.covariances[0])
        pose = make("Pose", make("Point", *fields.position), make("Quaternion", 0, 0, 0, 1))
        twist = make("Twist", make("Vector3", *fields.velocity), make("Vector3", 0, 0, 0))
        return self._types[ODOMETRY_MESSAGE](
            self._header(step * self._scenario.period_ns),
            SINGLE_TARGET,
            make("PoseWithCovariance", pose, fields.pose_covariance),
            make("TwistWithCovariance", twist, fields.twist_covariance),
        )
