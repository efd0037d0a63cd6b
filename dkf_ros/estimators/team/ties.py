"""Sightings as functions of the joint state.

The joint has each robot at its latest odometry. A sighting of another moment, within the step or
long ago, is tied to that pose through the odometry.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import tanh
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.team.joint import COMMON_FRAME, Key, Role, Variables
from dkf_ros.estimators.team.reckoning import Leg
from dkf_ros.estimators.team.records import Odometry, Sighting
from dkf_ros.estimators.team.sensing import misses
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.planar import ORIGIN, PlanarPose, between, compose
from dkf_ros.models.sensors import Observation
from dkf_ros.models.sensors.observation import stack
from dkf_ros.models.steps import SECOND

_NO_COLUMN = -1  # A state gets a zero at its end, for whatever a sighting does not depend on.
OBSERVER, SUBJECT = slice(0, 3), slice(3, 6)  # Among a sighting's eight columns


class Instant(NamedTuple):
    """A robot at the time of a sighting, by its odometry."""

    leg: Leg  # The nearest
    pose: PlanarPose
    doubt: float  # The variance of the way from that odometry to the pose

    @property
    def odometry(self) -> Odometry:
        return self.leg.odometry


def instant_of(legs: Sequence[Leg], stamp: int) -> Instant | None:
    """From a robot's legs of one step. None if it is silent."""
    for leg in legs:
        if leg.odometry.stamp >= stamp:
            break
    if not leg.reaches(stamp):
        return None
    return Instant(leg, compose(leg.odometry.pose, leg.onward(stamp)), leg.doubt(stamp))


class Tie(NamedTuple):
    sighting: Sighting
    subject: Key
    observer_then: Instant | None = None  # None for a sensor in the common frame
    subject_then: Instant | None = None  # Of a robot
    place: tuple[float, float] | None = None  # Of a known landmark

    @property
    def instants(self) -> list[Instant]:
        return [each for each in (self.observer_then, self.subject_then) if each]

    @property
    def lifetime(self) -> float:
        """A target moves on, so that to count its sightings less would only make it lag."""
        return 0.0 if self.subject[0] == Role.TARGET else self.sighting.lifetime

    @property
    def share(self) -> float:
        """How much of its error is new since the sighting before."""
        lifetime = self.lifetime
        return tanh(self.sighting.interval / lifetime / 2) if lifetime else 1.0

    @property
    def gives_point(self) -> bool:
        observation = self.sighting.record.observation
        if observation.is_linear:
            return bool(observation.geometry[:, :2].any(axis=0).all())
        return 2 in observation.function.type.point_dimensions

    def frames(self, variables: Variables) -> tuple[int, int | None]:
        """The observer's and the subject's, which has none until it is a variable."""
        frames = variables.frames
        return (
            frames[Role.ROBOT, self.sighting.observer] if self.observer_then else COMMON_FRAME,
            COMMON_FRAME if self.place else frames.get(self.subject),
        )


class Residuals(NamedTuple):
    miss: Array  # (..., k, m): the readings less their predictions
    slopes: Array  # (..., k, m, 8): of the predictions, by the bundle's columns


