"""A node's own readings in a team of robots: odometry as totals, and the rest as sightings."""

from bisect import bisect_left
from collections.abc import Iterable
from math import cos, tan
from operator import attrgetter
from typing import Any

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.record import Record, check_record, with_drift_as_noise
from dkf_ros.estimators.tags import LONGEST_NAME, is_tag_name
from dkf_ros.estimators.team.records import UNJOINED, Odometry, Sighting
from dkf_ros.models.linalg import Array, covariance_fault
from dkf_ros.models.planar import ORIGIN, PlanarPose, compose, turning, wrapped
from dkf_ros.models.sensors import Observation, Pose, Reading, Sensor
from dkf_ros.models.steps import SECOND, step_of
from dkf_ros.models.team import WIDEST_DEPTH, Sighter, Start
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.dead_reckoning import DeadReckoning, OdometryReading
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.intake import Intake

_ON_THE_ROBOT = Pose(np.zeros(3), 0.0)
_ODOMETRY_SPACING = SECOND // 5  # Within a longer step. Each step's last total is always sent.
_NEVER_SEEN = 1e6  # Seconds, as the interval of a first sighting
_MOST_SERIES = 5000
_JOINING_PATIENCE = 10 * SECOND
_FURTHEST = 1e9  # Metres, of odometry or of a given pose


