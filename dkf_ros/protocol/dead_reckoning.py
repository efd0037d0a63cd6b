"""A robot's raw odometry as totals, which begin again wherever it restarts or jumps."""

from bisect import bisect_left
from math import hypot
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.team.records import Basis, Odometry
from dkf_ros.models.planar import ORIGIN, PlanarPose, along_arc, between, compose
from dkf_ros.models.steps import SECOND
from dkf_ros.models.team import Member, Start

# Odometry has jumped if it is this many metres or radians beyond what the robot could do.
_JUMP = 0.5
_TOP_ACCELERATION = 10  # m/s² and rad/s²
_TOP_SPEED = 50  # m/s and rad/s, until the robot has shown its own
_JITTER = 0.25  # Seconds for which messages may be held up and then stamped together
# It has restarted if it is at least this far from where it was heading, and many times nearer zero.
_RESTART, _NEARER = 0.1, 5


class OdometryReading(NamedTuple):
    """One reading of odometry."""

    stamp: int
    source: int
    pose: PlanarPose


class _Total(NamedTuple):
    odometry: Odometry
    motion: PlanarPose  # As counted since the reading before
    seconds: float  # Which that took; zero at the beginning of a run
    speeds: tuple[float, float]  # Of driving and of turning, lately
    fault: str = ""  # Why a run began here


class DeadReckoning:
    """Counts may come in any order. The totals are those of all that have come, in order."""

    def __init__(self, robot: str, member: Member, memory: int, *, founder: bool) -> None:
        """It forgets what is `memory` nanoseconds older than the total last asked for."""
        self._robot, self.member, self._memory, self._founder = robot, member, memory, founder
        self._stamps: list[int] = []
        self._counts: list[OdometryReading] = []
        self._totals: list[_Total] = []  # Of the first counts
        self._given: dict[int | None, Start] = {}  # By the stamp at which each pose held

    def add(self, count: OdometryReading) -> None:
        index = bisect_left(self._stamps, count.stamp)
        if self._stamps[index : index + 1] != [count.stamp]:
            self._stamps.insert(index, count.stamp)
            self._counts.insert(index, count)
            del self._totals[index:]

    def set_pose(self, stamp: int | None, start: Start) -> None:
        """The robot was there at the count with this stamp, or with None at its first."""
        self._given[stamp] = start
        del self._totals[0 if stamp is None else bisect_left(self._stamps, stamp) + 1 :]

    def total(self, stamp: int) -> tuple[Odometry, str]:
        """At a count that was added; and if the odometry broke there, how."""
        index = bisect_left(self._stamps, stamp)
        while (done := len(self._totals)) <= index:
            self._totals.append(self._next(done) if done else self._first())
        total = self._totals[index]
        if stamp - self._stamps[0] > 2 * self._memory:
            old = max(bisect_left(self._stamps, stamp - self._memory) - 1, 0)
            del self._stamps[:old], self._counts[:old], self._totals[:old]
        return total.odometry, total.fault

    def _first(self) -> _Total:
        count = self._counts[0]
        if None in self._given:
            return self._begin(count, Basis.SET, self._given[None])
        if self.member.start is not None:
            return self._begin(count, Basis.START, self.member.start)
        if self._founder:
            return self._begin(count, Basis.FOUNDER, Start(count.pose, np.zeros((3, 3))))
        return self._begin(count, Basis.UNKNOWN, Start(ORIGIN, np.zeros((3, 3))))

    def _begin(self, count: OdometryReading, basis: Basis, start: Start, fault: str = "") -> _Total:
        odometry = Odometry(count.stamp, count.source, self._robot, count.stamp, basis, *start)
        return _Total(odometry, ORIGIN, 0.0, (_TOP_SPEED, _TOP_SPEED), fault)

    def _next(self, index: int) -> _Total:
        earlier, count, last = self._counts[index - 1], self._counts[index], self._totals[index - 1]
        seconds, motion = (count.stamp - earlier.stamp) / SECOND, between(earlier.pose, count.pose)
        given, fault = self._given.get(earlier.stamp), _fault(last, earlier, count, motion, seconds)
        if fault and given:
            return self._begin(count, Basis.SET, given)
        if fault:
            return self._begin(count, Basis.UNKNOWN, Start(ORIGIN, np.zeros((3, 3))), fault)
        odometry = last.odometry
        if given:
            odometry = self._begin(count, Basis.SET, given).odometry
        pose, covariance = self.member.odometer.drive(
            odometry.pose, odometry.covariance, earlier.pose, count.pose, seconds
        )
        # Averages over about the jitter's length, which one hurried pair of stamps cannot upset.
        past = _JITTER if last.seconds else 0.0
        speed, rate = (
            (old * past + way) / (past + seconds)
            for old, way in zip(last.speeds, (hypot(*motion[:2]), abs(motion[2])), strict=True)
        )
        odometry = Odometry(count.stamp, *odometry[1:5], pose, covariance)
        return _Total(odometry, motion, seconds, (speed, rate))


def _fault(
    last: _Total,
    earlier: OdometryReading,
    count: OdometryReading,
    motion: PlanarPose,
    seconds: float,
) -> str:
    distance, turn = hypot(*motion[:2]), abs(motion[2])
    if _NEARER * _size(count.pose) < _size(motion) > _RESTART:
        # A robot may drive through its odometry's origin, but then it was heading there.
        onward = along_arc(last.motion, seconds / last.seconds) if last.seconds else motion
        surprise = _size(between(compose(earlier.pose, onward), count.pose))
        if surprise > max(_RESTART, _size(motion) / 2):
            return f"went back to zero from {hypot(*earlier.pose[:2]):.3g} m away"
    slack = _JUMP + _TOP_ACCELERATION * seconds**2 / 2
    reach, swing = (slack + speed * (seconds + _JITTER) for speed in last.speeds)
    if distance > reach or turn > swing:
        return f"jumped by {distance:.3g} m and {turn:.2g} rad in {seconds:.2g} s"
    return ""


def _size(pose: PlanarPose) -> float:
    return hypot(*pose)
