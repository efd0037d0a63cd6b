"""One sensor's values in a message, by its `each`, `where` and `fields`."""

from itertools import islice
from math import isfinite
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.anonymous.scan import MOST_DETECTIONS
from dkf_ros.inputs import named, paths, standard
from dkf_ros.inputs.headers import header_of, nearest_header
from dkf_ros.inputs.items import Content, stamp_ns
from dkf_ros.inputs.measurement import measurement_content, sensor_pose
from dkf_ros.inputs.paths import FieldError, Scopes, field_names
from dkf_ros.inputs.times import evident_unit, nanoseconds
from dkf_ros.scenario.feed import PLACE_FIELDS, POSE_FIELDS, VECTOR_FIELDS
from dkf_ros.scenario.frames import frame_name
from dkf_ros.scenario.messages import DETECTIONS_MESSAGE, OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec


class ValueFinder:
    """Where one sensor's values are in its messages."""

    def __init__(self, sensor: SensorSpec, scenario: Scenario) -> None:
        self._sensor, self._scenario, self._feed = sensor, scenario, sensor.feed
        self._is_own = sensor.topic.message in OWN_MESSAGES
        # The `fields` of a sensor that takes Measurements are for its CSV files.
        fields = self._fields = {} if self._is_own else dict(sensor.feed.fields)
        self._each = sensor.feed.each or standard.ARRAYS.get(sensor.topic.message, "")
        if sensor.topic.message == DETECTIONS_MESSAGE:
            self._each = "detections"
        # A message with no array is one detection, and says nothing if `where` leaves it out.
        self.holds_scans = bool(sensor.scanning and self._each)
        self._entries = named.covariance_names(sensor, fields)
        values = (*named.value_names(sensor), *PLACE_FIELDS)
        self._has_paths = any(name in fields for name in values)
        self._numbers = {
            name: path
            for name, path in fields.items()
            if name in (*values, *POSE_FIELDS, *self._entries)
        }
        # A value that `fields` leaves out is in the field of its own name.
        if self._has_paths:
            self._numbers = {name: name for name in named.required_names(sensor)} | self._numbers
        if any(name in fields for name in POSE_FIELDS):
            pose_names = named.required_pose_names(sensor)
            self._numbers = {name: name for name in pose_names} | self._numbers

    def chosen(self, message: Any) -> list[Scopes]:
        if self._is_own and not (self._feed.where or self._each):
            return [(message,)]
        by_marker = self._sensor.type == "position" and not self._has_paths
        found = standard.readings_in(message, self._each, by_marker=by_marker)
        matching = (scopes for scopes in found if paths.matches(scopes, self._feed.where))
        return list(islice(matching, MOST_DETECTIONS + 1) if self.holds_scans else matching)

    def header(self, scopes: Scopes) -> tuple[int | None, str]:
        stamp, frame = header_of(scopes) if self._is_own else nearest_header(scopes)
        if "time" in self._fields:
            stamp = self._time(paths.find(scopes, self._fields["time"]))
        if "frame" in self._fields:
            frame = frame_name(paths.find_text(scopes, self._fields["frame"]))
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
            return measurement_content(scopes[0], scopes[-1], sensor)
        numbers = {name: paths.find_number(scopes, path) for name, path in self._numbers.items()}
        if self._has_paths:
            content = named.named_values(numbers, sensor, self._scenario.datum)
        else:
            start = paths.find(scopes, fields[sensor.type]) if sensor.type in fields else scopes[0]
            content = standard.standard_content(start, sensor, self._scenario)
        covariance = content.covariance
        if "covariance" in fields:
            covariance = self._covariance(paths.find(scopes, fields["covariance"]))
        elif self._entries:
            covariance = named.named_covariance(numbers, self._entries, len(content.values))
        return content._replace(covariance=covariance, pose=named.named_pose(numbers))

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
        if self._sensor.type in VECTOR_FIELDS:
            return standard.vector_block(value)
        return standard.square(value) if len(value) else None
