"""Placing what has no estimate yet: a frame within another, or a point.

A vague prior would not do, since a tangent at the wrong place makes a filter sure of it. Instead
the sightings are fitted from many starts, and used only once one fit is both sharp and alone.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dkf_ros.estimators.team.freedoms import Freedom
from dkf_ros.estimators.team.joint import Joint
from dkf_ros.estimators.team.reckoning import Leg, increment_noise, turnings
from dkf_ros.estimators.team.ties import OBSERVER, SUBJECT, Bundle, Tie, bundled
from dkf_ros.models.linalg import Array, inverse_root, transpose
from dkf_ros.models.planar import wrapped
from dkf_ros.models.steps import SECOND
from dkf_ros.models.weighing import TAIL_DEGREES

_TURN_DEVIATION = 0.15  # Radians: a frame's turn must be known this well
_SHARPNESS = 0.2  # And its place to this share of the distance, unless a sighting gives a point
_MARGIN = 12  # By how much any other fit must be worse, in chi-square
_DISTINCT = 16  # Squared deviations beyond which a fit is another
_OUTLIER = 12  # Chi-square for each value, beyond which a sighting is left out
_LEAST_AGREEING = 0.75
_MOST_MISFIT = 4  # Chi-square for each value of those that are left
_TARGET_SPEED = 2.0  # m/s, by which an older sighting of a target may be out
_RIVALS = 5
_ROUGH_ITERATIONS, _FINE_ITERATIONS = 8, 4
_DAMPING = 1e-6
_LONGEST_TURN = 0.5  # Of one iteration


class Placement(NamedTuple):
    numbers: Array
    covariance: Array  # Of the numbers
    cost: float
    misfit: float  # Chi-square for each value of the sightings that agree
    agreeing: float  # Their share
    rows: Array  # (v, n): those sightings, whitened, as functions of the joint's error
    values: Array  # (v,): what they still miss by


class Fitter:
    """Sightings of some time. Their errors last, and so do those of the odometry since."""

    def __init__(
        self, ties: Sequence[Tie], joint: Joint, legs: Mapping[str, Leg], now: int
    ) -> None:
        self._bundles = bundled(ties, joint.variables, legs, now)
        self._drifts = [_drifts(bundle, legs) for bundle in self._bundles]
        self._ties = [tie for bundle in self._bundles for tie in bundle.ties]
        sizes = [tie.sighting.record.size for tie in self._ties]
        self._owners, self._sizes = np.repeat(np.arange(len(sizes)), sizes), np.array(sizes)
        self._lasting = _lasting_noise(self._ties)

    def fit(self, freedom: Freedom, starts: Array) -> Placement | None:
        """None unless the sightings decide."""
        numbers, costs = self._rough(freedom, starts)
        fits: list[Placement] = []
        tried: list[Array] = []
        for start in numbers[np.argsort(costs, kind="stable")]:
            known = [*tried, *(fit.numbers for fit in fits)]
            if any(_apart(start, other, fits[0]) < _DISTINCT for other in known):
                continue
            fits.append(self._fine(freedom, start))
            tried.append(start)
            if len(fits) == _RIVALS or not self._is_sharp(freedom, fits[0]):
                break
        best = min(fits, key=lambda fit: fit.cost)
        has_rival = any(
            fit.cost < best.cost + _MARGIN and _apart(fit.numbers, best.numbers, best) > _DISTINCT
            for fit in fits
        )
        is_sharp = self._is_sharp(freedom, fits[0]) and self._is_sharp(freedom, best)
        return best if is_sharp and not has_rival else None

    def _is_sharp(self, freedom: Freedom, fit: Placement) -> bool:
        if not (fit.agreeing >= _LEAST_AGREEING and fit.misfit <= _MOST_MISFIT):
            return False
        if freedom.size == 3 and fit.covariance[2, 2] > _TURN_DEVIATION**2:
            return False
        if any(tie.gives_point for tie in self._ties):
            return True
        (mean,), _ = freedom.states(fit.numbers[None])
        distance = np.median(np.concatenate([distances(each, mean) for each in self._bundles]))
        return bool(fit.covariance[:2, :2].trace() < (_SHARPNESS * distance) ** 2)

    def _rough(self, freedom: Freedom, numbers: Array) -> tuple[Array, Array]:
        """Gauss-Newton from all the starts at once, as if every value's error were its own."""
        for _ in range(_ROUGH_ITERATIONS):
            means, moves = freedom.states(numbers)
            rows, values = [], []
            for bundle, drifts in zip(self._bundles, self._drifts, strict=True):
                miss, slopes = bundle.linearize(means)
                variances = _own_noise(bundle, slopes).diagonal(axis1=-2, axis2=-1).copy()
                variances += bundle.observation.R.diagonal(axis1=-2, axis2=-1)
                for side, drift in zip((OBSERVER, SUBJECT), drifts, strict=True):
                    effect = slopes[..., side] @ turnings(means[:, bundle.columns[:, side][:, 2]])
                    variances += ((effect @ drift) * effect).sum(axis=-1)
                whitened = slopes @ moves[:, bundle.columns] / np.sqrt(variances)[..., None]
                rows.append(whitened.reshape(len(numbers), -1, freedom.size))
                values.append((miss / np.sqrt(variances)).reshape(len(numbers), -1))
            row, value = np.concatenate(rows, axis=1), np.concatenate(values, axis=1)
            weighed = transpose(row / (1 + value**2 / TAIL_DEGREES)[..., None])
            information = weighed @ row
            information += _DAMPING * (information + 1) * np.eye(freedom.size)
            numbers = numbers + _bounded(np.linalg.solve(information, weighed @ value[..., None]))
        return numbers, np.nan_to_num(np.log1p(value**2 / TAIL_DEGREES).sum(axis=1), nan=np.inf)

    def _fine(self, freedom: Freedom, numbers: Array) -> Placement:
        """Generalized least squares on the sightings that agree."""
        step = np.zeros(freedom.size)
        for _ in range(_FINE_ITERATIONS):
            numbers = numbers + step
            (mean,), (moves,) = freedom.states(numbers[None])
            rows, miss, noise = self._linearize(mean)
            squares = np.bincount(self._owners, miss**2 / noise.diagonal())
            agrees = squares <= _OUTLIER * self._sizes
            if not agrees.any():
                return Placement(numbers, np.eye(freedom.size), np.inf, np.inf, 0.0, rows, miss)
            kept = agrees[self._owners]
            whitener = inverse_root(noise[np.ix_(kept, kept)])
            rows, values = whitener @ rows[kept], whitener @ miss[kept]
            slopes = rows @ moves[:-1]
            information = slopes.T @ slopes
            covariance = np.linalg.inv(
                information + _DAMPING**2 * (1 + information.trace()) * np.eye(freedom.size)
            )
            step = _bounded((covariance @ slopes.T @ values)[:, None])
        misfit = float(values @ values)
        cost = misfit + (_OUTLIER + _MARGIN) * np.count_nonzero(~kept)
        return Placement(
            numbers, covariance, cost, misfit / len(values), agrees.mean(), rows, values
        )

    def _linearize(self, mean: Array) -> tuple[Array, Array, Array]:
        """Rows (v, n), misses (v,) and their whole covariance (v, v)."""
        rows, values, blocks = [], [], []
        # For each robot: the values that it has a part in, their stamps, slopes and drifts.
        parts: dict[str, list[tuple[int, int, Array, Array]]] = {}
        first = 0
        for bundle, drifts in zip(self._bundles, self._drifts, strict=True):
            miss, slopes = bundle.linearize(mean)
            rows.append(bundle.rows(slopes, len(mean) - 1).reshape(miss.size, -1))
            values.append(miss.ravel())
            blocks += list(_own_noise(bundle, slopes))
            for end, (side, drift) in enumerate(zip((OBSERVER, SUBJECT), drifts, strict=True)):
                effects = slopes[..., side] @ turnings(mean[bundle.columns[:, side][:, 2]])
                for index, tie in enumerate(bundle.ties):
                    if instant := (tie.observer_then, tie.subject_then)[end]:
                        parts.setdefault(instant.odometry.robot, []).extend(
                            (value, instant.odometry.stamp, effect, drift[index])
                            for value, effect in enumerate(
                                effects[index], first + index * miss.shape[1]
                            )
                        )
            first += miss.size
        noise = self._lasting + block_diag(*blocks)
        for part in parts.values():
            involved, stamps, effects, drift = map(np.array, zip(*part, strict=True))
            # Two sightings share the drift since the later of them.
            shared = np.einsum("ia,iab->ib", effects, drift) @ effects.T
            noise[np.ix_(involved, involved)] += np.where(
                stamps[:, None] >= stamps, shared, shared.T
            )
        return np.concatenate(rows), np.concatenate(values), noise


