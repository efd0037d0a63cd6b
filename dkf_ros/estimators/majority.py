"""Which sensors the others refute, and whether those others are a majority.

Each sensor is tested against the fit of the others alone, so the precision that it claims cannot
help it. This is the externally studentized residual of regression: where the witnesses scatter
more than they say, the test is as much more lenient.
"""

from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.ballots import Ballots
from dkf_ros.models.linalg import Array, identity, transpose

# An outvoted sensor counts again below this share of the bound, so that it does not flicker.
_READMITTED = 0.5
# Blaming another sensor is as good unless it leaves this much more chi-square.
_CLEARER = 7
# Witnesses with little to spare may agree by chance. Outvoting takes 1 + this / degrees² bounds.
_CHANCE = 3
_RIDGE = 1e-12  # Of the information, for directions that the witnesses do not see


class Majority(NamedTuple):
    agreeing: Array  # (k,) flags: the largest group that agrees
    outvoted: Array  # (k,) flags
    correction: Array  # (n, 1): how far that group puts the target from the estimate
    disputed: Array  # (k,) flags: they disagree, and no majority says who is wrong
    alternatives: list[Array]  # (n, 1) each: the corrections that the sides of a dispute make


class _Fits(NamedTuple):
    """Of h groups of witnesses."""

    correction: Array  # (h, n, 1)
    covariance: Array  # (h, n, n)
    chi_square: Array  # (h,)
    degrees: Array  # (h,): how many more values they have than the fit needs, or 1

    @property
    def scale(self) -> Array:
        """By how much they scatter more than they say, or 1."""
        return np.maximum(self.chi_square / self.degrees, 1)


class _Jury:
    def __init__(self, ballots: Ballots) -> None:
        self._ballots = ballots
        # In units of what all the sensors know, so that one ridge suits every state.
        seen = np.sqrt(np.square(ballots.rows).sum(axis=(0, 1)))
        self._units = 1 / np.where(seen > 0, seen, 1)
        self._rows = ballots.rows * self._units
        self._information = transpose(self._rows) @ self._rows
        self._pulls = (transpose(self._rows) @ ballots.residuals)[..., 0]

    def fit(self, groups: Array) -> _Fits:
        """`groups` is (h, k) flags."""
        groups, (count, size, _) = groups.astype(float), self._information.shape
        information = (groups @ self._information.reshape(count, -1)).reshape(-1, size, size)
        covariance = np.linalg.inv(information + _RIDGE * identity(size))
        correction = covariance @ (groups @ self._pulls)[..., None]
        left = self._ballots.residuals - self._rows @ correction[..., 0].T
        chi_square = (groups * np.square(left).sum(axis=1).T).sum(axis=1)
        degrees = np.rint(groups @ self._ballots.sizes - (covariance * information).sum((1, 2)))
        return _Fits(correction, covariance, chi_square, np.maximum(degrees, 1))

    def misfits(self, witnesses: Array) -> Array:
        """(k,): each sensor against the witnesses other than itself, in units of its bound."""
        ballots, rows = self._ballots, self._rows
        fits = self.fit(witnesses & ~np.eye(len(witnesses), dtype=bool))
        miss = ballots.residuals - rows @ fits.correction
        spread = ballots.allowance + rows @ fits.covariance @ transpose(rows)
        squared = (miss * np.linalg.solve(spread, miss)).sum(axis=(1, 2))
        return squared / fits.scale / ballots.bounds

    def corrections(self, groups: Array) -> Array:
        return self.fit(groups).correction * self._units[:, None]

    def as_good(self, witnesses: Array, accused: int) -> Array:
        """The groups, (h, k), that agree as well with the accused in place of one witness."""
        swapped = (witnesses & ~np.eye(len(witnesses), dtype=bool))[witnesses]
        swapped[:, accused] = True
        own = self.fit(witnesses[None])
        return swapped[self.fit(swapped).chi_square < own.chi_square + _CLEARER * own.scale]


def find_majority(ballots: Ballots, outvoted: Array) -> Majority:
    """`outvoted` flags those that were outvoted before."""
    jury, limits = _Jury(ballots), np.where(outvoted, _READMITTED, 1)
    barred = outvoted & ~ballots.steady
    agreeing = ballots.backs & ~barred
    misfits = jury.misfits(agreeing) / limits
    while (misfits[agreeing] > 1).any():
        agreeing[np.where(agreeing, misfits, 0).argmax()] = False
        misfits = jury.misfits(agreeing) / limits
    refuted = ~agreeing & ((misfits > 1) | barred)
    disputed = np.zeros_like(refuted)
    if not (refuted.any() and agreeing.any()):
        return Majority(agreeing, disputed, np.zeros((ballots.rows.shape[2], 1)), disputed, [])
    sides = []
    if agreeing.sum() <= refuted.sum():
        sides = [refuted[None], np.eye(len(refuted), dtype=bool)[refuted]]
        disputed = agreeing | refuted
    else:
        refuted &= outvoted | (misfits > 1 + _CHANCE / jury.fit(agreeing[None]).degrees ** 2)
        for accused in np.flatnonzero(refuted & ~outvoted).tolist():
            if len(others := jury.as_good(agreeing, accused)):
                sides.append(others)
                disputed |= (others != agreeing).any(axis=0)
    correction, *alternatives = jury.corrections(np.vstack([agreeing, *sides]))
    if sides:
        alternatives.append(correction)
    return Majority(agreeing, refuted & ~disputed, correction, disputed, alternatives)
