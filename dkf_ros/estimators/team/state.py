"""All that a team's estimator knows at the end of a step, and its form as numbers."""

from collections.abc import Iterator, Mapping
from itertools import islice
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.tags import name_from, name_numbers
from dkf_ros.estimators.team.joining import HeldTies
from dkf_ros.estimators.team.joint import Joint, Key, Role, Variables
from dkf_ros.estimators.team.reckoning import Leg
from dkf_ros.estimators.team.records import Basis, Odometry, Sighting, check_odometry
from dkf_ros.estimators.team.update import Weighed
from dkf_ros.models.linalg import Array, covariance_fault, pack, unpack
from dkf_ros.models.steps import SECOND

_NOTHING: Mapping = MappingProxyType({})
_LARGEST = 1e30
_LATEST = 2**33  # Seconds


class Events(NamedTuple):
    """Of a state's own step."""

    records: tuple[Odometry | Sighting, ...] = ()
    judged: tuple[Weighed, ...] = ()
    unknown: tuple[Sighting, ...] = ()  # Of names that nobody has
    excess: tuple[Sighting, ...] = ()  # Of targets beyond the limit


class TeamState(NamedTuple):
    joint: Joint
    stamp: int = 0  # At which the joint has its targets
    legs: Mapping[str, Leg] = _NOTHING  # Of each robot in the joint
    heard: Mapping[str, int] = _NOTHING  # The step of each target's latest sighting
    founder: str = ""  # Whose odometry's frame the common one is, if anyone's
    held: HeldTies = _NOTHING  # Never handed over: new sightings soon take their place
    events: Events = Events()


def pack_state(state: TeamState) -> Array:
    """The time, the founder and the variables, each with what belongs to it; then the Gaussian."""
    frames = state.joint.variables.frames
    numbers: list[float] = [*divmod(state.stamp, SECOND), *_name(state.founder), len(frames)]
    for (role, name), frame in frames.items():
        numbers += [role, frame, *_name(name)]
        if role == Role.TARGET:
            numbers.append(state.heard[name])
        elif role == Role.ROBOT:
            odometry, motion, seconds, on_trust = state.legs[name]
            numbers += [*divmod(odometry.stamp, SECOND), *divmod(odometry.run, SECOND)]
            numbers += [odometry.basis, *odometry.pose, *pack(odometry.covariance).tolist()]
            numbers += [*motion, seconds, on_trust]
    return np.concatenate([numbers, state.joint.mean, pack(state.joint.covariance)])


def _name(name: str) -> tuple[int, ...]:
    return len(name_numbers(name)), *name_numbers(name)


class _Reader:
    def __init__(self, values: Array) -> None:
        self._rest: Iterator[float] = iter(values.tolist())

    def numbers(self, count: int) -> tuple[float, ...]:
        taken = tuple(islice(self._rest, count))
        if len(taken) < count:
            raise RefusedError("wrong_size", "its handover is cut short")
        return taken

    def whole(self, low: float, high: float) -> int:
        (number,) = self.numbers(1)
        if not low <= number <= high:
            raise RefusedError("malformed", "its handover has an impossible count or time")
        return int(number)

    def stamp(self) -> int:
        return self.whole(-_LATEST, _LATEST) * SECOND + self.whole(0, SECOND)

    def name(self) -> str:
        return name_from(self.numbers(self.whole(1, 100)))

    def leg(self, robot: str) -> Leg:
        stamp, run, basis = self.stamp(), self.stamp(), Basis(self.whole(0, len(Basis) - 1))
        x, y, heading, *covariance, forward, left, turn, seconds, on_trust = self.numbers(14)
        if seconds < 1 / SECOND:
            raise RefusedError("malformed", "its handover has a motion that took no time")
        pose = x, y, heading
        odometry = Odometry(stamp, 0, robot, run, basis, pose, unpack(np.array(covariance), 3))
        check_odometry(odometry)
        return Leg(odometry, (forward, left, turn), seconds, bool(on_trust))

    def rest(self) -> Array:
        return np.array(list(self._rest))


def unpack_state(values: Array, target_size: int, most: Mapping[Role, int]) -> TeamState:
    """Raises RefusedError."""
    if not np.abs(values).max(initial=0) < _LARGEST:
        raise RefusedError("not_finite", "its handover is not finite")
    reader = _Reader(values)
    stamp, spelling = reader.stamp(), reader.numbers(reader.whole(0, 100))
    frames: dict[Key, int] = {}
    legs, heard = {}, {}
    for _ in range(reader.whole(0, sum(most.values()))):
        role = Role(reader.whole(0, len(Role) - 1))
        frame, name = reader.whole(0, 0 if role == Role.TARGET else 2**53), reader.name()
        frames[role, name] = frame
        if role == Role.TARGET:
            heard[name] = reader.whole(-(2**53), 2**53)
        elif role == Role.ROBOT:
            legs[name] = reader.leg(name)
    variables, gaussian = Variables(frames, target_size), reader.rest()
    size = variables.size
    is_too_many = any(len(variables.names(role)) > limit for role, limit in most.items())
    if is_too_many or len(gaussian) != size * (size + 3) // 2:
        raise RefusedError("wrong_size", f"its handover has {len(values)} values")
    covariance = unpack(gaussian[size:], size) if size else np.zeros((0, 0))
    if size and (fault := covariance_fault(covariance, singular_ok=True)):
        raise RefusedError("malformed", f"its handover's covariance {fault}")
    founder = name_from(spelling) if spelling else ""
    return TeamState(Joint(variables, gaussian[:size], covariance), stamp, legs, heard, founder)
