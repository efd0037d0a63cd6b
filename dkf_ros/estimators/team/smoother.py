"""The backward pass over a team's joint belief, for whatever is in the common frame."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.smoother import Smoother
from dkf_ros.estimators.team.estimator import TeamEstimator
from dkf_ros.estimators.team.joint import COMMON_FRAME, Joint, Key, Role
from dkf_ros.estimators.team.reckoning import Leg
from dkf_ros.estimators.team.records import Odometry
from dkf_ros.estimators.team.state import TeamState
from dkf_ros.models.linalg import Array, symmetrize
from dkf_ros.models.tracks import Tracks


class _Back(NamedTuple):
    """The step before, given the variables that went on from it."""

    carried: list[Key]
    predicted: Array  # Their mean
    gain: Array
    covariance: Array


class _Note(NamedTuple):
    joint: Joint
    stamp: int
    legs: Mapping[str, Leg]
    back: _Back | None


class TeamSmoother(Smoother[TeamState]):
    def __init__(self, estimator: TeamEstimator) -> None:
        self.estimator = self._team = estimator
        self._before = estimator.start()
        self._later: tuple[Joint, _Back] | None = None

    def forward(self, step: int, state: TeamState) -> _Note:
        before, self._before = self._before, state
        back = self._back(before, step, state) if before.founder == state.founder else None
        return _Note(_common(state.joint), state.stamp, dict(state.legs), back)

    def _back(self, before: TeamState, step: int, state: TeamState) -> _Back | None:
        odometry = [each for each in state.events.records if isinstance(each, Odometry)]
        earlier, predicted = (
            _common(before.joint),
            self._team.predict(before, step, odometry)[0].joint,
        )
        carried = [
            (role, name)
            for role, name in earlier.variables.frames
            if (role, name) in predicted.variables.frames
            and (
                role != Role.ROBOT
                or before.legs[name].odometry.run == state.legs[name].odometry.run
            )
        ]
        if not carried:
            return None
        predicted, columns = predicted.only(carried), earlier.variables.indices(carried)
        change = np.zeros(len(earlier.mean))
        change[columns] = predicted.mean - earlier.mean[columns]
        change[3 * len(earlier.variables.headings) :] = 0
        pivots, gains = earlier.shear(change)
        shared = earlier.covariance + gains[:, None] * earlier.covariance[pivots]
        A = self._team.target_model.transition(before.stamp, state.stamp).A
        for name in earlier.variables.names(Role.TARGET):
            rows = earlier.variables.columns[Role.TARGET, name]
            shared[rows] = A @ shared[rows]
        gain = np.linalg.solve(predicted.covariance, shared[columns]).T
        return _Back(carried, predicted.mean, gain, earlier.covariance - gain @ shared[columns])

    def backward(self, note: _Note) -> Tracks:
        joint = note.joint
        if self._later is not None:
            later, back = self._later
            later = later.only(back.carried)
            surprise = later.mean - back.predicted
            # The gain holds at the filter's own means, so the covariance goes there and back.
            spread = back.gain @ later.moved(-surprise).covariance @ back.gain.T
            joint = joint._replace(covariance=symmetrize(back.covariance + spread))
            joint = joint.moved(back.gain @ surprise)
        self._later = None if note.back is None else (joint, note.back)
        return self._team.belief(TeamState(joint, note.stamp, note.legs))


def _common(joint: Joint) -> Joint:
    return joint.only(joint.variables.within(COMMON_FRAME))
