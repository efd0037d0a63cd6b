"""What one step's scans say of the tracks, when no detection says whom it is of.

A look is one scan's view of one track, and a pair is a look with a detection that could be of it.
Within a scan, belief propagation gives each pair's probability (Williams and Lau, "Approximate
evaluation of marginal association probabilities with belief propagation"). Each look is then summed
up as a Gaussian, and all are weighed again in the light of the other scans (Minka, "Expectation
propagation for approximate Bayesian inference"). So the order of the sensors does not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from dkf_ros.estimators.anonymous import bodies
from dkf_ros.estimators.anonymous.batches import (
    dot,
    inverse,
    inverse_and_determinant,
    nearest,
    outer,
    sum_by,
    times,
    without_negative_part,
)
from dkf_ros.estimators.anonymous.bodies import HIDDEN_DETECTION, Places
from dkf_ros.estimators.anonymous.scan import Scan
from dkf_ros.models.linalg import Array

_PASSES = 2
_PROPAGATIONS = 4
_CANDIDATES = 10  # The nearest tracks that a detection is tried with
_GATE = 9  # Squared deviations of a poor detection
# A detection is good or poor. A few of a target in plain sight are poor, and all of a hidden one.
_POOR_SHARE = 0.05
_POOR_VARIANCE = 10
# Where on a body the detection falls, as a deviation in radii.
_BODY = 0.3
# False detections recur in one place, so no one scan may raise the odds of a target by more.
_STRONGEST_SCAN = 10
SUREST_DETECTION = 0.99


class Detections(NamedTuple):
    """All of a step's, scan after scan."""

    scan: Array  # (m,)
    points: Array  # (m, d)
    covariances: Array  # (m, d, d), of a good detection
    poor: Array  # (m, d, d)
    early: Array  # (m,): seconds before the step's end

    @classmethod
    def of(cls, scans: Sequence[Scan], step_end: int, radius: float) -> "Detections":
        scan = np.repeat(np.arange(len(scans)), [len(each.points) for each in scans])
        covariances = np.concatenate([each.covariances for each in scans])
        body = (_BODY * radius) ** 2 * np.eye(covariances.shape[-1])
        return cls(
            scan,
            np.concatenate([each.points for each in scans]),
            covariances + body,
            _POOR_VARIANCE * covariances + body,
            np.array([(step_end - each.stamp) / 1e9 for each in scans])[scan],
        )


class Velocities(NamedTuple):
    """The tracks' velocities, for detections that were taken before the step's end."""

    means: Array  # (k, d)
    covariances: Array  # (k, d, d)


class Assignment(NamedTuple):
    places: Places
    seen: Array  # (scans, k): the probability that each scan has a detection of each track
    unexplained: Array  # (m,): the probability that each detection is of no track
    expected: Array  # (scans, k): the same as `seen`, before the scans' detections are known