def distances(bundle: Bundle, mean: Array) -> Array:
    """(k,): from each sensor to its subject, for a state (n + 1,). Infinite if it has no place."""
    geometry, _ = bundle.geometry(mean)
    if bundle.observation.is_linear:
        return np.full(len(geometry), np.inf)
    mount = bundle.observation.geometry[:, :2, 0] @ (1, 1j) * np.exp(1j * geometry[:, 2])
    return np.abs((geometry[:, 3:5] - geometry[:, :2]) @ (1, 1j) - mount)


def _bounded(steps: Array) -> Array:
    """Columns (..., size, 1) as rows, shortened until none turns far."""
    turn = np.abs(steps[..., 2:, 0]).max(axis=-1, initial=_LONGEST_TURN, keepdims=True)
    return steps[..., 0] * _LONGEST_TURN / turn


def _apart(one: Array, other: Array, fit: Placement) -> float:
    difference = one - other
    difference[2:] = [wrapped(turn) for turn in difference[2:]]
    return float(difference @ np.linalg.solve(fit.covariance, difference))


def _own_noise(bundle: Bundle, slopes: Array) -> Array:
    unseen = slopes[..., 3:5] * (_TARGET_SPEED * bundle.ages)[:, None, None]
    return bundle.placing_noise(slopes) + unseen @ transpose(unseen)


