"""Where a few recent readings put the target, when no prediction can be relied on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.ballots import DOUBT
from dkf_ros.estimators.places import with_place_as_noise
from dkf_ros.estimators.record import Record, with_drift_as_noise
from dkf_ros.estimators.update import end_to_end
from dkf_ros.models.gaussian import Belief, Evidence, condition, stack_evidence
from dkf_ros.models.linalg import Array, invert, transpose
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.observation import Linearized, Observation, linearize, stack, starting_points
from dkf_ros.models.weighing import GROSS, TAIL_DEGREES, gate_bound, weigh

MEMORY = 5 * 10**9  # Nanoseconds for which a sensor's latest reading still says something
MOST_SIGHTINGS = 64
_MOST_NAMED_STARTS = 8
_ITERATIONS, _LEVELLED_ITERATIONS = 14, 8
# Costs are twice the negative log likelihood. Another place fits as well unless it costs this more.
_DECISIVE = 14
# A gated reading that is too far out for the filter to use is simply wrong, and costs one vote
# however precise it claims to be. A wrong prior costs less than that, and still decides a tie.
_VOTE_COST, _PRIOR_COST = 40, 18
_SAME_PLACE = 9  # Squared deviations


class Solution(NamedTuple):
    belief: Belief
    agreeing: Array  # (readings,) flags
    rivals: Array  # (k, n, 1): other states that fit as well
    is_ambiguous: bool  # Whether the very same readings agree on one of them, as on a mirror image


class _Group(NamedTuple):
    """Readings of one form, and the way back from now to their stamps."""

    members: list[int]
    observation: Observation
    back: Array
    noise: Array


class LatestReadings:
    """Readings of the last moments, as measurements of the state now."""

    def __init__(self, model: MotionModel, records: Sequence[Record], now: int) -> None:
        records = [with_place_as_noise(record) for record in records]
        self._model, self._records = model, records
        self._gated = np.array([bool(record.gate) for record in records])
        self._sizes = np.array([record.size for record in records])
        self._bounds = np.array([gate_bound(DOUBT, size) for size in self._sizes.tolist()])
        by_form: dict[object, list[int]] = {}
        for index, record in enumerate(records):
            by_form.setdefault(record.observation.form, []).append(index)
        rewinds = {stamp: model.rewind(now - stamp) for stamp in {each.stamp for each in records}}
        self._groups = []
        for members in by_form.values():
            seen = stack([with_drift_as_noise(records[index]).observation for index in members])
            back, noise = zip(*(rewinds[records[index].stamp] for index in members), strict=True)
            self._groups.append(_Group(members, seen, np.array(back), np.array(noise)))

    def agreeing(self, belief: Belief) -> Array:
        """Flags: which readings the belief allows."""
        squared = np.zeros(len(self._records))
        for members, observation, back, noise in self._groups:
            then = Belief(back @ belief.mean, back @ belief.covariance @ transpose(back) + noise)
            linearized = linearize(observation, then, self._model.kinematic_rows)
            squared[members] = weigh(linearized, then, None)[1].squared
        return squared <= self._bounds

    def solve(self, prior: Belief) -> Solution:
        """Gauss-Newton from several starts. Of places that fit alike, the prior's is taken."""
        states, information = self._starts(prior), invert(prior.covariance)
        priors = Belief(
            prior.mean, np.broadcast_to(prior.covariance, (len(states), *information.shape))
        )
        for iteration in range(_ITERATIONS):
            evidence, _ = self._fit(states, levelled=iteration < _LEVELLED_ITERATIONS)
            change = condition(priors, evidence.information, evidence.vector).mean - states
            # Shorter steps at first, or a start leaps over the minimum that is nearest to it.
            states = states + change * min(1, 0.4 + 0.2 * iteration)
        evidence, squared = self._fit(states, levelled=False)
        from_prior = (transpose(states - prior.mean) @ information @ (states - prior.mean)).ravel()
        cost = np.nan_to_num(self._cost(squared) + np.minimum(from_prior, _PRIOR_COST), nan=np.inf)
        agreeing = squared <= self._bounds
        votes = agreeing.sum(axis=1)
        fitting = np.flatnonzero((cost <= cost.min() + _DECISIVE) | (votes > votes[cost.argmin()]))
        distinct: list[int] = []
        for index in sorted(fitting.tolist(), key=lambda index: cost[index]):
            apart = states[distinct] - states[index]
            precision = information + evidence.information[distinct]
            if (transpose(apart) @ precision @ apart > _SAME_PLACE).all():
                distinct.append(index)
        best = min(distinct, key=lambda index: (-votes[index], from_prior[index]))
        distinct.remove(best)
        return Solution(
            Belief(states[best], invert(information + evidence.information[best])),
            agreeing[best],
            states[distinct],
            bool((agreeing[distinct] <= agreeing[best]).all(axis=1).any()),
        )

    def _fit(self, states: Array, *, levelled: bool) -> tuple[Evidence, Array]:
        """The evidence around each of some states, (s, n, 1), and the squared misses, (s, k).

        Levelled, no gated reading counts as more precise than the median miss. A precise and wrong
        one would otherwise hold on to every start that comes near it.
        """
        exact = np.zeros((self._model.size,) * 2)
        parts = []
        squared, precision = np.zeros((2, len(states), len(self._records)))
        for members, observation, back, noise in self._groups:
            near = Belief(back @ states[:, None], exact)
            C, y, R = linearize(observation, near, self._model.kinematic_rows)
            now = Linearized(C @ back, y, R + C @ noise @ transpose(C))
            evidence, innovation = weigh(now, Belief(states[:, None], exact), None)
            squared[:, members] = innovation.squared
            precision[:, members] = np.square(evidence.rows).sum(axis=(-2, -1))
            parts.append(evidence)
        spread = TAIL_DEGREES + squared
        if levelled:
            misses = np.sort(squared / (precision + 1e-300), axis=1)
            spread = spread + precision * misses[:, [(misses.shape[1] - 1) // 2]]
        weights = np.where(self._gated, np.minimum((TAIL_DEGREES + self._sizes) / spread, 1), 1)
        weighed = []
        for group, (rows, values) in zip(self._groups, parts, strict=True):
            scale = weights[:, group.members, None, None] ** 0.5
            weighed.append(end_to_end(Evidence(scale * rows, scale * values)))
        return stack_evidence(weighed, Belief(states, exact)), squared

    def _cost(self, squared: Array) -> Array:
        robust = (TAIL_DEGREES + self._sizes) * np.log1p(squared / TAIL_DEGREES)
        robust = np.where(squared > GROSS * self._bounds, _VOTE_COST, robust)
        return np.where(self._gated, robust, squared).sum(axis=1)

    def _starts(self, prior: Belief) -> Array:
        """The prior's mean, places all around the sensors, and those that linear readings name."""
        observations, positions = (
            [each.observation for each in self._records],
            self._model.positions,
        )
        places = [prior.mean[positions, 0], *starting_points(observations, len(positions))]
        # A start elsewhere keeps the prior's other states, which say nothing of where it is.
        starts = np.repeat(prior.mean[None], len(places), axis=0)
        starts[:, positions, 0] = places
        linear = [each for each in observations if each.is_linear]
        named = [
            prior.mean + np.linalg.pinv(each.geometry) @ (each.values - each.geometry @ prior.mean)
            for each in linear[:_MOST_NAMED_STARTS]
        ]
        return np.array([*starts, *named])