class Association:
    def __init__(
        self,
        predicted: Places,
        motion: Velocities,
        scans: Sequence[Scan],
        in_view: Array,
        detections: Detections,
        radius: float,
    ) -> None:
        """`in_view` is (scans, k) flags."""
        self._predicted, self._radius, self._shape = predicted, radius, in_view.shape
        self._scans, self._tracks = np.nonzero(in_view)  # Of each look
        self._count = len(detections.scan)
        detectors = [scan.detector for scan in scans]
        probability = np.minimum([each.probability for each in detectors], SUREST_DETECTION)
        self._probability = probability[self._scans]
        self._pair_up(detections, motion, in_view)
        clutter = np.array([each.clutter for each in detectors])
        self._clutter = clutter[detections.scan[self._detections]]
        if radius:
            dimensions = predicted.means.shape[1]
            self._neighbours = bodies.neighbours_of(predicted.means)
            self._placed = np.array([each.place is not None for each in detectors])[self._scans]
            eyes = [
                np.zeros(3) if each.place is None else each.place.position for each in detectors
            ]
            self._eyes = np.array(eyes)[self._scans, :dimensions]

    def _pair_up(self, detections: Detections, motion: Velocities, in_view: Array) -> None:
        means, covariances, _ = self._predicted
        candidates = nearest(means, detections.points, _CANDIDATES)
        found, rank = np.nonzero(in_view[detections.scan[:, None], candidates])
        tracks = candidates[found, rank]
        offsets = detections.points[found] - means[tracks]
        noises = np.stack([detections.covariances[found], detections.poor[found]])
        if detections.early.any():
            early = detections.early[found, None]
            offsets += early * motion.means[tracks]
            noises += early[..., None] ** 2 * motion.covariances[tracks]
        near = dot(offsets, times(inverse(covariances[tracks] + noises[1]), offsets)) < _GATE
        look_of = np.cumsum(in_view).reshape(in_view.shape) - 1
        self._detections = found[near]  # Of each pair
        self._looks = look_of[detections.scan[self._detections], tracks[near]]
        self._offsets, self._noises = offsets[near], noises[:, near]

    def outcome(self) -> Assignment:
        """Positions are counted from the prediction, and beliefs are in information form."""
        predicted, tracks = self._predicted, self._tracks
        (count, dimensions), looks = predicted.means.shape, len(tracks)
        prior, prior_odds = inverse(predicted.covariances), logit(predicted.existence)
        places, matrix, vector, odds = predicted, prior, np.zeros((count, dimensions)), prior_odds
        own = _Gain(np.zeros((looks, dimensions, dimensions)), np.zeros((looks, dimensions)), 0.0)
        for _ in range(_PASSES):
            others = _Gain(
                matrix[tracks] - own.matrix, vector[tracks] - own.vector, odds[tracks] - own.odds
            )
            chances = self._chances(places)
            own, seen, unexplained = self._weigh(others, chances)
            matrix = prior + sum_by(tracks, own.matrix, count)
            vector = sum_by(tracks, own.vector, count)
            odds = prior_odds + np.bincount(tracks, own.odds, count)
            covariances = inverse(matrix)
            places = Places(predicted.means + times(covariances, vector), covariances, expit(odds))
        if self._radius:
            push = bodies.push_apart(places, self._neighbours, self._radius)
            places = places._replace(means=places.means + push)
        seen_by, expected = np.zeros((2, *self._shape))
        seen_by[self._scans, tracks], expected[self._scans, tracks] = seen, chances.sum(axis=0)
        return Assignment(places, seen_by, unexplained, expected)

    def _chances(self, places: Places) -> Array:
        """(2, looks): of a good detection, and of a poor one."""
        clear = self._visibility(places)
        return self._probability * np.stack(
            [clear * (1 - _POOR_SHARE), clear * _POOR_SHARE + (1 - clear) * HIDDEN_DETECTION]
        )

    def _visibility(self, places: Places) -> Array:
        if not self._radius:
            return np.ones(len(self._tracks))
        clear = bodies.visibility(places, self._neighbours, self._tracks, self._eyes, self._radius)
        return np.where(self._placed, clear, 1)

    def _weigh(self, others: "_Gain", chances: Array) -> tuple["_Gain", Array, Array]:
        """What each look adds to the belief that the prediction and the other looks give."""
        looks, count = self._looks, len(self._tracks)
        missed = 1 - chances.sum(axis=0)
        covariances = inverse(others.matrix)
        means = times(covariances, others.vector)

        # The first axis runs over good and poor, and the second over the pairs.
        innovations = self._offsets - means[looks]
        precisions, volumes = inverse_and_determinant(covariances[looks] + self._noises)
        pulls = times(precisions, innovations)
        scale = np.sqrt((2 * np.pi) ** means.shape[1] * volumes) * self._clutter
        ratios = chances[:, looks] * np.exp(-0.5 * dot(pulls, innovations)) / scale
        either = ratios.sum(axis=0)
        real = expit(others.odds)
        free, unexplained = self._propagate(either * (real / (1 - real + real * missed))[looks])
        detected = np.bincount(looks, either * free, count)
        shares = ratios * free / (missed + detected)[looks]

        # The mean and covariance of the mixture of Kalman updates, as a gain in information.
        pull = sum_by(looks, np.einsum("cp,cpi->pi", shares, pulls), count)
        shrink = sum_by(looks, np.einsum("cp,cpij->pij", shares, precisions - outer(pulls)), count)
        updated = covariances - covariances @ (shrink + outer(pull)) @ covariances
        matrix = without_negative_part(inverse(updated) - others.matrix)
        vector = times(others.matrix + matrix, means + times(covariances, pull)) - others.vector
        odds = np.log(np.minimum(missed + detected, _STRONGEST_SCAN))
        return _Gain(matrix, vector, odds), detected / (missed + detected), unexplained

    def _propagate(self, odds: Array) -> tuple[Array, Array]:
        """A look has at most one detection, and a detection is of at most one track.

        From each pair's odds against a miss and a false detection, gives how free the other tracks
        leave its detection, and how free all leave each detection.
        """
        looks, detections = self._looks, self._detections
        free = np.ones(len(odds))
        for _ in range(_PROPAGATIONS):
            offers = odds * free
            claims = odds / (1 + np.maximum(np.bincount(looks, offers)[looks] - offers, 0))
            claimed = np.bincount(detections, claims, self._count)
            free = 1 / (1 + np.maximum(claimed[detections] - claims, 0))
        return free, 1 / (1 + claimed)


class _Gain(NamedTuple):
    """For each look: information on the track's position, and log odds that it is real."""

    matrix: Array
    vector: Array
    odds: Array | float
