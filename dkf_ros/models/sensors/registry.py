"""The sensor types that this process knows, by name."""

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, TypeVar

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.models.sensors.base import SensorType
from dkf_ros.models.sensors.bearing import Bearing
from dkf_ros.models.sensors.bearing_elevation import BearingElevation
from dkf_ros.models.sensors.function import SensorFunction
from dkf_ros.models.sensors.linear import Linear, Position, Velocity
from dkf_ros.models.sensors.range import Range
from dkf_ros.models.sensors.range_bearing import RangeBearing
from dkf_ros.models.sensors.range_difference import RangeDifference
from dkf_ros.models.sensors.range_rate import RangeRate
from dkf_ros.models.sensors.signal_strength import SignalStrength

ENTRY_POINTS = "dkf_ros.sensor_types"
MOST_VALUES = 64
ODOMETRY = "odometry"  # It reads no target, and so is no `SensorType`.
NAME = r"[A-Za-z][A-Za-z0-9_]{0,63}"
BUILT_IN: dict[str, SensorType] = {
    each.name: each()
    for each in (
        *(Position, Velocity, Linear, Range, Bearing, RangeBearing),
        *(RangeDifference, BearingElevation, RangeRate, SignalStrength),
    )
}
# These mean something else in a CSV header and under `fields`.
_RESERVED = ("time", "stamp", "frame", "sensor", "target", "covariance")

_types = dict(BUILT_IN)
_broken: dict[str, str] = {}  # Why an entry point could not be loaded, by its name

Subclass = TypeVar("Subclass", bound=type[SensorType])


class UnknownTypeError(RefusedError):
    """A record may be sound, and of use to other nodes, though this process lacks its type."""

    def __init__(self, name: str, detail: str = "") -> None:
        detail = detail or f"the sensor type {name} is not installed here{broken_entry_points()}"
        super().__init__("unknown_type", detail)
        self.name = name


def register_sensor_type(cls: Subclass) -> Subclass:
    """Lets the scenarios that this process loads from now on use a type of sensor.

    For `dkf` and the ROS nodes to find it, name the class in an entry point of the group
    `dkf_ros.sensor_types` instead.

    Args:
        cls: A subclass of `SensorType`. It replaces any earlier one of the same name.

    Returns:
        The class, so that this can be a decorator: see the example of `SensorType`.

    Raises:
        InputError: If it lacks `name`, `values` or `predict`, or has a built-in type's name.
    """
    sensor_type = instance_of(cls)
    name = sensor_type.name.lower()
    if name in (*BUILT_IN, ODOMETRY) and type(BUILT_IN.get(name)) is not cls:
        raise InputError(f"{cls.__name__}: {name} is a built-in sensor type; choose another name")
    if type(_types.get(name)) is not cls:
        _types[name] = sensor_type
        function_of.cache_clear()
    return cls


def instance_of(cls: Any) -> SensorType:
    """Raises InputError unless the class declares what a type must."""
    if not (isinstance(cls, type) and issubclass(cls, SensorType)):
        raise InputError(f"a sensor type is a subclass of dkf_ros.SensorType, and not {cls!r:.80}")
    try:
        sensor_type = cls()
    except TypeError as error:
        raise InputError(f"{cls.__name__}: cannot be made without arguments: {error}") from error
    if cls is not Linear and (faults := list(_faults(sensor_type))):
        raise InputError(f"{cls.__name__}: {'; '.join(faults)}")
    return sensor_type


def _faults(sensor_type: SensorType) -> Iterator[str]:
    name, values = getattr(sensor_type, "name", None), getattr(sensor_type, "values", None)
    if not _is_name(name):
        yield f"`name` must be a word of letters, digits and underscores, and not {name!r:.80}"
    if type(sensor_type).predict is SensorType.predict:
        yield "it needs a method predict(self, target, sensor, parameters)"
    if not (_is_list(values) and values and all(map(_is_name, values))):
        yield f'`values` must list the names of its values, as ("depth",), and not {values!r:.80}'
        return
    words = [value.lower() for value in values]
    if len(set(words)) < len(words):
        yield "`values` has a name twice"
    if len(words) > MOST_VALUES:
        yield f"`values` has more than the limit of {MOST_VALUES} names"
    if taken := [word for word in words if word in _RESERVED]:
        yield f"`values` cannot have {taken[0]}, which means something else in a recording"
    if not _is_list(sensor_type.units) or len(sensor_type.units) not in (0, len(values)):
        yield "`units` must list one unit for each value"


def _is_name(name: Any) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(NAME, name))


def _is_list(names: Any) -> bool:
    return isinstance(names, Sequence) and not isinstance(names, str)


def known_types(wanted: str) -> dict[str, SensorType]:
    """By name. Installed packages are searched only if `wanted` is not yet among them."""
    if wanted not in _types:
        _load_entry_points()
    return _types


def _load_entry_points() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            loaded = entry.load()
            # A type that the program registered itself stays.
            if instance_of(loaded).name.lower() not in _types.keys() - BUILT_IN.keys():
                register_sensor_type(loaded)
        except Exception as error:  # noqa: BLE001
            _broken[entry.name] = f"{type(error).__name__}: {error}"


# Records of a type that is missing keep coming, and a search takes milliseconds.
_load_entry_points_once = cache(_load_entry_points)


def broken_entry_points() -> str:
    """Sentences to follow the news that a type is missing."""
    return "".join(f". The entry point {name} fails with {why}" for name, why in _broken.items())


@lru_cache(maxsize=4096)
def function_of(name: str, parameters: str = "") -> SensorFunction:
    """From a record's name and parameters. Raises UnknownTypeError."""
    if name not in _types:
        _load_entry_points_once()
    if name not in _types:
        raise UnknownTypeError(name)
    return SensorFunction(_types[name], parameters)
