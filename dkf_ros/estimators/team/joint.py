"""One Gaussian over robots, landmarks and targets, each in one of several frames.

The filter is invariant (Barrau and Bonnabel, "An EKF-SLAM algorithm with consistency properties"),
but keeps plain errors of position and heading. The invariance is then one operation: `moved`.
"""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.kernel.sightings import sheared
from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import PlanarPose

COMMON_FRAME = 0  # The scenario's. Robots that have not joined it have frames of higher numbers.


class Role(IntEnum):
    ROBOT = 0  # x, y, heading
    LANDMARK = 1  # x, y
    TARGET = 2  # The model's state, with x and y first


Key = tuple[Role, str]


class Variables:
    """Which columns and which frame each variable has. Robots come first, and targets last."""

    def __init__(self, frames: Mapping[Key, int], target_size: int) -> None:
        self.frames, self.target_size = dict(sorted(frames.items())), target_size
        self.columns: dict[Key, range] = {}
        self.size = 0
        for key in self.frames:
            width = (3, 2, target_size)[key[0]]
            self.columns[key] = range(self.size, self.size + width)
            self.size += width

    def names(self, role: Role) -> tuple[str, ...]:
        return self._names[role]

    @cached_property
    def _names(self) -> list[tuple[str, ...]]:
        return [tuple(name for kind, name in self.frames if kind == role) for role in Role]

    def within(self, frame: int) -> list[Key]:
        return [key for key, own in self.frames.items() if own == frame]

    def indices(self, keys: Iterable[Key]) -> Array:
        return np.array([column for key in keys for column in self.columns[key]], dtype=int)

    @property
    def new_frame(self) -> int:
        return max(self.frames.values(), default=COMMON_FRAME) + 1

    @cached_property
    def headings(self) -> Array:
        return 3 * np.arange(len(self.names(Role.ROBOT))) + 2

    @cached_property
    def easts(self) -> Array:
        """The columns of every x. Each y follows its x."""
        return np.array([columns[0] for columns in self.columns.values()], dtype=int)

    @cached_property
    def passengers(self) -> list[tuple[Array, Array]]:
        """For each frame that has both: its robots' headings, and its other variables' columns."""
        groups = []
        for frame in {frame for (role, _), frame in self.frames.items() if role != Role.ROBOT}:
            keys = self.within(frame)
            if headings := [self.columns[key][2] for key in keys if key[0] == Role.ROBOT]:
                others = self.indices(key for key in keys if key[0] != Role.ROBOT)
                groups.append((np.array(headings), others))
        return groups

    @cached_property
    def quarter_turn(self) -> tuple[Array, Array]:
        """`signs * state[partners]` has each vector turned to the left, and zero for the rest."""
        partners, signs = np.arange(self.size), np.zeros(self.size)
        for (role, _), columns in self.columns.items():
            for x in columns[: KINEMATIC_COLUMNS[role] : 2]:
                partners[x : x + 2], signs[x : x + 2] = (x + 1, x), (-1, 1)
        return partners, signs


# How many of a variable's columns are pairs of x and y. A target has its velocity next.
KINEMATIC_COLUMNS = {Role.ROBOT: 2, Role.LANDMARK: 2, Role.TARGET: 4}


class Joint(NamedTuple):
    variables: Variables
    mean: Array  # (n,). Headings are not wrapped
    covariance: Array  # (n, n). Variables of different frames are independent

    def pose(self, robot: str) -> PlanarPose:
        first = self.variables.columns[Role.ROBOT, robot].start
        x, y, heading = self.mean[first : first + 3].tolist()
        return x, y, heading

    def marginal(self, key: Key) -> tuple[Array, Array]:
        columns = self.variables.columns[key]
        part = slice(columns.start, columns.stop)
        return self.mean[part], self.covariance[part, part]

    def shear(self, change: Array) -> tuple[Array, Array]:
        """As the mean changes, each error gains `gains` times that of the heading in `pivots`.

        A robot swings with its own heading, and the rest with the best known one of their frame.
        """
        variables = self.variables
        partners, signs = variables.quarter_turn
        robots = 3 * len(variables.headings)
        pivots, gains = np.zeros(variables.size, dtype=int), np.zeros(variables.size)
        turned = signs * change[partners]
        pivots[:robots], gains[:robots] = variables.headings.repeat(3), turned[:robots]
        for headings, others in variables.passengers:
            pivots[others] = headings[self.covariance[headings, headings].argmin()]
            gains[others] = turned[others]
        return pivots, gains

    def moved(self, change: Array) -> "Joint":
        """With the mean changed, and the covariance carried along.

        An error of heading swings whatever moves, so a turn of the whole frame, which no sighting
        reveals, stays as uncertain as it was. A plain EKF does so for driving and not for
        corrections, and thereby comes to believe that it knows where north is.
        """
        covariance = sheared(self.covariance, *self.shear(change))
        return Joint(self.variables, self.mean + change, covariance)

    def only(self, keys: Iterable[Key]) -> "Joint":
        old = self.variables
        variables = Variables({key: old.frames[key] for key in keys}, old.target_size)
        kept = old.indices(variables.frames)
        return Joint(variables, self.mean[kept], self.covariance[np.ix_(kept, kept)])

    def without(self, keys: Iterable[Key]) -> "Joint":
        gone = self.variables.frames.keys() & set(keys)
        return self.only(self.variables.frames.keys() - gone) if gone else self

    def beside(self, other: "Joint") -> "Joint":
        """With other variables, which are independent of these."""
        frames = self.variables.frames | other.variables.frames
        variables = Variables(frames, self.variables.target_size)
        mean, covariance = np.zeros(variables.size), np.zeros((variables.size, variables.size))
        for part in (self, other):
            columns = variables.indices(part.variables.frames)
            mean[columns], covariance[np.ix_(columns, columns)] = part.mean, part.covariance
        return Joint(variables, mean, covariance)

    def adding(self, key: Key, frame: int, mean: Array, covariance: Array) -> "Joint":
        variables = Variables({key: frame}, self.variables.target_size)
        return self.beside(Joint(variables, mean, covariance))

    def reframed(self, numbers: Mapping[int, int]) -> "Joint":
        """With some frames called by other numbers."""
        frames = {key: numbers.get(frame, frame) for key, frame in self.variables.frames.items()}
        return self._replace(variables=Variables(frames, self.variables.target_size))

    def adrift(self) -> "Joint":
        """What was taken for the common frame, as one that has yet to join it."""
        targets = [(Role.TARGET, name) for name in self.variables.names(Role.TARGET)]
        return self.without(targets).reframed({COMMON_FRAME: self.variables.new_frame})


def empty_joint(target_size: int) -> Joint:
    return Joint(Variables({}, target_size), np.zeros(0), np.zeros((0, 0)))
