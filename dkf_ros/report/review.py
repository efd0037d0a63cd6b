"""A recorded run, scored as `dkf run` scores it, beside filters run again on its measurements."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND, step_of
from dkf_ros.protocol.messages import Estimate
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.files import File
from dkf_ros.recordings.layout import absolute
from dkf_ros.recordings.reader import Recording, open_recording
from dkf_ros.recordings.true_tracks import TrueTracks
from dkf_ros.recordings.truth import read_truth, recorded_truth
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.losses import LinkCount, link_counts
from dkf_ros.report.gathering.meetings import Meetings
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.gathering.recorded import RecordedEstimates
from dkf_ros.report.gathering.sources import Sources, find_sources
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.scores import Scoreboard, was_scored
from dkf_ros.simulation.sensor_scores import suspects
from dkf_ros.simulation.stepping import SteppedNetwork, by_step

# Other programs' topics share no stamps, so poses this near in time are compared.
FOREIGN_HOLD = SECOND // 20
_LONGEST_GAP_STEPS = 1000


@dataclass(frozen=True)
class Review:
    path: Path
    sources: Sources
    result: dict[str, Any]  # The result keys of `dkf run`
    history: History
    readings: ReadingHistories  # As the centralized filter judges them
    links: list[LinkCount]
    meetings: Meetings
    frames: dict[int, str]  # Of each node that has estimates
    warnings: list[str]


class _Rerun:
    """A filter on the bag's measurements, from the first step that it is asked for."""

    def __init__(
        self,
        scenario: Scenario,
        recording: Recording,
        starts: Collection[int],
        readings: ReadingHistories | None = None,
    ) -> None:
        self._readings = readings
        self.network, self._period = SteppedNetwork(scenario, advise=True), scenario.period_ns
        self._restarts = {step_of(stamp, self._period) for stamp in starts}
        self._inputs = by_step(scenario, recording.inputs())
        self._ahead = next(self._inputs, None)
        self._next_step = min(self._restarts, default=None)

    def at(self, stamp: int) -> dict[int, Estimate]:
        step, first = step_of(stamp, self._period), self._next_step
        if first is None or step in self._restarts or step - first > _LONGEST_GAP_STEPS:
            first = step
        for due in range(min(first, step), step + 1):
            while self._ahead and self._ahead[0] < due:
                self._ahead = next(self._inputs, None)
            items = self._ahead[1] if self._ahead and self._ahead[0] == due else []
            estimates = self.network.step(due, items)
            if self._readings:
                read = (item for item in items if isinstance(item, Reading))
                self._readings.add_step(read, self.network.verdicts, estimates[0].tracks)
        self._next_step = step + 1
        return dict(enumerate(estimates))


def review_bag(
    path: File,
    *,
    scenario: Scenario | None = None,
    truth: File | None = None,
    truth_topic: str | None = None,
    filter: str | None = None,  # noqa: A002  It is the command line's name for it.
    rounds: int | None = None,
    on_step: Callable[[], object] | None = None,
) -> Review:
    """Everything that the page of `dkf report` shows. Raises InputError.

    Args:
        path: A ROS 2 or ROS 1 bag.
        scenario: In place of the one in the bag.
        truth: A CSV file or a bag with the true states, in place of those in the bag.
        truth_topic: Which topic of that bag, or else of this one, holds the true positions.
        filter: Also replay the bag's measurements with this filter, as the result's `replay`.
        rounds: The same, with this many rounds.
        on_step: Called after each step.
    """
    with ExitStack() as stack:
        warnings = stack.enter_context(_bag_warnings())
        bag = stack.enter_context(Bag(path))
        true_poses = absolute(truth_topic, "") if truth_topic else ""
        sources = find_sources(bag, scenario, true_poses)
        scenario, other = sources.scenario, _variant(bag, sources, filter, rounds)
        truth = truth or (path if truth_topic else None)
        own_truth = recorded_truth(bag, sources.truth_topics, scenario)
        true_tracks = read_truth(truth, scenario, truth_topic) if truth else own_truth
        states = stack.enter_context(closing(RecordedEstimates(bag, sources)))
        recording = _measurements(bag, sources, warnings, needed=other is not None)
        if recording:
            stack.enter_context(recording)
        meetings = Meetings(bag, sources, recording.inputs() if recording else ())
        readings = ReadingHistories(scenario)
        reference = (
            _Rerun(scenario.pooled(), recording, states.starts, readings) if recording else None
        )
        rerun = _Rerun(other, recording, states.starts) if other and recording else None
        scoreboard = Scoreboard(scenario, sorted(states.frames))
        other_scoreboard = Scoreboard(other or scenario)
        history = History(scenario, FOREIGN_HOLD if sources.foreign else 0)
        span = _simulated_span(own_truth, scenario)
        for stamp, estimates in _steps_of_run(states, span, recording):
            true = true_tracks.at(stamp)
            if true is not None and not sources.whole_states:
                # All filters are scored on the components that the poses have.
                held = next(iter(estimates.values())).tracks.means
                true = replace(true, means=np.where(np.isnan(held), nan, true.means))
            centralized = reference.at(stamp)[0] if reference else None
            compared = rerun.at(stamp) if rerun else {}
            scoreboard.add_step(estimates, centralized, true)
            other_scoreboard.add_step(compared, None, true)
            history.add_step(stamp, estimates, centralized, true, compared)
            meetings.add_step(stamp, estimates)
            last_stamp = stamp
            if on_step:
                on_step()
        if history.first_stamp is None:
            raise InputError(f"{path}: ends before the run's first estimate. Record for longer")
        links = link_counts(bag, sources, history.first_stamp, last_stamp)
    result = _result(scoreboard, sources, states)
    result["sensors"] = reference.network.sensor_scores() if reference else None
    result["suspects"] = suspects(result["sensors"]) if reference else None
    warnings += reference.network.warnings() if reference else []
    if truth and not was_scored(result):
        raise InputError(f"{truth}: none of its times fall within the bag's. Use one clock")
    if other:
        scores = other_scoreboard.result(skip_first_fifth=not sources.replayed)
        keys = ("filter", "rounds", "mse", "nees", "position_rmse", "median_error", "coverage")
        several = ("mota", "idf1", "ospa")
        result["replay"] = {key: scores[key] for key in (*keys, *several) if key in scores}
    return Review(
        bag.path, sources, result, history, readings, links, meetings, states.frames, warnings
    )


