"""The prediction: each robot moves by its odometry, and each target by the model."""

from collections.abc import Mapping, Sequence
from math import cos, hypot, pi, sin
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.team.joint import Joint, Role
from dkf_ros.estimators.team.records import Odometry, is_plainly_definite
from dkf_ros.models.linalg import Array, identity, transpose
from dkf_ros.models.motion import Transition
from dkf_ros.models.planar import ORIGIN, PlanarPose, along_arc, between, compose
from dkf_ros.models.steps import SECOND

# A robot is taken to go on as it did for one and a half intervals of its odometry, within these
# seconds. Then it is silent: it stays at its last odometry, and sightings of it are not used.
_LEAST_REACH, _REACH_INTERVALS, _MOST_REACH = 0.5, 1.5, 2.0
_ACCELERATION = 0.5  # The deviation of that guess, in m/s² and rad/s²
_SILENT_SPEED = 0.5  # The least that a silent robot may be doing, in m/s and rad/s
_SHORTEST_LEG = SECOND // 50  # Any shorter says little of the speed
_ANY_HEADING = pi**2 / 3  # The variance of a heading that is not known at all
_POSE_COLUMNS = np.arange(3)


class Leg(NamedTuple):
    """A robot's odometry, and the motion that led to it. The joint has its pose at that stamp."""

    odometry: Odometry
    motion: PlanarPose = ORIGIN
    seconds: float = _LEAST_REACH / _REACH_INTERVALS
    on_trust: bool = False  # It is in the common frame because it said that it started there

    def then(self, later: Odometry) -> "Leg":
        elapsed = later.stamp - self.odometry.stamp
        if elapsed < _SHORTEST_LEG:
            return self._replace(odometry=later)
        return Leg(later, between(self.odometry.pose, later.pose), elapsed / SECOND, self.on_trust)

    @property
    def velocity(self) -> tuple[float, float]:
        """Along the robot's own axes."""
        forward, left, turn = self.motion
        c, s = cos(turn / 2) / self.seconds, sin(turn / 2) / self.seconds
        return c * forward + s * left, c * left - s * forward

    def age(self, stamp: int) -> float:
        return (stamp - self.odometry.stamp) / SECOND

    def reaches(self, stamp: int) -> bool:
        reach = min(max(_REACH_INTERVALS * self.seconds, _LEAST_REACH), _MOST_REACH)
        return abs(self.age(stamp)) <= reach or -self.seconds <= self.age(stamp) < 0

    def onward(self, stamp: int) -> PlanarPose:
        """The motion from the odometry's stamp to one that it reaches, earlier or later."""
        return along_arc(self.motion, self.age(stamp) / self.seconds)

    def doubt(self, stamp: int) -> float:
        """The variance of that motion, in each of x, y and heading."""
        age = self.age(stamp)
        return (_ACCELERATION * age * (age + min(self.seconds, _MOST_REACH)) / 2) ** 2


def increment_noise(earlier: Odometry, later: Odometry, heading: float = 0.0) -> list[list[float]]:
    """The covariance that the later pose has gained since, in a frame where it has this heading.

    That is P+ - F P F', turned. By entries, as this is done for every robot in every step.
    """
    (xx, xy, xh), (_, yy, yh), (_, _, hh) = earlier.covariance.tolist()
    (XX, XY, XH), (_, YY, YH), (_, _, HH) = later.covariance.tolist()
    u, v = earlier.pose[1] - later.pose[1], later.pose[0] - earlier.pose[0]
    xx, xy = XX - xx - 2 * u * xh - u * u * hh, XY - xy - u * yh - v * xh - u * v * hh
    yy, xh, yh, hh = YY - yy - 2 * v * yh - v * v * hh, XH - xh - u * hh, YH - yh - v * hh, HH - hh
    c, s = cos(heading - later.pose[2]), sin(heading - later.pose[2])
    mixed = c * s * (xx - yy) + (c * c - s * s) * xy
    xx, yy = c * c * xx - 2 * c * s * xy + s * s * yy, s * s * xx + 2 * c * s * xy + c * c * yy
    xh, yh = c * xh - s * yh, s * xh + c * yh
    gained = [[xx, mixed, xh], [mixed, yy, yh], [xh, yh, hh]]
    if is_plainly_definite(gained):
        return gained
    # Rounding in a long run's totals must not take variance away.
    variances, axes = np.linalg.eigh(gained)
    return ((axes * np.maximum(variances, 0)) @ axes.T).tolist()