class TeamIntake(Intake):
    def __init__(self, config: NodeConfig, health: Health) -> None:
        super().__init__(config, health)
        assert config.team is not None
        assert config.window is not None
        self._team, self._unjoined = config.team, health.unjoined
        self._memory = 2 * (config.window + 2) * self._period
        self._robots = {
            self._sources[member.sensor]: name
            for name, member in self._team.robots.items()
            if member.sensor in config.sensors
        }
        self._aliases = {member.node: name for name, member in self._team.robots.items()}
        self._kinematics = np.eye(config.model.size)[
            :, [*config.model.positions, *config.model.velocities]
        ]
        self._told: set[str] = set()
        self._single_name = ""
        self._begin()

    def _begin(self) -> None:
        team = self._team
        self._reckonings = {
            source: DeadReckoning(
                name, team.robots[name], self._memory, founder=name == team.founder
            )
            for source, name in self._robots.items()
        }
        self._sent: dict[int, int] = {}  # The stamp of each odometry's newest total
        self._series: dict[tuple[int, str], list[int]] = {}  # The stamps of each subject
        self._adrift_since: dict[str, int] = {}
        self._unjoined.update(dict.fromkeys(self._robots.values(), "no odometry has come"))

    def retune(self, config: NodeConfig) -> None:
        super().retune(config)
        assert config.team is not None
        self._team = config.team
        for source, name in self._robots.items():
            self._reckonings[source].member = config.team.robots[name]

    def keep_only(self, first_step: int, now: int) -> None:
        super().keep_only(first_step, now)
        self._begin()

    def set_pose(self, robot: str, pose: PlanarPose, covariance: Array) -> None:
        """Where one of the node's robots was at its latest odometry. Raises InputError."""
        source = next((key for key, name in self._robots.items() if name == robot), None)
        if source is None:
            raise InputError(f"{self._config.name} has no odometry of a robot {robot!r}")
        if not all(abs(value) < _FURTHEST for value in (*pose, *covariance.flat)):
            raise InputError(f"the pose of {robot} or its covariance is not finite")
        if fault := covariance_fault(covariance, singular_ok=True):
            raise InputError(f"the covariance of the pose of {robot} {fault}")
        self._reckonings[source].set_pose(self._sent.get(source), Start(pose, covariance))

    # One reading

    def record(self, reading: Reading) -> Any:
        sighter = self._team.sighters.get(reading.sensor)
        if sighter is None:
            return super().record(reading._replace(covariance=None))
        name = reading.target or sighter.target
        if name not in self._team.robots and name not in self._team.landmarks:
            name = self._aliases.get(name, name)
        pose = reading.pose or (_ON_THE_ROBOT if sighter.robot else None)
        return super().record(reading._replace(target=name, pose=pose))

    def _check(self, reading: Reading) -> None:
        super()._check(reading)
        if (sighter := self._team.sighters.get(reading.sensor)) is None:
            return
        name, targets = reading.target, self._config.targets
        is_single = targets is not None and targets.type == "single"
        if not (is_tag_name(name) or (is_single and not name)):
            raise RefusedError(
                "no_target",
                f"it is of {name[:80]!r}, and needs the name of what it saw, in 1 to "
                f"{LONGEST_NAME} bytes. Give the sensor `target` or `fields: {{target: ...}}`, or "
                "a CSV file a column target",
            )
        if name and name == sighter.robot and not self._sensors[reading.sensor].model.is_linear:
            raise RefusedError("no_target", f"it is of {name}, on which the sensor itself rides")
        if is_single and name and name not in (*self._team.robots, *self._team.landmarks):
            self._single_name = self._single_name or name
            if name != self._single_name:
                self._tell_once(
                    "two names",
                    f"{self._sensors[reading.sensor].label}: takes both {self._single_name!r} and "
                    f"{name!r} for the one target, as no robot or landmark has those names. List "
                    "them under `landmarks`, or give `targets: {type: tagged}`",
                )

    def _record(self, reading: Reading) -> Any:
        if (sighter := self._team.sighters.get(reading.sensor)) is None:
            x, y, heading = reading.values.ravel().tolist()
            if not (abs(x) < _FURTHEST and abs(y) < _FURTHEST and abs(heading) < _FURTHEST):
                raise RefusedError("not_finite", f"a value is not finite, or beyond {_FURTHEST:g}")
            return OdometryReading(
                reading.stamp, self._sources[reading.sensor], (x, y, wrapped(heading))
            )
        record, sensor = super()._record(reading), self._sensors[reading.sensor].model
        observation, observer, arm = record.observation, sighter.robot, (0.0, 0.0)
        if sensor.is_linear:
            observation = observation._replace(geometry=observation.geometry @ self._kinematics)
            if observer == reading.target:  # A fix of the robot itself
                observer, arm = "", sighter.mount[:2]
            elif observer:
                observation = _mounted(observation, reading.pose, sighter.mount)
        else:
            observation = _with_lengths_corrected(observation, reading, sensor, sighter)
        if record.position_deviation is not None:
            place = np.diag(np.append(record.position_deviation, 0) ** 2)
            observation = observation._replace(place_covariance=place)
        record = Record(record.stamp, record.source, observation, None, record.drift)
        if sighter.noise_per_metre or sighter.depth:
            check_record(record)
        lifetime = sighter.lifetime_of(reading.target)
        return Sighting(
            record.stamp,
            record.source,
            observer,
            reading.target,
            record,
            lifetime,
            _NEVER_SEEN,
            arm,
        )

    # A step's readings

    def take(self, oldest: int, step: int) -> list[Any]:
        records: list[Any] = super().take(oldest, step)
        self._sent.update(
            (each.source, each.stamp) for each in records if isinstance(each, Odometry)
        )
        return records

    def _pop(self, step: int) -> list[Record]:
        records: list[Any] = super()._pop(step)
        # Every count is in the totals, though only some totals are sent and judged.
        counts = [each for each in records if isinstance(each, OdometryReading)]
        spare = len(counts) and set(counts) - set(self._worth_sending(counts))
        for count in spare or ():
            self._health[self._indices[count.source]].used += 1
        return records

    def gathered(self, records: Iterable[Any]) -> list[Any]:
        ordered = sorted(records, key=attrgetter("stamp", "source"))
        counts = [
            each for each in ordered if isinstance(each, OdometryReading) and self._is_ahead(each)
        ]
        for count in counts:
            self._reckonings[count.source].add(count)
        totals = {count: self._total(count) for count in counts}
        made: list[Any] = [self._timed(each) for each in ordered if isinstance(each, Sighting)]
        made += [totals[count] for count in self._worth_sending(counts)]
        return super().gathered(made)

    def _is_ahead(self, count: OdometryReading) -> bool:
        """What is older than a total that has been sent has nothing to add."""
        return count.source not in self._sent or count.stamp > self._sent[count.source]

    def _worth_sending(self, counts: list[OdometryReading]) -> list[OdometryReading]:
        """Each robot's last in each step, and in each fifth of a second of a long one."""
        spacing = self._period // max(self._period // _ODOMETRY_SPACING, 1)
        ordered = sorted(filter(self._is_ahead, counts))
        slots = {
            (c.source, step_of(c.stamp, self._period), step_of(c.stamp, spacing)): c
            for c in ordered
        }
        return list(slots.values())

    def _total(self, count: OdometryReading) -> Odometry:
        odometry, fault = self._reckonings[count.source].total(count.stamp)
        if fault:
            label = self._sensors[self._indices[count.source]].label
            self._warn(
                f"{label} jumped",
                f"{label}: the odometry {fault}, so {odometry.robot} has no pose until it has "
                "joined again. Odometry must be continuous: use the odom frame, and not a map's",
            )
        return odometry

    def _timed(self, sighting: Sighting) -> Sighting:
        """With the time since the sighting before, for which a lasting error must allow."""
        if not sighting.lifetime and sighting.record.drift is None:
            return sighting
        key, stamp = (sighting.source, sighting.subject), sighting.stamp
        if key not in self._series and len(self._series) >= _MOST_SERIES:
            del self._series[next(iter(self._series))]
        stamps = self._series.setdefault(key, [])
        index = bisect_left(stamps, stamp)
        interval = (stamp - stamps[index - 1]) / SECOND if index else _NEVER_SEEN
        if stamps[index : index + 1] != [stamp]:
            stamps.insert(index, stamp)
        if stamp - stamps[0] > 2 * self._memory:
            del stamps[: max(bisect_left(stamps, stamp - self._memory) - 1, 0)]
        record = with_drift_as_noise(sighting.record, interval)
        return sighting._replace(record=record, interval=interval)

    # What became of them

    def count(self, verdicts: Iterable[Verdict]) -> None:
        plain = []
        for verdict in verdicts:
            index = self._indices[verdict.source]
            cause, detail = verdict.problem or ("", "")
            if verdict.source in self._robots:
                self._note_joining(self._robots[verdict.source], verdict.stamp, detail)
                self._health[index].used += 1
            elif cause:
                self._health[index].refused[cause] += 1
                self._tell_once(
                    f"{cause} {detail}",
                    f"{self._sensors[index].label}: left out a sighting of {detail!r}, as no "
                    "robot or landmark has that name. List it under `landmarks`, or if it is a "
                    "target give the scenario a `model`",
                )
            elif len(verdict.normalized) or verdict.excess:
                plain.append(verdict)
            else:  # It waits for a robot's odometry, or for a fit. That is no lost target.
                self._health[index].used += 1
        super().count(plain)

    def _note_joining(self, robot: str, stamp: int, reason: str) -> None:
        if not reason:
            self._unjoined.pop(robot, None)
            self._adrift_since.pop(robot, None)
            return
        self._unjoined[robot], since = reason, self._adrift_since.setdefault(robot, stamp)
        if stamp - since >= _JOINING_PATIENCE:
            text = f"{robot} has no pose, as it has not joined the common frame: {reason}"
            self._tell_once(f"{robot} {UNJOINED}", text, since)

    def _tell_once(self, key: str, text: str, occasion: int = 0) -> None:
        if (told := f"{key} {occasion}") not in self._told and len(self._told) < _MOST_SERIES:
            self._told.add(told)
            self._warn(key, text)


