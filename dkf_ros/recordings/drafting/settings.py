"""First guesses of a scenario's numbers, from the chosen candidates' values."""

import re
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.recordings.drafting.candidate import Candidate, extent_of, typical
from dkf_ros.recordings.drafting.choice import Choice

_PERIODS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
# The least deviation that is believed of a value, by its unit
_LEAST_DEVIATIONS = {"m": 0.05, "m/s": 0.05, "rad": 0.02, "dBm": 2.0}
_FIX_DEVIATION = 2.5  # Metres, with no corrections. A receiver smooths, so its jitter is far less.
_UNSMOOTHED = 0.15  # Metres of jitter, from which that is taken for a receiver's whole noise
_CLIMB, _FIX_CLIMB = 0.5, 30  # Metres. A satellite fix's height wanders even on the ground.
_FLAT = 0.1  # The thickness of a layout of anchors, over its length
_STEEP = 0.25  # A climb, over the track's whole extent
_HEIGHT_MISS = 0.25  # Between two tracks that agree, over the climb
_SECONDS_PER_NOISE = 10  # For each metre of it, in which a target's own motion outweighs it
_ANONYMOUS_FACTOR = 3  # On the least deviation, where one reading says nothing of the next
_WALKING = 2.0  # Metres a second; what is slower keeps its course for only a few seconds
_ACCELERATION_NOISE, _VELOCITY_DECAY = 0.5, 5
_SILENCE, _SILENT_INTERVALS = 5.0, 10


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _tracks(choice: Choice) -> list[Candidate]:
    wholes = [each for each in choice.sensors if each.is_point]
    return [each for whole in wholes for each in whole.tracks]


def shortest_interval(choice: Choice) -> float:
    return min(float(np.median([part.interval for part in each.tracks])) for each in choice.sensors)


def period(choice: Choice) -> float:
    interval = shortest_interval(choice)
    return min(_PERIODS, key=lambda each: abs(np.log(each / interval)))


def targets(choice: Choice) -> dict[str, Any]:
    silence = rounded(_SILENT_INTERVALS * shortest_interval(choice))
    return {"type": choice.targets} | ({"silence": silence} if silence > _SILENCE else {})


def model(choice: Choice) -> dict[str, Any]:
    found: dict[str, Any] = {"type": "constant_velocity", "dimensions": 3 if _is_3d(choice) else 2}
    tracks = [] if choice.targets == "anonymous" else _tracks(choice)
    motions = [each for each in map(_motion, tracks) if each]
    if period(choice) <= 1 and all(speed < _WALKING for speed, _ in motions):
        return found | {
            "acceleration_noise": _ACCELERATION_NOISE,
            "velocity_decay": _VELOCITY_DECAY,
        }
    noise = np.median([noise for _, noise in motions]) if motions else 0
    return found | {"acceleration_noise": rounded(max(_ACCELERATION_NOISE, noise))}


def _motion(track: Candidate) -> tuple[float, float] | None:
    """Its speed when under way, and an acceleration noise that allows for its sharper turns."""
    if len(track.times) <= 2:
        return None
    span = max(1.0, 2 * track.interval, _SECONDS_PER_NOISE * track.noise)
    before, after = (track.rate_at(track.times + side * span / 2, span)[:, :2] for side in (-1, 1))
    changes = np.linalg.norm(after - before, axis=1)
    if not np.isfinite(typical(changes)):
        return None
    speed = np.nanpercentile(np.linalg.norm(after, axis=1), 75)
    return float(speed), float(np.nanpercentile(changes, 90)) ** 2 / span


def _is_3d(choice: Choice) -> bool:
    """Whether every position has a height, they agree, and the target climbs."""
    tracks = _tracks(choice)
    if any(each.type and each.type.least_dimensions == 3 for each in choice.sensors):
        return True
    if not tracks:
        places = [each.keys.get("position", [0] * 3) for each in choice.sensors if not each.blanks]
        if any(len(place) < 3 for place in places):
            return False
        truth_climbs = choice.truth is not None and _climbs(choice.truth)
        return truth_climbs or _surround(np.array(places), choice.sensors)
    if any(np.isnan(each.vectors[:, 2]).all() for each in tracks):
        return False
    if any(_looks_along_z(each) for each in tracks):
        return True
    lead = choice.truth or tracks[0]
    return all(_climbs(each) and (choice.targets or _shares_heights(each, lead)) for each in tracks)


def _surround(anchors: Array, sensors: list[Candidate]) -> bool:
    """Whether they are about the target, and far enough from any one plane to tell its height."""
    ranges = [each.samples.values[:, 0] for each in sensors if each.reads("range")]
    if len(anchors) < 4 or (ranges and typical(np.concatenate(ranges)) > extent_of(anchors)):
        return False
    spreads = np.linalg.svd(anchors - anchors.mean(axis=0), compute_uv=False)
    return bool(spreads[-1] > _FLAT * spreads[0])


def _looks_along_z(track: Candidate) -> bool:
    """In a camera's own frame, the plane of x and y is that of the image."""
    return track.is_seen and bool(re.search("optical|cam", track.root.lower()))


def _shares_heights(track: Candidate, lead: Candidate) -> bool:
    """Heights from radio anchors near one plane may be far off where x and y are good."""
    misses = np.abs(lead.at(track.times) - track.vectors)[:, 2]
    misses = misses[np.isfinite(misses)]
    return not len(misses) or np.percentile(misses, 80) < _HEIGHT_MISS * extent_of(
        lead.vectors[:, 2:]
    )


def _climbs(track: Candidate) -> bool:
    least = _FIX_CLIMB if track.is_fix else _CLIMB
    return extent_of(track.vectors[:, 2:]) > max(least, _STEEP * track.extent)


def noise_keys(sensor: Candidate, choice: Choice) -> dict[str, Any]:
    """`R` and what goes with it. Empty where every message brings a covariance."""
    if sensor.type is None or sensor.covariances == 1:
        return {}
    size = 1 if sensor.is_vector else len(sensor.type.values)
    units = sensor.type.units or [""] * size
    least = np.array([_LEAST_DEVIATIONS.get(unit, 1e-3) for unit in units][:size])
    deviations = np.array([sensor.noise]) if sensor.is_vector else sensor.noises
    if choice.targets == "anonymous":
        deviations = _ANONYMOUS_FACTOR * least
    deviations = np.maximum(deviations, least)
    deviations[0] = max(deviations[0], choice.errors.get(sensor, 0))
    if sensor.is_fix:
        is_plain_noise = sensor.noise > _UNSMOOTHED and shortest_interval(choice) < 1
        usual = 0 if is_plain_noise else _FIX_DEVIATION
        deviations[0] = max(deviations[0], sensor.accuracy or usual)
    variances = [rounded(each**2) for each in deviations.tolist()]
    keys: dict[str, Any] = {"R": variances if size > 1 else variances[0]}
    if sensor.has_covariance_field and not sensor.covariances:
        keys["message_covariance"] = False
    return keys
