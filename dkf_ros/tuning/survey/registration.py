"""Cameras' offsets and frames, from their agreement on the targets that they both see.

Matching and robust least squares take turns, as in iterative closest points.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtri

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.survey.pairing import (
    CameraDetections,
    Overlap,
    mutually_nearest,
    rotation,
    turned,
)

_ROUNDS = 5
_TAIL_DEGREES = 4
_UNMATCHED = 1e-3  # The chance that two sound detections of a target are too far apart to match
_BLOCKS = 20  # Of time, whose errors count as independent
_HELD = 1e-6  # The deviation of an offset that is known
_ANY_SHIFT = 1e7  # That of a frame's shift and turn

Overlaps = Mapping[tuple[int, int], Overlap]  # By the indices of two cameras


class Camera(NamedTuple):
    detections: CameraDetections  # With its offset still in them
    frame: int  # Which of the unknown frames they are in, from 1; 0 for the scenario's
    item: int  # Cameras of one item share their offset.
    polar: bool  # Its offset is a range and a bearing, and not a shift.


class Registration(NamedTuple):
    offsets: Array  # (items, d)
    frames: Array  # (frames, 1 + d): the turn, and then the shift
    offset_deviations: Array
    frame_deviations: Array
    variance: float  # Of the disagreement, as a factor on the detections' covariances
    overlaps: Overlaps  # With the matches that hold in the end
    points: list[Array]  # Each camera's detections, in the scenario's frame


def first_turns(cameras: Sequence[Camera], overlaps: Overlaps) -> dict[int, float]:
    """Of each frame that overlaps tie to the scenario's, by the clearest of them."""
    turns = {0: 0.0}
    links = [
        (each.votes, cameras[i].frame, cameras[j].frame, sign * each.turn)
        for pair, each in overlaps.items()
        for (i, j), sign in ((pair, 1), (pair[::-1], -1))
    ]
    while ready := [link for link in links if link[1] in turns and link[2] not in turns]:
        _, known, new, turn = max(ready)
        turns[new] = turns[known] + turn
    return turns


def register(
    cameras: Sequence[Camera], overlaps: Overlaps, given: Array, deviations: Array
) -> Registration:
    """`given` and `deviations`, (items, d), are the offsets' prior. It settles what they share."""
    return _Registering(cameras, overlaps, given, deviations).run()


