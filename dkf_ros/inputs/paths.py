"""Finding values in any message by a path such as `markers[0].pose.position.x`.

A path is data. Each of its parts is looked up among the message's own fields, and no others.
"""

import dataclasses
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.scenario.feed import Wanted
from dkf_ros.scenario.wording import shown

# An element of an array, then whatever holds it, out to the message.
Scopes = tuple[Any, ...]


class ElementScopes(tuple[Any, ...]):
    """Scopes that know which element they start with, so that a parallel array can give its own."""

    place: tuple[int, int]  # The element's index, and the length of its array


_FIELDS: dict[type, tuple[str, ...]] = {}


class FieldError(RefusedError):
    """The scenario asks for what no message of this type has."""

    def __init__(self, detail: str) -> None:
        super().__init__("malformed", detail)


def field_names(message: Any) -> tuple[str, ...]:
    """Of a message from rclpy or rosbags, without its constants. A number or an array has none."""
    kind = type(message)
    if kind not in _FIELDS:
        if hasattr(kind, "get_fields_and_field_types"):
            _FIELDS[kind] = tuple(kind.get_fields_and_field_types())
        elif dataclasses.is_dataclass(kind):
            _FIELDS[kind] = tuple(
                field.name
                for field in dataclasses.fields(kind)
                if field.default is dataclasses.MISSING or field.name[0].islower()
            )
        else:
            _FIELDS[kind] = ()
    return _FIELDS[kind]


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray | array)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_)


def described(value: Any) -> str:
    """What there is to choose from at this place in a message."""
    if is_array(value):
        return "is an array; take one element as in [0], or every one with `each`"
    if names := field_names(value):
        return f"has the fields {', '.join(names)}"
    return f"is the single value {shown(value)}"


@lru_cache(maxsize=4096)
def _parts(path: str) -> tuple[str, ...]:
    return tuple(filter(None, re.split(r"[./\[\]]", path)))


def _step(value: Any, part: str, path: str, before: Sequence[str]) -> Any:
    if part in field_names(value):
        return getattr(value, part)
    if is_array(value) and _is_index(part):
        if not -len(value) <= int(part) < len(value):
            raise RefusedError("wrong_size", f"{path} is beyond an array of {len(value)}")
        return value[int(part)]
    place = ".".join(before) or "the message"
    raise FieldError(f"there is no {shown(path)}: {place} {described(value)}")


def find(scopes: Scopes, path: str, *, whole: bool = False) -> Any:
    """From the innermost scope that has the path's first field.

    An array outside the element runs parallel to the element's own, and gives what is at the same
    index, unless the path names an index or the array is wanted `whole`.
    """
    parts = _parts(path)
    if not parts or (is_array(scopes[0]) and parts[0].isdigit()):
        value = scopes[0]
    else:
        value = next((scope for scope in scopes if parts[0] in field_names(scope)), None)
        if value is None:
            element = f"an element {described(scopes[0])}, and " if len(scopes) > 1 else ""
            problem = f"{element}the message {described(scopes[-1])}"
            raise FieldError(f"there is no {shown(path)}: {problem}")
    place = scopes.place if isinstance(scopes, ElementScopes) and value is not scopes[0] else None
    for index, part in enumerate(parts):
        value = _step(value, part, path, parts[:index])
        if place and is_array(value):
            following = parts[index + 1] if index + 1 < len(parts) else ""
            if not _is_index(following) and (following or not whole):
                value = _beside(value, *place, path)
            place = None
    return value


def _is_index(part: str) -> bool:
    return part.removeprefix("-").isdecimal()


def _beside(parallel: Any, index: int, length: int, path: str) -> Any:
    if len(parallel) != length:
        raise RefusedError(
            "wrong_size", f"{path} has {len(parallel)} elements, and the array of `each` {length}"
        )
    return parallel[index]


def find_number(scopes: Scopes, path: str) -> float:
    if not is_number(value := find(scopes, path)):
        raise FieldError(f"{shown(path)} is no number: it {described(value)}")
    return float(value)


def find_text(scopes: Scopes, path: str) -> str:
    """A word, or a number as a word: 7 and 7.0 are both "7"."""
    value = _plain(find(scopes, path))
    if not (isinstance(value, str) or is_number(value)):
        raise FieldError(f"{shown(path)} is no word or number: it {described(value)}")
    if isinstance(value, str):
        return value
    return str(int(value)) if float(value).is_integer() else str(value)


def elements(message: Any, path: str) -> Iterator[Scopes]:
    """Each element of the array at `path`. An array on the way there is gone through as well."""
    return _elements((message,), message, path, 0)


def _elements(scopes: Scopes, value: Any, path: str, start: int) -> Iterator[Scopes]:
    parts = _parts(path)
    for index in range(start, len(parts)):
        if is_array(value) and not _is_index(parts[index]):
            for element in value:
                yield from _elements((element, *scopes), element, path, index)
            return
        if index > start and field_names(value):
            scopes = (value, *scopes)
        value = _step(value, parts[index], path, parts[:index])
    if not is_array(value):
        raise FieldError(f"`each` needs an array, and {shown(path)} {described(value)}")
    for index, element in enumerate(value):
        found = ElementScopes((element, *scopes))
        found.place = index, len(value)
        yield found


def matches(scopes: Scopes, where: Mapping[str, tuple[Wanted, ...]]) -> bool:
    for path, choices in where.items():
        try:
            found = find_text(scopes, path)
        except FieldError:
            raise
        except RefusedError:  # An array too short to have the value, as one with no hypothesis
            return False
        if not any(is_wanted(found, choice) for choice in choices):
            return False
    return True


def is_wanted(found: str, wanted: Wanted) -> bool:
    """YAML reads `id: 3` as a number where a message may hold "3", and ROS 1 wrote `/map`."""
    if isinstance(wanted, str):
        return found.lstrip("/") == wanted.lstrip("/")
    if isinstance(wanted, bool):
        return found.lower() in (("1", "true") if wanted else ("0", "false"))
    try:
        if isinstance(wanted, int):
            return int(found) == wanted if found.isdigit() else float(found) == wanted
        return abs(float(found) - wanted) <= 1e-7 * abs(wanted)  # A float32 is not exact.
    except ValueError:
        return False


def _plain(value: Any) -> Any:
    """rclpy gives a `byte` field as bytes."""
    return value[0] if isinstance(value, bytes) and len(value) == 1 else value
