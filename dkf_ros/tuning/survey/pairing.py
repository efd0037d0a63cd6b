"""Which detections of two cameras are of one target, with no tracker."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from dkf_ros.models.linalg import Array

_TURN_STEP = np.radians(6)
_MOST_PAIRS = 30_000  # For two cameras. Of a longer recording, scans from all over it are taken.
_MOST_CELLS = 200  # Along a side of the ballot
_FEWEST_VOTES = 20
_CLEAR = 6  # Deviations, by which the votes must exceed those that chance gives
_RIVAL_SHARE = 0.8  # Of the winner's lead. With more, a distant rival makes the vote a tie.
_DISTANT_CELLS, _DISTANT_TURN = 4, np.radians(45)
_MATCHED_CELLS = 3  # Detections further apart than this are at first not matched.


class CameraDetections(NamedTuple):
    """Of one camera, in the order of time."""

    times: Array  # Seconds. Those of one scan are equal.
    points: Array  # (k, d)
    covariances: Array  # (k, d, d)
    targets: Array  # Numbers for their names; all alike where they have none
    origins: Array  # (k, d): where a sensor that has a place stood
    bring_covariances: bool = False  # Or else they have the scenario's R


class Overlap(NamedTuple):
    """Every pair of detections that two cameras made at about the same moment."""

    first: Array  # Indices
    second: Array
    lead: Array  # (k, d): how far the second's target moves until the first's moment
    matched: Array  # A mask: those that are of one target, after the turn and shift that won
    turn: float  # From the second's frame to the first's
    votes: float


def turned(points: Array, angle: float) -> Array:
    """About the z axis."""
    return points @ rotation(angle, points.shape[-1]).T


def rotation(angle: float, dimensions: int) -> Array:
    matrix = np.eye(dimensions)
    matrix[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return matrix


def mutually_nearest(first: Array, second: Array, distances: Array) -> Array:
    """A mask of the pairs in which each detection is the other's nearest."""
    nearest = np.ones(len(distances), bool)
    for own in (first, second):
        least = np.full(own.max(initial=0) + 1, np.inf)
        np.minimum.at(least, own, distances)
        nearest &= distances == least[own]
    return nearest


def overlap(a: CameraDetections, b: CameraDetections, *, may_turn: bool) -> Overlap | None:
    """None unless one shift, and turn, clearly lays the detections of `b` on those of `a`.

    Simultaneous pairs vote for the shift between them. Pairs of different moments vote against,
    since two outlines of a crowd also fit where no person does. The covariances, which may be a
    guess, have no say.
    """
    first, second, lags = _simultaneous(a, b)
    if len(first) < _FEWEST_VOTES:
        return None
    lead = _velocities(b)[second] * lags[:, None]
    own, other = a.points[first], b.points[second] + lead
    own, other = own - np.median(own, axis=0), other - np.median(other, axis=0)
    sizes = [np.linalg.norm(each[:, :2], axis=1) for each in (own, other)]
    span = sum(np.quantile(each, 0.98) for each in sizes)
    cell = max(_TURN_STEP * np.median(sizes[1]), 2 * span / _MOST_CELLS)
    if not cell:  # Nothing moves.
        return None
    edges = np.arange(-span - 2 * cell, span + 3 * cell, cell)
    turns = np.arange(0, 2 * np.pi, _TURN_STEP) if may_turn else np.zeros(1)
    strangers = np.random.default_rng(0).permutation(own)
    votes, chance = (
        np.array([_ballot(each - turned(other, turn), edges) for turn in turns])
        for each in (own, strangers)
    )
    best = np.unravel_index(np.argmax(margins := votes - chance), margins.shape)
    if margins[best] < max(_FEWEST_VOTES, _CLEAR * chance[best] ** 0.5):
        return None
    if _best_rival(margins, best, turns) > _RIVAL_SHARE * margins[best]:
        return None
    misses = (own - turned(other, turns[best[0]]))[:, :2] - edges[list(best[1:])] - cell / 2
    distances = np.linalg.norm(misses, axis=1)
    matched = mutually_nearest(first, second, distances) & (distances < _MATCHED_CELLS * cell)
    return Overlap(first, second, lead, matched, turns[best[0]], margins[best])


def _best_rival(margins: Array, best: tuple[np.intp, ...], turns: Array) -> float:
    turn, x, y = np.indices(margins.shape)
    distant = np.hypot(x - best[1], y - best[2]) > _DISTANT_CELLS
    distant |= np.cos(turns[turn] - turns[best[0]]) < np.cos(_DISTANT_TURN)
    return float(margins[distant].max(initial=0))


def _ballot(shifts: Array, edges: Array) -> Array:
    """The votes for each cell and its neighbours."""
    cells = np.floor((shifts[:, :2] - edges[0]) / (edges[1] - edges[0]))
    x, y = cells[((cells >= 0) & (cells < len(edges))).all(axis=1)].astype(int).T
    counts = np.bincount(x * len(edges) + y, minlength=len(edges) ** 2).reshape(len(edges), -1)
    return np.maximum(9 * uniform_filter(counts.astype(float), 3, mode="constant"), 0)


def _simultaneous(a: CameraDetections, b: CameraDetections) -> tuple[Array, Array, Array]:
    """Pairs from scans that are each other's nearest in time, and how much later the first is."""
    own, other = np.unique(a.times), np.unique(b.times)
    if min(len(own), len(other)) < 2:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    nearest = _nearest(other, own)
    longest = min(np.median(np.diff(own)), np.median(np.diff(other)))
    mutual = _nearest(own, other)[nearest] == np.arange(len(own))
    scans = np.flatnonzero(mutual & (np.abs(own - other[nearest]) < longest))
    pairs = len(scans) * len(a.times) / len(own) * len(b.times) / len(other)
    scans = scans[:: 1 + int(pairs // _MOST_PAIRS)]
    first, second = _products(a, own[scans], b, other[nearest[scans]])
    return first, second, a.times[first] - b.times[second]


def _nearest(times: Array, wanted: Array) -> Array:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _products(
    a: CameraDetections, own: Array, b: CameraDetections, other: Array
) -> tuple[Array, Array]:
    """Each detection of the scans at `own` with each of those at `other` that has its name."""
    starts, ends, their_starts, their_ends = (
        np.searchsorted(each.times, times, side)
        for each, times in ((a, own), (b, other))
        for side in ("left", "right")
    )
    widths = their_ends - their_starts
    counts = (ends - starts) * widths
    scan = np.repeat(np.arange(len(counts)), counts)
    row, column = np.divmod(np.arange(len(scan)) - (np.cumsum(counts) - counts)[scan], widths[scan])
    first, second = starts[scan] + row, their_starts[scan] + column
    alike = a.targets[first] == b.targets[second]
    return first[alike], second[alike]


def _velocities(detections: CameraDetections) -> Array:
    """By the nearest detections in the scans before and after, for cameras that are not in step."""
    scans, (times, points, *_) = np.unique(detections.times), detections
    now, then = _products(detections, scans[:-1], detections, scans[1:])
    moves = points[then] - points[now]
    linked = mutually_nearest(now, then, np.linalg.norm(moves, axis=1))
    velocities, counts = np.zeros_like(points), np.zeros((len(points), 1))
    for ends in (now[linked], then[linked]):
        velocities[ends] += (moves / (times[then] - times[now])[:, None])[linked]
        counts[ends] += 1
    return velocities / np.maximum(counts, 1)
