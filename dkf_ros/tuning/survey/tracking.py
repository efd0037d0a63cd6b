"""The motion of anonymous targets and the cameras' detection probability, from their tracks.

Tracking and estimating take turns, as in expectation maximization. Each turn gives a factor: what
the tracks show, over what the tracker expected of them.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.estimators.anonymous.association import SUREST_DETECTION, Assignment
from dkf_ros.estimators.anonymous.crowd import TrackTable
from dkf_ros.estimators.anonymous.scan import Scan
from dkf_ros.estimators.anonymous.tracker import MultiTargetTracker
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.numbers import MOTION, Numbers
from dkf_ros.tuning.readings import FEWEST_READINGS, steps_of

_MOST_STEPS = 2000  # That have detections
_MOST_TURNS, _SETTLED = 5, 0.1  # The second is a change in a logarithm.
_LONGEST_LAG = 4  # Seconds
_BLOCKS = 10  # Of time, whose errors count as independent

Steps = Sequence[tuple[int, Sequence[Scan]]]
_Paths = dict[tuple[int, int], Array]  # The states of detected tracks, by step and name


class LogNormal(NamedTuple):
    median: float
    deviation: float  # Of its logarithm


class Tracking(NamedTuple):
    """What the tracks show too little of is left out."""

    motion: LogNormal | None  # A factor on the model's noise
    probabilities: dict[int, LogNormal]  # By source


def scans_of(scenario: Scenario, recording: Recording) -> Steps:
    steps, busy = [], 0
    for step, _, scans in steps_of(scenario.pooled(), recording):
        steps.append((step, scans))
        if (busy := busy + any(len(scan.points) for scan in scans)) >= _MOST_STEPS:
            break
    return steps


def fit_tracking(
    scenario: Scenario,
    steps: Steps,
    free: Collection[int],
    progress: Callable[[], object],
    *,
    holds_motion: bool,
) -> Tracking:
    """`free` are the sources whose probability may change."""
    found, model = Tracking(None, {}), scenario.model
    for _ in range(_MOST_TURNS):
        paths, counts = _track(scenario, model, steps)
        progress()
        factors = {key: factor for key in free if (factor := _factor(counts.get(key, [])))}
        given = {scan.source: scan.detector.probability for _, scans in steps for scan in scans}
        probabilities = {
            key: factor._replace(median=min(factor.median * given[key], SUREST_DETECTION))
            for key, factor in factors.items()
        }
        changes = [each.median / given[key] for key, each in probabilities.items()]
        steps = with_detectors(steps, "probability", {k: p[0] for k, p in probabilities.items()})
        found = found._replace(probabilities=probabilities)
        if not holds_motion and (motion := _motion_factor(model, paths)):
            changes.append(motion.median)
            total = motion.median * (found.motion.median if found.motion else 1)
            found = found._replace(motion=motion._replace(median=total))
            numbers = Numbers(scenario, [])
            model = numbers.model(numbers.given + np.log(total) * numbers.of(MOTION))
        if np.abs(np.log(changes)).max(initial=0) < _SETTLED:
            break
    return found


def with_detectors(steps: Steps, key: str, values: Mapping[int, Any]) -> Steps:
    """With a new value, by source, in that field of their detectors."""

    def changed(scan: Scan) -> Scan:
        if scan.source not in values:
            return scan
        return scan._replace(detector=scan.detector._replace(**{key: values[scan.source]}))

    return [(step, list(map(changed, scans))) for step, scans in steps]


def _track(
    scenario: Scenario, model: MotionModel, steps: Steps
) -> tuple[_Paths, dict[int, list[Array]]]:
    """Also, by source and for each scan: how many tracks it had, and was expected to have."""
    paths: _Paths = {}
    counts: dict[int, list[Array]] = {}

    def count(scans: Sequence[Scan], found: Assignment) -> None:
        both = np.stack([found.seen, found.expected], axis=1) @ found.places.existence
        for scan, own in zip(scans, both, strict=True):
            counts.setdefault(scan.source, []).append(own)

    assert scenario.targets is not None
    tracker = MultiTargetTracker(model, scenario.prior, scenario.targets, count)
    crowd = TrackTable.empty(model.size)
    for step, scans in steps:
        crowd, _ = tracker.advance(crowd, step, scans)
        shown = tracker.published(crowd, step)
        seen = shown.rows(shown.seen == step)
        paths |= {(step, name): mean for name, mean in zip(seen.names, seen.means, strict=True)}
    return paths, counts


def _motion_factor(model: MotionModel, paths: _Paths) -> LogNormal | None:
    """From the changes of velocity, over lags that double. The noise must cover the worst of them,
    since people keep turning for a while, and a hidden one is predicted over many steps."""
    rates, lag, factors = list(model.velocities or model.positions), 1, []
    while lag == 1 or lag * model.period <= _LONGEST_LAG:
        A, Q = model.steps(lag)
        expected = Q.diagonal()[rates].sum()
        squares = [
            (np.square((later - A @ mean)[rates]).sum(), expected)
            for (step, name), mean in paths.items()
            if (later := paths.get((step + lag, name))) is not None
        ]
        factors.append(_factor(squares))
        lag *= 2
    return max(filter(None, factors), default=None)


def _factor(pairs: Sequence[Any]) -> LogNormal | None:
    """The ratio of the sums of what was observed and what was expected, in the order of time."""
    observed, expected = np.reshape(pairs, (-1, 2)).T
    if np.count_nonzero(observed * expected) < FEWEST_READINGS:
        return None
    ratio = observed.sum() / expected.sum()
    misses = [each.sum() for each in np.array_split(observed - ratio * expected, _BLOCKS)]
    return LogNormal(float(ratio), float(np.linalg.norm(misses) / observed.sum()))
