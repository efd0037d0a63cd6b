"""Keeping gains once they have converged."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from dkf_ros.models.linalg import Array

Result = TypeVar("Result")
_ROUNDING = 1e-14


class Kept(Generic[Result]):
    """A function of arrays that is not called again while they stay the same, bit for bit."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._key: list[bytes] = []

    def __call__(self, *arrays: Array) -> Result:
        if (key := [array.tobytes() for array in arrays]) != self._key:
            self._result, self._key = self._function(*arrays), key
        return self._result


class Converging:
    """A function of a covariance, which is not called again once only rounding errors move that.

    With linear sensors and no loss, that is so after some dozens of steps. All that follows from
    the result then stays the same too, and can be `Kept`.
    """

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._argument, self._accepted = np.zeros(1), b""

    def __call__(self, covariance: Array) -> Array:
        if (key := covariance.tobytes()) != self._accepted:
            if not self._is_near(covariance):
                self._result, self._argument = self._function(covariance), covariance
            self._accepted = key
        return self._result

    def _is_near(self, covariance: Array) -> bool:
        first = covariance.item(0)  # It nearly always tells, and far sooner.
        if not abs(first - self._argument.item(0)) < _ROUNDING * first:
            return False
        deviations = np.sqrt(covariance.diagonal(0, -2, -1))
        allowed = _ROUNDING * deviations[..., None] * deviations[..., None, :]
        return bool((np.abs(covariance - self._argument) <= allowed).all())
