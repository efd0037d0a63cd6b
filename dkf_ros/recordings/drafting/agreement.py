"""Whether two candidates are of one thing."""

from math import inf, pi
from typing import NamedTuple

import numpy as np

from dkf_ros.models.sensors.base import SensorState, TargetState
from dkf_ros.models.sensors.pose import rotation_of
from dkf_ros.models.sensors.registry import function_of
from dkf_ros.recordings.drafting.candidate import Candidate, typical

MOST_COMPARED = 40  # Tracks, since every pair is
# Two tracks agree if they are usually closer than this share of the way that they cover.
_AGREEMENT = 0.15
_ALIGNED = 0.05  # The same share, once one of them has been turned and shifted to fit
_NOISES = 3  # They also agree within so many of their deviations
_CLOSE = 0.1  # And within this, in metres or radians
_HIDING = 10  # Deviations of noise, within which a motion does not show
_COPY = 0.005  # Metres
_VELOCITY_SPAN = 1.0  # Seconds


def agree(first: Candidate, second: Candidate) -> bool:
    distance, noise = first.distance_from(second), _NOISES * (first.noise + second.noise)
    if first.stream == second.stream and first.target != second.target:
        return distance <= noise  # Two ids are two things, unless only noise is between them.
    for seen, other in ((first, second), (second, first)):
        if seen.sight and not other.is_seen and distance > seen.sight / 2:
            return False  # What a robot follows stays near it, and is not that robot.
    return distance <= max(_AGREEMENT * min(first.extent, second.extent), noise, _CLOSE)


def follows(other: Candidate, lead: Candidate) -> bool:
    """What never moves is of the lead's target only if it is too noisy to show that motion."""
    is_noisy = 2 * other.places > len(other.times) and _HIDING * other.noise > lead.extent
    return (other.moves or is_noisy or not lead.moves) and agree(lead, other)


def is_copy(first: Candidate, second: Candidate) -> bool:
    return first.distance_from(second) < _COPY


class TrackFit(NamedTuple):
    error: float  # The usual one, of its first value
    is_good: bool
    angles: str = ""  # The sensor's key of that name, if only that makes it good


def fit_of(sensor: Candidate, track: Candidate) -> TrackFit:
    """How well a track explains the readings of a sensor that has a known place."""
    function, (times, values, observers) = function_of(sensor.kind), sensor.samples
    positions = track.at(times)
    positions[:, 2] = np.where(np.isnan(positions[:, 2]), observers[:, 2], positions[:, 2])
    target = TargetState(positions, np.nan_to_num(track.rate_at(times, _VELOCITY_SPAN)))
    rotations = rotation_of(np.pad(observers[:, 3:], ((0, 0), (0, 2))))
    expected = function.predict(target, SensorState(observers[:, :3], 0 * positions, rotations))
    readings = {"": values}
    if function.angles[0]:
        turned = values * np.where(np.arange(values.shape[1]) == 0, -1, 1)
        north = np.pad(pi / 2 - observers[:, 3:], ((0, 0), (0, values.shape[1] - 1)))
        readings |= {"clockwise": turned, "compass": turned + north}
    errors = {
        key: typical(function.wrapped(each - expected)[:, 0]) for key, each in readings.items()
    }
    spread = _CLOSE if function.angles[0] else _AGREEMENT * float(np.ptp(values[:, 0]))
    good = [key for key, error in errors.items() if error <= max(spread, _NOISES * sensor.noise)]
    return TrackFit(errors[good[0]], True, good[0]) if good else TrackFit(errors[""], False)


def velocity_error(velocity: Candidate, track: Candidate) -> tuple[float, float]:
    """How far it usually is from the track's own while that is under way, and the usual speed."""
    motion = track.rate_at(velocity.times, max(_VELOCITY_SPAN, 2 * track.interval))[:, :2]
    speeds = np.nan_to_num(np.linalg.norm(motion, axis=1))
    is_under_way = speeds > speeds.mean() / 2
    misses = np.linalg.norm(velocity.vectors[:, :2] - motion, axis=1)
    return typical(misses[is_under_way]), typical(speeds[is_under_way])


def alignment(other: Candidate, lead: Candidate) -> dict[str, object] | None:
    """The entry of `transforms` that would put the other's track on the lead's, if any does."""
    points = np.stack([other.vectors[:, :2], lead.at(other.times)[:, :2]]) @ np.array([1, 1j])
    own, wanted = points[:, np.isfinite(points).all(axis=0)]
    if other.distance_from(lead) == inf or not len(own):
        return None
    yaw = float(np.angle(np.vdot(own - own.mean(), wanted - wanted.mean())))
    shift = wanted.mean() - np.exp(1j * yaw) * own.mean()
    if typical(np.abs(np.exp(1j * yaw) * own + shift - wanted)) > _ALIGNED * lead.extent:
        return None
    return {
        "translation": [round(float(shift.real), 3), round(float(shift.imag), 3)],
        "yaw": round(yaw, 4),
    }
