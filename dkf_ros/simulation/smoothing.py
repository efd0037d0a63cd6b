"""A replay's steps again, with estimates that use the whole recording."""

import os
import pickle
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.estimators.single import SingleTarget
from dkf_ros.estimators.smoother import SingleSmoother, Smoother, TaggedSmoother
from dkf_ros.estimators.team.estimator import TeamEstimator
from dkf_ros.estimators.team.smoother import TeamSmoother
from dkf_ros.models.tracks import widened
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import ReplayStep, SteppedNetwork

_LENGTH_BYTES = 8


def new_smoother(scenario: Scenario) -> Smoother[Any]:
    setting, model, targets = scenario.pooled().setting, scenario.model, scenario.targets
    if scenario.team is not None and targets is not None:
        return TeamSmoother(TeamEstimator(scenario.team, model, setting.prior, targets))
    traced = SingleTarget(model, setting.prior, setting.patience, setting.mirror, traced=True)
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
        last = None
        for step in steps:
            if last is None or step.step != last + 1:  # The filter has started from the prior.
                smoother = new_smoother(scenario)
                state = smoother.estimator.start()
            with np.errstate(all="ignore"):
                state = smoother.estimator.advance(state, step.step, nodes.records())
                notes.push((step, smoother.forward(step.step, state)))
            last = step.step
        last = None
        for step, note in notes.pop_all():
            if last is None or step.step != last - 1:
                smoother = new_smoother(scenario)
            belief, last = smoother.backward(note), step.step
            if (added := scenario.model.added_covariance) is not None:
                belief = widened(belief, added)
            estimate = step.centralized._replace(belief=belief)
            results.push(
                step._replace(estimates=[estimate] * len(step.estimates), centralized=estimate)
            )
        yield from results.pop_all()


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
