"""A team's targets: when one begins and ends, and where to linearize its sightings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.team.fitting import distances
from dkf_ros.estimators.team.freedoms import whereabouts
from dkf_ros.estimators.team.joining import HeldTies, locate
from dkf_ros.estimators.team.joint import COMMON_FRAME, Joint, Key, Role
from dkf_ros.estimators.team.reckoning import Leg
from dkf_ros.estimators.team.ties import Bundle, Tie
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel, Transition

# Beyond this share of its distance, a target's deviation is too wide for a tangent at its mean.
_WIDE = 0.5
_FLAT_VARIANCE = 1e6  # Any more says no less, and costs digits


class TargetModel:
    """The scenario's model and prior, with the state's x, y, vx and vy first."""

    def __init__(self, model: MotionModel, prior: Belief) -> None:
        first = [*model.positions, *model.velocities]
        self._model, self.size = model, model.size
        self.order = np.array([*first, *(i for i in range(model.size) if i not in first)])
        self.mean = prior.mean[self.order, 0]
        covariance = self._ordered(prior.covariance)
        self.has_place = covariance[:2, :2].trace() < _FLAT_VARIANCE
        scale = np.sqrt(np.minimum(_FLAT_VARIANCE / covariance.diagonal(), 1))
        self.covariance = covariance * scale * scale[:, None]

    def _ordered(self, matrix: Array) -> Array:
        return matrix[self.order][:, self.order]

    def transition(self, start: int, end: int) -> Transition:
        """From the end of a step to any later time."""
        model = self._model
        steps, rest = divmod(max(end - start - 1, 0), model.period_ns)
        motion = model.between(0, rest + 1)
        return Transition(*map(self._ordered, model.steps(steps).then(motion) if steps else motion))

    def published(self, joint: Joint, name: str) -> Belief:
        (mean, covariance), back = joint.marginal((Role.TARGET, name)), np.argsort(self.order)
        return Belief(mean[back, None], covariance[back][:, back])


class Sighted(NamedTuple):
    joint: Joint
    place: Array | None  # At which to linearize; None if the sightings cannot be used yet


def sight(
    joint: Joint,
    model: TargetModel,
    ties: Sequence[Tie],
    held: HeldTies,
    legs: Mapping[str, Leg],
    now: int,
) -> Sighted:
    """For one target's sightings of a step. A new target is added once it has a place."""
    key: Key = ties[0].subject
    is_new = key not in joint.variables.frames
    grown = joint.adding(key, COMMON_FRAME, model.mean, model.covariance) if is_new else joint
    if (model.has_place or not is_new) and not _is_wide(grown, ties[0], legs, now):
        return Sighted(grown, grown.marginal(key)[0][:2])
    if point := next((tie for tie in ties if tie.gives_point), None):
        (found,) = whereabouts(Bundle([point], grown.variables, legs, now), grown.mean)
        place = np.array([found.real, found.imag])
    else:
        recent = [series[-1] for (_, subject), series in held.items() if subject == key]
        recent.sort(key=lambda tie: tie.sighting[:2])
        if not recent or (fit := locate(grown, key, recent, legs, now)) is None:
            return Sighted(joint, None)
        place = fit.numbers
    if is_new and not model.has_place:
        grown.marginal(key)[0][:2] = place
    return Sighted(grown, place)


def _is_wide(joint: Joint, tie: Tie, legs: Mapping[str, Leg], now: int) -> bool:
    bundle = Bundle([tie], joint.variables, legs, now)
    # What the target shares with its observer does not matter.
    relative = np.zeros((2, len(joint.mean) + 1))
    relative[:, bundle.columns[0, :2]], relative[:, bundle.columns[0, 3:5]] = -np.eye(2), np.eye(2)
    variance = np.trace(relative[:, :-1] @ joint.covariance @ relative[:, :-1].T)
    (distance,) = distances(bundle, np.append(joint.mean, 0))
    return bool(variance > min((_WIDE * distance) ** 2, _FLAT_VARIANCE))
