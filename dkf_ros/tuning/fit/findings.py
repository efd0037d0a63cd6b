"""What the fit found: each number before and after, and what it had to leave alone."""

from collections.abc import Sequence
from math import exp, floor, isnan, log10
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.tuning.fit.fit import Fitted
from dkf_ros.tuning.fit.truth import LONGEST_DELAY, Delay
from dkf_ros.tuning.numbers import (
    DELAY,
    DRIFT,
    DRIFT_TIME,
    FACTOR,
    MOTION,
    NOISE,
    Number,
    Numbers,
    as_written,
    usual_offset,
)
from dkf_ros.tuning.readings import FEWEST_READINGS, FEWEST_SECONDS, Entry
from dkf_ros.tuning.stage import SURE, Changes, number_row, significant

_POWERS = {NOISE: 1, FACTOR: 1, DRIFT: 2}  # That make these numbers variances
_UNTRIED_DRIFT_TIME = 10  # Seconds
_ENOUGH = f"at least {FEWEST_READINGS} readings over {FEWEST_SECONDS} s"
_CHECKED = "more sensors than it takes to locate it see it at once, from all sides"
# Why a number was left alone, and the recording that would determine it.
REASONS = {
    "short": (
        f"the recording is too short: no sensor has {_ENOUGH}",
        "a minute or more in which the target moves about",
    ),
    "silent": ("the sensor never spoke", "a minute in which this sensor sees the target"),
    "few": (
        f"the sensor has not {_ENOUGH}",
        "a minute in which this sensor sees the target",
    ),
    "mimicked": (
        "a target in another place would give nearly the same readings",
        f"the target moving about while {_CHECKED}. If you know one, give it and use --hold",
    ),
    "vague": (
        "the readings say little more than was known",
        f"the target coming near and going far while {_CHECKED}",
    ),
    "unmoved": (
        "the target's motion does not show it",
        "some minutes in which the target starts, stops and turns as it will in use",
    ),
    "no drift": (
        "no drift stands out from the noise and the target's motion",
        "some minutes in which other sensors see the target too, if there is a drift at all",
    ),
    "no delay": (
        f"no shift of the truth by up to {LONGEST_DELAY} s stands out",
        "a target that moves back and forth, with its truth on the same clock",
    ),
}
# Positions and velocities shift alike wherever the target is, so no geometry would help.
_AGAINST_ANOTHER = (
    "the target moving about while a sensor that you have calibrated sees it too. "
    "If you know one sensor's, give it and use --hold"
)
_RELATIVE = "only the differences between these sensors are determined, and not what they share"


class Finding(NamedTuple):
    number: Number
    after: float  # NaN where the scenario has no such key
    interval: tuple[float, float] | None  # Of 95%, where it was fitted
    reason: str = ""  # Why it was not fitted: a key of REASONS, or "held"

    @property
    def changed(self) -> bool:
        return not isnan(self.after) and self.after != self.number.given

    def as_result(self) -> dict[str, Any]:
        number = self.number
        before, after = (
            None if isnan(each) else float(each) for each in (number.given, self.after)
        )
        label, held = number.entry and number.entry.label, self.reason == "held"
        return number_row(number.name, label or None, before, after, self.interval, held=held)


def findings_of(numbers: Numbers, fitted: Fitted) -> list[Finding]:
    """Of all but the delay."""
    findings = []
    for index, number in enumerate(numbers.all):
        if number.kind == DELAY:
            continue
        if reason := fitted.reasons.get(index):
            findings.append(Finding(number, _left_at(number, reason, numbers), None, reason))
            continue
        element, reach = fitted.vector[index], SURE * fitted.deviations[index]
        if number.is_logarithm:
            ends = element, element - reach, element + reach
            after, low, high = (significant(exp(each)) for each in ends)
            # A logarithm never reaches zero, but a variance that is this vague could be nothing.
            low = 0 if reach * _POWERS.get(number.kind, 0) > 1 else low
        else:
            decimals = -floor(log10(fitted.resolutions[index]))
            ends = element, element - reach, element + reach
            after, low, high = (round(float(each), decimals) + 0.0 for each in ends)
        findings.append(Finding(number, after, (low, high)))
    return findings


def _left_at(number: Number, reason: str, numbers: Numbers) -> float:
    """An untried sensor gets a drift as large as its offset may be, lest it mislead the others."""
    entry = number.entry
    if entry is None or reason not in ("silent", "few") or "drift" in entry.section:
        return number.given
    if number.kind == DRIFT_TIME:
        return _UNTRIED_DRIFT_TIME
    if number.kind == DRIFT:
        known = entry.records or entry.sensor.R is not None
        variance = numbers.usual_variances(entry, numbers.given)[number.place] if known else 1
        return significant(usual_offset(number.sensor, number.place, variance**0.5))
    return number.given


def delay_findings(numbers: Numbers, fitted: Fitted, delay: Delay | None) -> list[Finding]:
    findings = []
    for index, number in enumerate(numbers.all):
        if number.kind != DELAY:
            continue
        if delay is None or index in fitted.reasons:
            reason = fitted.reasons.get(index, "no delay")
            findings.append(Finding(number, number.given, None, reason))
        else:
            best, reach = number.given - delay.seconds, SURE * delay.deviation
            after, low, high = (round(best + each, 3) + 0.0 for each in (0, -reach, reach))
            findings.append(Finding(number, after, (low, high)))
    return findings


def _remedy(number: Number, reason: str) -> str:
    linear = reason in ("mimicked", "vague") and not number.family.is_placed
    return _AGAINST_ANOTHER if linear else REASONS[reason][1]


def undetermined(findings: list[Finding], numbers: Numbers, fitted: Fitted) -> list[dict[str, Any]]:
    """The result key of that name."""
    names: dict[tuple[str, str], list[str]] = {}
    for number, *_, reason in findings:
        if reason in REASONS:
            names.setdefault((REASONS[reason][0], _remedy(number, reason)), []).append(number.name)
    for number in (numbers.all[index] for members in fitted.relative for index in members):
        names.setdefault((_RELATIVE, _remedy(number, "mimicked")), []).append(number.name)
    return [
        {"names": each, "reason": reason, "record": remedy}
        for (reason, remedy), each in names.items()
    ]


def changes_of(findings: Sequence[Finding]) -> Changes:
    by_key: dict[tuple[Entry | None, str], list[Finding]] = {}
    for finding in findings:
        by_key.setdefault((finding.number.entry, finding.number.key), []).append(finding)
    changes: Changes = {}
    for (entry, key), group in by_key.items():
        if any(finding.changed for finding in group):
            owner = ("model",) if entry is None else ("sensors", entry.index)
            changes[(*owner, *key.split("."))] = _value(group)
    return changes


def _value(group: Sequence[Finding]) -> Any:
    number = group[0].number
    values = np.nan_to_num([finding.after for finding in group])
    if number.kind in (MOTION, NOISE):
        written = as_written(number.section, number.key)
        if written.ndim == 2:
            roots = np.sqrt(values / [finding.number.given for finding in group])
            return [[significant(x, 7) for x in row] for row in written * np.outer(roots, roots)]
        if written.ndim == 1:
            written[[finding.number.place for finding in group]] = values
            return written.tolist()
    return values.tolist() if len(values) > 1 else float(values[0])
