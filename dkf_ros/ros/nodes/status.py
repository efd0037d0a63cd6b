"""A node's status as a message, with all that a watcher needs to show the node."""

import socket
from array import array
from collections import deque
from typing import Any

import numpy as np

from dkf_ros import msg
from dkf_ros.estimators.base import Verdict
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.models.tracks import Tracks
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.messages import Estimate
from dkf_ros.protocol.status import NodeStatus, PartStatus
from dkf_ros.recordings import layout
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import doubles, header
from dkf_ros.scenario.spec import SensorSpec
from dkf_ros.watch.places import known_landmarks, positions_of, sensor_view

_MOST_VERDICTS = 40  # Of each sensor, in one message


class StatusPublisher:
    def __init__(self, node: ScenarioNode, agent: Agent) -> None:
        self._node, self._name = node, agent.config.name
        self._publisher = node.publisher(layout.STATUS, reliable(2))
        self._steps_apart = max(round(SECOND / node.scenario.period_ns), 1)
        self._compared: tuple[int, Tracks] | None = None
        self._pose: Pose | None = None
        self._verdicts: dict[str, deque[Verdict]] = {}
        for health in agent.health.sensors.values():
            self._verdicts[health.label] = deque(maxlen=_MOST_VERDICTS)
            health.tap = self._verdicts[health.label].append

    def note_reading(self, reading: Reading) -> None:
        sensor = self._node.scenario.sensors[reading.sensor]
        is_own = sensor.model.moves and sensor.label.startswith(f"{self._name}/")
        if is_own and reading.pose is not None and not sensor.robot:
            self._pose = reading.pose

    def note_estimate(self, estimate: Estimate) -> None:
        if estimate.step % self._steps_apart == 0:
            self._compared = estimate.step, estimate.tracks

    def publish(self, status: NodeStatus, now: int) -> None:
        if self._publisher.get_subscription_count():
            self._publisher.publish(self._message(status, now))
        for verdicts in self._verdicts.values():
            verdicts.clear()

    def _message(self, status: NodeStatus, now: int) -> Any:
        scenario = self._node.scenario
        message = msg.NodeStatus(
            header=header(scenario, now),
            node=self._name,
            host=socket.gethostname(),
            filter=scenario.filter.type,
            period=float(scenario.period),
            network_size=0 if scenario.network.is_open else len(scenario.network),
            state_names=scenario.model.state_names,
            landmarks=[
                msg.Track(name=name, state=array("d", place))
                for name, place in known_landmarks(scenario).items()
            ],
            parts=[_part_message(part) for part in status.parts],
        )
        if self._compared:
            message.step, tracks = self._compared
            message.targets = _track_messages(positions_of(tracks, scenario.model.positions))
            message.robots = _track_messages(tracks.robots) if tracks.robots else []
        if self._pose is not None:
            message.parts[0].place = array("d", [*self._pose.position, self._pose.heading])
        specs = {sensor.label: sensor for sensor in scenario.sensors}
        for part in message.parts[1 : 1 + len(status.sensors)]:
            self._describe(part, specs[part.name])
        return message

    def _describe(self, part: Any, sensor: SensorSpec) -> None:
        view = sensor_view(sensor)
        part.type, part.place, part.outline = view.type, doubles(view.place), doubles(view.outline)
        part.rides = view.rides
        for verdict in self._verdicts[sensor.label]:
            values = np.ravel(verdict.normalized).clip(-1e30, 1e30).tolist()
            part.innovations.extend(values)
            part.innovation_times.extend([verdict.stamp / SECOND] * len(values))


def _part_message(part: PartStatus) -> Any:
    return msg.StatusPart(
        kind=part.kind,
        name=part.name,
        problems=[
            msg.StatusProblem(code=each.code, level=int(each.level), text=each.text)
            for each in part.problems
        ],
        keys=list(part.values),
        values=array("d", part.values.values()),
    )


def _track_messages(tracks: Tracks) -> list[Any]:
    rows = zip(tracks.names, tracks.means, tracks.covariances, strict=True)
    return [msg.Track(name=n, state=doubles(mean), covariance=doubles(P)) for n, mean, P in rows]
