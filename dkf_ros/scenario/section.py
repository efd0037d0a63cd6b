"""One mapping of a scenario, with getters whose errors name the key and the mend."""

import re
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array, covariance_fault, symmetrize
from dkf_ros.scenario import limits
from dkf_ros.scenario.wording import shown, suggestion

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def listed(value: Any) -> list[Any] | None:
    if isinstance(value, np.ndarray) and value.ndim:
        return list(value)
    return list(value) if isinstance(value, list | tuple | range) else None


class Section:
    """Keys match in any letter case. A key set to null counts as absent."""

    def __init__(self, path: str, mapping: Any, keys: Collection[str]) -> None:
        self._path = path
        if not isinstance(mapping, Mapping):
            where = f"{path}: " if path else ""
            raise InputError(f"{where}expected keys ({', '.join(keys)}), not {shown(mapping)}")
        spelling = {key.lower(): key for key in keys}
        self.values: dict[str, Any] = {}
        for given, value in mapping.items():
            key = spelling.get(str(given).strip().lower())
            if key is None:
                raise self.error(str(given)[:60], f"unknown key. {suggestion(str(given), keys)}")
            if key in self.values:
                raise self.error(key, "is given twice; keep one")
            if value is not None:
                self.values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def path(self, key: str) -> str:
        return f"{self._path}.{key}" if self._path else key

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.path(key)}: {problem}")

    def only(self, keys: Collection[str], owner: str) -> None:
        """Refuse keys that exist, but not for this kind of model, graph, sensor or filter."""
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"does not apply to {owner}, which takes {', '.join(keys)}")

    def get(self, key: str, default: Any = None) -> Any:
        """The value. With no default, the key is required."""
        value = self.values.get(key, default)
        if value is None:
            raise self.error(key, "is missing; add it")
        return value

    def section(self, key: str, keys: Collection[str], default: Any = None) -> "Section":
        return Section(self.path(key), self.get(key, default), keys)

    def items(self, key: str) -> list[Any]:
        """A list, where one item may stand without brackets."""
        value = self.get(key)
        items = listed(value)
        return [value] if items is None else items

    def text(self, key: str, default: str | None = None) -> str:
        value = self.get(key, default)
        if not isinstance(value, str | int) or isinstance(value, bool):
            raise self.error(key, f"expected a word, not {shown(value)}")
        return str(value).strip()

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        word = self.text(key, default).lower()
        if word not in choices:
            raise self.error(key, f"{shown(word)} is unknown. {suggestion(word, choices)}")
        return word

    def flag(self, key: str, *, default: bool) -> bool:
        value = self.get(key, default)
        if (flag := _FLAGS.get(str(value).lower())) is None:
            raise self.error(key, f"expected true or false, not {shown(value)}")
        return flag

    def to_number(self, key: str, value: Any) -> float:
        if isinstance(value, str):
            if re.fullmatch(r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?", value.strip()):
                raise self.error(key, f"{value} has a comma. Write numbers with a decimal point")
            try:
                value = float(value)
            except ValueError:
                hint = ". Separate numbers with commas" if re.search(r"\d(;| +-?\d)", value) else ""
                raise self.error(key, f"expected a number, not {shown(value)}{hint}") from None
        if not isinstance(value, Real) or isinstance(value, bool):
            raise self.error(key, f"expected a number, not {shown(value)}")
        if not abs(cast(float, value)) <= limits.MAGNITUDE:
            problem = f"{str(value)[:60]} is not a finite number up to {limits.MAGNITUDE:g}"
            raise self.error(key, problem)
        return float(value)

    def number(
        self, key: str, default: float | None = None, low: float = -np.inf, high: float = np.inf
    ) -> float:
        """A number from `low` to `high`, inclusive."""
        number = self.to_number(key, self.get(key, default))
        if number < low:
            raise self.error(key, f"{number:g} is too small; the least is {low:g}")
        if number > high:
            raise self.error(key, f"{number:g} is too large; the limit is {high:g}")
        return number

    def integer(self, key: str, default: int | None, low: int, high: int) -> int:
        number = self.number(key, default, low, high)
        if not number.is_integer():
            raise self.error(key, f"expected a whole number, not {number:g}")
        return int(number)

    def vector(self, key: str, sizes: Collection[int], default: Any = None) -> Array:
        items = self.items(key) if key in self or default is None else default
        numbers = [self.to_number(key, item) for item in items]
        if len(items) not in sizes:
            hint = " (a comma separates numbers; write decimals with a point)"
            raise self.error(
                key,
                f"has {len(items)} numbers, and needs {' or '.join(map(str, sizes))}"
                + (hint if len(items) > max(sizes) else ""),
            )
        return np.array(numbers)

    def matrix(self, key: str, rows: int | None, columns: int | None) -> Array:
        """A list of rows; a single row needs no outer brackets. None allows any size."""
        items = self.items(key)
        table = [listed(row) for row in items]
        if all(row is None for row in table):
            table = [items]
        lengths = {-1 if row is None else len(row) for row in table}
        if len(lengths) > 1:
            raise self.error(key, "its rows differ in length")
        shape = len(table), lengths.pop()
        if max(shape) > limits.STATE_SIZE:
            raise self.error(key, f"has more than the limit of {limits.STATE_SIZE} rows or columns")
        if shape != (rows or shape[0], columns or shape[1]) or not shape[1]:
            wanted = f"be {rows} x {columns}" if rows else f"have {columns or 'some'} columns"
            raise self.error(key, f"is {shape[0]} x {shape[1]}, and must {wanted}")
        return np.array([[self.to_number(key, item) for item in row or ()] for row in table])

    def covariance(self, key: str, size: int, *, singular_ok: bool = False) -> Array:
        """A number (times identity), a list (the diagonal) or a matrix."""
        items = listed(self.get(key))
        if items is None:
            matrix = self.number(key) * np.eye(size)
        elif items and listed(items[0]) is not None:
            matrix = self.matrix(key, size, size)
        else:
            matrix = np.diag(self.vector(key, [size]))
        if fault := covariance_fault(matrix, singular_ok=singular_ok):
            wanted = "semidefinite" if singular_ok else "definite"
            raise self.error(key, f"{fault}. A covariance is symmetric and positive {wanted}")
        return symmetrize(matrix)
