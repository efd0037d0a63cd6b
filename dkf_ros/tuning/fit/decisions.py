"""The estimator's decisions on a recording, which all the trial vectors then follow.

Where the target is lost, where it is found and which sensor is outvoted are decided for one vector.
That the others go along lets the kernel run them unattended, and keeps their differences smooth.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.kalman import Kalman
from dkf_ros.estimators.packing import KINDS
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.single import SingleTarget, Track
from dkf_ros.estimators.update import by_form
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.observation import Observation, linearize, stack
from dkf_ros.tuning.fit.calibrations import Calibration
from dkf_ros.tuning.readings import Stretch


class Scored(NamedTuple):
    """A reading that counts towards the likelihood."""

    row: int  # Among all the records of the stretches
    record: Record  # Uncalibrated
    is_outvoted: bool  # It is judged, so that its sensor can be calibrated, but not used.


class Segment(NamedTuple):
    """Steps through which the filter runs with no decision."""

    stretch: int
    start: Belief  # Of the model's states, at the end of the step `after`
    after: int
    steps: dict[int, list[Scored]]


class Decisions(NamedTuple):
    segments: list[Segment]
    # For each stretch, by step: what was published while lost, or just after a decision.
    decided: list[dict[int, Belief]]
    # By row, for types that the kernel lacks: the uncalibrated reading, made linear.
    tangents: dict[int, Observation]


class _Uncompiled(NamedTuple):
    """A reading of a type that the kernel lacks."""

    row: int
    raw: Record
    calibrated: Record
    predicted: Belief


def find_decisions(
    setting: Setting, stretches: Sequence[Stretch], calibrations: Mapping[int, Calibration]
) -> Decisions:
    """For the first vector of the calibrations, which are by source, and the setting's model."""
    model, kalman = setting.model, Kalman(setting.model)
    traced = any(each.entry.sensor.function.name not in KINDS for each in calibrations.values())
    estimator = SingleTarget(model, setting.prior, setting.patience, setting.mirror, traced=traced)
    decisions, done = Decisions([], [], {}), 0
    uncompiled: list[_Uncompiled] = []
    for index, stretch in enumerate(stretches):
        state, previous = estimator.start(stretch.start), stretch.steps.start - 1
        decisions.segments.append(Segment(index, state.belief, previous, {}))
        decisions.decided.append({})
        for step in stretch.busy_steps:
            idle = (step - previous - 1) * model.period_ns
            before = state._replace(belief=kalman.move(state.belief, state.layout, 0, idle))
            raw = stretch.records[step]
            records = [calibrations[record.source].first(record) for record in raw]
            state = estimator.advance(before, step, records)
            kept, restarts = _kept(before, state, records)
            outvoted = before.poll.outvoted
            taken = [Scored(done + i, raw[i], raw[i].source in outvoted) for i in kept]
            decisions.segments[-1].steps[step] = taken
            if restarts or state.search.lost_since is not None:
                decisions.decided[-1][step] = estimator.belief(state)
            if restarts:
                decisions.segments.append(
                    Segment(index, state.layout.visible(state.belief), step, {})
                )
            if traced:
                near = {each.stamp: each.layout.visible(each.predicted) for each in state.trace}
                uncompiled += [
                    _Uncompiled(
                        done + i,
                        raw[i],
                        records[i],
                        near.get(raw[i].stamp, near[state.trace[-1].stamp]),
                    )
                    for i in kept
                    if raw[i].observation.kind not in KINDS
                ]
            done, previous = done + len(raw), step
    return decisions._replace(tangents=_tangents(uncompiled, setting))


def _kept(before: Track, after: Track, records: Sequence[Record]) -> tuple[Sequence[int], bool]:
    """Which of a step's records count, and whether the filter must start anew after the step."""
    if not after.afresh and before.search.lost_since is after.search.lost_since is None:
        return range(len(records)), False
    withheld = [each for group, found in after.judged if found is None for each in group]
    if not withheld:
        return range(len(records)), after.afresh
    first, held = withheld[0].stamp, set(map(id, withheld))
    # The first readings after a long gap are the best evidence of how far the target roams.
    if before.search.lost_since is None:
        return [index for index, each in enumerate(records) if each.stamp <= first], True
    kept = [
        index
        for index, each in enumerate(records)
        if id(each) not in held and (each.stamp < first or not after.afresh)
    ]
    return kept, after.afresh


def _tangents(readings: Sequence[_Uncompiled], setting: Setting) -> dict[int, Observation]:
    found, by_record = {}, {id(each.calibrated): each for each in readings}
    for group in by_form(each.calibrated for each in readings):
        own = [by_record[id(record)] for record in group]
        seen = stack([record.observation for record in group])
        raw = stack([each.raw.observation for each in own])
        near = Belief(*map(np.array, zip(*(each.predicted for each in own), strict=True)))
        C, y, R = linearize(seen, near, setting.model.kinematic_rows)
        y, R = y - seen.values + raw.values, R - seen.R + raw.R
        for each, *parts in zip(own, y, R, C, strict=True):
            found[each.row] = Observation("linear", *parts)
    return found
