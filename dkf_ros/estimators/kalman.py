"""The two halves of a Kalman filter, on a belief that may have hidden states."""

import logging
from collections.abc import Container, Iterator, Sequence
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.packing import KINDS, innovation_of, rows_of
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.update import assess, by_form
from dkf_ros.kernel import filtering, rows
from dkf_ros.models.gaussian import Belief, condition, condition_on_few
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel, Transition
from dkf_ros.models.observation import Observation, linearize, place_rows, sensor_distance
from dkf_ros.models.weighing import Innovation

Innovations = list[tuple[list[Record], Innovation]]
_KIND = attrgetter("kind")
_NEAREST = 1e-18  # m²


class Filtered(NamedTuple):
    """A belief, and what became of each of the records that led to it."""

    belief: Belief
    records: Sequence[Record]
    trace: Array  # A row for each record, with the columns that `kernel.rows` names

    @property
    def squared(self) -> list[float]:
        """The innovations, in squared deviations."""
        return self.trace[:, rows.SQUARED].tolist()

    @property
    def weights(self) -> list[float]:
        return self.trace[:, rows.WEIGHT].tolist()

    @property
    def vagueness(self) -> list[float]:
        """The predicted position's variance, over its squared distance from each sensor."""
        return self.trace[:, rows.VAGUENESS].tolist()

    def verdicts(self, sources: Container[int]) -> Iterator[Verdict]:
        for index, record in enumerate(self.records):
            if record.source in sources:
                own, end = self.trace[index], rows.NORMALIZED + 2 * record.size
                normalized, weight = own[rows.NORMALIZED : end : 2], own.item(rows.WEIGHT)
                yield Verdict(record.source, record.stamp, normalized, weight)


def kernel_for(model: MotionModel) -> filtering.RowFilter:
    _warn_if_uncompiled()

    def transition(start: int, end: int) -> Transition:
        steps = (end - start) // model.period_ns
        return model.steps(steps) if steps else model.between(start, end)

    series = np.zeros((2, model.size, model.size, 0)) if model.series is None else model.series
    step = np.array(model.step, float, order="C")
    series = np.ascontiguousarray(series)
    has_velocity = len(model.velocities) == len(model.positions)
    vectors = [model.positions, model.velocities] if has_velocity else [model.positions]
    return filtering.RowFilter(model.period_ns, step, series, transition, vectors)


@cache
def _warn_if_uncompiled() -> None:
    if filtering.__file__.endswith(".py"):
        logging.getLogger(__name__).warning(
            "dkf_ros was installed without compiling its kernel, so filters and tuning are many "
            "times slower. Install a C compiler and Python's headers, and then dkf_ros again"
        )


class Kalman:
    """One belief goes through the kernel. Monte Carlo's trials, which stand side by side in one
    mean, go through NumPy."""

    def __init__(self, model: MotionModel) -> None:
        self.model = model
        self._kernel = kernel_for(model)

    def __reduce__(self) -> tuple[type, tuple[MotionModel]]:
        return type(self), (self.model,)

    def move(self, belief: Belief, layout: Layout, start: int, end: int) -> Belief:
        """From one moment to a later one, in nanoseconds after the start of a step."""
        if start == end:
            return belief
        if _is_one(belief):
            return self._run(belief, layout, (), 0, start, end).belief
        return layout.extend(self.model.between(start, end), (end - start) / 1e9).apply(belief)

    def update(
        self, belief: Belief, layout: Layout, records: list[Record]
    ) -> tuple[Belief, Innovations]:
        """With the records of one stamp. The innovations are grouped by the records' form."""
        if not records:
            return belief, []
        if not _is_one(belief):
            records = [layout.provided_for(each, self.model.period) for each in records]
            evidence, innovations = assess(records, belief, layout, self.model.kinematic_rows)
            if layout.carried:
                return condition_on_few(belief, evidence), innovations
            return condition(belief, evidence.information, evidence.vector), innovations
        groups, start, innovations = by_form(records), 0, []
        belief, _, trace = self._update(belief, layout, [r for group in groups for r in group])
        for group in groups:
            own = trace[start : (start := start + len(group))]
            innovations.append((group, innovation_of(own, group[0].size)))
        return belief, innovations

    def run(
        self,
        belief: Belief,
        layout: Layout,
        records: Sequence[Record],
        begin: int,
        until: int | None = None,
    ) -> Filtered:
        """For one trial: from the nanosecond `begin`, at which a step starts, to that step's end or
        else to `until`."""
        end = self.model.period_ns if until is None else until - begin
        if KINDS.keys() >= set(map(_KIND, records)):
            return self._run(belief, layout, records, begin, 0, end)
        widest = max(record.size for record in records)
        trace, done, elapsed = np.zeros((len(records), rows.NORMALIZED + 2 * widest)), 0, 0
        for stamp, group in groupby(records, key=attrgetter("stamp")):
            belief = self.move(belief, layout, elapsed, elapsed := stamp - begin)
            predicted, (belief, usable, own) = belief, self._update(belief, layout, [*group])
            own[:, rows.VAGUENESS] = self._vagueness(predicted, records[done : done + len(usable)])
            trace[done : (done := done + len(own)), : own.shape[1]] = own
        return Filtered(self.move(belief, layout, elapsed, end), records, trace)

    def _vagueness(self, belief: Belief, records: Sequence[Record]) -> list[float]:
        """As the kernel gives it for its own kinds."""
        position = self.model.position_rows @ belief.mean[: self.model.size]
        variance = sum(belief.covariance.item(axis, axis) for axis in self.model.positions)
        return [
            0 if seen.is_linear else variance / (sensor_distance(seen, position) ** 2 + _NEAREST)
            for seen in (record.observation for record in records)
        ]

    def _update(self, belief: Belief, layout: Layout, records: list[Record]) -> Filtered:
        known = [self._known(each, belief, layout) for each in records]
        return self._run(belief, layout, known, records[0].stamp, 0, 0)

    def _known(self, record: Record, belief: Belief, layout: Layout) -> Record:
        """As a kind that the kernel knows. Any other type gives its tangent at the prediction."""
        if record.kind in KINDS:
            return record
        record = layout.provided_for(record, self.model.period)
        seen, place = record.observation, layout.place_columns(record)
        near, kinematics = layout.visible(belief), self.model.kinematic_rows
        if place:
            moved = belief.mean[place.start : place.stop]
            seen = seen._replace(geometry=seen.geometry + np.eye(3, len(place)) @ moved)
        C, y, R = linearize(seen, near, kinematics)
        if place:
            slopes = place_rows(seen, near, kinematics)[:, : len(place)]
            C, y = np.hstack([C, slopes]), y + slopes @ moved
        return record.replace(observation=Observation("linear", y, R, C))

    def _run(
        self,
        belief: Belief,
        layout: Layout,
        records: Sequence[Record],
        begin: int,
        start: int,
        end: int,
    ) -> Filtered:
        """`start` and `end` are in nanoseconds after `begin`."""
        packed = rows_of(records, layout, begin, self.model.period_ns)
        mean, covariance = belief.mean.astype(float, "C"), belief.covariance.astype(float, "C")
        trace = self._kernel.empty_trace(packed)
        self._kernel.run(mean, covariance, layout.hidden, packed, trace, start, end)
        return Filtered(Belief(mean, covariance), records, trace)


def _is_one(belief: Belief) -> bool:
    return belief.mean.shape[1:] == (1,)
