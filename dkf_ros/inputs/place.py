"""The second stage: a reading into the scenario's frame, with the pose of whoever took it."""

from collections.abc import Callable, Sequence
from math import isfinite

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.inputs.frames import Frames, NotYetError, is_known, tf_topics
from dkf_ros.inputs.geometry import UNMEASURED_VARIANCE, placed
from dkf_ros.inputs.items import RawPose, RawReading, Refusal
from dkf_ros.inputs.on_robot import Mounts
from dkf_ros.inputs.poses import PoseHistory
from dkf_ros.inputs.rigid import Motion
from dkf_ros.inputs.tree import KEPT, Link, TransformTree
from dkf_ros.inputs.vectors import (
    UNKNOWN_HEIGHT_VARIANCE,
    in_frame,
    offset_undoes_scale,
    scale_of,
    without_unknown_height,
)
from dkf_ros.models.linalg import Array, covariance_fault
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.scenario.feed import Habit
from dkf_ros.scenario.frames import is_unknown, rotation_matrix
from dkf_ros.scenario.messages import OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec, Transform
from dkf_ros.scenario.wording import shown

Raw = RawReading | RawPose
Trees = Callable[[Sequence[str]], Sequence[TransformTree]]  # Those that there are of these topics

_LEVEL = 0.5  # The least cosine of the tilt of a frame that bearings are taken in


