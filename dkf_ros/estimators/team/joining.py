"""Sightings between frames, or of what has no place yet, are held until they decide."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np

from dkf_ros.estimators.team.fitting import Fitter, Placement
from dkf_ros.estimators.team.freedoms import FreeFrame, FreePoint, whereabouts
from dkf_ros.estimators.team.joint import Joint, Key, Role, Variables
from dkf_ros.estimators.team.reckoning import Leg
from dkf_ros.estimators.team.ties import Bundle, Tie
from dkf_ros.estimators.team.update import condition
from dkf_ros.models.linalg import Array
from dkf_ros.models.steps import SECOND

_HOLD_SECONDS = 60
_TARGET_HOLD_SECONDS = 1
_SPACING = SECOND // 2  # Between the held sightings of one subject by one sensor
_MOST_SERIES = 2000
_MOST_TURN_VARIANCE = 0.3**2  # Of the odometry since a sighting; beyond it a tangent will not do
_MOST_FITTED = 30
_LEAST_VALUES = 6  # So that one wrong sighting places nothing
# The seconds between the fits of one link, and the most fits in a step, by whether a sighting gives
# a point. Ranges or bearings alone need eight times as many starts.
_PACE = {True: (1, 2), False: (3, 1)}
# What is placed begins with far more variance than its fit, so that only the sightings count.
_FLAT, _FLAT_VARIANCES = 1e4, np.array([1e4, 1e4, 1e2])
_CAUTION = 2  # On the variance of sightings that were chosen because they agree

# The sightings of each subject by each sensor, oldest first.
HeldTies = Mapping[tuple[int, Key], tuple[Tie, ...]]
# A frame and a later one; or a frame, and a landmark that is to be placed in it.
Crossing = tuple[int, int | Key]


def hold(held: HeldTies, ties: Sequence[Tie]) -> HeldTies:
    if not ties:
        return held
    grown = dict(held)
    for tie in ties:
        key = tie.sighting.source, tie.subject
        series = grown.get(key, ())
        if not series and len(grown) >= _MOST_SERIES:
            continue
        if tie.subject[0] == Role.TARGET:
            grown[key] = (tie,)
        elif not series or tie.sighting.stamp - series[-1].sighting.stamp >= _SPACING:
            grown[key] = (*series, tie)
    return grown


def still_held(held: HeldTies, variables: Variables, legs: Mapping[str, Leg], now: int) -> HeldTies:
    """Those that are recent, and still needed."""
    kept = {}
    for key, series in held.items():
        if not _is_unbroken(series[-1], legs):
            continue
        if key[1][0] != Role.TARGET and len(set(series[-1].frames(variables))) == 1:
            continue
        recent = (index for index, tie in enumerate(series) if _is_recent(tie, legs, now))
        if (first := next(recent, None)) is not None:
            kept[key] = series[first:]
    return kept


def _is_unbroken(tie: Tie, legs: Mapping[str, Leg]) -> bool:
    return all(
        (leg := legs.get(each.odometry.robot)) and leg.odometry.run == each.odometry.run
        for each in tie.instants
    )


def _is_recent(tie: Tie, legs: Mapping[str, Leg], now: int) -> bool:
    seconds = _TARGET_HOLD_SECONDS if tie.subject[0] == Role.TARGET else _HOLD_SECONDS
    return (
        now - tie.sighting.stamp <= seconds * SECOND
        and _is_unbroken(tie, legs)
        and all(
            legs[then.robot].odometry.covariance[2, 2] - then.covariance[2, 2] < _MOST_TURN_VARIANCE
            for then in (instant.odometry for instant in tie.instants)
        )
    )


def links(held: HeldTies, variables: Variables) -> dict[Crossing, list[Tie]]:
    found: dict[Crossing, list[Tie]] = {}
    for (_, subject), series in sorted(held.items(), key=lambda item: item[0]):
        own, other = series[-1].frames(variables)
        if subject[0] != Role.TARGET and own != other:
            link = (own, subject) if other is None else (min(own, other), max(own, other))
            found.setdefault(link, []).extend(series)
    return found


def join(joint: Joint, held: HeldTies, legs: Mapping[str, Leg], now: int, period: int) -> Joint:
    """Tries the links whose turn it is."""
    queues: dict[bool, list[list[Tie]]] = {True: [], False: []}
    for ties in links(held, joint.variables).values():
        has_points = any(tie.gives_point for tie in ties)
        seconds, _ = _PACE[has_points]
        if now - max(tie.sighting.stamp for tie in ties) <= 2 * max(seconds * SECOND, period):
            queues[has_points].append(ties)
    for has_points, queue in queues.items():
        seconds, in_a_step = _PACE[has_points]
        cycle = max(seconds * SECOND // period, ceil(len(queue) / in_a_step), 1)
        for ties in queue[now // period % cycle :: cycle]:
            if sum(tie.sighting.record.size for tie in ties) >= _LEAST_VALUES:
                joint = _try(joint, _some(ties), legs, now) or joint
    return joint


def _some(ties: list[Tie]) -> list[Tie]:
    """Spread evenly, and with the newest last."""
    ties = sorted(ties, key=lambda tie: tie.sighting[:2])
    chosen = np.linspace(len(ties) - 1, 0, min(len(ties), _MOST_FITTED)).round().astype(int)
    return [ties[index] for index in chosen[::-1]]


def _try(joint: Joint, ties: list[Tie], legs: Mapping[str, Leg], now: int) -> Joint | None:
    subject, (own, other) = ties[0].subject, ties[0].frames(joint.variables)
    # A fit earlier in this step may have changed the link.
    if own == other or any({*tie.frames(joint.variables)} != {own, other} for tie in ties):
        return None
    if other is None:
        joint = joint.adding(subject, own, np.zeros(2), np.zeros((2, 2)))
        if (fit := locate(joint, subject, ties, legs, now)) is None:
            return None
        return _placed(joint, fit, *FreePoint(joint, subject).states(fit.numbers[None]))
    senior, junior = sorted((own, other))
    anchor = _anchor(joint, ties, legs, now)
    freedom = FreeFrame(joint, junior, anchor)
    starts = freedom.starts(whereabouts(anchor, joint.mean))
    if (fit := Fitter(ties, joint, legs, now).fit(freedom, starts)) is None:
        return None
    turned = _turned(joint, freedom.easts, fit.numbers[2]).reframed({junior: senior})
    return _placed(turned, fit, *freedom.states(fit.numbers[None]))


def locate(
    joint: Joint, key: Key, ties: Sequence[Tie], legs: Mapping[str, Leg], now: int
) -> Placement | None:
    """Where these sightings, the newest last, put a landmark or a target, if they decide."""
    freedom = FreePoint(joint, key)
    starts = freedom.starts(whereabouts(_anchor(joint, ties, legs, now), joint.mean))
    return Fitter(ties, joint, legs, now).fit(freedom, starts)


def _anchor(joint: Joint, ties: Sequence[Tie], legs: Mapping[str, Leg], now: int) -> Bundle:
    anchor = next((tie for tie in reversed(ties) if tie.gives_point), ties[-1])
    return Bundle([anchor], joint.variables, legs, now)


def _turned(joint: Joint, easts: Array, angle: float) -> Joint:
    """With the errors of these points turned."""
    turn = np.eye(len(joint.mean))
    turn[easts, easts] = turn[easts + 1, easts + 1] = np.cos(angle)
    turn[easts + 1, easts], turn[easts, easts + 1] = np.sin(angle), -np.sin(angle)
    return joint._replace(covariance=turn @ joint.covariance @ turn.T)


def _placed(joint: Joint, fit: Placement, means: Array, slopes: Array) -> Joint:
    """An update with the fitted sightings, from a flat prior at the fit. So what is placed comes to
    share the errors of what placed it."""
    moves, size = slopes[0, :-1], len(fit.numbers)
    flat = moves @ (_FLAT * fit.covariance + np.diag(_FLAT_VARIANCES[:size])) @ moves.T
    rows, values = fit.rows / _CAUTION**0.5, fit.values / _CAUTION**0.5
    change, covariance = condition(joint.covariance + flat, rows, values)
    return Joint(joint.variables, means[0, :-1], covariance).moved(change)
