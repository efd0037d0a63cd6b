"""Which candidates are of one target."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.recordings.drafting.candidate import Candidate
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE
from dkf_ros.scenario.wording import short_type

_PLACES = ("position", "range_bearing")
# Two tracks agree if they are usually closer than this share of the way that they cover.
_AGREEMENT = 0.15
_LEAST_OVERLAP = 3


@dataclass
class Choice:
    sensors: list[Candidate] = field(default_factory=list)
    left_out: dict[Candidate, str] = field(default_factory=dict)  # Each with the reason
    truth: Candidate | None = None
    errors: dict[Candidate, float] = field(default_factory=dict)  # Usual distance from the others


def _typical(errors: Array) -> float:
    known = errors[np.isfinite(errors)]
    return float(np.median(np.abs(known))) if len(known) >= _LEAST_OVERLAP else inf


def _distance(first: Candidate, second: Candidate) -> float:
    """Seen from above. Infinite if they have no time in common."""
    sparse, dense = sorted((first, second), key=lambda each: len(each.times))
    return _typical(np.linalg.norm((dense.at(sparse.times) - sparse.vectors)[:, :2], axis=1))


def _agree(first: Candidate, second: Candidate) -> bool:
    topic = first.keys.get("topic")
    if "where" in first.keys and topic and topic == second.keys.get("topic"):
        return False  # Two ids on one topic are two things, however close.
    distance, reach = _distance(first, second), _AGREEMENT * min(first.extent, second.extent)
    for seen, other in ((first, second), (second, first)):
        if seen.sight and not other.is_seen and distance > seen.sight / 2:
            return False  # What a robot follows stays near it, and is not that robot.
    return distance <= max(reach, 3 * (first.noise + second.noise), 0.1)


def choose(candidates: list[Candidate]) -> Choice:
    choice = Choice()
    places = [each for each in candidates if each.kind in _PLACES and not each.is_observer]
    usual = [each for each in places if not each.is_last_resort]
    moving = [each for each in usual if each.moves]
    ranges = [each for each in candidates if each.kind == "range"]
    pool = moving
    if not pool and len(ranges) < 2:
        pool = [each for each in places if each.moves] or usual
    groups = [[lead, *(b for b in pool if b is not lead and _agree(lead, b))] for lead in pool]
    group = max(groups, key=_merit, default=[])
    choice.sensors = list(group)
    for other in (each for each in usual if each not in group):
        choice.left_out[other] = _why_not(other, group)
    _add_ranges(choice, ranges, group)
    for candidate in (each for each in candidates if each.node and each not in choice.sensors):
        # The file itself says that these are the network's sensors.
        if reason := choice.left_out.pop(candidate, None):
            candidate.doubts.append(f"is it of the target? It {reason}")
        choice.sensors.append(candidate)
    if group:
        _add_velocities(choice, [each for each in candidates if each.kind == "velocity"], group)
    _set_truth_aside(choice, group)
    choice.sensors.sort(key=candidates.index)
    return choice


def _merit(group: list[Candidate]) -> tuple[bool, int, bool, int]:
    """What an observer sees comes before its own pose, and a fix before the wheels' odometry."""
    lead = group[0]
    is_seen = any(each.is_seen for each in group)
    return is_seen, len(group), not _drifts(lead) and not lead.is_truth, len(lead.times)


def _drifts(candidate: Candidate) -> bool:
    is_odometry = candidate.keys.get("message") == short_type(ODOMETRY_MESSAGE)
    return is_odometry and "odom" in candidate.source.lower() and not candidate.is_truth


def _why_not(other: Candidate, group: list[Candidate]) -> str:
    if not other.moves or not group:
        return "never moves"
    lead, distance = group[0], _distance(other, group[0])
    if other.root and other.root != lead.root:
        return f"is in the frame {other.root}, which nothing joins to that of {lead.source}"
    if distance == inf:
        return f"has no time in common with {lead.source}"
    return f"is usually {distance:.2g} m from {lead.source}"


def _add_ranges(choice: Choice, ranges: list[Candidate], group: list[Candidate]) -> None:
    placed = [each for each in ranges if np.isfinite(each.observers[:, :2]).any()]
    only_truth = all(each.is_truth for each in group)
    for candidate in ranges:
        if candidate not in placed:
            if only_truth and len(ranges) > 1 and len(placed) < 2:
                choice.sensors.append(candidate)
            else:
                choice.left_out[candidate] = "is a range from a place that is not known"
        elif not group:
            choice.sensors.append(candidate)
        else:
            sight = group[0].at(candidate.times) - candidate.observers
            sight[:, 2] = np.nan_to_num(sight[:, 2])
            error = _typical(np.linalg.norm(sight, axis=1) - candidate.ranges)
            if error <= max(_AGREEMENT * np.ptp(candidate.ranges), 3 * candidate.noise):
                choice.sensors.append(candidate)
            else:
                choice.left_out[candidate] = f"is not the distance to {group[0].source}"


def _add_velocities(choice: Choice, velocities: list[Candidate], group: list[Candidate]) -> None:
    """Each source's best, which for an Odometry settles the frame of its twist."""
    track = max(group, key=lambda each: len(each.times))
    span = max(0.5, track.interval)
    best: dict[str, tuple[float, float, Candidate]] = {}
    for candidate in velocities:
        times = candidate.times
        motion = ((track.at(times + span) - track.at(times - span)) / (2 * span))[:, :2]
        speeds = np.nan_to_num(np.linalg.norm(motion, axis=1))
        is_under_way = speeds > speeds.mean() / 2
        misses = np.linalg.norm(candidate.vectors[:, :2] - motion, axis=1)
        error, speed = _typical(misses[is_under_way]), _typical(speeds[is_under_way])
        # The frame that ROS defines stands unless the other is clearly better.
        if candidate.source not in best or error < best[candidate.source][0] / 2:
            best[candidate.source] = error, speed, candidate
    for error, speed, candidate in best.values():
        twin = next((each for each in group if each.source == candidate.source), None)
        if candidate.node or any(each.source == candidate.source for each in choice.left_out):
            continue
        if error < 0.4 * speed:
            choice.sensors.append(candidate)
            choice.errors[candidate] = error
            # Wheels are good for the velocity alone, where something else gives the position.
            if twin and _drifts(twin) and any(not (_drifts(e) or e.is_truth) for e in group):
                choice.sensors.remove(twin)
        elif not twin:
            choice.left_out[candidate] = f"is not the velocity of {track.source}"


def _set_truth_aside(choice: Choice, group: list[Candidate]) -> None:
    truths = [each for each in group if each.is_truth and not each.node]
    named = {each.source for each in truths}
    others = [each for each in choice.sensors if each.source not in named]
    if truths and any(each.kind != "velocity" for each in others):
        choice.sensors, choice.truth = others, truths[0]
    for candidate in group:
        distances = [_distance(candidate, other) for other in group if other is not candidate]
        choice.errors[candidate] = min((d for d in distances if d < inf), default=0.0)
