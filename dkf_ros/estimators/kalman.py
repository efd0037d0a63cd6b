"""The two halves of a Kalman filter, on a belief that may have hidden states for drifts."""

from dkf_ros.estimators.drifts import Drifts
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.update import assess
from dkf_ros.models.gaussian import Belief, condition, condition_on_few
from dkf_ros.models.motion import MotionModel, Transition
from dkf_ros.models.weighing import Innovation

Innovations = list[tuple[list[Record], Innovation]]


class Kalman:
    """Beliefs and records may have leading axes. `dkf tune` runs its trial numbers along one, with
    a subclass that gives each its own `motion` and notes what each `update` finds."""

    def __init__(self, model: MotionModel) -> None:
        self.model = model

    def motion(self, start: int, end: int) -> Transition:
        """Of the model's own states, between two nanoseconds of a step."""
        return self.model.between(start, end)

    def move(self, belief: Belief, drifts: Drifts, start: int, end: int) -> Belief:
        if start == end:
            return belief
        return drifts.extend(self.motion(start, end), (end - start) / 1e9).apply(belief)

    def update(
        self, belief: Belief, drifts: Drifts, records: list[Record]
    ) -> tuple[Belief, Innovations]:
        """With the records of one stamp."""
        period = self.model.period
        records = [drifts.provided_for(each, period) if each.drift else each for each in records]
        evidence, innovations = assess(records, belief, drifts, self.model.position_rows)
        if drifts.carried:
            return condition_on_few(belief, evidence), innovations
        return condition(belief, evidence.information, evidence.vector), innovations