def turnings(angles: Array) -> Array:
    """(..., 3, 3): each turns the x and y of a pose's error, and keeps its heading."""
    matrices = np.zeros((*angles.shape, 3, 3))
    matrices[..., 0, 0] = matrices[..., 1, 1] = np.cos(angles)
    matrices[..., 1, 0] = np.sin(angles)
    matrices[..., 0, 1], matrices[..., 2, 2] = -matrices[..., 1, 0], 1
    return matrices


def drive(joint: Joint, totals: Sequence[tuple[Odometry, Odometry]]) -> Joint:
    """Each of these robots, from the odometry at which the joint has it to a later one."""
    if not totals:
        return joint
    mean, change = joint.mean.tolist(), [0.0] * len(joint.mean)
    firsts, noises = [], []
    for earlier, later in totals:
        firsts.append(first := joint.variables.columns[Role.ROBOT, later.robot].start)
        motion, heading = between(earlier.pose, later.pose), mean[first + 2]
        change[first : first + 3] = *compose((0, 0, heading), motion)[:2], motion[2]
        noises.append(increment_noise(earlier, later, heading + motion[2]))
    joint, columns = joint.moved(np.array(change)), np.add.outer(firsts, _POSE_COLUMNS)
    joint.covariance[columns[:, :, None], columns[:, None, :]] += noises
    return joint


def coast(joint: Joint, transition: Transition) -> Joint:
    """All the targets."""
    count, size = len(joint.variables.names(Role.TARGET)), joint.variables.target_size
    if not count:
        return joint
    first = len(joint.mean) - count * size
    mean, covariance = joint.mean.copy(), joint.covariance.copy()
    for array in (mean[:, None], covariance, covariance.T):
        rows = transition.A @ array[first:].reshape(count, size, -1)
        array[first:] = rows.reshape(count * size, -1)
    columns = np.arange(first, len(mean)).reshape(count, size)
    covariance[columns[:, :, None], columns[:, None, :]] += transition.Q
    return Joint(joint.variables, mean, covariance)


def poses_at(
    joint: Joint, legs: Mapping[str, Leg], robots: Sequence[str], stamp: int
) -> tuple[Array, Array]:
    """Their means (k, 3) and covariances (k, 3, 3) at a time beyond their last odometry."""
    rows = []
    for robot in robots:
        leg, pose = legs[robot], joint.pose(robot)
        if leg.reaches(stamp):
            motion, doubt = leg.onward(stamp), leg.doubt(stamp)
        else:
            speed = max(hypot(*leg.motion[:2]) / leg.seconds, _SILENT_SPEED)
            motion, doubt = ORIGIN, (speed * leg.age(stamp)) ** 2
        rows.append((*compose(pose, motion), *pose, doubt, doubt, min(doubt, _ANY_HEADING)))
    means, starts, doubts = np.reshape(rows, (-1, 3, 3)).swapaxes(0, 1)
    columns = joint.variables.indices((Role.ROBOT, robot) for robot in robots).reshape(-1, 3)
    own, carried = (
        joint.covariance[columns[:, :, None], columns[:, None, :]],
        _levers(means - starts),
    )
    return means.copy(), carried @ own @ transpose(carried) + doubts[:, :, None] * identity(3)


def _levers(ways: Array) -> Array:
    """(k, 3, 3): the error of a pose from that of another, from which it is rigidly this far."""
    matrices = np.zeros((len(ways), 3, 3)) + identity(3)
    matrices[:, 0, 2], matrices[:, 1, 2] = -ways[:, 1], ways[:, 0]
    return matrices
