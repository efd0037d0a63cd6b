"""What a type's `predict` depends on, and which of its values are angles, found by calling it.

The probes are the same in every process, so that all nodes come to the same answers.
"""

from collections.abc import Callable
from functools import cache
from math import tau
from typing import NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.sensors.base import SensorState, TargetState
from dkf_ros.models.sensors.pose import rotation_of

Predict = Callable[[TargetState, SensorState], Array]

TURNS = {"rad": tau, "deg": 360.0}
_DISTANCES = np.geomspace(0.3, 300, 24)  # Metres from the sensor
_RADII = (3.0, 3000.0)  # Of the circles on which an angle shows itself by a jump of a full turn
_ARCS = 24
_HALVINGS = 16  # Of an arc, after which only a jump is left of the change along it
_SAME = 1e-9  # Relative


class Dependence(NamedTuple):
    target: tuple[bool, ...]  # On its x, y, z, vx, vy, vz
    place: bool  # On the sensor's position
    own_velocity: bool
    rotation: bool
    radial: bool  # On how far the target is from the sensor, but not on the direction


_EVERYTHING = Dependence((True,) * 6, place=True, own_velocity=True, rotation=True, radial=False)


@cache
def probes() -> tuple[TargetState, SensorState]:
    """Targets near and far, all around sensors that are turned every way."""
    ways, place, velocity, own, attitude = _scattered(5)
    sight = _DISTANCES[:, None] * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    states = place + sight, velocity, place, own, rotation_of(np.pi * attitude)
    for each in states:
        each.flags.writeable = False
    return TargetState(*states[:2]), SensorState(*states[2:])


def _scattered(count: int) -> Array:
    """(count, probes, 3) numbers between -1 and 1, in no pattern."""
    indices = np.arange(1, 1 + count * len(_DISTANCES) * 3)
    return (2 * (indices**2 * 2**0.5 % 1) - 1).reshape(count, -1, 3)


def dependence(predict: Predict) -> Dependence:
    """Where no probe shows anything, everything is assumed."""
    target, sensor = probes()
    usual = predict(target, sensor)

    def differs(target: TargetState, sensor: SensorState) -> bool:
        return bool((np.abs(predict(target, sensor) - usual) > _SAME * np.abs(usual)).any())

    on_target = tuple(
        differs(TargetState(target.position + step[:3], target.velocity + step[3:]), sensor)
        for step in np.eye(6)
    )
    if not any(on_target):
        return _EVERYTHING
    shift, turn = _scattered(1)[0], sensor.rotation
    sight, velocity, own = (
        (turn @ each[..., None])[..., 0]
        for each in (target.position - sensor.position, target.velocity, sensor.velocity)
    )
    place = differs(target, sensor._replace(position=sensor.position + shift))
    turned = TargetState(sensor.position + sight, velocity), sensor._replace(velocity=own)
    return Dependence(
        on_target,
        place,
        own_velocity=differs(target, sensor._replace(velocity=sensor.velocity + shift)),
        rotation=differs(target, sensor._replace(rotation=transpose(turn))),
        radial=place and not differs(*turned),
    )


def full_turns(predict: Predict) -> Array:
    """For each value: 2 pi or 360 if it jumps by that much as the target circles, or else 0."""
    sensor = SensorState(np.zeros(3), np.zeros(3), np.eye(3))
    # One plane about each axis. They are askew, so that no point is on a pole or on the jump.
    axes = rotation_of(np.array([0.1, 0.2, 0.3])).T
    planes = np.array([radius * np.roll(axes, k, 0)[:2] for radius in _RADII for k in range(3)])

    def at(angles: Array) -> Array:
        """(planes, a, m) for angles (planes, a). The target moves outwards at 1 m/s."""
        position = np.stack([np.cos(angles), np.sin(angles)], axis=-1) @ planes
        velocity = position / np.linalg.norm(position, axis=-1, keepdims=True)
        return predict(TargetState(position, velocity), sensor)

    width = tau / _ARCS
    around = at(np.tile(width * np.arange(_ARCS + 1), (len(planes), 1)))
    start = width * np.nan_to_num(np.abs(np.diff(around, axis=1))).argmax(axis=1)

    def own_values(angles: Array) -> Array:
        return at(angles).diagonal(axis1=1, axis2=2)

    before, after = own_values(start), own_values(start + width)
    for _ in range(_HALVINGS):
        width /= 2
        middle = own_values(start + width)
        later = np.abs(after - middle) > np.abs(middle - before)
        start = start + later * width
        before, after = np.where(later, middle, before), np.where(later, after, middle)
    jumps, turns = np.abs(after - before), np.zeros(around.shape[-1])
    for turn in TURNS.values():
        turns[(np.abs(jumps - turn) < turn / 1000).any(axis=0)] = turn
    return turns