class _Registering:
    def __init__(
        self, cameras: Sequence[Camera], overlaps: Overlaps, given: Array, deviations: Array
    ) -> None:
        self._cameras, self._overlaps, self._shape = cameras, overlaps, given.shape
        turns = first_turns(cameras, overlaps)
        frames = np.zeros((len(turns), 1 + given.shape[1]))
        frames[list(turns), 0] = list(turns.values())
        self._prior = np.concatenate([given.ravel(), frames[1:].ravel()])
        self._widths = np.full(len(self._prior), _ANY_SHIFT)
        self._widths[: given.size] = np.maximum(deviations.ravel(), _HELD)
        self._matched = {pair: each.matched for pair, each in overlaps.items()}
        # Each frame turns about its own detections, so that a far origin does not matter.
        self._pivots = np.array(
            [
                np.median(np.vstack([c.detections.points for c in cameras if c.frame == frame]), 0)
                for frame in range(len(turns))
            ]
        )

    def _parts(self, vector: Array) -> tuple[Array, Array]:
        offsets, frames = np.split(vector, [np.prod(self._shape)])
        frames = frames.reshape(-1, 1 + self._shape[1])
        return offsets.reshape(self._shape), np.vstack([np.zeros(frames.shape[1]), frames])

    def _placed(
        self, vector: Array, camera: Camera, chosen: Array | slice, lead: Array | int
    ) -> Array:
        offsets, frames = self._parts(vector)
        points, offset = camera.detections.points[chosen] + lead, offsets[camera.item]
        if camera.polar:
            origins = camera.detections.origins[chosen]
            sights = points - origins
            shortened = 1 - offset[0] / np.linalg.norm(sights, axis=1, keepdims=True)
            points, offset = origins + turned(sights * shortened, -offset[1]), 0
        turn, *shift = frames[camera.frame]
        return turned(points - self._pivots[camera.frame], turn) + shift - offset

    def _misses(self, vector: Array, pair: tuple[int, int], chosen: Array | slice) -> Array:
        each, (a, b) = self._overlaps[pair], (self._cameras[index] for index in pair)
        own = self._placed(vector, a, each.first[chosen], 0)
        return own - self._placed(vector, b, each.second[chosen], each.lead[chosen])

    def _matched_misses(self, vector: Array) -> Array:
        return np.vstack([self._misses(vector, *each) for each in self._matched.items()])

    def _whitener(self, vector: Array, pair: tuple[int, int], chosen: Array) -> Array:
        turns, each, total = self._parts(vector)[1][:, 0], self._overlaps[pair], 0
        for index, own in zip(pair, (each.first, each.second), strict=True):
            camera = self._cameras[index]
            turn = rotation(turns[camera.frame], self._shape[1])
            total += turn @ camera.detections.covariances[own[chosen]] @ turn.T
        return np.linalg.inv(np.linalg.cholesky(total))

    def _whiteners(self, vector: Array) -> Array:
        return np.concatenate([self._whitener(vector, *each) for each in self._matched.items()])

    def _residuals(self, vector: Array, whiteners: Array) -> Array:
        misses = whiteners @ self._matched_misses(vector)[..., None]
        return np.concatenate([misses.ravel(), (vector - self._prior) / self._widths])

    def _rematch(self, vector: Array, variance: float) -> None:
        for pair, each in self._overlaps.items():
            misses = self._misses(vector, pair, slice(None))
            near = mutually_nearest(each.first, each.second, np.linalg.norm(misses, axis=1))
            whitened = self._whitener(vector, pair, near) @ misses[near, :, None]
            gate = variance * chdtri(self._shape[1], _UNMATCHED)
            near[np.flatnonzero(near)] = np.square(whitened).sum(axis=(1, 2)) < gate
            self._matched[pair] = near

    def _weighted(self, vector: Array) -> tuple[Array, float]:
        """Whiteners with Student's weights in them, and the variance that those are for."""
        whiteners, size = self._whiteners(vector), self._shape[1]
        squares = np.square(whiteners @ self._matched_misses(vector)[..., None]).sum(axis=(1, 2))
        variance = max(float(np.median(squares) / chdtri(size, 0.5)), _HELD)
        weights = (_TAIL_DEGREES + size) / (_TAIL_DEGREES * variance + squares)
        return whiteners * weights[:, None, None] ** 0.5, variance

    def run(self) -> Registration:
        vector, whiteners = self._prior, self._whiteners(self._prior)
        for _ in range(_ROUNDS):
            vector = least_squares(self._residuals, vector, x_scale="jac", args=(whiteners,)).x
            self._rematch(vector, self._weighted(vector)[1])
            whiteners, variance = self._weighted(vector)
        fit = least_squares(self._residuals, vector, x_scale="jac", args=(whiteners,))
        (offsets, frames), spreads = self._parts(fit.x), self._parts(self._deviations(fit))
        frames = frames.copy()
        for frame, pivot in zip(frames, self._pivots, strict=True):
            frame[1:] += self._pivots[0] - turned(pivot, frame[0])
        points = [
            self._placed(fit.x, each, slice(None), 0) + self._pivots[0] for each in self._cameras
        ]
        matched = {
            pair: each._replace(matched=self._matched[pair])
            for pair, each in self._overlaps.items()
        }
        return Registration(offsets, frames, *spreads, variance, matched, points)

    def _deviations(self, fit: Mapping[str, Array]) -> Array:
        """By the sandwich estimate over blocks of time, since one person errs alike for long."""
        times = np.concatenate(
            [
                self._cameras[pair[0]].detections.times[self._overlaps[pair].first[chosen]]
                for pair, chosen in self._matched.items()
            ]
        )
        order = np.argsort(times.repeat(self._shape[1]))
        scores = (fit["jac"] * fit["fun"][:, None])[order]
        blocks = np.array([each.sum(axis=0) for each in np.array_split(scores, _BLOCKS)])
        inverse = np.linalg.inv(fit["jac"].T @ fit["jac"])
        return np.linalg.norm(blocks @ inverse, axis=0)
