"""The second stage: a reading into the scenario's frame, with the pose of whoever took it."""

from collections.abc import Callable, Sequence
from math import isfinite, nan

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.frames import Frames, NotYetError, is_known, tf_topics
from dkf_ros.inputs.geometry import UNMEASURED_VARIANCE, along_axes, placed
from dkf_ros.inputs.items import XYZ, Content, RawPose, RawReading, Refusal
from dkf_ros.inputs.poses import PoseHistory
from dkf_ros.inputs.rigid import Motion
from dkf_ros.inputs.tree import KEPT, Link, TransformTree
from dkf_ros.models.linalg import Array, covariance_fault
from dkf_ros.models.sensors import PolarSensor, Pose, Reading
from dkf_ros.scenario.frames import rotation_matrix
from dkf_ros.scenario.messages import OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec, Transform
from dkf_ros.scenario.wording import shown

Raw = RawReading | RawPose
Trees = Callable[[Sequence[str]], Sequence[TransformTree]]  # Those that there are of these topics

UNKNOWN_HEIGHT_VARIANCE = 1e10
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
        if isinstance(sensor.model, PolarSensor):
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
                    return self._reading(raw, sensor, final)
                self._keep_pose(raw, sensor, final)
                return None
        except RefusedError as error:
            if isinstance(error, NotYetError) and not final:
                raise
            pose_topic = sensor.pose_topic if isinstance(raw, RawPose) else None
            about = f"a pose on {pose_topic.name}: " if pose_topic else ""
            return Refusal(raw.sensor, raw.stamp, error.cause, f"{about}{error}")

    def _lookup(self, raw: Raw, sensor: SensorSpec, final: bool) -> Transform | None:
        if is_known(raw.frame, self._scenario):
            return self._scenario.transforms.get(raw.frame)
        if sensor.index not in self._frames:
            trees = list(self._trees(tf_topics(sensor))) if self._trees else []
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
        if not has_height and (len(self._scenario.model.positions) < 3 or sensor.type == "bearing"):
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
        content, pose = raw.content, None
        values, covariance = content.values, content.covariance
        if sensor.scanning and sensor.scanning.from_frame:
            pose = self._viewpoint(raw, sensor, final)
        if not len(values):  # An empty scan
            pose = self._pose_of(raw, sensor, final)[0] if sensor.model.moves else pose
            return Reading(sensor.index, raw.stamp, values, None, pose, "", raw.arrival)
        if isinstance(sensor.model, PolarSensor):
            if sensor.model.moves:
                pose, is_upside_down = self._pose_of(raw, sensor, final)
                if is_upside_down and "bearing" in sensor.model.components:
                    sign = np.array([-1 if n == "bearing" else 1 for n in sensor.model.components])
                    values = values * sign
                    covariance = None if covariance is None else covariance * np.outer(sign, sign)
        else:
            transform = self._lookup(raw, sensor, final)
            if transform is not None or content.turn is not None or content.axes != sensor.axes:
                values, covariance = _in_frame(content, transform, sensor)
        if not sensor.feed.message_covariance:
            covariance = None
        if covariance is not None and not covariance.any():
            covariance = self._in_place_of_zeros(sensor)
        if sensor.feed.robot_frame:
            covariance = self._with_observer(raw, covariance, sensor)
        if 2 in sensor.axes and len(sensor.axes) > 1 and not self._scenario.traits.fixed_gain:
            values, covariance = _without_unknown_height(values, covariance, sensor)
        return Reading(sensor.index, raw.stamp, values, covariance, pose, raw.target, raw.arrival)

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
                return Pose(position, given.heading, covariance), False
            turn = rotation_matrix(0, 0, np.sin(given.heading / 2), np.cos(given.heading / 2))
            return placed(position, turn, covariance, transform), False
        if sensor.index in self._poses:
            return self._poses[sensor.index].at(raw.stamp), False
        # A Measurement's header names the scenario's frame even if its pose was forgotten.
        names_own = sensor.topic.message in OWN_MESSAGES and not sensor.feed.frame
        if not raw.frame or (names_own and raw.frame == self._scenario.frame):
            return None, False
        transform = self._lookup(raw, sensor, final)
        upright = 1.0 if transform is None else transform.rotation[2, 2]
        if abs(upright) < _LEVEL and "bearing" in sensor.model.components:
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
        point = _in_frame(raw.content, self._lookup(raw, sensor, True), sensor, (0, 1))[0]
        east, north = point - pose.position[:2]
        effect = np.column_stack([np.eye(3), [-north, east, 0]])[list(sensor.axes)]
        return own + effect @ pose.covariance @ effect.T


def _in_frame(
    content: Content,
    transform: Transform | None,
    sensor: SensorSpec,
    axes: tuple[int, ...] | None = None,
) -> tuple[Array, Array | None]:
    """A position's or a velocity's values along the sensor's axes of the scenario's frame."""
    axes, given = axes or sensor.axes, list(content.axes)
    vector, covariance = content.values, content.covariance
    if content.axes != XYZ and given:
        vector = np.full(3, nan)
        vector[given] = content.values
        if covariance is not None:
            covariance = np.zeros((3, 3))
            covariance[np.ix_(given, given)] = content.covariance
    rotation = content.turn
    if transform is not None:
        rotation = transform.rotation if rotation is None else transform.rotation @ rotation
    if given:
        values, covariance = along_axes(vector, covariance, rotation, axes)
        if transform is not None and sensor.type == "position":
            values = values + transform.translation[list(axes)]
        if len(given) == 3 or np.isfinite(values).all() or not np.isfinite(content.values).all():
            return values, covariance
    raise RefusedError(
        "wrong_frame",
        "its values are too few, or not a position or velocity, so they cannot be turned into the "
        "scenario's frame. Publish them in that frame",
    )


def _without_unknown_height(
    values: Array, covariance: Array | None, sensor: SensorSpec
) -> tuple[Array, Array | None]:
    """A height that is NaN becomes one that says nothing, so that x and y are still used."""
    height = sensor.axes.index(2)
    if isfinite(values[height]) and (covariance is None or covariance[height, height] >= 0):
        return values, covariance
    if (own := sensor.model.R if covariance is None else covariance) is None:
        return values, None
    if not np.delete(own.diagonal(), height).any() and sensor.model.R is not None:
        own = sensor.model.R
    values, covariance = values.copy(), own.copy()
    values[height] = covariance[height, :] = covariance[:, height] = 0
    covariance[height, height] = UNKNOWN_HEIGHT_VARIANCE
    return values, covariance
