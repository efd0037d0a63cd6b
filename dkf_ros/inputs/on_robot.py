"""Readings of a robot whose pose is estimated. They stay in the robot's own frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.frames import Frames, NotYetError
from dkf_ros.inputs.items import RawReading
from dkf_ros.inputs.throttle import Warn
from dkf_ros.inputs.tree import TransformTree
from dkf_ros.scenario.feed import BASE_FRAMES
from dkf_ros.scenario.spec import Scenario, SensorSpec, Transform
from dkf_ros.scenario.wording import shown


class Mounts:
    """Where the frames of robots' sensors lie on those robots."""

    def __init__(
        self,
        scenario: Scenario,
        trees_of: Callable[[SensorSpec], Sequence[TransformTree]],
        warn: Warn,
    ) -> None:
        self._scenario, self._trees_of, self._warn = scenario, trees_of, warn
        self._bases: dict[str, str] = {}  # The frame that each robot's odometry moves
        self._frames: dict[tuple[int, str], Frames] = {}

    def note_odometry(self, raw: RawReading, sensor: SensorSpec) -> None:
        self._bases[sensor.robot] = sensor.feed.robot_frame or raw.frame

    def base(self, sensor: SensorSpec) -> str:
        return sensor.feed.robot_frame or self._bases.get(sensor.robot) or BASE_FRAMES[0]

    def lookup(self, raw: RawReading, sensor: SensorSpec, *, final: bool) -> Transform | None:
        """From the reading's frame to the robot's. None where they are one."""
        base = self.base(sensor)
        if raw.frame in ("", base):
            return None
        if (key := (sensor.index, base)) not in self._frames:
            robots_own = replace(self._scenario, frame=base, transforms={})
            self._frames[key] = Frames(robots_own, self._trees_of(sensor), sensor.feed.hold_pose)
        try:
            return self._frames[key].lookup(raw.frame, raw.stamp, final=final)
        except RefusedError as error:
            if error.cause != "wrong_frame" or (isinstance(error, NotYetError) and not final):
                raise
        self._warn(
            f"{sensor.label}: no tf joins {shown(raw.frame)} to the robot's {shown(base)}, so the "
            f"two are taken as one. `frame: {base}` says that this is meant"
        )
        return None
