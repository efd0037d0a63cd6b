"""Where a few recent readings put the target, when no prediction can be relied on."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record, with_drift_as_noise
from dkf_ros.estimators.update import by_form, end_to_end
from dkf_ros.models.gaussian import Belief, Evidence, condition, stack_evidence
from dkf_ros.models.linalg import Array, invert, transpose
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.observation import Linearized, Observation, linearize, stack
from dkf_ros.models.weighing import TAIL_DEGREES, weigh

_ITERATIONS = 12
# Another place fits as well unless it is this much less likely, as twice the logarithm.
_DECISIVE = 14
_SAME_PLACE = 9  # Squared deviations


class Solution(NamedTuple):
    belief: Belief
    rivals: Array  # (k, n, 1): other states that fit as well, such as a mirror image


class Sightings:
    """Readings of the last moments, as measurements of the state now."""

    def __init__(self, model: MotionModel, records: Sequence[Record], now: int) -> None:
        self._model, self._records = model, records
        self._groups = []
        for group in by_form(records):
            observations = [with_drift_as_noise(record).observation for record in group]
            back, noise = zip(*(model.rewind(now - each.stamp) for each in group), strict=True)
            gated = np.array([bool(record.gate) for record in group])
            self._groups.append((stack(observations), np.array(back), np.array(noise), gated))

    def _fit(self, states: Array) -> tuple[Evidence, Array]:
        """The evidence around each of some states, (s, n, 1), and twice its negative log
        likelihood there."""
        parts, cost = [], np.zeros(len(states))
        exact = np.zeros((self._model.size,) * 2)
        for observation, back, noise, gated in self._groups:
            near = Belief(back @ states[:, None], exact)
            C, y, R = linearize(observation, near, self._model.position_rows)
            now = Linearized(C @ back, y, R + C @ noise @ transpose(C))
            evidence, innovation = weigh(now, Belief(states[:, None], exact), None)
            squared, size = innovation.squared, observation.size
            robust = (TAIL_DEGREES + size) * np.log1p(squared / TAIL_DEGREES)
            cost += np.where(gated, robust, squared).sum(axis=1)
            weight = np.where(gated, (TAIL_DEGREES + size) / (TAIL_DEGREES + squared), 1)
            scale = np.minimum(weight, 1)[..., None, None] ** 0.5
            parts.append(end_to_end(Evidence(scale * evidence.rows, scale * evidence.values)))
        return stack_evidence(parts, Belief(states, exact)), cost

    def agreeing(self, belief: Belief, bounds: Sequence[float]) -> int:
        """How many readings are within their gates. `bounds` has one for each number of values."""
        count = 0
        for observation, back, noise, _ in self._groups:
            then = Belief(back @ belief.mean, back @ belief.covariance @ transpose(back) + noise)
            linearized = linearize(observation, then, self._model.position_rows)
            squared = weigh(linearized, then, None)[1].squared
            count += int((squared <= bounds[observation.size]).sum())
        return count

    def solve(self, prior: Belief) -> Solution:
        """Gauss-Newton from several starts. Of places that fit alike, the prior's is taken."""
        states, information = self._starts(prior), invert(prior.covariance)
        priors = Belief(
            prior.mean, np.broadcast_to(prior.covariance, (len(states), *information.shape))
        )
        for iteration in range(_ITERATIONS):
            evidence, _ = self._fit(states)
            change = condition(priors, evidence.information, evidence.vector).mean - states
            # Shorter steps at first, or a start leaps over the minimum that is nearest to it.
            states = states + change * min(1, 0.4 + 0.2 * iteration)
        evidence, cost = self._fit(states)
        from_prior = (transpose(states - prior.mean) @ information @ (states - prior.mean)).ravel()
        cost = np.nan_to_num(cost + from_prior, nan=np.inf)
        fitting = np.flatnonzero(cost <= cost.min() + _DECISIVE).tolist()
        distinct: list[int] = []
        for index in sorted(fitting, key=lambda index: cost[index]):
            apart = states[distinct] - states[index]
            precision = information + evidence.information[distinct]
            if (transpose(apart) @ precision @ apart > _SAME_PLACE).all():
                distinct.append(index)
        best = min(distinct, key=lambda index: from_prior[index])
        covariance = invert(information + evidence.information[best])
        return Solution(
            Belief(states[best], covariance), states[[i for i in distinct if i != best]]
        )

    def _starts(self, prior: Belief) -> Array:
        """The prior's mean, and places all around the sensors that measure from somewhere."""
        polar = [each.observation for each in self._records if each.observation.kind != "linear"]
        positions = list(self._model.positions)
        places = [prior.mean[positions, 0]]
        if polar:
            sensors = np.array([each.geometry[:, 0] for each in polar])
            ranges = [each.distance for each in polar if each.distance is not None]
            radius = np.median(ranges) if ranges else 2 * np.ptp(sensors, axis=0).max() + 1
            ways = np.array([way for way in product((-1, 0, 1), repeat=len(positions)) if any(way)])
            ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
            places += list(sensors.mean(axis=0)[: len(positions)] + radius * ways)
            places += _crossing(polar, sensors.mean(axis=0), len(positions))
        # A start elsewhere keeps the prior's other states, which say nothing of where it is.
        starts = np.repeat(prior.mean[None], len(places), axis=0)
        starts[:, positions, 0] = places
        return starts


def _crossing(polar: list[Observation], centre: Array, dimensions: int) -> list[Array]:
    """Where the lines of the bearings meet, if there are several."""
    bearings = [each for each in polar if each.kind.endswith("bearing")]
    if len(bearings) < 2:
        return []
    angles = np.array([each.values[-1, 0] for each in bearings])
    normals = np.c_[-np.sin(angles), np.cos(angles), np.zeros(len(angles))]
    offsets = (normals * ([each.geometry[:, 0] for each in bearings] - centre)).sum(axis=1)
    return [(centre + np.linalg.lstsq(normals, offsets, rcond=None)[0])[:dimensions]]