class Placer:
    """Whether a reading is finite and has a proper covariance is left to its user."""

    def __init__(
        self,
        scenario: Scenario,
        sensors: Sequence[SensorSpec],
        warn: Callable[[str], None],
        trees: Trees | None = None,
        *,
        foresees: bool = False,
    ) -> None:
        """`trees` is called only once a sensor needs tf. `warn` gets a text again and again.

        It `foresees` if it is given each pose before the readings that come just before that.
        """
        self._scenario, self._warn, self._trees = scenario, warn, trees
        self._sensors = {sensor.index: sensor for sensor in sensors}
        self._frames: dict[int, Frames] = {}
        self._mounts = Mounts(scenario, self._trees_of, warn)
        self._latest: dict[int, RawReading] = {}
        for name, entry in scenario.document.get("transforms", {}).items():
            if is_unknown(entry):
                raise InputError(f"transforms.{name} is unknown; dkf tune finds it")
        self._poses = {
            sensor.index: PoseHistory(
                sensor.pose_topic.name, sensor.feed.hold_pose, foresees=foresees
            )
            for sensor in sensors
            if sensor.pose_topic is not None
        }
        # A position's observer is one more link among the frames.
        self._robots = {
            sensor.index: TransformTree(sensor.pose_topic.name, warn, 2 * KEPT)
            for sensor in sensors
            if sensor.pose_topic is not None and sensor.feed.robot_frame
        }

    def needs_tf(self, raw: Raw) -> bool:
        if is_known(raw.frame, self._scenario):
            return False
        if isinstance(raw, RawPose):
            return True
        sensor = self._sensors[raw.sensor]
        if sensor.robot:
            return not sensor.model.is_odometry and raw.frame != self._mounts.base(sensor)
        if sensor.model.is_placed:
            # A range or a bearing is the same in every frame. Only its observer needs placing.
            by_topic = sensor.pose_topic is not None and raw.content.pose is None
            return sensor.model.moves and not by_topic
        return True

    def place(self, raw: Raw, *, final: bool = True) -> Reading | Refusal | None:
        """Keeps a pose, and gives None for it. Unless `final`, it raises NotYetError for what
        lacks a transform that may still come, and can then be given the same item again."""
        sensor = self._sensors[raw.sensor]
        try:
            with np.errstate(all="ignore"):
                if isinstance(raw, RawReading):
                    reading = self._reading(raw, sensor, final)
                    return None if sensor.feed.skip_repeats and self._repeats(raw) else reading
                self._keep_pose(raw, sensor, final)
                return None
        except RefusedError as error:
            if isinstance(error, NotYetError) and not final:
                raise
            pose_topic = sensor.pose_topic if isinstance(raw, RawPose) else None
            about = f"a pose on {pose_topic.name}: " if pose_topic else ""
            return Refusal(raw.sensor, raw.stamp, error.cause, f"{about}{error}")

    def _repeats(self, raw: RawReading) -> bool:
        last, self._latest[raw.sensor] = self._latest.get(raw.sensor), raw
        if last is None or last.target != raw.target or not len(raw.content.values):
            return False
        # A logger may fill in a fix's height from another source, in every row.
        return np.array_equal(last.content.values[:2], raw.content.values[:2])

    def _trees_of(self, sensor: SensorSpec) -> list[TransformTree]:
        return list(self._trees(tf_topics(sensor))) if self._trees else []

    def _lookup(self, raw: Raw, sensor: SensorSpec, final: bool) -> Transform | None:
        """Into the scenario's frame, or into the robot's for what such a robot sees."""
        if is_known(raw.frame, self._scenario):
            return self._scenario.transforms.get(raw.frame)
        if sensor.robot and isinstance(raw, RawReading):
            return self._mounts.lookup(raw, sensor, final=final)
        if sensor.index not in self._frames:
            trees = self._trees_of(sensor)
            if sensor.index in self._robots:
                trees.insert(0, self._robots[sensor.index])
            self._frames[sensor.index] = Frames(self._scenario, trees, sensor.feed.hold_pose)
        return self._frames[sensor.index].lookup(raw.frame, raw.stamp, final=final)

    def _keep_pose(self, raw: RawPose, sensor: SensorSpec, final: bool) -> None:
        position, covariance = self._observer(raw.position, raw.covariance, sensor)
        if not np.isfinite(position).all():
            raise RefusedError("not_finite", "its position is not finite")
        transform, rotation = self._lookup(raw, sensor, final), rotation_matrix(*raw.orientation)
        self._poses[sensor.index].add(raw.stamp, placed(position, rotation, covariance, transform))
        if sensor.index in self._robots:
            x, y, z = position.tolist()
            link = Link(raw.frame or self._scenario.frame, Motion((x, y, z), raw.orientation))
            self._robots[sensor.index].add(sensor.feed.robot_frame, raw.stamp, link)

    def _observer(
        self, position: Array, covariance: Array | None, sensor: SensorSpec
    ) -> tuple[Array, Array | None]:
        """An observer's position and covariance, without a height that it does not know."""
        variance = 0.0 if covariance is None else covariance[2, 2]
        has_height = isfinite(position[2]) and 0 <= variance < UNMEASURED_VARIANCE
        needs_height = len(self._scenario.model.positions) == 3 and sensor.model.function.reveals[2]
        if not has_height and not needs_height:
            position = np.array([position[0], position[1], 0.0])
            if covariance is not None:
                covariance = covariance.copy()
                covariance[2, :] = covariance[:, 2] = 0
        if covariance is None or not covariance.any() or not sensor.feed.pose_covariance:
            return position, None
        covariance = np.minimum(covariance, UNKNOWN_HEIGHT_VARIANCE)
        if fault := covariance_fault(covariance, singular_ok=True):
            self._warn(f"{sensor.label}: a pose's covariance {fault}, so the pose counts as exact")
            return position, None
        return position, covariance

    def _reading(self, raw: RawReading, sensor: SensorSpec, final: bool) -> Reading:
        values, covariance = raw.content.values, raw.content.covariance
        reading = Reading(raw.sensor, raw.stamp, values, covariance, None, raw.target, raw.arrival)
        if sensor.model.is_odometry:
            self._mounts.note_odometry(raw, sensor)
            return reading._replace(covariance=None)
        if sensor.scanning and sensor.scanning.from_frame:
            reading = reading._replace(pose=self._viewpoint(raw, sensor, final))
        if sensor.model.moves:
            reading = self._with_pose(reading, raw, sensor, final)
        if not len(values):  # An empty scan
            return reading
        if not sensor.model.is_placed:
            reading = self._in_frame(reading, raw, sensor, final)
        values, covariance = reading.values, reading.covariance
        if not sensor.feed.message_covariance:
            covariance = None
        if covariance is not None and not covariance.any():
            covariance = self._in_place_of_zeros(sensor)
        if sensor.index in self._robots:
            covariance = self._with_observer(raw, covariance, sensor)
        if 2 in sensor.axes and len(sensor.axes) > 1 and not self._scenario.traits.fixed_gain:
            values, covariance = without_unknown_height(values, covariance, sensor)
        return reading._replace(values=values, covariance=covariance)

    def _with_pose(
        self, reading: Reading, raw: RawReading, sensor: SensorSpec, final: bool
    ) -> Reading:
        pose, is_upside_down = self._pose_of(raw, sensor, final)
        values, covariance = reading.values, reading.covariance
        if len(values) and sensor.feed.habits.get("bearing", Habit()).direction == "compass":
            values = _from_heading(values, pose, sensor)
        elif len(values) and is_upside_down and sensor.model.function.needs_upright:
            sign = np.where(sensor.model.angles, -1, 1)
            values = values * sign
            covariance = None if covariance is None else covariance * np.outer(sign, sign)
        return reading._replace(values=values, covariance=covariance, pose=pose)

    def _in_frame(
        self, reading: Reading, raw: RawReading, sensor: SensorSpec, final: bool
    ) -> Reading:
        content, transform = raw.content, self._lookup(raw, sensor, final)
        if transform is not None or content.turn is not None or content.axes != sensor.axes:
            values, covariance = in_frame(content, transform, sensor)
            reading = reading._replace(values=values, covariance=covariance)
        if not sensor.model.type.is_point:
            return reading
        if sensor.robot:
            reading = reading._replace(target=self._seen_from_robot(raw, sensor))
        if transform is None:
            return reading
        origin = transform.translation[list(sensor.axes)]
        if offset_undoes_scale(origin, sensor):
            self._warn(
                f"{sensor.label}: its offset seems to undo a `scale` about the scenario's origin, "
                "but a scale acts about the sensor's. Remove the offset, or run dkf tune again"
            )
        return reading._replace(origin=origin)

    def _seen_from_robot(self, raw: RawReading, sensor: SensorSpec) -> str:
        """The target of a robot's position reading. One in a fixed frame is of the robot itself."""
        if (
            not (raw.frame and is_known(raw.frame, self._scenario))
            or sensor.topic.message in OWN_MESSAGES
        ):
            return raw.target
        if raw.target not in ("", sensor.robot):
            raise RefusedError(
                "wrong_frame",
                f"it is in {shown(raw.frame)}, and so rests on another estimate of the robot's "
                "pose. Use a topic that has what the robot sees in a frame of the robot",
            )
        return sensor.robot

    def _viewpoint(self, raw: RawReading, sensor: SensorSpec, final: bool) -> Pose | None:
        """A sensor looks along its frame's x axis or, as a camera does, along a level z axis."""
        if raw.content.pose is not None:
            return self._pose_of(raw, sensor, final)[0]
        if (transform := self._lookup(raw, sensor, final)) is None:
            return None
        east, north, _ = transform.rotation[:, 0 if abs(transform.rotation[2, 2]) > _LEVEL else 2]
        return Pose(transform.translation, float(np.arctan2(north, east)))

    def _in_place_of_zeros(self, sensor: SensorSpec) -> Array | None:
        if sensor.model.R is None:
            raise RefusedError(
                "no_covariance", "its covariance is zero or unknown; give the sensor an R"
            )
        self._warn(
            f"{sensor.label}: a covariance is all zero or unknown, so the scenario's R is used. "
            "`message_covariance: false` says that this is meant"
        )
        return None

    def _pose_of(
        self, raw: RawReading, sensor: SensorSpec, final: bool
    ) -> tuple[Pose | None, bool]:
        """From the message, the pose topic or the frame; and whether that frame's z points down."""
        if (given := raw.content.pose) is not None:
            position, covariance = self._observer(given.position, given.covariance, sensor)
            transform = self._lookup(raw, sensor, final)
            if transform is None or not isfinite(given.heading):
                return given._replace(position=position, covariance=covariance), False
            velocity = None if given.velocity is None else transform.rotation @ given.velocity
            pose = placed(position, given.rotation, covariance, transform)
            return pose._replace(velocity=velocity), False
        if sensor.index in self._poses:
            return self._poses[sensor.index].at(raw.stamp), False
        # A Measurement's header names the scenario's frame even if its pose was forgotten.
        names_own = sensor.topic.message in OWN_MESSAGES and not sensor.feed.frame
        if not raw.frame or (names_own and raw.frame == self._scenario.frame):
            return None, False
        transform = self._lookup(raw, sensor, final)
        if sensor.robot and (transform is None or is_known(raw.frame, self._scenario)):
            return None, False
        upright = 1.0 if transform is None else transform.rotation[2, 2]
        if abs(upright) < _LEVEL and sensor.model.function.needs_upright:
            raise RefusedError(
                "wrong_frame",
                f"a bearing is about the z axis, and that of {shown(raw.frame)} is not upright. "
                "Set the sensor's `frame` to one with x ahead and z up, not a camera's optical one",
            )
        return placed(np.zeros(3), np.eye(3), None, transform), bool(upright < 0)

    def _with_observer(
        self, raw: RawReading, covariance: Array | None, sensor: SensorSpec
    ) -> Array | None:
        """A position's covariance, with what the doubt in its observer's pose adds."""
        if is_known(raw.frame, self._scenario):
            raise RefusedError(
                "wrong_frame",
                f"it is in {shown(raw.frame or self._scenario.frame)}, which does not move with "
                "the robot. Remove pose_topic, or set the sensor's `frame`",
            )
        pose = self._poses[sensor.index].at(raw.stamp)
        own = sensor.model.R if covariance is None else covariance
        if pose.covariance is None or own is None:
            return covariance
        point = in_frame(raw.content, self._lookup(raw, sensor, True), sensor, (0, 1))[0]
        scale = scale_of(sensor)
        east, north = point / scale[:2] - pose.position[:2]
        effect = (scale[:, None] * np.column_stack([np.eye(3), [-north, east, 0]]))[
            list(sensor.axes)
        ]
        return own + effect @ pose.covariance @ effect.T


def _from_heading(values: Array, pose: Pose | None, sensor: SensorSpec) -> Array:
    """A compass's bearing does not turn with the robot, and the sensor's model does."""
    if pose is None or sensor.robot:
        raise RefusedError("no_pose", "a compass bearing needs the robot's heading, and none came")
    return values - pose.heading * (np.array(sensor.model.components) == "bearing")