class Bundle:
    """Ties whose readings have one form.

    Attributes:
        columns: (k, 8): those of the observer's pose, of the subject's x, y and heading, and of its
            velocity.
    """

    def __init__(
        self, ties: Sequence[Tie], variables: Variables, legs: Mapping[str, Leg], now: int
    ) -> None:
        """The joint has its targets at `now`."""
        self.ties = ties
        self.observation: Observation = stack([tie.sighting.record.observation for tie in ties])
        self.columns = np.array([_columns(tie, variables) for tie in ties])
        table = np.array([_offsets(tie, legs, now) for tie in ties])
        self._arms = table[:, 0:6:2] + 1j * table[:, 1:6:2]
        self._turn, self._own_velocity = table[:, 6], table[:, 7:9]
        self.ages, self._doubts = table[:, 9], table[:, 10:]

    def geometry(self, mean: Array) -> tuple[Array, Array]:
        """What `misses` takes, for states (..., n + 1); and the complex vectors (..., k, 3) that
        swing with a heading: to where the observer was, to the subject, and its velocity."""
        own = mean[..., self.columns]
        arms = self._arms * np.exp(1j * own[..., (2, 5, 5)])
        geometry = own[..., (0, 1, 2, 3, 4, 6, 7)]
        geometry[..., 3:5] -= self.ages[:, None] * geometry[..., 5:]
        geometry[..., 2] += self._turn
        geometry[..., (0, 3, 5)] += arms.real
        geometry[..., (1, 4, 6)] += arms.imag
        return geometry, arms

    def misses(self, geometry: Array) -> tuple[Array, Array]:
        return misses(self.observation, geometry, self._own_velocity)

    def linearize(self, mean: Array) -> Residuals:
        """At states (..., n + 1), which end in a zero."""
        geometry, arms = self.geometry(mean)
        miss, direct = self.misses(geometry)
        slopes = direct[..., (0, 1, 2, 3, 4, 0, 5, 6)]
        arms = arms[..., None, :]
        swings = direct[..., (1, 4, 6)] * arms.real - direct[..., (0, 3, 5)] * arms.imag
        slopes[..., 2] += swings[..., 0]
        slopes[..., 5] = swings[..., 1] + swings[..., 2]
        slopes[..., 6:] -= self.ages[:, None, None] * direct[..., 3:5]
        return Residuals(miss, slopes)

    def placing_noise(self, slopes: Array) -> Array:
        """(..., k, m, m): from not knowing exactly where the two were at the sighting's time."""
        noise = (slopes * self._doubts[:, None, :]) @ transpose(slopes)
        if (place := self.observation.place_covariance) is not None:
            # The slopes turn the sensor about its observer's origin, and this about itself.
            east, north = (self.observation.geometry[:, axis] for axis in (0, 1))
            effect = slopes[..., OBSERVER].copy()
            effect[..., 2] += north * effect[..., 0] - east * effect[..., 1]
            noise += effect @ place[:, (0, 1, 3)][:, :, (0, 1, 3)] @ transpose(effect)
        return noise

    def rows(self, slopes: Array, size: int) -> Array:
        """(k, m, size): the slopes by all the columns of a state."""
        count, values, _ = slopes.shape
        rows = np.zeros((count, size + 1, values))
        rows[np.arange(count)[:, None], self.columns] = transpose(slopes)
        return transpose(rows[:, :size])


def bundled(
    ties: Iterable[Tie], variables: Variables, legs: Mapping[str, Leg], now: int
) -> list[Bundle]:
    forms: dict[object, list[Tie]] = {}
    for tie in ties:
        forms.setdefault(tie.sighting.record.observation.form, []).append(tie)
    return [Bundle(group, variables, legs, now) for group in forms.values()]


def _columns(tie: Tie, variables: Variables) -> list[int]:
    columns = [_NO_COLUMN] * 8
    if tie.observer_then:
        columns[OBSERVER] = variables.columns[Role.ROBOT, tie.sighting.observer]
    if own := variables.columns.get(tie.subject):
        columns[3:5] = own[:2]
        if tie.subject[0] == Role.ROBOT:
            columns[5] = own[2]
        elif tie.subject[0] == Role.TARGET:
            columns[6:] = own[2:4]
    return columns


def _offsets(tie: Tie, legs: Mapping[str, Leg], now: int) -> tuple[float, ...]:
    """Along the axes of each robot's present pose: where the observer was, where the subject was
    and how it moved. Then the observer's turn and velocity, a target's age, and eight doubts."""
    observer, point, moving, own = ORIGIN, tie.place or (0.0, 0.0), (0.0, 0.0), (0.0, 0.0)
    age = observer_doubt = subject_doubt = 0.0
    if instant := tie.observer_then:
        observer = between(legs[instant.odometry.robot].odometry.pose, instant.pose)
        own, observer_doubt = instant.leg.velocity, instant.doubt
    if instant := tie.subject_then:
        then = between(legs[instant.odometry.robot].odometry.pose, instant.pose)
        point = compose(then, (*tie.sighting.arm, 0))[:2]
        moving, subject_doubt = (
            compose((0, 0, then[2]), (*instant.leg.velocity, 0))[:2],
            instant.doubt,
        )
    elif tie.subject[0] == Role.TARGET:
        age = (now - tie.sighting.stamp) / SECOND
    doubts = (*[observer_doubt] * 3, *[subject_doubt] * 3, 0, 0)
    return *observer[:2], *point, *moving, observer[2], *own, age, *doubts
