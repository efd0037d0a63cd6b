"""A node's own readings where there are several targets: by tag, or gathered into scans."""

from collections import OrderedDict
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.anonymous.scan import MOST_DETECTIONS, TOO_MANY_DETECTIONS, Scan, usable
from dkf_ros.estimators.tags import LONGEST_NAME, is_tag_name
from dkf_ros.models.detector import needs_pose
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, symmetrize, transpose
from dkf_ros.models.observation import Observation, linearize, stack
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.steps import step_of
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.intake import TOO_MANY_TRACKS, Intake, check_pose
from dkf_ros.protocol.team_intake import TeamIntake

# Some drivers stamp each detection as they write it. Within this many nanoseconds they are a scan.
_ONE_MOMENT = 2_000_000
_REMEMBERED_SCANS = 50
_UNUSABLE = "its place or covariance is too large or too flat"


class TagIntake(Intake):
    """Tags beyond the limit are refused here, before they cost the whole network time."""

    def __init__(self, config: NodeConfig, health: Health) -> None:
        super().__init__(config, health)
        assert config.targets is not None
        self._targets = config.targets
        self._heard: OrderedDict[str, int] = OrderedDict()  # Each tag's last step, oldest first
        self._stamps: dict[str, dict[int, int]] = {}  # Of each tag's last reading, by sensor

    def _check(self, reading: Reading) -> None:
        super()._check(reading)
        if not is_tag_name(reading.target):
            raise RefusedError(
                "no_target",
                f"its target is {reading.target[:80]!r}, and needs a name of 1 to {LONGEST_NAME} "
                "bytes. Give the sensor `fields: {target: ...}`, or a CSV file a column target",
            )

    def _admit(self, reading: Reading) -> None:
        super()._admit(reading)
        step, heard = step_of(reading.stamp, self._period), self._heard
        if reading.target not in heard and len(heard) >= self._targets.max_tracks:
            if abs(step - next(iter(heard.values()))) <= self._targets.silence:
                raise RefusedError("too_many_tracks", TOO_MANY_TRACKS)
            self._stamps.pop(heard.popitem(last=False)[0], None)
        heard[reading.target] = step
        heard.move_to_end(reading.target)

    def _interval(self, reading: Reading) -> int:
        """A sensor has a drift for each tag."""
        self._latest = self._stamps.setdefault(reading.target, {})
        return super()._interval(reading)


class _Detection(NamedTuple):
    stamp: int
    source: int
    observation: Observation | None  # None stands for an empty scan
    pose: Pose | None


class ScanIntake(Intake):
    """A scan is the readings of one sensor and stamp. An empty one is a reading with no values."""

    def __init__(self, config: NodeConfig, health: Health) -> None:
        super().__init__(config, health)
        size = config.model.size
        self._anywhere = Belief(np.zeros((size, 1)), 1e14 * np.eye(size))
        # By sensor and stamp, the values of each detection so far.
        self._scans: dict[int, dict[int, set[bytes]]] = {index: {} for index in config.sensors}
        # Of the last gathering. They count only when its scans are taken.
        self._refusals: list[tuple[int, str, str]] = []

    def _check(self, reading: Reading) -> None:
        sensor = self._sensors[reading.sensor]
        if len(reading.values):
            super()._check(reading)
        if needs_pose(sensor.model, sensor.scanning):
            check_pose(reading.pose)

    def _admit(self, reading: Reading) -> None:
        scans, key = self._scans[reading.sensor], reading.values.tobytes()
        scan = scans.setdefault(reading.stamp, set())
        if len(scans) > _REMEMBERED_SCANS:
            del scans[next(iter(scans))]
        if key in scan:
            raise RefusedError("duplicate", "it has arrived before")
        if len(scan) >= MOST_DETECTIONS:
            raise RefusedError("too_many_detections", TOO_MANY_DETECTIONS)
        scan.add(key)

    def keep_only(self, first_step: int, now: int) -> None:
        super().keep_only(first_step, now)
        for scans in self._scans.values():
            scans.clear()

    def _record(self, reading: Reading) -> Any:
        observation = super()._record(reading).observation if len(reading.values) else None
        return _Detection(reading.stamp, self._sources[reading.sensor], observation, reading.pose)

    def take(self, oldest: int, step: int) -> list[Any]:
        scans = super().take(oldest, step)
        for refusal in self._refusals:
            self.refuse(*refusal)
        return scans

    def gathered(self, records: Iterable[Any]) -> list[Any]:
        self._refusals.clear()
        scans: list[Scan] = []
        detections = sorted(records, key=attrgetter("source", "stamp"))
        for _, of_source in groupby(detections, key=lambda each: each.source):
            moments: list[list[_Detection]] = []
            for each in of_source:
                if not moments or each.stamp - moments[-1][0].stamp > _ONE_MOMENT:
                    moments.append([])
                moments[-1].append(each)
            scans += map(self._scan, moments)
        return sorted(scans, key=attrgetter("stamp", "source"))

    def _scan(self, detections: list[_Detection]) -> Scan:
        stamp, source, _, pose = detections[0]
        index = self._indices[source]
        sensor = self._sensors[index]
        assert sensor.scanning is not None
        detector = sensor.scanning.detector
        if sensor.model.is_placed:
            detector = detector._replace(place=sensor.model.place(pose))
        elif sensor.scanning.from_frame:
            detector = detector._replace(place=pose)
        observations = [each.observation for each in detections if each.observation is not None]
        for _ in observations[MOST_DETECTIONS:]:
            self._refusals.append((index, "too_many_detections", TOO_MANY_DETECTIONS))
        points, covariances = self._points(observations[:MOST_DETECTIONS])
        good = usable(points, covariances)
        for _ in range(np.count_nonzero(~good)):
            self._refusals.append((index, "bad_covariance", _UNUSABLE))
        # Names follow from the order, so that must not depend on how the detections arrived.
        order = np.flatnonzero(good)[np.lexsort(points[good].T)]
        return Scan(stamp, source, detector, points[order], covariances[order])

    def _points(self, observations: list[Observation]) -> tuple[Array, Array]:
        """Where each puts a target, whatever was expected."""
        model = self._config.model
        if not observations:
            size = len(model.positions)
            return np.zeros((0, size)), np.zeros((0, size, size))
        if len({each.form for each in observations}) > 1:  # Only some have an uncertain pose.
            points, covariances = zip(*(self._points([each]) for each in observations), strict=True)
            return np.concatenate(points), np.concatenate(covariances)
        C, y, R = linearize(stack(observations), self._anywhere, model.kinematic_rows)
        rows = C[..., model.positions]
        # A position's rows only put its axes in order.
        back = transpose(rows) if observations[0].is_linear else np.linalg.pinv(rows)
        return (back @ y)[..., 0], symmetrize(back @ R @ transpose(back))


def new_intake(config: NodeConfig, health: Health) -> Intake:
    if config.team is not None:
        return TeamIntake(config, health)
    if config.targets is None:
        return Intake(config, health)
    return (TagIntake if config.targets.type == "tagged" else ScanIntake)(config, health)
