"""What a consensus node's own readings of a step say of the state at the step's end."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.locate import MEMORY
from dkf_ros.estimators.record import Record, with_drift_as_noise
from dkf_ros.estimators.update import Judged, assess
from dkf_ros.filters.patience import Patience
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, condition, stack_evidence
from dkf_ros.models.linalg import Array, eigen, inverse_root
from dkf_ros.models.observation import linearize, slack, within_range
from dkf_ros.models.weighing import Innovation, gate_bound, weigh

_LEAST_INFORMATION = 1e-9
_NO_SLACK = np.zeros((1, 1))


def loosen(covariance: Array, slacks: Sequence[Array], position_rows: Array) -> Array:
    """Made vague if most of a node's ranges and bearings refute it, each by its `slack`.

    Where neighbours know better, the rounds make it precise again at once.
    """
    if not any(each.any() for each in slacks):
        return covariance
    lacking = np.sort(slacks, axis=0)[(len(slacks) - 1) // 2]
    return covariance + lacking * position_rows.T @ position_rows


class Stance(NamedTuple):
    """Of a node's sensors that see the target."""

    backers: int
    dissenters: int
    offset: Array  # (n,): from the estimate to where the furthest dissenter puts the target


class OwnEvidence:
    def __init__(self, setting: Setting, *, fixed_gain: bool) -> None:
        self._model, self._layout = setting.model, Layout(setting.model.size)
        self._nothing = stack_evidence([], setting.prior)
        self.sharers = max(sum(setting.sensing), 1)
        self._patience = Patience(setting.patience, sees_support=not fixed_gain)
        self._slacks: dict[int, Array] = {}  # By source: of its latest range or bearing
        self._predicted: Belief | None = None  # In the latest step
        self._latest: dict[int, Record] = {}
        self._offsets: dict[int, Array] = {}  # By source, while it dissents

    def loosened(self, step: int, previous: Belief, records: Sequence[Record]) -> Belief:
        """The last step's estimate, after `loosen`."""
        rows, begin = self._model.kinematic_rows, (step - 1) * self._model.period_ns
        latest = {each.source: each for each in records if not each.observation.is_linear}
        for source, record in latest.items():
            self._slacks[source] = _NO_SLACK
            if not record.gate or self._patience.has_run_out(record):
                near = self._model.between(0, record.stamp - begin).apply(previous)
                observation = with_drift_as_noise(record).observation
                self._slacks[source] = slack(observation, near, rows)
        if not latest:
            return previous
        if self._predicted is not None and self._is_settling([*latest.values()], self._predicted):
            way = rows[:3].T @ rows[:3] @ (previous.mean - self._predicted.mean)
            previous = Belief(previous.mean, previous.covariance + way @ way.T)
        return Belief(
            previous.mean, loosen(previous.covariance, [*self._slacks.values()], rows[:3])
        )

    def _is_settling(self, records: Sequence[Record], near: Belief) -> bool:
        """Whether a gated reading's tangent errs by more than its noise.

        The estimate then closes in step by step, and is as unsure as its last step was long.
        Otherwise that way would pass for a velocity, and the gate would defend it.
        """
        observations = (record.observation for record in records if record.gate)
        for each in observations:
            plain = each._replace(place_covariance=None)
            if (linearize(plain, near, self._model.kinematic_rows).R > 2 * each.R).diagonal().any():
                return True
        return False

    def stance(self, step: int, records: Sequence[Record], fused: Belief) -> Stance:
        """Once the rounds have given the step's estimate."""
        now, patience = step * self._model.period_ns, self._patience
        while patience.on_trial:
            _, record = patience.on_trial.popitem()
            patience.review(record, self._miss(record, fused, now)[0])
        latest = {record.source: record for record in records}
        for source, record in latest.items():
            self._offsets.pop(source, None)
            if record.gate and patience.dissents(record):
                self._offsets[source] = self._miss(record, fused, now)[1]
        self._latest |= latest
        seeing = [source for source, each in self._latest.items() if now - each.stamp < MEMORY]
        offsets = [self._offsets[source] for source in seeing if source in self._offsets]
        furthest = max(offsets, key=np.linalg.norm, default=np.zeros(self._model.size))
        return Stance(len(seeing) - len(offsets), len(offsets), furthest)

    def _miss(self, record: Record, estimate: Belief, now: int) -> tuple[float, Array]:
        """In squared deviations, and as the least change of the state that would fit the record."""
        if record.stamp < now:
            estimate = self._model.rewind(now - record.stamp).apply(estimate)
        observation = with_drift_as_noise(record).observation
        near = linearize(observation, estimate, self._model.kinematic_rows)
        offset = np.linalg.pinv(near.C) @ (near.y - near.C @ estimate.mean)
        return float(weigh(near, estimate, None)[1].squared), offset[:, 0]

    def _assess(self, records: Sequence[Record], expected: Belief) -> tuple[Evidence, list[Judged]]:
        rows, opened = self._model.kinematic_rows, self._patience.open
        parts, taken = [], []
        judged: list[Judged] = []
        for record in records:
            if (near := within_range(record.observation, expected, rows)) is None:
                gate = None if record.source in opened else record.gate
                taken.append(with_drift_as_noise(record.replace(gate=gate)))
            else:
                # Every reading of every node may say just the same.
                near = near._replace(R=near.R * len(records) * self.sharers)
                parts.append(weigh(near, expected, None)[0])
                judged.append(([record], None))
        evidence, innovations = assess(taken, expected, self._layout, rows)
        if gates := {record.source: record.gate for record in records if record.gate}:
            for group, innovation in innovations:
                self._note(group, innovation, gates)
        return stack_evidence([*parts, evidence], expected), [*judged, *innovations]

    def _note(
        self, group: list[Record], innovation: Innovation, gates: Mapping[int, float]
    ) -> None:
        variances = (innovation.variances - 1).sum(axis=-1).tolist()
        for record, *found in zip(group, innovation.squared.tolist(), variances, strict=True):
            if record.source in gates:
                self._patience.note(record, gates[record.source], *found)

    def evidence(
        self, step: int, records: Sequence[Record], previous: Belief, prediction: Belief
    ) -> tuple[Evidence, list[Judged]]:
        """`previous` is the estimate of the step before, and `prediction` what follows from it.

        Readings inside the step are filtered through to its end, and their evidence is what that
        has gained over the prediction. All nodes see the same process noise on the way there.
        So each takes it as many times larger as there are nodes with sensors, which is safe.
        """
        period, self._predicted = self._model.period_ns, prediction
        if not records:
            return self._nothing, []
        if records[0].stamp == step * period:
            return self._assess(records, prediction)
        begin, elapsed, sharers = (step - 1) * period, 0, self.sharers
        belief, judged = previous, []
        for stamp, group in groupby(records, key=lambda record: record.stamp):
            belief = self._model.between(elapsed, stamp - begin).apply(belief)
            elapsed = stamp - begin
            evidence, more = self._assess(list(group), belief)
            belief = condition(belief, sharers * evidence.information, sharers * evidence.vector)
            judged += more
        belief = self._model.between(elapsed, period).apply(belief)
        gained = _gain(prediction, belief)
        return Evidence(gained.rows * sharers**-0.5, gained.values * sharers**-0.5), judged

    def fixed_evidence(
        self, step: int, records: Sequence[Record], prediction: Belief, rows: Mapping[int, Array]
    ) -> tuple[Evidence, list[Judged]]:
        """A fixed gain takes one reading a step from each sensor: the mean of several, or zero rows
        for none. It cannot weigh a reading down, so one beyond its gate is left out.

        `rows` are the sensors' R^-1/2 C, by source.
        """
        mean = prediction.mean
        kept: dict[int, list[Array]] = {source: [] for source in rows}
        judged: list[Judged] = []
        for record in records:
            observation = record.observation
            if early := step * self._model.period_ns - record.stamp:
                # C is fixed, so the prediction carries the reading forward.
                moved = observation.geometry @ (mean - self._model.rewind(early).A @ mean)
                observation = observation._replace(values=observation.values + moved)
            is_open = record.source in self._patience.open
            _, ((group, innovation),) = self._assess(
                [record.replace(observation=observation)], prediction
            )
            assert innovation is not None
            used = (
                is_open
                or not record.gate
                or innovation.squared[0] <= gate_bound(record.gate, observation.size)
            )
            judged.append((group, innovation._replace(weight=np.array([float(used)]))))
            if used:
                kept[record.source].append(inverse_root(observation.R) @ observation.values)
        parts = [
            Evidence(rows[source], np.mean(values, axis=0))
            if values
            else Evidence(np.zeros_like(rows[source]), np.zeros((len(rows[source]), mean.shape[1])))
            for source, values in kept.items()
        ]
        return stack_evidence(parts, prediction), judged


def _gain(before: Belief, after: Belief) -> Evidence:
    """The evidence that turns one belief into the other."""
    whitener = inverse_root(before.covariance)
    variances, axes = eigen(whitener @ after.covariance @ whitener.T)
    variances = np.maximum(variances, 1e-15)
    gained = variances < 1 - _LEAST_INFORMATION
    variances, along = variances[gained, None], axes.T[gained] @ whitener
    root = np.sqrt(1 / variances - 1)
    values = along @ before.mean + along @ (after.mean - before.mean) / (1 - variances)
    return Evidence(root * along, root * values)
