"""Records of one stamp as evidence, each judged by what was expected before any of them."""

from collections.abc import Container, Iterable, Iterator, Sequence
from math import inf

import numpy as np

from dkf_ros.estimators.base import Verdict
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief, Evidence, stack_evidence
from dkf_ros.models.linalg import Array
from dkf_ros.models.observation import Linearized, linearize, stack
from dkf_ros.models.weighing import Innovation, gate_bound, weigh

# Records of one form and stamp, and their innovations: None where nothing could be expected.
Judged = tuple[Sequence[Record], Innovation | None]
_NOT_EXPECTED = np.zeros(0)


def by_form(records: Iterable[Record]) -> list[list[Record]]:
    groups: dict[object, list[Record]] = {}
    for record in records:
        groups.setdefault(record.observation.form, []).append(record)
    return list(groups.values())


def assess(
    records: Iterable[Record], belief: Belief, layout: Layout, rows: Array
) -> tuple[Evidence, list[tuple[list[Record], Innovation]]]:
    expected = Belief(belief.mean[..., None, :, :], belief.covariance[..., None, :, :])
    visible, parts, judged = layout.visible(expected), [], []
    for group in by_form(records):
        observation = stack([record.observation for record in group])
        C, y, R = linearize(observation, visible, rows)
        bounds, size = None, observation.size
        if any(record.gate for record in group):
            bounds = np.array([gate_bound(each.gate, size) if each.gate else inf for each in group])
        evidence, innovation = weigh(Linearized(layout.rows(group, C), y, R), expected, bounds)
        parts.append(end_to_end(evidence))
        judged.append((group, innovation))
    return stack_evidence(parts, belief), judged


def end_to_end(stacked: Evidence) -> Evidence:
    """The evidence of stacked readings, (..., k, m, n), as that of one."""
    rows, values = (each.reshape(*each.shape[:-3], -1, each.shape[-1]) for each in stacked)
    return Evidence(rows, values)


def verdicts_of(
    judged: Iterable[Judged], sources: Container[int] | None = None
) -> Iterator[Verdict]:
    """On the records of these sources, or else on all."""
    for records, innovation in judged:
        for index, record in enumerate(records):
            if sources is not None and record.source not in sources:
                continue
            if innovation is None:
                yield Verdict(record.source, record.stamp, _NOT_EXPECTED, 1.0)
            else:
                weight = float(innovation.weight[index])
                yield Verdict(record.source, record.stamp, innovation.normalized[index], weight)
