"""A sensor type with its parameters, and all that can be asked of it."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors.base import Parameters, SensorState, SensorType, TargetState
from dkf_ros.models.sensors.evaluation import evaluate, in_words
from dkf_ros.models.sensors.probing import TURNS, Dependence, dependence, full_turns, probes
from dkf_ros.models.sensors.sight import SightType
from dkf_ros.models.sensors.tangent import Tangent, wrap

LONGEST_PARAMETERS = 4000  # Characters of their text, which every record carries


def parameters_text(parameters: Parameters) -> str:
    """As they travel: JSON, which is equal for equal parameters, and empty for none."""
    if not parameters:
        return ""
    return json.dumps(
        dict(parameters), sort_keys=True, separators=(",", ":"), default=lambda each: each.tolist()
    )


def _as_argument(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    array = np.array(value, dtype=float)
    array.flags.writeable = False
    return array


class SensorFunction:
    def __init__(self, sensor_type: SensorType, text: str = "") -> None:
        """`text` is from `parameters_text`."""
        self.type, self.text = sensor_type, text
        self.name, self.values = sensor_type.name.lower(), tuple(sensor_type.values)
        given = {**(sensor_type.defaults or {}), **json.loads(text or "{}")}
        self.parameters = {name: _as_argument(value) for name, value in given.items()}
        # The name of its tangent, where that has a closed form.
        self.closed_form = self.name if isinstance(sensor_type, SightType) else ""
        self.failures, self.failure = 0, ""  # Of `predict`: how many, and the last in words

    def predict(self, target: TargetState, sensor: SensorState) -> Array:
        """(..., m), and NaN wherever the type's own code fails."""
        values, failure = evaluate(self.type, self.parameters, target, sensor)
        if failure is not None:
            self.failures, self.failure = self.failures + 1, in_words(failure)
        return values

    def sight_tangent(self, sight: Belief, values: Array, R: Array) -> Tangent:
        """Of a type that has a `closed_form`, in terms of the line of sight."""
        return cast(SightType, self.type).tangent(sight, values, R)

    def _probe(self, target: TargetState, sensor: SensorState) -> Array:
        return evaluate(self.type, self.parameters, target, sensor)[0]

    def failure_everywhere(self) -> Exception | None:
        """What `predict` does, if it gives a reading nowhere."""
        values, failure = evaluate(self.type, self.parameters, *probes())
        return failure if np.isnan(values).all() else None

    @cached_property
    def _dependence(self) -> Dependence:
        return dependence(self._probe)

    @cached_property
    def units(self) -> tuple[str, ...]:
        """Empty for a value whose unit is not known."""
        if self.type.units or not self.values:
            return tuple(self.type.units)
        names = {turn: unit for unit, turn in TURNS.items()}
        return tuple(names.get(turn, "") for turn in full_turns(self._probe).tolist())

    @cached_property
    def angles(self) -> tuple[bool, ...]:
        return tuple(unit in TURNS for unit in self.units)

    @cached_property
    def lengths(self) -> tuple[bool, ...]:
        return tuple(unit == "m" for unit in self.units)

    @cached_property
    def _turns(self) -> Array:
        return np.array([TURNS.get(unit, 1.0) for unit in self.units])

    def wrapped(self, differences: Array) -> Array:
        """Differences (..., m) of readings, with each angle's taken the short way round."""
        if not any(self.angles):
            return differences
        return np.where(self.angles, wrap(differences, self._turns), differences)

    @property
    def reveals(self) -> tuple[bool, ...]:
        """Whether a reading depends on the target's x, y, z, vx, vy and vz."""
        return self._dependence.target

    @cached_property
    def uses_velocity(self) -> bool:
        """The target's."""
        return any(self.reveals[3:])

    @property
    def uses_position(self) -> bool:
        """The sensor's, so that its distance from the target means something."""
        return self._dependence.place

    @property
    def uses_own_velocity(self) -> bool:
        return self._dependence.own_velocity

    @property
    def uses_rotation(self) -> bool:
        """The sensor's heading, at least."""
        return self._dependence.rotation

    @cached_property
    def needs_upright(self) -> bool:
        """Whether it reads an angle about the frame's z axis, which the sensor's must then be."""
        return self.uses_rotation and not self.uses_tilt

    @property
    def uses_tilt(self) -> bool:
        """Whether it uses the sensor's pitch and roll too."""
        return self.uses_rotation and not self.closed_form

    @property
    def uses_place(self) -> bool:
        """Anything of the sensor's pose."""
        return self.uses_position or self.uses_own_velocity or self.uses_rotation

    def distance(self, values: Sequence[float]) -> float | None:
        """About how far from the sensor a reading puts the target, if it says."""
        try:
            distance = self.type.distance(values, self.parameters)
            return None if distance is None or not np.isfinite(distance) else float(distance)
        except Exception:  # noqa: BLE001
            return None

    def centres(self, position: Array) -> list[Array]:
        """For a sensor at this position: the points whose distances from the target it reads."""
        others = self.type.other_centres(self.parameters)
        is_ranging = self._dependence.radial or (self.closed_form and any(self.lengths))
        return [position, *others] if is_ranging or others else []

    @cached_property
    def directions(self) -> Array:
        """Rows (k, 3): the axes along which it can tell the target from a mirror image."""
        if self.closed_form:
            return np.eye(2 * any(self.angles), 3)
        if self.centres(np.zeros(3)):
            return np.zeros((0, 3))
        return np.eye(3)[np.any(np.reshape(self.reveals, (2, 3)), axis=0)]
