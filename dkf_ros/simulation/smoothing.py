"""A replay's steps again, with estimates that use the whole recording."""

import logging
import os
import pickle
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.estimators.single import SingleTarget
from dkf_ros.estimators.smoother import HindsightKalman, SingleSmoother, Smoother, TaggedSmoother
from dkf_ros.estimators.team.estimator import TeamEstimator
from dkf_ros.estimators.team.smoother import TeamSmoother
from dkf_ros.models.tracks import widened
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import ReplayStep, SteppedNetwork

_log = logging.getLogger(__name__)
_LENGTH_BYTES = 8


def new_smoother(scenario: Scenario) -> Smoother[Any]:
    setting, model, targets = scenario.pooled().setting, scenario.model, scenario.targets
    if scenario.team is not None and targets is not None:
        return TeamSmoother(TeamEstimator(scenario.team, model, setting.prior, targets))
    traced = SingleTarget(
        model, setting.prior, setting.patience, setting.mirror, traced=True, kalman=HindsightKalman
    )
    if targets is None:
        return SingleSmoother(traced, model)
    if targets.type == "tagged":
        return TaggedSmoother(traced, model, targets)
    # It brings much of SciPy with it.
    from dkf_ros.estimators.anonymous.estimator import AnonymousTargets
    from dkf_ros.estimators.anonymous.smoother import AnonymousSmoother

    return AnonymousSmoother(AnonymousTargets(model, scenario.prior, targets), model)


def smoothed(
    scenario: Scenario, nodes: SteppedNetwork, steps: Iterable[ReplayStep]
) -> Iterator[ReplayStep]:
    """`steps` are those of `nodes`, which run the centralized filter and judge the sensors."""
    with ExitStack() as stack:
        notes, results = (_Stack(stack.enter_context(TemporaryFile(buffering=0))) for _ in range(2))
        for noted in _forward(scenario, nodes, steps):
            notes.push(noted)
        smoother = new_smoother(scenario)
        for step, note, is_first in notes.pop_all():
            with np.errstate(all="ignore"):
                belief = step.centralized.belief if note is None else smoother.backward(note)
            if is_first:
                smoother = new_smoother(scenario)
            if note is not None and (added := scenario.model.added_covariance) is not None:
                belief = widened(belief, added)
            estimate = step.centralized._replace(belief=belief)
            results.push(
                step._replace(estimates=[estimate] * len(step.estimates), centralized=estimate)
            )
        yield from results.pop_all()


def _forward(
    scenario: Scenario, nodes: SteppedNetwork, steps: Iterable[ReplayStep]
) -> Iterator[tuple[ReplayStep, Any, bool]]:
    """Each step, its note, and whether the filter starts from the prior in it.

    A step whose numbers fail has no note, and keeps the estimate that the nodes gave.
    """
    following, failures = None, 0
    for step in steps:
        if is_first := step.step != following:
            smoother = new_smoother(scenario)
            state = smoother.estimator.start()
        try:
            with np.errstate(all="ignore"):
                state = smoother.estimator.advance(state, step.step, nodes.records())
                note, following = smoother.forward(step.step, state), step.step + 1
        except np.linalg.LinAlgError:
            note, following, failures = None, None, failures + 1
        yield step, note, is_first
    if failures:
        _log.warning("the numbers of %d steps failed, so nothing is smoothed across them", failures)


class _Stack:
    """In a temporary file, so that memory does not grow with the recording."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def push(self, item: object) -> None:
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        data += len(data).to_bytes(_LENGTH_BYTES, "little")
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"cannot keep the smoother's notes in the temporary folder ({error.strerror}). "
                "Set TMPDIR to a folder with room"
            ) from None

    def pop_all(self) -> Iterator[Any]:
        end, descriptor = self._file.tell(), self._file.fileno()
        while end:
            end -= _LENGTH_BYTES
            length = int.from_bytes(os.pread(descriptor, _LENGTH_BYTES, end), "little")
            end -= length
            yield pickle.loads(os.pread(descriptor, length, end))
        self._file.truncate(0)
