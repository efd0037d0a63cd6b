"""The few recent readings of each sensor from which its ballot is cast."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from dkf_ros.estimators.ballots import Sample
from dkf_ros.estimators.locate import MEMORY
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.steps import SECOND

# A ballot covers twice the patience, so its median turns when a sensor has disagreed for that long.
_SAMPLES = 10
FEWEST_SAMPLES = 3  # Of a slow sensor, however old they are
FORGOTTEN_AFTER = 60 * SECOND
_OVERDUE = 3  # Intervals of a sensor, after which it no longer sees the target

Samples = Mapping[int, tuple[Sample, ...]]  # By source, oldest first


class Step(NamedTuple):
    records: Sequence[Record]
    estimate: Belief  # Of the model's states
    end: int


def _newest(steps: Sequence[Step]) -> dict[int, Sample]:
    """Each source's last record in these steps."""
    newest: dict[int, Sample] = {}
    for records, estimate, end in reversed(steps):
        for record in reversed(records):
            if record.source not in newest:
                newest[record.source] = Sample(record, estimate, end)
    return newest


class Sampler:
    def __init__(self, model: MotionModel, patience: int) -> None:
        self._model, self._patience = model, patience
        self._slot = max(2 * patience // _SAMPLES, 1)

    def extended(self, samples: Samples, steps: Iterable[Step], now: int) -> Samples:
        """With each sensor's newest record in each slot of time, and without the forgotten."""
        lists = {source: list(each) for source, each in samples.items()}
        for slot, alike in groupby(steps, key=lambda step: step.end // self._slot):
            for source, sample in _newest(list(alike)).items():
                kept = lists.setdefault(source, [])
                if kept and kept[-1].time // self._slot == slot:
                    kept.pop()
                kept.append(sample)
        return {
            source: self._recent(kept)
            for source, kept in lists.items()
            if now - kept[-1].time < FORGOTTEN_AFTER
        }

    def _recent(self, kept: list[Sample]) -> tuple[Sample, ...]:
        oldest, first = kept[-1].record.stamp - 2 * self._patience, 0
        while first < len(kept) - FEWEST_SAMPLES and kept[first].record.stamp < oldest:
            first += 1
        return tuple(kept[first:])

    def afresh(self, records: Iterable[Record], estimate: Belief, now: int) -> Samples:
        """The samples of an estimate that has been found anew from these records."""
        rewind = self._model.rewind
        return {
            each.source: (Sample(each, rewind(now - each.stamp).apply(estimate), each.stamp),)
            for each in records
        }

    def is_seasoned(self, samples: Sequence[Sample]) -> bool:
        """Whether they cover a whole patience."""
        return samples[-1].record.stamp - samples[0].record.stamp >= self._patience

    def voters(self, samples: Samples, now: int) -> Samples:
        """Those of the sensors that see the target, in the order of their sources."""
        voters = {}
        for source, kept in sorted(samples.items()):
            last = kept[-1].record
            interval = (last.stamp - kept[0].record.stamp) // max(len(kept) - 1, 1) or MEMORY
            if now - last.stamp <= max(min(_OVERDUE * interval, MEMORY), self._model.period_ns):
                form = last.observation.form
                voters[source] = tuple(s for s in kept if s.record.observation.form == form)
        return voters