@contextmanager
def _bag_warnings() -> Iterator[list[str]]:
    """Collects them for the page, and lets each through once though the bag is opened twice."""
    log, texts = logging.getLogger(Bag.__module__), list[str]()

    def is_new(record: logging.LogRecord) -> bool:
        if new := record.getMessage() not in texts:
            texts.append(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield texts
    finally:
        log.removeFilter(is_new)


def _variant(bag: Bag, sources: Sources, name: str | None, rounds: int | None) -> Scenario | None:
    if name is None and rounds is None:
        return None
    if not sources.has_scenario:
        raise InputError(
            f"{bag.path}: holds no scenario, which --filter and --rounds need. Give --scenario FILE"
        )
    return load_scenario(sources.scenario, name, rounds)


def _measurements(
    bag: Bag, sources: Sources, warnings: list[str], *, needed: bool
) -> Recording | None:
    if not sources.has_scenario:
        return None
    try:
        return open_recording(bag.path, sources.scenario)
    except InputError as error:
        if needed:
            raise InputError(f"--filter and --rounds need the measurements. {error}") from None
        cause = str(error).removeprefix(f"{bag.path}: ").partition(". ")[0]
        warnings.append(f"The centralized filter needs every sensor's measurements: {cause}")
        return None


def _simulated_span(truth: TrueTracks, scenario: Scenario) -> tuple[float, float]:
    """The span of a truth that a feeder published. Of one target, only whole states show that."""
    whole = (each for each in truth.samples() if scenario.targets or np.isfinite(each.state).all())
    if (first := next(whole, None)) is None:
        return -inf, inf
    return first.stamp, max((each.stamp for each in whole), default=first.stamp)


def _steps_of_run(
    states: RecordedEstimates, span: tuple[float, float], recording: Recording | None
) -> Iterator[tuple[int, dict[int, Estimate]]]:
    """Nodes run on their priors before a simulator starts, and for a moment after it stops."""
    first, last = span
    if recording:
        first = min(first, recording.first_stamp)
    if states.starts:
        first = states.starts[0]
    previous = -inf
    for stamp, estimates in states.steps():
        if stamp > last and not (recording and recording.last_stamp > previous):
            return
        if stamp >= first:
            yield stamp, estimates
        previous = stamp


def _result(scoreboard: Scoreboard, sources: Sources, states: RecordedEstimates) -> dict[str, Any]:
    """With null for whatever the bag does not tell."""
    with np.errstate(all="ignore"):
        result = scoreboard.result(skip_first_fifth=not sources.replayed)
    if not sources.knows_filter:
        result |= {"filter": None, "rounds": None}
    for scores in (result, *result["nodes"]):
        if not states.has_covariances:
            scores["nees"] = scores["coverage"] = None
        if not (sources.knows_filter and sources.whole_states):
            scores["late_rounds"] = None
    return result
