"""The stage of `dkf tune` that fits noises, offsets, scales and drifts by their likelihood."""

import logging
from collections.abc import Callable

import numpy as np

from dkf_ros.errors import InputError, RunError
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.reader import Recording
from dkf_ros.recordings.true_tracks import TrueTracks
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.fit.findings import changes_of, delay_findings, findings_of, undetermined
from dkf_ros.tuning.fit.fit import Fit, Fitted
from dkf_ros.tuning.fit.passes import GATE
from dkf_ros.tuning.fit.truth import shared_delay, shown_variances, true_states
from dkf_ros.tuning.numbers import DELAY, Numbers
from dkf_ros.tuning.readings import MOST_READINGS, Readings, take_readings
from dkf_ros.tuning.stage import Held, Stage, significant

_log = logging.getLogger(__name__)


def calibrate(
    scenario: Scenario,
    recording: Recording,
    held: Held,
    progress: Callable[[], object],
    *,
    truth: TrueTracks | None,
    surveyed: Array | None,
) -> Stage:
    """`surveyed` are the state's variances that the survey left open, or None where all places
    are exact."""
    readings = _usable(take_readings(scenario, recording), recording)
    numbers = Numbers(scenario, readings.entries)
    mask = numbers.held_by(held)
    may_add, may_gate = not held.key("added_covariance"), not held.key("gate")
    held.check_all_used()
    fitted = _fit(readings, numbers, mask, progress)
    findings, added = findings_of(numbers, fitted), fitted.added
    if surveyed is not None:
        # After an earlier survey, only this key still says that all the places err together.
        earlier = scenario.model.added_covariance
        added = np.maximum(added + surveyed, 0 if earlier is None else earlier.diagonal())
    if truth is not None:
        truths = true_states(readings, truth)
        delay = shared_delay(readings, fitted.beliefs, added, truths)
        findings += delay_findings(numbers, fitted, delay)
        mended = delay.seconds if delay and not mask[numbers.of(DELAY)].any() else 0
        added = shown_variances(readings, fitted.beliefs, added, truths, mended)
    changes = changes_of(findings)
    if may_add and (added.any() or scenario.model.added_covariance is not None):
        changes["model", "added_covariance"] = [significant(each, 2) for each in added]
    # The fitted noise is that of the sound readings. Without a gate, the others would count fully.
    ungated = "gate" not in scenario.document and not all(each.gate for each in scenario.sensors)
    if may_gate and fitted.has_outliers and ungated and scenario.traits.has_covariance:
        changes["gate",] = GATE
    return Stage(
        changes,
        [finding.as_result() for finding in findings],
        undetermined(findings, numbers, fitted),
        readings.total,
        readings.seconds,
    )


def _usable(readings: Readings, recording: Recording) -> Readings:
    if not readings.total:
        raise InputError(
            f"{recording.path}: all its readings are refused. dkf replay says why, for each sensor"
        )
    if not readings.whole:
        _log.warning(
            "only the first %d readings, %.0f s, are used", MOST_READINGS, readings.seconds
        )
    return readings


def _fit(
    readings: Readings, numbers: Numbers, held: Array, on_pass: Callable[[], object]
) -> Fitted:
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
