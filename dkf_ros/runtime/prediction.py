"""From an estimator's state at the end of a step to its estimate at any later time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from dkf_ros.estimators.base import Estimator, State
from dkf_ros.models.gaussian import UNKNOWN_VARIANCE, Belief, is_sound
from dkf_ros.models.motion import MotionModel, Transition
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Estimated, Tracks
from dkf_ros.protocol.health import Health
from dkf_ros.scenario.spec import Scenario

_LONGEST_WALK = 1000  # Steps without a reading that are run one by one. More are crossed at once.


class Predictor:
    """Runs an estimator outside any log. A step whose numbers fail is counted, and predicted."""

    def __init__(self, scenario: Scenario, estimator: Estimator[Any], health: Health) -> None:
        self.estimator, self._scenario, self._health = estimator, scenario, health
        self._period = scenario.period_ns
        silence = scenario.targets.silence if scenario.targets else 0
        self._longest_walk = max(_LONGEST_WALK, silence + 1)

    def estimate(self, state: State, step: int, records: Sequence[Any], time: int) -> Estimated:
        """From the state after `step`, and later records in order of stamp, of which those up to
        `time` count."""
        period, last = self._period, step_of(time, self._period)
        due = (record for record in records if record.stamp <= time)
        for later, group in groupby(due, key=lambda record: step_of(record.stamp, period)):
            state = self.advance(state, step, later, list(group), time if later == last else None)
            step = later
        if step < last:
            state = self.advance(state, step, last, [], time)
        return self.estimator.belief(state)

    def advance(
        self, state: State, step: int, later: int, records: Sequence[Any], until: int | None = None
    ) -> State:
        """From `step` through the step `later`, which alone has records."""
        if later - step > 1:
            state = self._wait(state, step, later - 1)
        try:
            return self.estimator.advance(state, later, records, until)
        except np.linalg.LinAlgError:
            self._health.failed_steps += 1
            self._health.warn("failed", "a step's numbers make no estimate; keeping the prediction")
            return self.estimator.advance(state, later, (), until)

    def _wait(self, state: State, step: int, last: int) -> State:
        estimator = self.estimator
        if self._scenario.team is not None:  # Its estimator crosses any gap at once.
            return state
        is_long = last - step > self._longest_walk
        if is_long and isinstance(belief := estimator.belief(state), Belief):
            return estimator.start(self._coasted(belief, last - step))
        # After the longest walk all tracks have ended, and nothing else moves.
        for empty in range(step + 1, min(last, step + self._longest_walk) + 1):
            state = estimator.advance(state, empty, ())
        return state

    def _coasted(self, belief: Belief, steps: int) -> Belief:
        model, prior = self._scenario.model, self._scenario.prior
        with np.errstate(all="ignore"):
            coasted = model.coast(belief, steps)
        if is_sound(coasted) and coasted.covariance.max() < UNKNOWN_VARIANCE:
            return coasted
        covariance, lost = prior.covariance.copy(), list(model.positions or range(model.size))
        covariance[lost, lost] = UNKNOWN_VARIANCE
        return Belief(prior.mean, covariance)


def predicted(model: MotionModel, estimate: Estimated, step: int, time: int) -> Estimated:
    """A step's estimate, moved on to a later time with no further reading. Robots stay put."""
    whole, part = divmod(max(time - step * model.period_ns, 0), model.period_ns)
    motion: Transition = model.steps(whole)
    if part:
        motion = motion.then(model.between(0, part))
    if isinstance(estimate, Tracks):
        means, covariances = estimate.means @ motion.A.T, motion.spread(estimate.covariances)
        return replace(estimate, means=means, covariances=covariances)
    return motion.apply(estimate)
