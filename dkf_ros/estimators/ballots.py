"""Each sensor's recent readings, summed up in one ballot: where it says the estimate is off.

A residual is a reading less what the estimate, at the reading's own stamp, makes of it. The
ballot is the median residual, so a few wild readings do not move it, and a lasting error does.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.places import with_place_as_noise
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, identity, inverse_root, transpose
from dkf_ros.models.motion import MotionModel, Transition
from dkf_ros.models.observation import linearize, stack
from dkf_ros.models.weighing import gate_bound

# Whatever the gate, a residual beyond this probability speaks against the estimate.
DOUBT = 0.999
# Real errors last, and do not average out. This share of a witness's variance is taken to last.
_LASTING_SHARE = 0.25
_MEDIAN_VARIANCE = np.pi / 2  # Of a median, over that of a mean
_DEVIATION_PER_MAD = 1.4826


class Sample(NamedTuple):
    record: Record
    estimate: Belief  # Of the model's states, soon after the record's stamp
    time: int  # Of that estimate


class Ballots(NamedTuple):
    """residuals = rows @ (the estimate's error) + noise of unit covariance, for k sensors.

    A sensor with fewer than m values has rows of zeros.
    """

    rows: Array  # (k, m, n)
    residuals: Array  # (k, m, 1)
    allowance: Array  # (k, m, m): an accused sensor may err by all of its stated noise, for good
    sizes: Array  # (k,): how many values each has
    bounds: Array  # (k,): the squared misfit at `DOUBT`
    backs: Array  # (k,): whether the ballot agrees with the estimate
    steady: Array  # (k,): whether most of the readings do, each by itself


def cast(histories: Sequence[Sequence[Sample]], model: MotionModel) -> Ballots:
    """One ballot for each sensor's samples, which are all of one form."""
    alike: dict[object, list[int]] = {}
    for index, samples in enumerate(histories):
        form = with_place_as_noise(samples[-1].record).observation.form
        alike.setdefault((form, len(samples)), []).append(index)
    sizes = np.array([samples[-1].record.size for samples in histories])
    count, most = len(histories), sizes.max()
    bounds = np.array([gate_bound(DOUBT, size) for size in sizes.tolist()])
    rows, residuals = np.zeros((count, most, model.size)), np.zeros((count, most, 1))
    allowance = np.tile(identity(most), (count, 1, 1))
    misfit, usual_misfit = np.zeros((2, count))
    for chosen in alike.values():
        size = sizes[chosen[0]]
        (
            rows[chosen, :size],
            residuals[chosen, :size],
            allowance[chosen, :size, :size],
            misfit[chosen],
            usual_misfit[chosen],
        ) = _summaries([histories[index] for index in chosen], model)
    return Ballots(
        rows, residuals, allowance, sizes, bounds, misfit <= bounds, usual_misfit <= bounds
    )


def _summaries(histories: Sequence[Sequence[Sample]], model: MotionModel) -> tuple[Array, ...]:
    """For sensors that have equally many samples of one form."""
    samples = [sample for history in histories for sample in history]
    count, size = len(histories[0]), samples[0].record.size
    means, covariances = _at_stamps(samples, model)
    records, steady = [sample.record for sample in samples], np.zeros(size)
    seen = stack([with_place_as_noise(record).observation for record in records])
    drifts = np.array([record.drift.deviations if record.drift else steady for record in records])
    stated, seen = seen.R, seen._replace(R=seen.R + drifts[..., None] ** 2 * identity(size))
    C, y, total = linearize(seen, Belief(means, 0 * covariances), model.kinematic_rows)

    def by_sensor(array: Array) -> Array:
        return array.reshape(len(histories), count, *array.shape[1:])

    residuals = by_sensor(y - C @ means)
    median = _median(residuals)
    tracking = C @ covariances @ transpose(C)
    C, total, stated, tracking = (
        by_sensor(each).sum(axis=1) / count for each in (C, total, stated, tracking)
    )
    # A sensor that scatters more than it says is judged by its scatter.
    scatter = (_DEVIATION_PER_MAD * _median(np.abs(residuals - median[:, None]))) ** 2
    white = stated + tracking
    white = white + np.maximum(scatter * identity(size) - white, 0) * identity(size)
    accused = total + white * _MEDIAN_VARIANCE / count
    whitener = inverse_root(accused - (1 - _LASTING_SHARE) * stated)
    to_gate = inverse_root(total + tracking)
    return (
        whitener @ C,
        whitener @ median,
        whitener @ accused @ transpose(whitener),
        np.square(to_gate @ median).sum(axis=(1, 2)),
        _median(np.square(to_gate[:, None] @ residuals).sum(axis=(2, 3))),
    )


def _at_stamps(samples: Sequence[Sample], model: MotionModel) -> Belief:
    """The estimates, taken back evenly through the part of a step since their records."""
    means = np.array([sample.estimate.mean for sample in samples])
    covariances = np.array([sample.estimate.covariance for sample in samples])
    early = [sample.time - sample.record.stamp for sample in samples]
    if not any(early):
        return Belief(means, covariances)
    shares, step = np.array(early)[:, None, None] / model.period_ns, _step_back(model)
    back = identity(model.size) + shares * (step.A - identity(model.size))
    return Belief(back @ means, back @ covariances @ transpose(back) + shares * step.Q)


@lru_cache(maxsize=8)
def _step_back(model: MotionModel) -> Transition:
    return model.rewind(model.period_ns)


def _median(values: Array) -> Array:
    """Along axis 1. Of an even count, the point between the middle two that is nearest to zero."""
    ordered, count = np.sort(values, axis=1), values.shape[1]
    return np.minimum(np.maximum(ordered[:, (count - 1) // 2], 0), ordered[:, count // 2])