def _drifts(bundle: Bundle, legs: Mapping[str, Leg]) -> Array:
    """(2, k, 3, 3): how far each observer's and each subject's odometry may have erred since."""
    drifts = np.zeros((2, len(bundle.ties), 3, 3))
    for index, tie in enumerate(bundle.ties):
        for end, instant in enumerate((tie.observer_then, tie.subject_then)):
            if instant:
                latest = legs[instant.odometry.robot].odometry
                drifts[end, index] = increment_noise(instant.odometry, latest)
    return drifts


def _lasting_noise(ties: Sequence[Tie]) -> Array:
    """(v, v). One sensor's errors for one subject are correlated as exp(-time / lifetime)."""
    roots = [np.linalg.cholesky(tie.sighting.record.observation.R) for tie in ties]
    series: dict[object, int] = {}
    table = [
        (
            series.setdefault((tie.sighting.source, tie.subject, value), len(series)),
            (tie.sighting.stamp - ties[0].sighting.stamp) / SECOND,
            max(tie.lifetime, 1 / SECOND),
        )
        for tie, root in zip(ties, roots, strict=True)
        for value in range(len(root))
    ]
    numbers, times, lifetimes = np.array(table).T
    correlation = (numbers[:, None] == numbers) * np.exp(
        -np.abs(times[:, None] - times) / lifetimes
    )
    root = block_diag(*roots)
    return root @ correlation @ root.T
