"""One sensor's values in a message, by its `each`, `where` and `fields`."""

from collections.abc import Callable
from itertools import islice
from math import isfinite
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.anonymous.scan import MOST_DETECTIONS
from dkf_ros.inputs import named, paths, standard
from dkf_ros.inputs.habits import Habits
from dkf_ros.inputs.headers import header_of, nearest_header
from dkf_ros.inputs.items import Content, stamp_ns
from dkf_ros.inputs.measurement import measurement_content, sensor_pose
from dkf_ros.inputs.paths import FieldError, Scopes, field_names
from dkf_ros.inputs.times import evident_unit, nanoseconds
from dkf_ros.scenario.feed import BASE_FRAMES, PLACE_FIELDS, POSE_FIELDS
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import DETECTIONS_MESSAGE, FIX_MESSAGE, OWN_MESSAGES, TF_MESSAGE
from dkf_ros.scenario.spec import Scenario, SensorSpec


def _on_robot(sensor: SensorSpec, frames: tuple[str, ...]) -> tuple[str, ...]:
    """Robots that share a tf topic put their names before those of their frames."""
    return tuple(prefix + frame for prefix in ("", f"{sensor.robot}/") for frame in frames)


class ValueFinder:
    """Where one sensor's values are in its messages."""

    def __init__(self, sensor: SensorSpec, scenario: Scenario, warn: Callable[[str], None]) -> None:
        self._sensor, self._scenario, self._feed = sensor, scenario, sensor.feed
        self._is_own = sensor.topic.message in OWN_MESSAGES
        # The `fields` of a sensor that takes Measurements are for its CSV files.
        fields = self._fields = {} if self._is_own else dict(sensor.feed.fields)
        self._habits = Habits(
            sensor,
            scenario,
            warn,
            dict.fromkeys(sensor.model.components, sensor.feed.each) | fields,
        )
        self._values = named.NamedValues(sensor, self._habits, scenario.datum)
        self._each = sensor.feed.each or standard.ARRAYS.get(sensor.topic.message, "")
        if sensor.topic.message == DETECTIONS_MESSAGE:
            self._each = "detections"
        # A message with no array is one detection, and says nothing if `where` leaves it out.
        self.holds_scans = bool(sensor.scanning and self._each)
        self._where = sensor.feed.where
        if sensor.model.is_odometry and sensor.topic.message == TF_MESSAGE and not self._where:
            bases = (sensor.feed.robot_frame,) if sensor.feed.robot_frame else BASE_FRAMES
            self._where = {
                "header.frame_id": _on_robot(sensor, (sensor.feed.frame or "odom",)),
                "child_frame_id": _on_robot(sensor, bases),
            }
        self._entries = named.covariance_names(sensor, fields)
        values = (*named.value_names(sensor), *PLACE_FIELDS)
        self._has_paths = any(name in fields for name in values)
        self._numbers = {
            name: path
            for name, path in fields.items()
            if name in (*values, *named.pose_names(sensor), *self._entries)
        }
        # A value that `fields` leaves out is in the field of its own name.
        if self._has_paths:
            self._numbers = {name: name for name in named.required_names(sensor)} | self._numbers
        if any(name in fields for name in POSE_FIELDS):
            pose_names = named.required_pose_names(sensor)
            self._numbers = {name: name for name in pose_names} | self._numbers

    @property
    def lacks_altitude(self) -> bool:
        """Whether it reads fixes, and none so far has had an altitude."""
        is_fix = self._sensor.topic.message == FIX_MESSAGE or "altitude" in self._fields
        return is_fix and self._values.fixes is not None and self._values.fixes.altitude is None

    def chosen(self, message: Any) -> list[Scopes]:
        if self._is_own and not (self._feed.where or self._each):
            return [(message,)]
        by_marker = self._sensor.model.type.is_point and not self._has_paths
        found = standard.readings_in(message, self._each, by_marker=by_marker)
        matching = (scopes for scopes in found if paths.matches(scopes, self._where))
        return list(islice(matching, MOST_DETECTIONS + 1) if self.holds_scans else matching)

    def header(self, scopes: Scopes) -> tuple[int | None, str]:
        stamp, frame = header_of(scopes) if self._is_own else nearest_header(scopes)
        if "time" in self._fields:
            stamp = self._time(paths.find(scopes, self._fields["time"]))
        if "frame" in self._fields:
            frame = frame_name(paths.find_text(scopes, self._fields["frame"]))
        if self._sensor.model.is_odometry:  # What matters is the frame that it moves.
            is_named = "child_frame_id" in field_names(scopes[0])
            return stamp, frame_name(scopes[0].child_frame_id) if is_named else ""
        if "latitude" in self._numbers or (
            not self._has_paths and "latitude" in field_names(scopes[0])
        ):
            return stamp, ""  # A fix's frame is the antenna's, and not that of its values.
        return stamp, self._feed.frame or frame

    def _time(self, value: Any) -> int:
        if "nanosec" in field_names(value):
            return stamp_ns(value)
        if not paths.is_number(value):
            raise FieldError(f"`fields.time` is no time: it {paths.described(value)}")
        if not isfinite(value):
            raise RefusedError("not_finite", "its time is not finite")
        unit = self._feed.time_unit or evident_unit(value)
        if unit is None or (stamp := nanoseconds(str(value), unit)) is None:
            raise FieldError(f"the unit of its time, {value}, is unclear. Set `time_unit`")
        return stamp

    def nothing(self, message: Any) -> Content:
        """An empty scan."""
        pose = sensor_pose(message, self._sensor) if self._is_own else None
        return Content(np.zeros(0), pose=pose)

    def target(self, scopes: Scopes) -> str:
        if self._sensor.topic.message == DETECTIONS_MESSAGE:
            return str(scopes[0].target)
        return paths.find_text(scopes, self._fields["target"]) if "target" in self._fields else ""

    def content(self, scopes: Scopes) -> Content:
        sensor, fields = self._sensor, self._fields
        if self._is_own:
            return self._own_content(scopes)
        numbers = {name: paths.find_number(scopes, path) for name, path in self._numbers.items()}
        found = standard.Found({})
        if not self._has_paths:
            start = paths.find(scopes, fields[sensor.type]) if sensor.type in fields else scopes[0]
            found = standard.standard_numbers(start, sensor, self._scenario.frame)
        covariance = found.covariance
        if "covariance" in fields:
            covariance = self._covariance(paths.find(scopes, fields["covariance"], whole=True))
        elif self._entries:
            size = len(named.value_names(sensor))
            covariance = named.named_covariances(numbers, self._entries, size)
            covariance = None if np.isnan(covariance).all() else covariance
        content = self._values.content(numbers | found.numbers, covariance)
        return content if found.turn is None else content._replace(turn=found.turn)

    def _own_content(self, scopes: Scopes) -> Content:
        content = measurement_content(scopes[0], scopes[-1], self._sensor)
        if not self._feed.habits:
            return content
        names = self._sensor.model.components
        raw = dict(zip(names, content.values.tolist(), strict=True))
        self._habits.check(raw)
        return content._replace(
            values=np.array(list(self._habits.converted(raw).values())),
            covariance=self._habits.covariance(content.covariance, names),
        )

    def _covariance(self, value: Any) -> Any:
        """From a flat array, or from one variance for all the values."""
        size = len(named.value_names(self._sensor))
        if paths.is_number(value):
            return standard.square([value])[0, 0] * np.eye(size)
        if not paths.is_array(value):
            raise FieldError(f"`fields.covariance` is no array: it {paths.described(value)}")
        if len(value) == size:
            standard.check_has_data(value)
            return np.diag(np.array(value, dtype=float))
        if self._sensor.model.type.is_vector:
            return standard.vector_block(value)
        return standard.square(value) if len(value) else None
