"""A driver's raw numbers to metres and counter-clockwise radians, for messages and rows alike."""

from collections import Counter
from collections.abc import Callable, Mapping
from math import isfinite, pi, tau
from typing import TypeVar

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.linalg import Array
from dkf_ros.scenario.feed import PLACE_FIELDS, Habit, value_fields
from dkf_ros.scenario.habits import units_of
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.units import LENGTH, NUMBER, UNITS, Unit, is_in_scale, split_unit

Numbers = TypeVar("Numbers", float, Array)

# The largest integers of 16 and 32 bits, which drivers send for "no reading"
PLACEHOLDERS = (65535.0, 65.535, 32767.0, 4294967295.0, 2147483647.0)
_PLACEHOLDERS_TO_WARN = 3  # One may be a true reading.
_FLOAT32_PRECISION = 1e-7
_WIDEST_ANGLE = tau + 0.5  # A full turn, with room for noise


def _equals(raw: Numbers, wanted: float) -> Numbers:
    return abs(raw - wanted) <= _FLOAT32_PRECISION * abs(wanted)


class Habits:
    """One sensor's `units`, `angles` and `invalid`. Values are given by name."""

    def __init__(
        self,
        sensor: SensorSpec,
        scenario: Scenario,
        warn: Callable[[str], None],
        sources: Mapping[str, str],
        stated: Mapping[str, Unit] | None = None,
    ) -> None:
        """A value's unit is the scenario's, or else the one `stated` in a file's header, or else
        the one that ends the name of its field or column in `sources`."""
        self._sensor, self._warn = sensor, warn
        self._units = wanted = units_of(sensor.model)
        habits = {name: sensor.feed.habits.get(name, Habit()) for name in wanted}
        self._invalid = {name: each.invalid for name, each in habits.items() if each.invalid}
        self._own = (*sensor.model.components, *PLACE_FIELDS)
        self._bearings = [name for name in self._own if wanted.get(name) == UNITS["rad"]]
        if sensor.model.is_odometry:  # It may count whole turns.
            self._bearings = []
        self._placeholders: Counter[float] = Counter()
        self._factors: dict[str, float] = {}
        self._zeros: dict[str, float] = {}  # Where an angle that is read as 0 points
        for name, habit in habits.items():
            unit = (stated or {}).get(name) or self._implied_unit(name, sources.get(name, ""))
            factor = habit.factor or (unit.size / wanted[name].size if unit else 1.0)
            if habit.direction != Habit().direction:
                factor = -factor
            if factor != 1:
                self._factors[name] = factor
            if habit.direction == "compass":
                north = pi / 2 - (scenario.datum.heading if scenario.datum else 0)
                mount = sensor.model.place(None) if name in sensor.model.components else None
                self._zeros[name] = (north - (mount.heading if mount else 0)) / wanted[name].size

    def _implied_unit(self, name: str, source: str) -> Unit | None:
        _, unit = split_unit(source)
        if unit is None or self._units[name].quantity == NUMBER:  # A linear sensor's C converts.
            return None
        is_own = name in value_fields(self._sensor.model)
        return None if is_own and is_in_scale(unit, max(self._sensor.feed.scale)) else unit

    def converted(self, raw: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """Of one reading, or of whole columns. Names that it does not know pass as they are."""
        values = dict(raw)
        for name in self._factors.keys() & raw.keys():
            values[name] = raw[name] * self._factors[name] + self._zeros.get(name, 0)
        return values

    def covariance(self, covariance: Array | None, names: tuple[str, ...]) -> Array | None:
        """That of the raw values of these names, converted as they are."""
        if covariance is None or not self._factors or covariance.shape[-1] != len(names):
            return covariance
        factors = np.array([self._factors.get(name, 1) for name in names])
        return covariance * np.outer(factors, factors)

    def signs(self, names: tuple[str, ...]) -> Array:
        """-1 for each of these values that the driver counts the other way, and else 1."""
        return np.sign([self._factors.get(name, 1) for name in names])

    def check(self, raw: Mapping[str, float]) -> None:
        """Raises RefusedError for what means "no reading", and warns of a habit with no key."""
        if raw.get("range") == 0:
            raise RefusedError("no_data", "its range is 0, which drivers send for no reading")
        own = {name: raw[name] for name in self._own if name in raw}
        for name in self._invalid.keys() & raw.keys():
            if any(_equals(raw[name], each) for each in self._invalid[name]) and (
                raw[name] or self._are_all_zero(own)
            ):
                raise RefusedError("no_data", f"its {name} is {raw[name]:g}, which is `invalid`")
        label = self._sensor.label
        for value in own.values():
            if value in PLACEHOLDERS:
                self._placeholders[value] += 1
                if self._placeholders[value] == _PLACEHOLDERS_TO_WARN:
                    self._warn(
                        f"{label}: reads exactly {value:.10g} again and again. If that means "
                        f'"no reading", set `invalid: [{value:.10g}]`'
                    )
        for name in self._bearings:
            if abs(raw.get(name, 0) * self._factors.get(name, 1)) > _WIDEST_ANGLE:
                self._warn(
                    f"{label}: a {name} is beyond a full turn of radians. If it is in degrees, set "
                    "`units: deg`; if it runs clockwise or from north, set `angles` too"
                )

    def _are_all_zero(self, own: Mapping[str, float]) -> bool:
        """One coordinate or an angle may truly be 0, so that counts only for a whole reading."""
        lengths = [value for name, value in own.items() if self._units[name].quantity == LENGTH]
        values = own.values() if "latitude" in own or not lengths else lengths
        return not any(value for value in values if isfinite(value))

    def to_check(self, raw: Mapping[str, Array]) -> Array:
        """A mask of the rows of these columns for which `check` may refuse or warn."""
        masks = [np.isin(raw[name], (0, *PLACEHOLDERS)) for name in self._own if name in raw]
        for name in self._invalid.keys() & raw.keys():
            masks += [_equals(raw[name], each) for each in self._invalid[name]]
        for name in raw.keys() & self._bearings:
            masks.append(np.abs(raw[name] * self._factors.get(name, 1)) > _WIDEST_ANGLE)
        return np.any(masks, axis=0)
