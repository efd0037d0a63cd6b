"""Which offsets and scales a recording can tell from the target's being somewhere else.

If the target could mimic nearly all of a change in them, the likelihood settles them on what little
is left: the model's own small faults. So this is judged by geometry, and not by the likelihood.
"""

from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, gram
from dkf_ros.models.observation import linearize, stack
from dkf_ros.models.steps import step_of
from dkf_ros.tuning.numbers import CALIBRATION, OFFSET, SCALE, Numbers
from dkf_ros.tuning.readings import Beliefs, Readings, Stretch

LEAST_SHARE = 0.02  # Of a change, which no movement of the target mimics
# The target is moved along a straight line for so many seconds, or longer for slow sensors.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 2, 10
_VALUES_FOR_A_STATE = 5
_FEWEST_WINDOWS, _MOST_WINDOWS = 5, 200


class Sensitivity(NamedTuple):
    """Quadratic forms in a change of the numbers."""

    total: Array  # How much it alters the readings
    left: Array  # How much of that is left when the target is moved to mimic it

    def unexplained(self, change: Array, others: Array) -> Array:
        """The change, less the combination of the columns of `others` that it most resembles."""
        along = others.T @ self.left
        return change - others @ np.linalg.lstsq(along @ others, along @ change, rcond=1e-9)[0]


class Observable(NamedTuple):
    fitted: Array  # A mask of the numbers
    # Families of which only the differences are determined. Each is a list of indices.
    relative: list[list[int]]
    sensitivity: Sensitivity


def in_precedence(numbers: Numbers, among: Array) -> list[list[int]]:
    """The families in a mask. Of two that could stand in for each other, the one that is more often
    wrong comes first: ranges, angles, velocities and last positions, and offsets before scales."""

    def rank(members: list[int]) -> tuple[object, ...]:
        number = numbers.all[members[0]]
        assert number.entry is not None
        sensor = number.entry.sensor
        linear = sensor.is_linear, sensor.type.is_point, not sensor.type.is_vector
        return *linear, np.mean(sensor.angles), number.kind == SCALE

    return sorted(numbers.families(among).values(), key=rank)


def observable_numbers(
    readings: Readings, numbers: Numbers, doubted: Array, beliefs: Beliefs
) -> Observable:
    """`doubted` is a mask of the offsets and scales to judge, and `beliefs` are a rough track."""
    sensitivity = _sensitivity(readings, numbers, beliefs)
    identity, fitted = np.eye(len(numbers)), np.zeros(len(numbers), bool)
    accepted = np.zeros((len(numbers), 0))
    relative = []
    for members in in_precedence(numbers, doubted):
        family = numbers.all[members[0]].family
        common = np.column_stack([accepted, identity[:, members].sum(axis=1)])
        if least_share(common, sensitivity) >= LEAST_SHARE:
            accepted, fitted[members] = common, True
            continue
        differences = identity[:, members] @ null_space(np.ones((1, len(members))))
        # Over the distances of one recording, ranges' scales differ much as their offsets do.
        telling = family.kind == OFFSET or not family.is_placed
        if telling and len(members) > 1 and least_share(differences, sensitivity) >= LEAST_SHARE:
            fitted[members] = True
            relative.append(members)
    return Observable(fitted, relative, sensitivity)


def least_share(changes: Array, sensitivity: Sensitivity) -> float:
    """Over all combinations of the columns, but for those that change no reading."""
    sizes = np.sqrt((changes * (sensitivity.total @ changes)).sum(axis=0))
    if not sizes.min() > 0:
        return 0.0
    changes, slack = changes / sizes, 1e-4 * np.eye(len(sizes))
    pair = (changes.T @ each @ changes + slack for each in reversed(sensitivity))
    return float(eigh(*pair, eigvals_only=True)[0])


def _windows(
    readings: Readings, beliefs: Beliefs
) -> tuple[float, list[tuple[Stretch, Mapping[int, Belief], list[int]]]]:
    """Their length in seconds; and for each, its stretch, the track and its steps."""
    model, heard = readings.scenario.model, [entry for entry in readings.entries if entry.records]
    values = sum(entry.sensor.size * len(entry.records) for entry in heard)
    followed = model.period * sum(len(stretch.steps) for stretch in readings.stretches)
    ample = _VALUES_FOR_A_STATE * model.size * followed / values
    needed = max(ample, *(2 * entry.interval for entry in heard))
    seconds = float(np.clip(needed, _SHORTEST_WINDOW, _LONGEST_WINDOW))
    length = max(2, round(seconds / model.period))
    windows = [
        (stretch, track, list(steps))
        for stretch, track in zip(readings.stretches, beliefs, strict=True)
        for _, steps in groupby(stretch.records, key=lambda step: step // length)
    ]
    # Hours with one sensor do not undo what the minutes with several have shown.
    checked = [each for each in windows if _values_seen(each[0], each[2]) > len(model.positions)]
    windows = checked if len(checked) >= _FEWEST_WINDOWS else windows
    return seconds, windows[:: 1 + len(windows) // _MOST_WINDOWS]


def _values_seen(stretch: Stretch, steps: list[int]) -> int:
    sizes = {each.source: each.size for step in steps for each in stretch.records[step]}
    return sum(sizes.values())


def _sensitivity(readings: Readings, numbers: Numbers, beliefs: Beliefs) -> Sensitivity:
    scenario = readings.scenario
    seconds, windows = _windows(readings, beliefs)
    entries = {source: entry for entry in readings.entries for source in entry.sources}
    columns = {
        source: [(i, n) for i, n in enumerate(numbers.all) if n.entry is entry]
        for source, entry in entries.items()
    }
    model = scenario.model
    rates = (model.A - np.eye(model.size)) / model.period if model.rates is None else model.rates.A
    # In these units a velocity moves the target as far, over a window, as a position does.
    units = np.ones(model.size)
    units[list(model.velocities)] = 12**0.5 / seconds
    total, left = np.zeros((2, len(numbers), len(numbers)))
    for stretch, track, steps in windows:
        records = [record for step in steps for record in stretch.records[step]]
        middle, moves, changes = (records[0].stamp + records[-1].stamp) // 2, [], []
        for source in dict.fromkeys(record.source for record in records):
            own = [record for record in records if record.source == source]
            at = [step_of(each.stamp, model.period_ns) for each in own]
            near = Belief(np.array([track[i].mean for i in at]), np.zeros_like(model.Q))
            seen = stack([record.observation._replace(place_covariance=None) for record in own])
            C = linearize(seen, near, model.kinematic_rows).C
            times = np.array([(record.stamp - middle) / 1e9 for record in own])[:, None, None]
            change = np.zeros((len(own), seen.size, len(numbers)))
            scaled = seen.values - [entries[source].origin(record) for record in own]
            for index, number in columns[source]:
                if number.kind in CALIBRATION:
                    values = scaled[:, number.places, 0]
                    change[:, number.places, index] = 1 if number.kind == OFFSET else values
            # Each sensor counts alike, whatever its rate, its noise and its units.
            norms = np.linalg.norm(C * units, axis=-1, keepdims=True) * len(own) ** 0.5
            weights = 1 / np.where(norms > 0, norms, np.inf)
            moves += list(weights * (C + times * C @ rates) * units)
            changes += list(weights * change)
        move, change = np.vstack(moves), np.vstack(changes)
        total += gram(change)
        left += gram(change - move @ np.linalg.lstsq(move, change, rcond=1e-4)[0])
    return Sensitivity(total, left)