def _mounted(observation: Observation, frame: Pose | None, mount: PlanarPose) -> Observation:
    """A position in a sensor's own frame, as one in its robot's."""
    if frame is not None and frame is not _ON_THE_ROBOT:
        mount = compose((frame.position[0], frame.position[1], frame.heading), mount)
    if mount == ORIGIN:
        return observation
    C = observation.geometry @ np.kron(np.eye(2), turning(-mount[2])[:2, :2])
    return observation._replace(
        values=observation.values + C[:, :2] @ np.array(mount[:2])[:, None], geometry=C
    )


def _with_lengths_corrected(
    observation: Observation, reading: Reading, sensor: Sensor, sighter: Sighter
) -> Observation:
    """With the noise that a length gains by its size, and a depth as a range."""
    values, R = observation.values, observation.R
    if sighter.noise_per_metre:
        R = R + np.diag(np.square(sighter.noise_per_metre * values[:, 0] * sensor.lengths))
    if sighter.depth:
        aside = wrapped(reading.values.flat[1] - sensor.offset[1, 0])
        if abs(aside) > WIDEST_DEPTH:
            raise RefusedError("out_of_range", "its bearing is not ahead, so it has no depth")
        values = values / np.array([[cos(aside)], [1]])
        slopes = np.array([[1 / cos(aside), values[0, 0] * tan(aside)], [0, 1]])
        R = slopes @ R @ slopes.T
        R[1, 0] = R[0, 1]
    return observation._replace(values=values, R=R)
