"""The frame of a layout whose typed places do not settle it: in surveying, its datum."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth, orthogonal_procrustes

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.survey.multilateration import FLAT

_CLEARLY_OFF = 0.3  # Of the furthest anchor's distance from the axes so far


class Datum(NamedTuple):
    """A point p of the layout is at `p @ turn + shift` in the frame. The turn may mirror."""

    turn: Array
    shift: Array
    convention: str  # Empty where the typed places decide

    def apply(self, points: Array) -> Array:
        return points @ self.turn + self.shift


def datum_of(layout: Array, typed: Array, labels: Sequence[str]) -> Datum:
    """`typed` has NaN for the anchors that are unknown. Those that are typed come to their places.

    What they leave open is settled by the first anchors, in the scenario's order.
    """
    known, dimensions = np.isfinite(typed[:, 0]), layout.shape[1]
    first = int(np.argmax(known))
    own, their = np.zeros((2, 0, dimensions))
    words = [] if known.any() else [f"{labels[first]} is the origin"]
    if known.any():
        centre, wanted = layout[known].mean(axis=0), typed[known].mean(axis=0)
        turn = orthogonal_procrustes(layout[known] - centre, typed[known] - wanted)[0]
        _, spreads, axes = np.linalg.svd(typed[known] - wanted, full_matrices=False)
        their = axes[spreads > FLAT * spreads[0]]
        own = their @ turn.T
    else:
        centre, wanted = layout[first], np.zeros(dimensions)
    while len(own) < dimensions:
        aside = _across(layout - centre, own)
        distances = np.linalg.norm(aside, axis=1)
        anchor = int(np.argmax(distances >= _CLEARLY_OFF * distances.max()))
        free = _across(np.eye(dimensions), their)
        axis = int(np.argmax(np.linalg.norm(free, axis=1) > 1 / dimensions))
        way = "in the direction" if not len(own) else "on the side"
        words.append(f"{labels[anchor]} lies {way} of +{'xyz'[axis]}")
        own = np.vstack([own, aside[anchor] / distances[anchor]])
        their = np.vstack([their, free[axis] / np.linalg.norm(free[axis])])
    return Datum(own.T @ their, wanted - centre @ own.T @ their, ", ".join(words))


def _across(vectors: Array, axes: Array) -> Array:
    return vectors - vectors @ axes.T @ axes


def free_motions(layout: Array, known: Array) -> Array:
    """Rows that span the shifts and turns of the layout which move none of the `known` anchors."""
    count, dimensions = layout.shape
    motions = [np.tile(axis, (count, 1)) for axis in np.eye(dimensions)]
    for i, j in combinations(range(dimensions), 2):
        motions.append(np.zeros_like(layout))
        motions[-1][:, [i, j]] = (layout - layout.mean(axis=0))[:, [j, i]] * [-1, 1]
    moves = np.reshape(motions, (len(motions), -1))
    if known.any():
        moves = null_space(moves[:, known.repeat(dimensions)].T, rcond=1e-6).T @ moves
    return orth(moves.T).T if len(moves) else moves
