"""What a fit may move, a point or a whole frame, and where it starts from."""

from abc import ABC, abstractmethod
from math import tau

import numpy as np

from dkf_ros.estimators.team.joint import Joint, Key, Role
from dkf_ros.estimators.team.ties import Bundle
from dkf_ros.models.linalg import Array, inverse_root

_ITERATIONS = 8
_EXACT = 1e-6  # Deviations
_TURNS = np.arange(12) * tau / 12
_DIRECTIONS = np.exp(1j * tau * (np.arange(8) + 0.5) / 8)
_DISTANCES = np.array([1.0, 4.0, 16.0])  # Of the starts, where a reading does not say


class Freedom(ABC):
    """The few numbers that are sought: a place, and for a frame its turn about that."""

    size: int

    @abstractmethod
    def states(self, numbers: Array) -> tuple[Array, Array]:
        """For numbers (s, size): the means (s, n + 1), and their slopes (s, n + 1, size)."""

    @abstractmethod
    def starts(self, places: Array) -> Array:
        """(s, size), from where (p,) one sighting may have put its subject, as complex numbers."""


class FreePoint(Freedom):
    size = 2

    def __init__(self, joint: Joint, key: Key) -> None:
        self._mean, self._columns = np.append(joint.mean, 0), joint.variables.columns[key][:2]

    def states(self, numbers: Array) -> tuple[Array, Array]:
        means = np.tile(self._mean, (len(numbers), 1))
        slopes = np.zeros((*means.shape, 2))
        means[:, self._columns], slopes[:, self._columns] = numbers, np.eye(2)
        return means, slopes

    def starts(self, places: Array) -> Array:
        return np.column_stack([places.real, places.imag])


class FreeFrame(Freedom):
    """The numbers say where a pivot goes: the point of one sighting that is in this frame."""

    size = 3

    def __init__(self, joint: Joint, frame: int, anchor: Bundle) -> None:
        variables = joint.variables
        keys = variables.within(frame)
        self._mean = np.append(joint.mean, 0)
        self.easts = np.array([variables.columns[key][0] for key in keys])
        self._headings = [variables.columns[key][2] for key in keys if key[0] == Role.ROBOT]
        (geometry,) = anchor.geometry(self._mean)[0]
        self._observer, self._subject = complex(*geometry[:2]), complex(*geometry[3:5])
        self._observes = anchor.ties[0].frames(variables)[0] == frame
        pivot = self._observer if self._observes else self._subject
        self._arms = self._mean[self.easts] + 1j * self._mean[self.easts + 1] - pivot

    def states(self, numbers: Array) -> tuple[Array, Array]:
        means, easts = np.tile(self._mean, (len(numbers), 1)), self.easts
        arms = self._arms * np.exp(1j * numbers[:, 2:])
        means[:, easts], means[:, easts + 1] = (
            numbers[:, :1] + arms.real,
            numbers[:, 1:2] + arms.imag,
        )
        means[:, self._headings] += numbers[:, 2:]
        slopes = np.zeros((*means.shape, 3))
        slopes[:, easts, 0] = slopes[:, easts + 1, 1] = slopes[:, self._headings, 2] = 1
        slopes[:, easts, 2], slopes[:, easts + 1, 2] = -arms.imag, arms.real
        return means, slopes

    def starts(self, places: Array) -> Array:
        places, turns = (each.ravel() for each in np.meshgrid(places, _TURNS))
        if self._observes:
            places = self._subject - (places - self._observer) * np.exp(1j * turns)
        return np.column_stack([places.real, places.imag, turns])


def whereabouts(anchor: Bundle, mean: Array) -> Array:
    """Complex points, in the observer's frame, at which the subject would give this one reading."""
    (tie,), (geometry,) = anchor.ties, anchor.geometry(np.append(mean, 0))[0]
    observation = tie.sighting.record.observation
    if observation.is_linear:
        seeds: Array = np.zeros(1)
    else:
        distances = _DISTANCES if observation.distance is None else observation.distance
        seeds = complex(*observation.geometry[:2, 0]) + np.outer(distances, _DIRECTIONS).ravel()
    seeds = complex(*geometry[:2]) + seeds * np.exp(1j * geometry[2])
    geometries = np.tile(geometry, (len(seeds), 1, 1))
    geometries[:, 0, 3], geometries[:, 0, 4] = seeds.real, seeds.imag
    whitener = inverse_root(observation.R)
    for _ in range(_ITERATIONS):
        miss, slopes = anchor.misses(geometries)
        miss = whitener @ miss[..., None]
        if np.abs(miss).max() < _EXACT:
            break
        geometries[..., 3:5] += (np.linalg.pinv(whitener @ slopes[..., 3:5]) @ miss)[..., 0]
    points, costs = geometries[:, 0, 3] + 1j * geometries[:, 0, 4], np.square(miss).sum((1, 2, 3))
    if tie.gives_point:
        return points[[costs.argmin()]]
    return points[np.argsort(costs, kind="stable")[: len(_DIRECTIONS)]]
