"""Tuning from end to end: a scenario and a recording in, a scenario out."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from typing import Any

import numpy as np

from dkf_ros.errors import InputError, RunError
from dkf_ros.recordings.files import check_outputs, replacing
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.document import parse_document
from dkf_ros.scenario.load import load_scenario, parse_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.replay import replay
from dkf_ros.simulation.stepping import truth_track
from dkf_ros.tuning.findings import delay_findings, findings_of, significant, undetermined
from dkf_ros.tuning.fit import Fit, Fitted
from dkf_ros.tuning.numbers import DELAY, Numbers
from dkf_ros.tuning.output import Changes, changed_text, changes_of, source_text
from dkf_ros.tuning.passes import GATE
from dkf_ros.tuning.readings import MOST_READINGS, Readings, take_readings
from dkf_ros.tuning.truth import shared_delay, shown_variances, true_states

File = str | PathLike[str]
_log = logging.getLogger(__name__)
_SCORES = ("position_rmse", "median_error", "mse", "nees", "coverage", "mota", "ospa")
_OTHER_KEYS = ("added_covariance", "gate")  # They follow from the fit, and can be held too.


def tune(
    scenario: Scenario,
    recording: File,
    *,
    output: File | None = None,
    truth: File | None = None,
    truth_topic: str | None = None,
    hold: Iterable[str] = (),
    progress: Callable[[], object] | None = None,
) -> dict[str, Any]:
    """Fit a scenario's numbers to a recording. Gives the result of `dkf tune`.

    Its key `scenario` is the tuned scenario, in the form that `load_scenario` takes.

    Args:
        scenario: From `load_scenario`.
        recording: Whatever `replay` takes.
        output: The YAML file to write, on success only.
        truth: The true states, as for `replay`. They serve to fit a delay that all sensors share,
            to size `added_covariance`, and to score the result. No other number depends on them.
        truth_topic: Which topic of that bag, or else of the recording, holds the true positions.
        hold: Names of numbers to keep as they are, such as `offset` or `sensors[2].R`.
        progress: Called after each pass of the filter over the recording.
    """
    if scenario.targets is not None and scenario.targets.type == "anonymous":
        raise InputError(
            f"{scenario.name}: targets.type: anonymous targets cannot be tuned, since the readings "
            "do not say whose they are. Record one target alone, and tune without `targets`"
        )
    hold = [hold] if isinstance(hold, str) else list(hold)
    text, scored = source_text(scenario), bool(truth or truth_topic)
    with ExitStack() as stack:
        check_outputs([output], [scenario, recording, truth])
        file = stack.enter_context(replacing(output)) if output else None
        source = stack.enter_context(open_recording(recording, scenario))
        readings = _usable(take_readings(scenario, source), recording)
        numbers = Numbers(scenario, readings.entries)
        held_keys = {name.rpartition(".")[2] for name in hold} & set(_OTHER_KEYS)
        held = numbers.named(name for name in hold if name.rpartition(".")[2] not in held_keys)
        before = _scores(scenario, recording, truth, truth_topic) if scored else None
        fitted = _fit(readings, numbers, held, progress or (lambda: None))
        findings = findings_of(numbers, fitted)
        if scored:
            truths = true_states(readings, truth_track(truth, source, scenario, truth_topic))
            delay = shared_delay(readings, fitted.beliefs, fitted.added, truths)
            findings += delay_findings(numbers, fitted, delay)
            mended = delay.seconds if delay and not held[numbers.of(DELAY)].any() else 0
            added = shown_variances(readings, fitted.beliefs, fitted.added, truths, mended)
            fitted = fitted._replace(added=added)
        others = _other_changes(scenario, fitted)
        others = {path: value for path, value in others.items() if path[-1] not in held_keys}
        text = changed_text(text, changes_of(findings) | others)
        tuned = parse_scenario(text, f"{scenario.name}, tuned")
        if tuned.filter != scenario.filter:
            tuned = load_scenario({**tuned.document, "filter": scenario.document["filter"]})
        result = {
            "output": str(output) if output else None,
            "readings": readings.total,
            "seconds": readings.seconds,
            "numbers": [finding.as_result() for finding in findings],
            "undetermined": undetermined(findings, numbers, fitted),
            **dict.fromkeys(_OTHER_KEYS),
            **{str(path[-1]): value for path, value in others.items()},
            "before": before,
            "after": _scores(tuned, recording, truth, truth_topic) if scored else None,
            "scenario": parse_document(text),
        }
        if file:
            file.write(text)
    return result


def _usable(readings: Readings, recording: File) -> Readings:
    if not readings.total:
        raise InputError(
            f"{recording}: all its readings are refused. dkf replay says why, for each sensor"
        )
    if not readings.whole:
        _log.warning(
            "only the first %d readings, %.0f s, are used", MOST_READINGS, readings.seconds
        )
    return readings


def _fit(readings: Readings, numbers: Numbers, held: Any, on_pass: Callable[[], object]) -> Fitted:
    try:
        with np.errstate(all="ignore"):
            fitted = Fit(readings, numbers, held, on_pass).run()
    except np.linalg.LinAlgError:
        raise RunError(
            "the filter's numbers overflow on this recording, so nothing was written. "
            "See what dkf replay makes of it, and check the units and the sensors' positions"
        ) from None
    if not fitted.settled:
        _log.warning("the fit was still improving when it stopped. Tune the result again to go on")
    return fitted


def _other_changes(scenario: Scenario, fitted: Fitted) -> Changes:
    changes: Changes = {}
    if fitted.added.any() or scenario.model.added_covariance is not None:
        changes["model", "added_covariance"] = [significant(each, 2) for each in fitted.added]
    # The fitted noise is that of the sound readings. Without a gate, the others would count fully.
    ungated = "gate" not in scenario.document and not all(each.gate for each in scenario.sensors)
    if fitted.has_outliers and ungated and scenario.traits.has_covariance:
        changes["gate",] = GATE
    return changes


def _scores(
    scenario: Scenario, recording: File, truth: File | None, topic: str | None
) -> dict[str, Any]:
    with _without_warnings():
        result = replay(scenario, recording, truth=truth, truth_topic=topic)
    return {key: result[key] for key in _SCORES if key in result}


@contextmanager
def _without_warnings() -> Iterator[None]:
    """A replay would advise running `dkf tune`."""
    log = logging.getLogger("dkf_ros")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
